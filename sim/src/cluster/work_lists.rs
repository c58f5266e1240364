//! Lists what changes have left to do, so that it is done once and only where it is needed.

use super::Sharing;
use super::search::Indexes;
use crate::{Cluster, Host, HostId, Resources, VmId};
use std::cell::OnceCell;

const UNSHARED: u8 = 1;
const UNINDEXED: u8 = 2;
const UNREVIEWED: u8 = 4;
const OVERLOADED: u8 = 8;
const UNSEEN: u8 = 16;

/// How many places ahead on a list a host is asked into the cache.
const READ_AHEAD: usize = 8;

/// Work that changes have left to do. A host is on each list at most once.
#[derive(Clone, Default)]
pub(crate) struct WorkLists {
    /// Watched VMs that have started or stopped running, or changed their host or size.
    pub relocated: std::collections::VecDeque<VmId>,
    /// Hosts whose CPU must be shared out again before time moves on.
    pub unshared: Vec<HostId>,
    /// Hosts that the indexes must look at before a policy next reads them.
    unindexed: Vec<HostId>,
    /// Hosts that the policy's next review is told about.
    pub(super) unreviewed: Vec<HostId>,
    /// Hosts that its next call of any kind is told about.
    pub(super) unseen: Vec<HostId>,
    /// The VMs that have ended since then, each with the time. Kept from when they are first asked for.
    pub(super) ended: OnceCell<Vec<(VmId, f64)>>,
    /// Hosts that may now admit a waiting VM.
    pub freed: Vec<HostId>,
    /// VMs to offer to the policy whether or not a host has gained room.
    pub unoffered: Vec<VmId>,
}

impl WorkLists {
    #[inline]
    pub(super) fn mark(&mut self, host: &mut Host) {
        self.mark_unshared(host);
        self.mark_changed(host);
    }

    #[inline]
    pub(super) fn mark_unshared(&mut self, host: &mut Host) {
        if host.marks & UNSHARED == 0 {
            self.unshared.push(host.id);
            host.marks |= UNSHARED;
        }
    }

    /// Notes a change that a policy can see.
    #[inline]
    pub(super) fn mark_changed(&mut self, host: &mut Host) {
        if host.marks & UNINDEXED == 0 {
            self.unindexed.push(host.id);
            host.marks |= UNINDEXED;
        }
    }
}

impl Host {
    pub(crate) fn mark_shared(&mut self) {
        self.marks &= !UNSHARED;
    }
}

impl Cluster {
    /// Notes that something about a host has changed.
    pub(crate) fn touch(&mut self, host: HostId) {
        if !self.host(host).vms.is_empty() {
            self.repack(host, Resources::default());
        }
        let host = &mut self.hosts[host.index()];
        host.sharing = Sharing::General;
        self.lists.mark(host);
    }

    /// Brings what a policy reads up to date, and lists the hosts that may admit a waiting VM.
    pub(crate) fn refresh(&mut self) {
        if self.indexes.has_shown_changes() {
            self.show_changes();
            let gained = self.indexes.take_shown_gains();
            if self.queue.len() > 0 {
                self.lists.freed.extend(gained);
            }
        } else {
            self.index_changes(Indexes::update);
        }
    }

    /// Brings the same up to date for a reader from outside. Which hosts have gained room is still judged from one
    /// [`refresh`](Self::refresh) to the next, so that looking cannot change a run.
    pub(crate) fn show_changes(&mut self) {
        self.index_changes(|indexes, host| {
            indexes.show(host);
            false
        });
    }

    /// `update` returns whether the host has gained room.
    #[inline]
    fn index_changes(&mut self, update: impl Fn(&mut Indexes, &Host) -> bool) {
        for (position, &id) in self.lists.unindexed.iter().enumerate() {
            if let Some(later) = self.lists.unindexed.get(position + READ_AHEAD) {
                self.hosts[later.index()].prefetch();
                self.indexes.prefetch(*later);
            }
            let host = &mut self.hosts[id.index()];
            if host.marks & UNREVIEWED == 0 {
                self.lists.unreviewed.push(id);
            }
            if host.marks & UNSEEN == 0 {
                self.lists.unseen.push(id);
            }
            host.marks = host.marks & !UNINDEXED | UNREVIEWED | UNSEEN;
            if host.is_overloaded() != (host.marks & OVERLOADED != 0) {
                host.marks ^= OVERLOADED;
                if !self.overloaded.remove(&id) {
                    self.overloaded.insert(id);
                }
            }
            if update(&mut self.indexes, host) && self.queue.len() > 0 {
                self.lists.freed.push(id);
            }
        }
        self.lists.unindexed.clear();
    }

    pub(crate) fn mark_reviewed(&mut self) {
        for host in self.lists.unreviewed.drain(..) {
            self.hosts[host.index()].marks &= !UNREVIEWED;
        }
    }

    /// The VMs that have ended since the policy was last called, each with the time. The first call starts the list.
    #[doc(hidden)]
    pub fn just_ended_vms(&self) -> &[(VmId, f64)] {
        self.lists.ended.get_or_init(Vec::new)
    }

    pub(crate) fn mark_seen(&mut self) {
        if let Some(ended) = self.lists.ended.get_mut() {
            ended.clear();
        }
        for host in self.lists.unseen.drain(..) {
            self.hosts[host.index()].marks &= !UNSEEN;
        }
    }
}
