//! CloudSim's planning at a tick. Hosts' utilisations stay as the tick found them, memory is not
//! checked, and a VM can be planned twice.

use restow_sim::random::Stream;

use super::Beloglazov;
use super::world::{Move, World};
use crate::beloglazov::detector::Test;
use crate::beloglazov::history::History;
use crate::beloglazov::selector::Candidate;

/// A host's tentative VMs.
struct Slate {
    vms: Vec<usize>,
    /// Their demands summed as they are, and each capped at one core.
    demand: f64,
    claims: f64,
    history: Option<History>,
    frozen_watts: f64,
}

struct Planner<'a> {
    world: &'a World<'a>,
    test: Test,
    slates: Vec<Slate>,
    moves: Vec<Move>,
}

pub(super) fn plan(world: &World<'_>, policy: &Beloglazov, random: &mut Stream) -> Vec<Move> {
    let slate = |host: &super::world::Host<'_>| Slate {
        vms: host.vms.clone(),
        demand: 0.0,
        claims: 0.0,
        history: None,
        frozen_watts: host.watts(host.utilisation()),
    };
    let mut planner =
        Planner { world, test: policy.test(false), slates: world.hosts.iter().map(slate).collect(), moves: Vec::new() };
    for host in 0..world.hosts.len() {
        planner.recount(host);
    }
    let (overloaded, others): (Vec<usize>, Vec<usize>) =
        (0..world.hosts.len()).partition(|&host| planner.is_overloaded(host, None));

    let mut lifted = Vec::new();
    for host in overloaded {
        loop {
            let describe = |&vm: &usize| Candidate {
                memory_mib: world.vms[vm].memory_mb,
                utilisation: world.vms[vm].demand / world.vms[vm].mips,
                history: world.vms[vm].history.values(),
            };
            let Some(chosen) =
                policy.selector.select(&planner.slates[host].vms.iter().map(describe).collect::<Vec<_>>(), random)
            else {
                break;
            };
            lifted.push(planner.slates[host].vms.remove(chosen));
            planner.recount(host);
            if !planner.is_overloaded(host, None) {
                break;
            }
        }
    }
    for vm in planner.by_falling_demand(lifted) {
        planner.place(vm, &others);
    }
    planner.evacuate(others.into_iter().filter(|&host| world.hosts[host].used > 0.0).collect());
    planner.moves
}

impl Planner<'_> {
    fn recount(&mut self, host: usize) {
        let slate = &mut self.slates[host];
        let core_mips = self.world.hosts[host].core_mips;
        let demands = slate.vms.iter().map(|&vm| self.world.vms[vm].demand);
        (slate.demand, slate.claims) =
            demands.fold((0.0, 0.0), |(demand, claims), next| (demand + next, claims + next.min(core_mips)));
        slate.history = None;
    }

    fn by_falling_demand(&self, mut vms: Vec<usize>) -> Vec<usize> {
        vms.sort_by(|&a, &b| self.world.vms[b].demand.total_cmp(&self.world.vms[a].demand));
        vms
    }

    #[inline]
    fn is_overloaded(&mut self, host: usize, with: Option<usize>) -> bool {
        let vms = &self.world.vms;
        let slate = &mut self.slates[host];
        let capacity = self.world.hosts[host].capacity;
        let add = |mut sum: History, &vm: &usize| {
            sum.add(&vms[vm].history, vms[vm].mips, capacity);
            sum
        };
        let load = (slate.demand + with.map_or(0.0, |vm| vms[vm].demand)) / capacity;
        self.test.is_overloaded(load, || {
            with.iter().fold(*slate.history.get_or_insert_with(|| slate.vms.iter().fold(History::default(), add)), add)
        })
    }

    /// Returns whether a target was found.
    fn place(&mut self, vm: usize, targets: &[usize]) -> bool {
        let demand = self.world.vms[vm].demand;
        let mut best = (f64::INFINITY, None);
        // Idle hosts of one model tie, and the first wins. This has a bit for each of the first 64 models.
        let mut idle_models_seen = 0u64;
        for &number in targets {
            let host = &self.world.hosts[number];
            let slate = &self.slates[number];
            if slate.claims == 0.0 && host.used == 0.0 && host.model < 64 {
                if idle_models_seen >> host.model & 1 == 1 {
                    continue;
                }
                idle_models_seen |= 1 << host.model;
            }
            if demand > host.core_mips || demand > host.capacity - slate.claims {
                continue;
            }
            let rise = host.watts((slate.claims + demand) / host.capacity) - slate.frozen_watts;
            if rise < best.0 && (slate.claims == 0.0 || !self.is_overloaded(number, Some(vm))) {
                best = (rise, Some(number));
            }
        }
        let Some(to) = best.1 else { return false };
        let slate = &mut self.slates[to];
        slate.vms.push(vm);
        slate.demand += demand;
        slate.claims += demand;
        slate.history = None;
        self.moves.push(Move { vm, to });
        true
    }

    fn evacuate(&mut self, mut targets: Vec<usize>) {
        let utilisation = |host: usize| self.world.hosts[host].utilisation();
        let mut sources: Vec<usize> = targets.iter().copied().filter(|&host| utilisation(host) < 1.0).collect();
        sources.sort_by(|&a, &b| utilisation(a).total_cmp(&utilisation(b)));
        let mut has_received = vec![false; self.slates.len()];
        for source in sources {
            if has_received[source] {
                continue;
            }
            targets.retain(|&host| host != source);
            let before = self.moves.len();
            if self.by_falling_demand(self.slates[source].vms.clone()).into_iter().all(|vm| self.place(vm, &targets)) {
                for step in self.moves[before..].iter() {
                    has_received[step.to] = true;
                }
                continue;
            }
            for step in self.moves.split_off(before) {
                self.slates[step.to].vms.pop();
                self.recount(step.to);
            }
        }
    }
}
