//! The whole `restow` command, with a policy of our own that experiments can name as `kind = "shed"`.

use restow::sim::units::Seconds;
use restow::sim::{Cluster, Decision, Policy, PolicyResult};
use restow::{CommandLine, PolicyKind, Setup};
use serde::{Deserialize, Serialize};

/// The policy's keys in an experiment file.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Shed {
    period: Seconds,
}

impl PolicyKind for Shed {
    fn build(&self, _: &Setup<'_>) -> PolicyResult<Box<dyn Policy>> {
        Ok(Box::new(self.clone()))
    }
}

impl Policy for Shed {
    fn period_s(&self) -> Option<f64> {
        Some(self.period.0)
    }

    /// Moves the busiest VM of each overloaded host to the host with the most room.
    fn review(&mut self, cluster: &Cluster, decision: &mut Decision) -> PolicyResult {
        for host in cluster.overloaded_hosts() {
            let movable = cluster.vms_on(host.id()).filter(|vm| vm.is_movable());
            let Some(vm) = movable.max_by(|a, b| a.demand_mhz().total_cmp(&b.demand_mhz())) else { continue };
            if let Some(target) = cluster.worst_fit(vm) {
                decision.migrate(vm.id(), target);
            }
        }
        Ok(())
    }
}

fn main() -> std::process::ExitCode {
    CommandLine::new().with_policy::<Shed>("shed").run()
}
