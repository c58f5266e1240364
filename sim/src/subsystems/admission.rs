//! Says which waiting VM is offered next: first those in the queue, oldest first, then new arrivals.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use crate::{Cluster, Host, HostId, VmId, VmState};

/// Where a new VM starts without being offered.
pub(crate) enum Traced {
    /// Its trace names no host.
    Nowhere,
    On(HostId),
    /// It cannot start on the host that its trace names.
    Impossible,
}

#[derive(Clone, Default)]
pub(crate) struct Offers {
    /// Whether the host that a VM was recorded on counts as one that its trace names.
    pub follows_the_record: bool,
    is_open: bool,
    /// Each host that gained room, with the position in the queue of the next VM that may fit it. The oldest of those is
    /// offered, so a long queue costs nothing while none of it fits.
    next_by_host: BinaryHeap<Reverse<(usize, HostId)>>,
    unoffered_from: usize,
    arrivals: VecDeque<VmId>,
}

impl Offers {
    #[inline]
    pub fn are_due(cluster: &mut Cluster) -> bool {
        if cluster.queue_len() > 0 {
            cluster.refresh();
        }
        !(cluster.lists.freed.is_empty() && cluster.lists.unoffered.is_empty())
    }

    pub fn traced_host(&self, id: VmId, cluster: &Cluster) -> Traced {
        let Some(vm) = cluster.vm(id) else { return Traced::Nowhere };
        let is_new = vm.history.start_s.is_infinite() && vm.history.arrival_s == cluster.now_s;
        let recorded = vm.recorded_host().filter(|_| self.follows_the_record);
        match vm.spec.host.as_deref().or(recorded) {
            Some(name) if is_new && vm.state == VmState::Waiting => {
                let host = cluster.find_host(name).map(Host::id);
                host.filter(|&host| cluster.check_possible(vm, host).is_ok()).map_or(Traced::Impossible, Traced::On)
            }
            _ => Traced::Nowhere,
        }
    }

    /// Begins a pass over the queue and these arrivals.
    pub fn open(&mut self, arrivals: Vec<VmId>, cluster: &mut Cluster) {
        self.is_open = true;
        self.next_by_host.extend(cluster.lists.freed.drain(..).map(|host| Reverse((0, host))));
        self.unoffered_from = 0;
        self.arrivals = arrivals.into();
    }

    #[inline]
    pub fn is_open(&self) -> bool {
        self.is_open
    }

    /// None ends the pass.
    pub fn next(&mut self, cluster: &mut Cluster) -> Option<VmId> {
        while let Some(id) = self.next_in_queue(cluster).or_else(|| self.arrivals.pop_front()) {
            cluster.refresh();
            if cluster.vm(id).is_some_and(|vm| vm.state == VmState::Waiting) {
                return Some(id);
            }
        }
        self.is_open = false;
        if cluster.lists.unoffered.is_empty() {
            // The list is used again, though not at the size of the first instant, which can bring millions.
            cluster.lists.unoffered = std::mem::take(&mut self.arrivals).into();
            cluster.lists.unoffered.shrink_to(1024);
        }
        None
    }

    fn next_in_queue(&mut self, cluster: &Cluster) -> Option<VmId> {
        while let Some(Reverse((position, host))) = self.next_by_host.pop() {
            let Some((found, vm)) = cluster.next_waiting_for(host, position.max(self.unoffered_from)) else { continue };
            self.next_by_host.push(Reverse((found, host)));
            if found == position {
                self.unoffered_from = found + 1;
                return Some(vm);
            }
        }
        None
    }
}
