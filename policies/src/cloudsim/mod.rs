//! CloudSim 3.0.3's PlanetLab model as it executes, quirks included, for tying results to the
//! literature. It shares only the detectors and selectors with the rest of restow.
//!
//! Ties between hosts are decided by rounding error there, so the order of the arithmetic matters.

mod accounts;
mod plan;
mod world;

use restow_sim::random::Stream;
use restow_sim::{HostSpec, Recorder, Summary};

pub use crate::beloglazov::Beloglazov;
use accounts::Accounts;
pub use world::Workload;
use world::{Move, TICK_S, World};

/// Half of a 1 Gbit/s link, which migrations never have to share.
const MIGRATION_MB_S: f64 = 62.5;

/// CloudSim's broker submits its work this long after the start.
const FIRST_INSTANT_S: f64 = 0.1;

/// One of CloudSim's policies.
#[derive(Clone)]
pub enum Mode {
    /// First fit, with every host at full power throughout.
    NonPowerAware,
    /// First fit, with idle hosts drawing nothing.
    Dvfs,
    /// A detector and a selector.
    Adaptive(Beloglazov),
}

impl Mode {
    /// Why the engine cannot run this, if it cannot.
    pub fn fault(&self) -> Option<&'static str> {
        matches!(self, Self::Adaptive(policy) if policy.period.0 != TICK_S)
            .then_some("the CloudSim engine's period is always 300 s")
    }
}

/// Runs until the last tick before `duration_s`, and the migrations that it starts.
pub fn simulate(
    hosts: &[HostSpec],
    workload: &Workload,
    mode: &Mode,
    duration_s: f64,
    random: &mut Stream,
    recorder: &mut dyn Recorder,
) -> Summary {
    let mut world = World::new(hosts, workload);
    world.place_all(matches!(mode, Mode::Adaptive(_)));
    let mut accounts = Accounts::new(&world, matches!(mode, Mode::NonPowerAware), recorder);
    let mut tick_s = FIRST_INSTANT_S + TICK_S;
    while tick_s < duration_s {
        accounts.update(&mut world, tick_s, true);
        let mut moves = if let Mode::Adaptive(policy) = mode { plan::plan(&world, policy, random) } else { Vec::new() };
        for step in moves.iter() {
            world.start(step);
        }
        accounts.add_decision(&world, &moves);
        accounts.close_instant(&mut world);

        moves.sort_by(|a, b| world.vms[a.vm].memory_mb.total_cmp(&world.vms[b.vm].memory_mb));
        let memory_of = |step: &Move| workload.vms[step.vm].spec.size.memory_mib;
        for due in moves.chunk_by(|a, b| memory_of(a) == memory_of(b)) {
            // CloudSim would carry a longer migration over the next tick, which this engine does not model.
            let end_s = tick_s + (memory_of(&due[0]) / MIGRATION_MB_S).min(TICK_S);
            accounts.update(&mut world, end_s, false);
            for step in due {
                accounts.add_migration(&world, step, tick_s);
                world.complete(step);
            }
            accounts.close_instant(&mut world);
        }
        tick_s += TICK_S;
    }
    accounts.close(&world)
}
