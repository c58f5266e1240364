//! What else has to happen when a VM gets or loses its host.

use super::Dispatcher;
use crate::messages::Signal;
use crate::subsystems::compute::Compute;
use crate::subsystems::migration::Abort;
use crate::{HostId, Place, Refusal, VmId, VmState};

impl Dispatcher<'_> {
    pub(super) fn start_vm(&mut self, id: VmId, host: HostId) -> Result<(), Refusal> {
        let vm = self.cx.cluster.existing(id)?;
        if vm.host.is_some() {
            return Err(Refusal::VmState);
        }
        self.cx.cluster.check_admission(vm, host)?;
        self.put_on_host(id, host);
        Ok(())
    }

    pub fn put_on_host(&mut self, id: VmId, host: HostId) {
        self.cx.cluster.put_on_host(id, host);
        self.on.power.wake(host, &mut self.cx);
    }

    /// Sends a VM back to the queue.
    pub(super) fn evict(&mut self, id: VmId, why: Abort) {
        self.take_off_host(id, VmState::Waiting, why);
        self.cx.cluster.live_mut(id).history.evictions += 1;
    }

    /// Ends the migration of a VM whose other host can no longer hold it. In post-copy, part of its memory is lost with that.
    pub(super) fn drop_other_host(&mut self, id: VmId, why: Abort) {
        if self.cx.cluster.live(id).is_in_post_copy() {
            self.evict(id, why);
        } else {
            self.on.migrations.abort(id, why, &mut self.cx);
        }
    }

    /// Takes VMs off a host, the last to come first, until the memory of the rest fits.
    pub(super) fn shed_memory(&mut self, id: HostId) {
        while self.cx.cluster.host(id).lacks_memory() {
            let host = self.cx.cluster.host(id);
            match (host.incoming.last(), host.vms.last()) {
                (Some(&vm), _) => self.drop_other_host(vm, Abort::Resized),
                (None, Some(&vm)) => self.evict(vm, Abort::Resized),
                (None, None) => break,
            }
        }
    }

    pub(super) fn end_vm(&mut self, id: VmId) {
        let cx = &mut self.cx;
        self.on.migrations.abort(id, Abort::VmEnded, cx);
        cx.accounting.add_vm(cx.cluster, cx.cluster.live(id), Some(cx.cluster.now_s), cx.recorder);
        self.take_off_host(id, VmState::Stopped, Abort::VmEnded);
        self.cx.cluster.remove_vm(id);
    }

    /// Removes a VM with no row in the results, since another simulation has it.
    pub fn forget(&mut self, id: VmId) {
        self.interrupt(id, Abort::VmEnded);
        self.cx.cluster.alter(id, |vm| {
            vm.host = None;
            vm.state = VmState::Stopped;
        });
        self.cx.cluster.remove_vm(id);
        self.on.roster.release(id, self.cx.cluster);
    }

    /// Ends a VM's migration, tasks and transfers.
    pub(super) fn interrupt(&mut self, id: VmId, why: Abort) {
        self.on.migrations.abort(id, why, &mut self.cx);
        if self.cx.cluster.live(id).is_watched {
            self.cx.inbox.signals.push_back(Signal::Lost(id));
            self.on.transfers.abort_those_of(id, &mut self.cx);
        }
        Compute::abort_tasks_at(Place::Vm(id), &mut self.cx);
    }

    pub(super) fn take_off_host(&mut self, id: VmId, state: VmState, why: Abort) {
        self.interrupt(id, why);
        self.on.roster.note_unseated(self.cx.cluster.live(id));
        let was_saved = self.cx.cluster.live(id).is_saved();
        self.on.transfers.discard_image(id, self.cx.cluster);
        self.cx.cluster.alter(id, |vm| {
            vm.starts_suspended = vm.state == VmState::Suspended && !was_saved && state == VmState::Waiting;
            vm.host = None;
            vm.state = state;
        });
        if let Some(pacing) = &mut self.on.pacing {
            pacing.follow(id, &self.on.roster, &mut self.cx);
        }
    }
}
