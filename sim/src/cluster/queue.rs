//! The VMs that wait for a host, oldest first.

use super::fit_tree::{FitTree, Profile};
use crate::{Cluster, HostId, VmId};

#[derive(Clone)]
pub(super) struct Queue {
    entries: Vec<Option<VmId>>,
    /// Negated needs, by position.
    needs: FitTree,
    position_by_slot: Vec<Option<u32>>,
    len: usize,
}

impl Queue {
    pub fn new() -> Self {
        Self { entries: Vec::new(), needs: FitTree::new(16), position_by_slot: Vec::new(), len: 0 }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn iter(&self) -> impl Iterator<Item = VmId> {
        self.entries.iter().flatten().copied()
    }

    fn position(&self, vm: VmId) -> Option<usize> {
        Some((*self.position_by_slot.get(vm.index())?)? as usize)
    }

    pub fn contains(&self, vm: VmId) -> bool {
        self.position(vm).is_some()
    }

    /// Adds a VM at the back, or updates its need if it is there already.
    pub fn put(&mut self, vm: VmId, need: Profile) {
        let position = self.position(vm).unwrap_or_else(|| self.append(vm));
        self.needs.set(position, need.negated());
    }

    fn append(&mut self, vm: VmId) -> usize {
        if self.entries.len() == self.needs.positions() {
            self.compact();
        }
        if self.position_by_slot.len() <= vm.index() {
            self.position_by_slot.resize(vm.index() + 1, None);
        }
        self.position_by_slot[vm.index()] = Some(self.entries.len() as u32);
        self.entries.push(Some(vm));
        self.len += 1;
        self.entries.len() - 1
    }

    /// Closes the gaps and leaves at least as much room again.
    fn compact(&mut self) {
        let old_needs = std::mem::replace(&mut self.needs, FitTree::new(2 * self.len.max(8)));
        self.len = 0;
        for (old_position, entry) in std::mem::take(&mut self.entries).into_iter().enumerate() {
            if let Some(vm) = entry {
                let position = self.append(vm);
                self.needs.set(position, old_needs.get(old_position));
            }
        }
    }

    pub fn remove(&mut self, vm: VmId) {
        if let Some(position) = self.position(vm) {
            self.position_by_slot[vm.index()] = None;
            self.entries[position] = None;
            self.needs.set(position, Profile::NONE);
            self.len -= 1;
        }
    }

    /// The first VM at or after a position that may fit `room`.
    pub fn find(&self, from: usize, room: Profile) -> Option<(usize, VmId)> {
        let position = self.needs.find(from, &room.negated())?;
        Some((position, self.entries.get(position).copied()??))
    }
}

impl Cluster {
    pub(crate) fn queue_len(&self) -> usize {
        self.queue.len()
    }

    pub(crate) fn enqueue(&mut self, vm: VmId) {
        // From now on it matters which hosts gain room.
        self.indexes.listings(&self.hosts);
        self.queue.put(vm, self.indexes.profile(self.live(vm).booking(&self.admission)));
    }

    /// The first VM at or after a position in the queue that fits a host.
    pub(crate) fn next_waiting_for(&self, host: HostId, mut from: usize) -> Option<(usize, VmId)> {
        let room = self.indexes.profile(self.host(host).room());
        loop {
            let (position, vm) = self.queue.find(from, room)?;
            if self.fits(self.live(vm), host) {
                return Some((position, vm));
            }
            from = position + 1;
        }
    }
}
