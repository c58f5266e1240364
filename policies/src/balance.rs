//! `balance`: evens out the load of the hosts that are on, with few moves.
//!
//! The imbalance is the standard deviation of the hosts' load, in CPU or in memory, whichever is the greater. While that is
//! above the threshold, the move is made that most lowers the two variances together.

use restow_sim::units::Seconds;
use restow_sim::{Cluster, Decision, Host, HostId, HostState, Policy, PolicyResult, SettingError, Vm, VmId};
use rustc_hash::FxHashMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::draft::Draft;
use crate::placement::{Placement, Placer};
use crate::{PolicyKind, Setup, maintenance};

/// How many of the busiest hosts, and of the idlest, a move is sought between at first.
const HOSTS_TRIED: usize = 8;

/// A move must lower the sum of squares by the square of this share of the threshold, so that no move is made for a trifle.
const LEAST_GAIN: f64 = 0.2;

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Balance {
    period: Seconds,
    placement: Placement,
    /// The imbalance that is left alone, as a share of a host.
    threshold: f64,
    /// The most moves under way at once.
    max_migrations: u32,
    /// How long a VM that has moved is left where it is.
    rest: Seconds,
}

impl Default for Balance {
    fn default() -> Self {
        Self {
            period: Seconds(300.0),
            placement: Placement::WorstFit,
            threshold: 0.1,
            max_migrations: 8,
            rest: Seconds(3600.0),
        }
    }
}

impl PolicyKind for Balance {
    const GIVES_UP_ON_STALLS: bool = true;

    fn validate(&self) -> Result<(), SettingError> {
        SettingError::period("period", self.period.0)?;
        SettingError::fraction("threshold", self.threshold)?;
        SettingError::positive("max_migrations", self.max_migrations.into())?;
        SettingError::not_negative("rest", self.rest.0)
    }

    fn build(&self, setup: &Setup<'_>) -> PolicyResult<Box<dyn Policy>> {
        let placer = Placer::new(self.placement, setup);
        Ok(maintenance::attending(Running { settings: self.clone(), placer, moved: FxHashMap::default() }, setup))
    }
}

#[derive(Default)]
struct Moves {
    last_s: f64,
    left: Vec<HostId>,
}

struct Running {
    settings: Balance,
    placer: Placer,
    moved: FxHashMap<VmId, Moves>,
}

/// Of CPU and of memory, as shares of a host.
type Shares = [f64; 2];

fn shares(cpu_mhz: f64, memory_mib: f64, host: &Host) -> Shares {
    [cpu_mhz / host.capacity().cpu_mhz, memory_mib / host.capacity().memory_mib]
}

/// How far each host's load is from the mean.
struct Spread<'c> {
    /// Those with the most of the more uneven resource come first.
    hosts: Vec<(&'c Host, Shares)>,
    imbalance: f64,
    uneven: usize,
}

impl<'c> Spread<'c> {
    fn of(draft: &Draft<'c>) -> Self {
        let is_open = |host: &&Host| host.state() == HostState::On && host.takes_vms() && host.capacity().cpu_mhz > 0.0;
        let load =
            |host: &'c Host| (host, shares(draft.host(host.id()).cpu_mhz, draft.host(host.id()).memory_mib, host));
        let mut hosts: Vec<_> = draft.cluster.hosts().iter().filter(is_open).map(load).collect();
        let count = hosts.len().max(1) as f64;
        let deviations = [0, 1].map(|resource| {
            let mean = hosts.iter().map(|(_, load)| load[resource]).sum::<f64>() / count;
            for (_, load) in &mut hosts {
                load[resource] -= mean;
            }
            (hosts.iter().map(|(_, above)| above[resource].powi(2)).sum::<f64>() / count).sqrt()
        });
        let uneven = usize::from(deviations[1] > deviations[0]);
        hosts.sort_by(|a, b| b.1[uneven].total_cmp(&a.1[uneven]));
        Self { hosts, imbalance: deviations[uneven], uneven }
    }
}

/// How much a host's squared distance from the mean grows with a VM, or with a sign of -1 without it.
fn growth(vm: &Vm, (host, above): (&Host, Shares), sign: f64) -> f64 {
    let own = shares(vm.need().cpu_mhz, vm.need().memory_mib, host);
    (0..2).map(|resource| (above[resource] + sign * own[resource]).powi(2) - above[resource].powi(2)).sum()
}

impl Running {
    fn may_go(&self, vm: &Vm, to: HostId, now_s: f64) -> bool {
        self.moved
            .get(&vm.id())
            .is_none_or(|moves| now_s >= moves.last_s + self.settings.rest.0 && !moves.left.contains(&to))
    }

    /// Between so many of the busiest hosts and as many of the idlest.
    fn best_move<'c>(&self, draft: &Draft<'c>, spread: &Spread<'c>, tried: usize) -> Option<(&'c Vm, HostId, HostId)> {
        let now_s = draft.cluster.now_s();
        let mut best = None;
        let mut most_gain = (LEAST_GAIN * self.settings.threshold).powi(2).max(1e-9);
        for &source in spread.hosts.iter().take(tried).filter(|(_, above)| above[spread.uneven] > 0.0) {
            let from = source.0.id();
            for &vm in draft.host(from).vms.iter().filter(|vm| draft.can_leave(vm, from)) {
                for &target in spread.hosts.iter().rev().take(tried) {
                    let to = target.0.id();
                    let gain = -growth(vm, source, -1.0) - growth(vm, target, 1.0);
                    let is_overloading = draft.host(to).cpu_mhz + vm.need().cpu_mhz > target.0.capacity().cpu_mhz;
                    if gain > most_gain
                        && !is_overloading
                        && self.may_go(vm, to, now_s)
                        && draft.can_take(vm, to)
                        && draft.can_reach(vm, to)
                    {
                        most_gain = gain;
                        best = Some((vm, from, to));
                    }
                }
            }
        }
        best
    }
}

impl Policy for Running {
    fn place(&mut self, vm: &Vm, cluster: &Cluster) -> PolicyResult<Option<HostId>> {
        self.placer.place(vm, cluster)
    }

    fn period_s(&self) -> Option<f64> {
        Some(self.settings.period.0)
    }

    fn review(&mut self, cluster: &Cluster, decision: &mut Decision) -> PolicyResult {
        self.moved.retain(|&vm, _| cluster.vm(vm).is_some());
        let mut draft = Draft::of(cluster);
        for _ in cluster.planned_moves().count()..self.settings.max_migrations as usize {
            let spread = Spread::of(&draft);
            if spread.imbalance <= self.settings.threshold {
                break;
            }
            let mut tries = [HOSTS_TRIED, HOSTS_TRIED * HOSTS_TRIED].into_iter();
            let Some((vm, from, to)) = tries.find_map(|tried| self.best_move(&draft, &spread, tried)) else { break };
            draft.lift(vm, from);
            draft.put(vm, from, to);
            let moves = self.moved.entry(vm.id()).or_default();
            moves.last_s = cluster.now_s();
            moves.left.push(from);
        }
        let is_idle = draft.request_in_rounds(decision).is_empty();
        decision.set_status(if is_idle { "idle" } else { "planned" });
        Ok(())
    }
}
