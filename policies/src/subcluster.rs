//! The hosts on which one copy of a distributed policy has its agents: all, or one part of a partitioned run.
//!
//! Agents know hosts by their numbers in the whole platform. The cluster that they see has only their own.

use std::sync::Arc;

use restow_sim::partition::Letter;
use restow_sim::{Action, Cluster, Decision, Host, HostId, HostState, PolicyResult};
use serde::Serialize;

/// The size of a control message.
const MESSAGE_BYTES: f64 = 1024.0;

/// A message waits for the next step at each cut, and a few of those waits must fit within a time-out.
const STEPS_PER_TIMEOUT: f64 = 10.0;

/// How a run is split.
#[derive(Clone)]
pub struct Parts {
    /// The hosts of each, in order.
    pub hosts: Vec<Arc<[HostId]>>,
    /// The longest that a message waits at a cut.
    pub step_s: f64,
}

impl Parts {
    /// Says why not, if agents with this time-out would take a wait at a cut for a crash.
    pub(crate) fn suit_timeout(&self, timeout_s: f64) -> Result<(), String> {
        if self.step_s * STEPS_PER_TIMEOUT <= timeout_s {
            Ok(())
        } else {
            Err("`partitions.step` is more than a tenth of its `timeout`".to_owned())
        }
    }
}

/// All hosts by default.
#[derive(Clone, Default)]
pub struct Subcluster(Option<(Parts, usize)>);

impl Subcluster {
    /// The part of this number.
    pub fn of(parts: Parts, index: usize) -> Self {
        Self(Some((parts, index)))
    }

    fn own(&self) -> Option<&[HostId]> {
        self.0.as_ref().map(|(parts, index)| &*parts.hosts[*index])
    }

    /// Its number, and how many parts there are.
    pub(crate) fn place(&self) -> (usize, usize) {
        self.0.as_ref().map_or((0, 1), |(parts, index)| (*index, parts.hosts.len()))
    }

    /// One host of each other part.
    pub(crate) fn gateways(&self) -> Vec<HostId> {
        let firsts = self.0.iter().flat_map(|(parts, _)| &parts.hosts).map(|hosts| hosts[0]);
        firsts.filter(|&host| !self.has(host)).collect()
    }

    pub(crate) fn are_in_one_part(&self, one: HostId, other: HostId) -> bool {
        let has = |hosts: &[HostId], host: HostId| hosts.binary_search(&host).is_ok();
        self.0.as_ref().is_none_or(|(parts, _)| parts.hosts.iter().any(|hosts| has(hosts, one) && has(hosts, other)))
    }

    /// A host's number in the cluster here, unless another part has it.
    pub(crate) fn local(&self, host: HostId) -> Option<HostId> {
        self.own().map_or(Some(host), |own| own.binary_search(&host).ok().map(HostId::new))
    }

    pub(crate) fn has(&self, host: HostId) -> bool {
        self.local(host).is_some()
    }

    pub(crate) fn in_whole(&self, local: HostId) -> HostId {
        self.own().map_or(local, |own| own[local.index()])
    }

    pub(crate) fn host<'c>(&self, host: HostId, cluster: &'c Cluster) -> Option<&'c Host> {
        self.local(host).map(|local| cluster.host(local))
    }

    /// A host of another part is taken to be up. If it is not, that part drops the message.
    pub(crate) fn is_up(&self, host: HostId, cluster: &Cluster) -> bool {
        self.host(host, cluster).is_none_or(|host| host.state() == HostState::On)
    }

    fn as_seen(&self, host: HostId) -> HostId {
        self.local(host).unwrap_or_else(|| HostId::new(self.own().map_or(0, <[HostId]>::len) + host.index()))
    }

    pub(crate) fn message(&self, from: HostId, to: HostId) -> Action {
        Action::Send { from: self.as_seen(from), to: self.as_seen(to), bytes: MESSAGE_BYTES }
    }

    /// A host's message to itself, which arrives when the time of the decision that sends it is up.
    pub(crate) fn reminder(&self, host: HostId) -> Action {
        Action::Send { from: self.as_seen(host), to: self.as_seen(host), bytes: 0.0 }
    }
}

/// Passes a message that has crossed the network on to the part that has its recipient.
pub(crate) fn hand_over(to: HostId, content: &impl Serialize, decision: &mut Decision) -> PolicyResult {
    decision.hand_over(Letter { to, content: postcard::to_allocvec(content).map_err(|it| it.to_string())?.into() });
    Ok(())
}

pub(crate) fn open<T: serde::de::DeserializeOwned>(content: &[u8]) -> PolicyResult<T> {
    Ok(postcard::from_bytes(content).map_err(|error| error.to_string())?)
}
