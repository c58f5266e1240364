//! The hosts that have changed since a policy's own index last caught up.

use restow_sim::{Cluster, HostId};

pub(crate) struct ChangedHosts {
    listed: Vec<HostId>,
    is_listed: Vec<bool>,
}

impl ChangedHosts {
    /// At first, all have.
    pub fn all_of(hosts: usize) -> Self {
        Self { listed: (0..hosts).map(HostId::new).collect(), is_listed: vec![true; hosts] }
    }

    /// To be called whenever the policy is, since the cluster then forgets them.
    pub fn collect(&mut self, cluster: &Cluster) {
        for host in cluster.just_changed_hosts() {
            self.add(host.id());
        }
    }

    pub fn add(&mut self, host: HostId) {
        if !std::mem::replace(&mut self.is_listed[host.index()], true) {
            self.listed.push(host);
        }
    }

    pub fn pop(&mut self) -> Option<HostId> {
        let host = self.listed.pop()?;
        self.is_listed[host.index()] = false;
        Some(host)
    }
}
