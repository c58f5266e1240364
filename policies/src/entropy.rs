//! `entropy`: repairs overloaded hosts, or packs the whole cluster, by the cheapest plan it can find.
//!
//! After Hermenier et al., "Entropy: a Consolidation Manager for Clusters" (VEE 2009).

use restow_sim::random::{Stream, stream};
use restow_sim::units::Seconds;
use restow_sim::{
    Action, Cluster, Decision, Host, HostId, HostState, Policy, PolicyResult, RequestId, SettingError, Vm,
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::placement::{Placement, Placer};
use crate::planner::{Budget, Effort, Plan, Solver, pack};
use crate::snapshot::{Snapshot, Transit};
use crate::{PolicyKind, Setup, maintenance};

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum Mode {
    Repair,
    Consolidate,
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Entropy {
    mode: Mode,
    period: Seconds,
    placement: Placement,
    /// Multiplies the solver's budget.
    effort: f64,
    /// Finish a repair with HiGHS, in a build that has it.
    exact: bool,
    /// The most nodes that HiGHS may search.
    max_nodes: u32,
}

impl Default for Entropy {
    fn default() -> Self {
        Self {
            mode: Mode::Repair,
            period: Seconds(30.0),
            placement: Placement::default(),
            effort: 1.0,
            exact: false,
            max_nodes: 10_000,
        }
    }
}

impl Entropy {
    fn solver(&self) -> Result<Solver, SettingError> {
        match (self.exact, self.mode) {
            (false, _) => Ok(Solver::Search),
            (true, Mode::Repair) => {
                Solver::exact(self.max_nodes).map_err(|problem| SettingError::new("exact", problem))
            }
            (true, Mode::Consolidate) => Err(SettingError::new("exact", "applies to the mode `repair` only")),
        }
    }
}

impl PolicyKind for Entropy {
    const GIVES_UP_ON_STALLS: bool = true;

    fn validate(&self) -> Result<(), SettingError> {
        SettingError::period("period", self.period.0)?;
        SettingError::positive("effort", self.effort)?;
        self.solver().map(drop)
    }

    fn build(&self, setup: &Setup<'_>) -> PolicyResult<Box<dyn Policy>> {
        let placer = Placer::new(self.placement, setup);
        let policy = Running {
            settings: self.clone(),
            solver: self.solver()?,
            placer,
            random: solver_stream(),
            was_idle: false,
        };
        Ok(maintenance::attending(policy, setup))
    }
}

/// It does not depend on the run's seed: a solver's luck is no part of what seeds are meant to sample.
pub(crate) fn solver_stream() -> Stream {
    stream(0, "planner")
}

struct Running {
    settings: Entropy,
    solver: Solver,
    placer: Placer,
    random: Stream,
    /// Whether the last plan had no moves, although every VM could have moved.
    was_idle: bool,
}

impl Policy for Running {
    fn place(&mut self, vm: &Vm, cluster: &Cluster) -> PolicyResult<Option<HostId>> {
        self.placer.place(vm, cluster)
    }

    fn period_s(&self) -> Option<f64> {
        Some(self.settings.period.0)
    }

    fn review(&mut self, cluster: &Cluster, decision: &mut Decision) -> PolicyResult {
        let packs = self.settings.mode == Mode::Consolidate;
        let is_sound = cluster.overloaded_hosts().len() + cluster.broken_rules() == 0;
        // It would find again that nothing can be gained.
        let is_settled = !packs || self.was_idle && cluster.changed_hosts().len() == 0;
        if is_sound && is_settled {
            decision.set_status("idle");
            return Ok(());
        }
        let mut snapshot = Snapshot::of(cluster, cluster.hosts().iter().map(Host::id), Transit::CpuAndMemory);
        let effort = Effort::times(self.settings.effort);
        let solution = snapshot.solve(|snapshot| {
            if packs {
                let budget = Budget::of_review(self.settings.effort, snapshot.problem.items.len());
                pack(&snapshot.problem, budget, &mut self.random).solution
            } else {
                self.solver.repair(&snapshot.problem, effort, &mut self.random)
            }
        });
        let requests = if packs {
            snapshot.request_in_rounds(&solution.plan, decision)
        } else {
            snapshot.request(&solution.plan, decision)
        };
        decision.set_status(solution.status());
        self.was_idle = requests.is_empty() && snapshot.problem.items.iter().all(|item| item.is_movable);
        if solution.is_complete() && !packs {
            decision.set_lower_bound_mib(solution.lower_bound);
        }
        if packs {
            switch_off_emptied(&snapshot, &solution.plan, &requests, cluster, decision);
        }
        Ok(())
    }
}

/// Each host that the plan leaves empty goes off when its last VM has left.
fn switch_off_emptied(
    snapshot: &Snapshot<'_>,
    plan: &Plan,
    requests: &[RequestId],
    cluster: &Cluster,
    decision: &mut Decision,
) {
    let mut traffic: Vec<(usize, Vec<RequestId>)> = vec![Default::default(); snapshot.problem.bins.len()];
    for (step, &request) in plan.steps.iter().zip(requests) {
        traffic[step.to].0 += 1;
        step.from.inspect(|&from| traffic[from].1.push(request));
    }
    for (bin, (arrivals, departures)) in traffic.into_iter().enumerate() {
        let host = cluster.host(snapshot.host(bin));
        let is_on = host.state() == HostState::On || arrivals > 0;
        let ends_empty = host.vms().len() + arrivals == departures.len() && host.incoming().is_empty();
        if is_on && ends_empty && !snapshot.problem.must_end_on(bin) {
            decision.request_after(Action::PowerOff { host: host.id() }, &departures);
        }
    }
}
