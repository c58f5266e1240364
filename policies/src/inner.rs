//! The solver that a distributed policy runs on its own few hosts.

use std::sync::Arc;

use restow_sim::random::Stream;
use restow_sim::{Action, Cluster, Decision, Host, HostId, RequestId};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::ffd::{self, Eviction, first_fit_decreasing};
use crate::planner::{Bin, Effort, Item, Problem, Solution, Step, repair};
use crate::snapshot::{Snapshot, Transit};

/// A group is small, and another attempt follows soon.
const EFFORT: f64 = 0.2;

/// The `solver` key.
#[derive(Clone, Copy, Default, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Inner {
    #[default]
    Entropy,
    FfdLazy,
    FfdOptimistic,
}

/// What a solver in another part of the run needs to know of a host.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Sheet {
    /// By its number in the whole.
    pub host: HostId,
    bin: Bin,
    vms: Vec<(Arc<str>, Item)>,
    is_overloaded: bool,
}

impl Inner {
    fn eviction(self) -> Option<Eviction> {
        match self {
            Self::Entropy => None,
            Self::FfdLazy => Some(Eviction::Lazy),
            Self::FfdOptimistic => Some(Eviction::Optimistic),
        }
    }

    /// Repairs some hosts, and returns the requests made. None if some overload would remain; then
    /// `accepts_partial` says whether the rest is repaired all the same.
    pub fn solve(
        self,
        cluster: &Cluster,
        hosts: &[HostId],
        accepts_partial: bool,
        random: &mut Stream,
        decision: &mut Decision,
    ) -> Option<Vec<RequestId>> {
        decision.considered(hosts.iter().copied());
        if !hosts.iter().any(|&host| cluster.host(host).is_overloaded()) {
            decision.set_status("idle");
            return Some(Vec::new());
        }
        let hosts = hosts.iter().copied();
        let (snapshot, solution) = if let Some(eviction) = self.eviction() {
            ffd::repair(cluster, hosts, eviction)
        } else {
            let mut snapshot = Snapshot::of(cluster, hosts, Transit::CpuAndMemory);
            let solution = snapshot.solve(|snapshot| repair(&snapshot.problem, Effort::times(EFFORT), random));
            (snapshot, solution)
        };
        let is_applied = solution.is_complete() || accepts_partial;
        decision.set_status(if is_applied { solution.status() } else { "failed" });
        is_applied.then(|| snapshot.request(&solution.plan, decision))
    }

    /// None of a host that is down.
    pub fn sheet(self, cluster: &Cluster, host: &Host, in_whole: HostId) -> Option<Sheet> {
        let transit = if self.eviction().is_some() { Transit::MemoryOnly } else { Transit::CpuAndMemory };
        let snapshot = Snapshot::of(cluster, [host.id()], transit);
        let items = snapshot.problem.items.iter().enumerate();
        let vms = items.map(|(index, item)| (snapshot.vm(index).name().into(), item.clone())).collect();
        let bin = snapshot.problem.bins.first()?.clone();
        Some(Sheet { host: in_whole, bin, vms, is_overloaded: host.is_overloaded() })
    }

    /// As [`Self::solve`], for hosts of several parts, and only if no overload would remain.
    pub fn solve_sheets(
        self,
        sheets: &[Sheet],
        random: &mut Stream,
        decision: &mut Decision,
    ) -> Option<Vec<RequestId>> {
        if !sheets.iter().any(|sheet| sheet.is_overloaded) {
            decision.set_status("idle");
            return Some(Vec::new());
        }
        let mut names = Vec::new();
        let mut items = Vec::new();
        for (bin, (name, item)) in (0..).zip(sheets).flat_map(|(bin, it)| it.vms.iter().map(move |vm| (bin, vm))) {
            names.push(name);
            items.push(Item { home: Some(bin), ..item.clone() });
        }
        let problem = Problem::new(sheets.iter().map(|sheet| sheet.bin.clone()).collect(), items);
        let solution = match self.eviction() {
            Some(eviction) => {
                Solution::of(&problem, &first_fit_decreasing(&problem, eviction, |item| names[item], |_, _| true), 0.0)
            }
            None => repair(&problem, Effort::times(EFFORT), random),
        };
        decision.set_status(if solution.is_complete() { solution.status() } else { "failed" });
        let mut places: Vec<usize> = problem.items.iter().filter_map(|item| item.home).collect();
        let request = |step: &Step, after: &[RequestId]| {
            let migration = Action::MigrateAbroad {
                vm: names[step.item].clone(),
                memory_mib: problem.items[step.item].cost,
                from: sheets[std::mem::replace(&mut places[step.item], step.to)].host,
                to: sheets[step.to].host,
            };
            decision.request_after(migration, after)
        };
        solution.is_complete().then(|| solution.plan.request(request))
    }
}

impl Sheet {
    pub fn vm_count(&self) -> usize {
        self.vms.len()
    }
}
