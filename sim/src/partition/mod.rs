//! What a partitioned run needs of the engine: to simulate one [`Part`] of the hosts, or to [`Mirror`] all parts for a
//! policy. The types here are what passes between them.

mod mirror;
mod part;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::cluster::{History, Peak, Setback, Sight};
pub use crate::policy::Letter;
pub use crate::subsystems::applications::Post;
use crate::world::Context;
use crate::{Action, Cluster, HostId, HostState, Outcome, RequestId, Size, Vm, VmId, VmSpec, VmState};
pub use mirror::Mirror;
pub use part::Part;

/// How a request has ended that another simulation carried out.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Conclusion {
    pub outcome: Outcome,
    pub followers_may_go: bool,
    /// A refusal that no part has counted.
    pub is_uncounted: bool,
}

impl Conclusion {
    fn tell(self, number: u64, cx: &mut Context<'_>) {
        if let (Outcome::Refused(refusal), true) = (self.outcome, self.is_uncounted) {
            cx.accounting.count_refusal(refusal);
        }
        cx.conclude_with(RequestId(number), self.outcome, self.followers_may_go);
    }
}

/// A VM as another simulation needs to know it. Hosts have their numbers in the whole.
#[derive(Clone, Serialize, Deserialize)]
pub struct VmReport {
    spec: Arc<VmSpec>,
    size: Size,
    state: VmState,
    host: Option<HostId>,
    destination: Option<HostId>,
    trace_mhz: f64,
    memory_used_mib: Option<f64>,
    cap_mhz: f64,
    cpu_priority: f64,
    is_withheld: bool,
    setback: Option<Setback>,
    sight: Option<Sight>,
    peak: Option<Peak>,
}

impl VmReport {
    /// Its name.
    pub fn name(&self) -> &Arc<str> {
        &self.spec.name
    }

    /// Makes the VM look as it does where it was described.
    fn show_in(&self, cluster: &mut Cluster, id: VmId) {
        cluster.adopt_sight(id, self.sight.as_ref());
        if let Some(peaks) = &mut cluster.peaks {
            peaks.set(id, self.peak);
        }
    }

    fn copy_to(&self, vm: &mut Vm) {
        vm.spec = self.spec.clone();
        vm.size = self.size;
        vm.trace_mhz = self.trace_mhz;
        vm.report_memory(self.memory_used_mib);
        let extras = vm.extras_mut();
        extras.cap_mhz = self.cap_mhz;
        extras.cpu_priority = self.cpu_priority;
        extras.setback = self.setback;
    }
}

/// A VM on its way from one part to another, with all that its row of the results needs.
#[derive(Clone, Serialize, Deserialize)]
pub struct Emigrant {
    vm: VmReport,
    /// Where the workload keeps it, unless a policy made it.
    pub slot: Option<u32>,
    working_set: Option<f64>,
    integrals_mhz_s: (f64, f64),
    history: History,
}

#[derive(Clone, Serialize, Deserialize)]
struct HostReport {
    host: HostId,
    state: HostState,
    cores: f64,
    core_mhz: f64,
    memory_mib: f64,
}

/// What has changed in a part since its last report.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Report {
    hosts: Vec<HostReport>,
    /// Those that may have changed.
    pub vms: Vec<VmReport>,
    /// The names of those that are no more.
    pub ended: Vec<Arc<str>>,
    /// For tasks in other parts.
    pub posts: Vec<Post>,
    /// For agents in other parts.
    pub letters: Vec<Letter>,
    /// What its agents ask of other parts, by the numbers of their requests.
    pub requests: Vec<(u64, Action)>,
    /// From when on it may have more for other parts.
    pub due_s: f64,
    /// Of the requests that were relayed to it, by their numbers, each with whether those that wait for it may go on.
    pub outcomes: Vec<(u64, Outcome, bool)>,
}
