//! What a partitioned run needs of the kernel: to simulate one part of the hosts, or to mirror all parts for a policy.
//!
//! A part numbers its own hosts from 0, and any other host as that count plus its number in the whole.

mod mirror;
mod part;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub use super::work::Post;
use crate::cluster::{History, Setback, Sight};
pub use crate::policy::Letter;
use crate::topology::{Link, Route, Routing};
use crate::{Action, HostId, HostSpec, HostState, Outcome, RequestId, Size, VmId, VmSpec, VmState};

/// Marks the requests of a part that come from the policy at the centre.
pub(super) const RELAYED: u64 = 1 << 62;

#[derive(Default)]
pub(super) struct Border {
    /// Of a part: all hosts, and the number in the whole of each of its own.
    pub all_hosts: Arc<[HostSpec]>,
    pub own_hosts: Arc<[HostId]>,
    pub outcomes: Vec<(u64, Outcome, bool)>,
    pub reservations: usize,
    pub posts: Vec<Post>,
    /// What the agents of a part have for other parts.
    pub letters: Vec<Letter>,
    pub asked_abroad: Vec<(u64, Action)>,
    /// VMs that have ended or left their host since the last report, if there are reports.
    pub unseated: Option<Vec<(VmId, Arc<str>)>>,
    /// Of a mirror: what its policy has asked for.
    pub asked: Option<Vec<(RequestId, Action)>>,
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
}

impl VmReport {
    /// Its name.
    pub fn name(&self) -> &Arc<str> {
        &self.spec.name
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

/// The whole network, as a part numbers the hosts.
pub(super) struct PartRouting {
    pub whole: Arc<dyn Routing>,
    pub own_hosts: Arc<[HostId]>,
}

fn in_whole(own_hosts: &[HostId], host: HostId) -> HostId {
    own_hosts.get(host.index()).copied().unwrap_or_else(|| HostId::new(host.index() - own_hosts.len()))
}

impl Border {
    pub fn in_whole(&self, host: HostId) -> HostId {
        in_whole(&self.own_hosts, host)
    }

    /// The name of a host of another part.
    pub fn foreign_name(&self, host: HostId) -> Option<&str> {
        Some(&self.all_hosts.get(host.index().checked_sub(self.own_hosts.len())?)?.name)
    }
}

impl Routing for PartRouting {
    fn link_count(&self) -> usize {
        self.whole.link_count()
    }

    fn link(&self, link: usize) -> Link {
        self.whole.link(link)
    }

    fn link_name(&self, link: usize) -> String {
        self.whole.link_name(link)
    }

    fn route(&self, from: HostId, to: HostId) -> Option<Route> {
        self.whole.route(in_whole(&self.own_hosts, from), in_whole(&self.own_hosts, to))
    }
}
