//! The solver that a distributed policy runs on its own few hosts.

use restow_sim::random::Stream;
use restow_sim::{Cluster, Decision, HostId, RequestId};
use serde::{Deserialize, Serialize};

use crate::ffd::{self, Eviction};
use crate::planner::{Effort, repair};
use crate::snapshot::{Snapshot, Transit};

/// The size of a control message.
pub(crate) const MESSAGE_BYTES: f64 = 1024.0;

/// The `solver` key.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Inner {
    #[default]
    Entropy,
    FfdLazy,
    FfdOptimistic,
}

impl Inner {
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
        let (snapshot, solution) = match self {
            Self::FfdLazy => ffd::repair(cluster, hosts, Eviction::Lazy),
            Self::FfdOptimistic => ffd::repair(cluster, hosts, Eviction::Optimistic),
            Self::Entropy => {
                let snapshot = Snapshot::of(cluster, hosts, Transit::CpuAndMemory);
                // A group is small, and another attempt follows soon.
                let solution = repair(&snapshot.problem, Effort::times(0.2), random);
                (snapshot, solution)
            }
        };
        let is_applied = solution.is_complete() || accepts_partial;
        decision.set_status(if is_applied { solution.status() } else { "failed" });
        is_applied.then(|| snapshot.request(&solution.plan, decision))
    }
}
