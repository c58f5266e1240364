//! Offers waiting VMs to the policy: first those in the queue, oldest first, then new arrivals.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::Call;
use crate::{Host, Notice, SimError, Simulation, VmId, VmState};

impl Simulation<'_> {
    #[inline]
    pub(super) fn has_vms_to_place(&mut self) -> bool {
        if self.cluster.queue_len() > 0 {
            self.cluster.refresh();
        }
        !(self.cluster.lists.freed.is_empty() && self.cluster.lists.unoffered.is_empty())
    }

    pub(super) fn place_waiting_vms(&mut self) -> Result<(), SimError> {
        let mut arrivals = std::mem::take(&mut self.cluster.lists.unoffered);
        // These go first, or the policy could give their room away.
        arrivals.retain(|&vm| !self.start_where_the_trace_says(vm));
        self.offer_queue()?;
        for vm in arrivals.drain(..) {
            self.offer(vm)?;
        }
        // The first instant can bring millions.
        arrivals.shrink_to(1024);
        self.cluster.lists.unoffered = arrivals;
        Ok(())
    }

    fn start_where_the_trace_says(&mut self, id: VmId) -> bool {
        let is_new = |vm: &&crate::Vm| vm.history.start_s.is_infinite() && vm.history.arrival_s == self.cluster.now_s;
        let Some(vm) = self.cluster.vm(id).filter(is_new).filter(|vm| vm.state == VmState::Waiting) else {
            return false;
        };
        let Some(name) = vm.spec.host.as_deref().or(vm.recorded_host().filter(|_| self.policy.follows_the_record()))
        else {
            return false;
        };
        let host =
            self.cluster.find_host(name).map(Host::id).filter(|&host| self.cluster.check_possible(vm, host).is_ok());
        match host {
            Some(host) => self.put_on_host(id, host),
            None => self.ledger.summary.vms_redirected += 1,
        }
        host.is_some()
    }

    /// Each host that gained room names the next queued VM that fits it. The oldest of those is
    /// offered, so a long queue costs nothing while none of it fits.
    fn offer_queue(&mut self) -> Result<(), SimError> {
        let mut next_by_host: BinaryHeap<_> =
            self.cluster.lists.freed.drain(..).map(|host| Reverse((0, host))).collect();
        let mut unoffered_from = 0;
        while let Some(Reverse((position, host))) = next_by_host.pop() {
            let Some((found, vm)) = self.cluster.next_waiting_for(host, position.max(unoffered_from)) else { continue };
            if found == position {
                self.offer(vm)?;
                unoffered_from = found + 1;
            }
            next_by_host.push(Reverse((found, host)));
        }
        Ok(())
    }

    fn offer(&mut self, id: VmId) -> Result<(), SimError> {
        self.cluster.refresh();
        let Some(vm) = self.cluster.vm(id).filter(|vm| vm.state == VmState::Waiting) else { return Ok(()) };
        let choice = self.policy.place(vm, &self.cluster).map_err(|cause| self.policy_failed(cause))?;
        self.cluster.mark_seen();
        match choice.map(|host| self.start_vm(id, host)) {
            Some(Ok(())) => return Ok(()),
            Some(Err(refusal)) => {
                self.ledger.count_refusal(refusal);
                self.calls.push_back(Call::Notice(Notice::PlacementRefused(id, refusal)));
            }
            None => {}
        }
        self.cluster.enqueue(id);
        Ok(())
    }
}
