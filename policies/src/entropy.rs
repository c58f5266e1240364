//! `entropy`: repairs overloaded hosts by moving as little memory as it can, in an ordered plan.
//!
//! After Hermenier et al., "Entropy: a Consolidation Manager for Clusters" (VEE 2009).

use restow_sim::random::Stream;
use restow_sim::units::Seconds;
use restow_sim::{Cluster, Decision, Host, HostId, Policy, PolicyResult, SettingError, Vm};
use serde::{Deserialize, Serialize};

use crate::placement::{Placement, Placer};
use crate::planner::{Effort, repair};
use crate::snapshot::{Snapshot, Transit};
use crate::{PolicyKind, Setup};

#[derive(Clone, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Entropy {
    period: Seconds,
    placement: Placement,
    effort: f64,
}

impl Default for Entropy {
    fn default() -> Self {
        Self { period: Seconds(30.0), placement: Placement::default(), effort: 1.0 }
    }
}

impl PolicyKind for Entropy {
    fn validate(&self) -> Result<(), SettingError> {
        SettingError::period("period", self.period.0)?;
        SettingError::positive("effort", self.effort)
    }

    fn build(&self, setup: &Setup<'_>) -> PolicyResult<Box<dyn Policy>> {
        let placer = Placer::new(self.placement, setup);
        // Not the run's seed: a solver's luck is no part of what seeds are meant to sample.
        Ok(Box::new(Running { settings: self.clone(), placer, random: restow_sim::random::stream(0, "planner") }))
    }
}

struct Running {
    settings: Entropy,
    placer: Placer,
    random: Stream,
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
        let snapshot = Snapshot::of(cluster, cluster.hosts().iter().map(Host::id), Transit::CpuAndMemory);
        let solution = repair(&snapshot.problem, Effort::times(self.settings.effort), &mut self.random);
        snapshot.request(&solution.plan, decision);
        decision.set_status(solution.status());
        if solution.is_complete() {
            decision.set_lower_bound_mib(solution.lower_bound);
        }
        Ok(())
    }
}
