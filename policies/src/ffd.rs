//! `ffd`: takes VMs off overloaded hosts and places them by first fit, largest demand first.

use std::cmp::Ordering;

use restow_sim::units::Seconds;
use restow_sim::{Cluster, Decision, Host, HostId, Policy, PolicyResult, SettingError, Vm};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::placement::{Placement, Placer};
use crate::planner::{Load, Problem, Solution};
use crate::snapshot::{Snapshot, Transit};
use crate::{PolicyKind, Setup, maintenance};

/// Which VMs are taken off an overloaded host.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Eviction {
    /// In the order they came, until the rest fit.
    Lazy,
    /// All of them.
    Optimistic,
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Ffd {
    period: Seconds,
    placement: Placement,
    repair: Eviction,
}

impl Default for Ffd {
    fn default() -> Self {
        Self { period: Seconds(30.0), placement: Placement::default(), repair: Eviction::Lazy }
    }
}

impl PolicyKind for Ffd {
    const GIVES_UP_ON_STALLS: bool = true;

    fn validate(&self) -> Result<(), SettingError> {
        SettingError::period("period", self.period.0)
    }

    fn build(&self, setup: &Setup<'_>) -> PolicyResult<Box<dyn Policy>> {
        let policy = Running { settings: self.clone(), placer: Placer::new(self.placement, setup) };
        Ok(maintenance::attending(policy, setup))
    }
}

struct Running {
    settings: Ffd,
    placer: Placer,
}

impl Policy for Running {
    fn place(&mut self, vm: &Vm, cluster: &Cluster) -> PolicyResult<Option<HostId>> {
        self.placer.place(vm, cluster)
    }

    fn period_s(&self) -> Option<f64> {
        Some(self.settings.period.0)
    }

    fn review(&mut self, cluster: &Cluster, decision: &mut Decision) -> PolicyResult {
        if cluster.overloaded_hosts().len() == 0 {
            decision.set_status("idle");
            return Ok(());
        }
        let (snapshot, solution) = repair(cluster, cluster.hosts().iter().map(Host::id), self.settings.repair);
        snapshot.request(&solution.plan, decision);
        decision.set_status(solution.status());
        Ok(())
    }
}

pub(crate) fn repair(
    cluster: &Cluster,
    hosts: impl IntoIterator<Item = HostId>,
    eviction: Eviction,
) -> (Snapshot<'_>, Solution) {
    let snapshot = Snapshot::of(cluster, hosts, Transit::MemoryOnly);
    let has_rules = !snapshot.problem.rules.list.is_empty();
    let mut ledger = snapshot.ledger();
    let may_move = |item: usize, bin: usize| {
        let vm = snapshot.vm(item);
        let host = snapshot.host(bin);
        (!has_rules || cluster.may_move(vm, host)) && snapshot.can_reach(item, bin) && ledger.take(vm, host)
    };
    let moves = first_fit_decreasing(&snapshot.problem, eviction, |item| snapshot.vm(item).name(), may_move);
    let solution = Solution::of(&snapshot.problem, &moves, 0.0);
    (snapshot, solution)
}

/// Hosts are scanned a block at a time, skipping blocks in which none has enough of a resource.
const BLOCK: usize = 64;

/// Returns items with their targets. The first VM that fits nowhere ends the pass. A move that `may_move` allows is made.
pub(crate) fn first_fit_decreasing<'n>(
    problem: &Problem,
    eviction: Eviction,
    name: impl Fn(usize) -> &'n str,
    mut may_move: impl FnMut(usize, usize) -> bool,
) -> Vec<(usize, usize)> {
    let mut evicted = Vec::new();
    let mut free: Vec<Load> = Vec::with_capacity(problem.bins.len());
    for (index, bin) in problem.bins.iter().enumerate() {
        let natives = problem.natives(index);
        let mut room = natives.iter().fold(bin.capacity, |room, &item| room - problem.items[item].need);
        let evicts_all = room.is_short() && eviction == Eviction::Optimistic;
        for &item in natives.iter().filter(|&&item| problem.items[item].is_movable) {
            if evicts_all || room.is_short() {
                room += problem.items[item].need;
                evicted.push(item);
            }
        }
        free.push(room);
    }
    let size = |item: usize| problem.items[item].need.0;
    evicted
        .sort_by(|&a, &b| size(b).partial_cmp(&size(a)).unwrap_or(Ordering::Equal).then_with(|| name(a).cmp(name(b))));

    let most_in = |block: &[Load]| block.iter().copied().fold(block[0], Load::max);
    let mut most: Vec<Load> = free.chunks(BLOCK).map(most_in).collect();
    let mut moves = Vec::new();
    for index in evicted {
        let item = &problem.items[index];
        let block_of = |block: usize| block * BLOCK..problem.bins.len().min((block + 1) * BLOCK);
        let mut bins = (0..most.len()).filter(|&block| item.need.fits_in(most[block])).flat_map(block_of);
        let mut is_open =
            |bin: usize| item.home == Some(bin) || problem.bins[bin].takes_arrivals && may_move(index, bin);
        let Some(bin) = bins.find(|&bin| item.need.fits_in(free[bin]) && is_open(bin)) else { break };
        free[bin] -= item.need;
        most[bin / BLOCK] = most_in(&free[block_of(bin / BLOCK)]);
        if item.home != Some(bin) {
            moves.push((index, bin));
        }
    }
    moves
}
