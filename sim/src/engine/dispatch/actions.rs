//! Carries out what a policy has requested.

use std::sync::Arc;

use super::Dispatcher;
use crate::cluster::{Image, Supposing};
use crate::requests::Ready;
use crate::subsystems::compute::Compute;
use crate::subsystems::migration::{Abort, Migrations};
use crate::subsystems::transfers::Access;
use crate::units::MIB;
use crate::{Action, HostId, HostState, Outcome, Place, Refusal, RequestId, VmId, VmSpec, VmState};

impl Dispatcher<'_> {
    #[inline(never)]
    pub(super) fn begin_next_request(&mut self) {
        let Some(Ready { id, action, follows_failure }) = self.cx.requests.next_ready() else { return };
        if self.on.is_mirror && !follows_failure {
            return self.cx.requests.hand_over(id, action);
        }
        let reconfigures = action.reconfigures();
        let result = if follows_failure { Err(Refusal::EarlierStepFailed) } else { self.carry_out(action, id) };
        if let Err(refusal) = result {
            if reconfigures {
                self.cx.accounting.count_refusal(refusal);
            }
            self.cx.conclude_with(id, Outcome::Refused(refusal), refusal == Refusal::VmGone);
        }
    }

    fn carry_out(&mut self, action: Action, id: RequestId) -> Result<(), Refusal> {
        let Self { cx, on, .. } = self;
        match action {
            // These take time, and conclude their request themselves.
            Action::Migrate { vm, to } => return self.migrate(vm, to, id),
            Action::PowerOn { host } => return on.power.switch_on(host, id, cx),
            Action::PowerOff { host } => return on.power.switch_off(host, id, cx),
            Action::Compute { on, mhz_s } => return Compute::start_task(on, mhz_s, id, cx),
            Action::Send { from, to, bytes } => return on.transfers.send([from, to].map(Place::Host), bytes, id, cx),
            Action::Transfer { from, to, bytes } => return on.transfers.send([from, to], bytes, id, cx),
            Action::Save { vm, disk } => return self.save(vm, disk, id),
            Action::Restore { vm } => return self.restore(vm, id),
            Action::MigrateAbroad { .. } if cx.scope.is_part() => {
                cx.requests.hand_over(id, action);
                return Ok(());
            }
            Action::MigrateAbroad { .. } => return Err(Refusal::OtherPart),

            Action::Create { spec } => self.create(spec)?,
            Action::Destroy { vm } => self.destroy(vm)?,
            Action::Start { vm, on } => self.start_vm(vm, on)?,
            Action::Suspend { vm } => self.suspend(vm)?,
            Action::Resume { vm } => self.resume(vm)?,
            Action::ShutDown { vm } => self.shut_down(vm)?,
            Action::SetParameters { vm, parameters } => cx.cluster.set_parameters(vm, parameters)?,
            Action::SetCap { vm, cores } => cx.cluster.set_cap(vm, cores)?,
            Action::SetPriority { vm, priority } => cx.cluster.set_priority(vm, priority)?,
            Action::Pin { vm, cores } => cx.cluster.pin(vm, cores)?,
        }
        self.cx.conclude(id, Outcome::Done);
        Ok(())
    }

    fn migrate(&mut self, vm: VmId, to: HostId, request: RequestId) -> Result<(), Refusal> {
        let route = Migrations::check(vm, to, &self.cx)?;
        if let Some(host) = route.own_destination {
            self.on.power.wake(host, &mut self.cx);
        }
        self.on.migrations.start(route, request, &mut self.cx);
        Ok(())
    }

    fn create(&mut self, spec: Arc<VmSpec>) -> Result<(), Refusal> {
        spec.validate().map_err(|_| Refusal::BadValue)?;
        if self.cx.cluster.find_vm(&spec.name).is_some() {
            return Err(Refusal::NameTaken);
        }
        let id = self.on.roster.add(spec, None, self.cx.cluster);
        self.cx.cluster.alter(id, |vm| vm.state = VmState::Stopped);
        self.on.roster.note_unseated(self.cx.cluster.live(id));
        Ok(())
    }

    fn destroy(&mut self, id: VmId) -> Result<(), Refusal> {
        self.check_stopping(id)?;
        let of_workload = self.on.roster.workload_slot(id);
        self.on.roster.release(id, self.cx.cluster);
        let Some(slot) = of_workload else {
            self.end_vm(id);
            return Ok(());
        };
        let last_host = self.cx.cluster.live(id).host;
        self.take_off_host(id, VmState::Stopped, Abort::VmEnded);
        self.cx.cluster.remove_vm(id);
        self.on.roster.keep_destroyed(slot, id, last_host, self.cx.cluster);
        if let Some(pacing) = &mut self.on.pacing {
            pacing.let_go(slot, &mut self.cx);
        }
        Ok(())
    }

    fn suspend(&mut self, id: VmId) -> Result<(), Refusal> {
        self.check_state(id, VmState::Running)?;
        self.check_stopping(id)?;
        self.cx.cluster.set_suspended(id, true);
        self.withhold(id);
        Ok(())
    }

    fn resume(&mut self, id: VmId) -> Result<(), Refusal> {
        self.check_state(id, VmState::Suspended)?;
        self.cx.cluster.set_suspended(id, false);
        Ok(())
    }

    fn shut_down(&mut self, id: VmId) -> Result<(), Refusal> {
        if self.cx.cluster.existing(id)?.state == VmState::Stopped {
            return Err(Refusal::VmState);
        }
        self.check_stopping(id)?;
        self.take_off_host(id, VmState::Stopped, Abort::VmEnded);
        self.withhold(id);
        Ok(())
    }

    fn save(&mut self, id: VmId, disk: usize, request: RequestId) -> Result<(), Refusal> {
        let host = self.settled_host(id)?;
        let vm = self.cx.cluster.live(id);
        let bytes = vm.size.memory_mib * MIB;
        let disk = self.on.transfers.storage.find(disk, host).ok_or(Refusal::NoDisk)?;
        if vm.is_saved() {
            return Err(Refusal::VmState);
        }
        self.on.transfers.storage.check_room(disk, bytes)?;
        if vm.state == VmState::Running {
            self.suspend(id)?;
        }
        self.withhold(id);
        self.cx.cluster.alter(id, |vm| vm.extras_mut().image = Some(Image::InTransit));
        let access = Access { disk, is_write: true, bytes, image_of: Some(id) };
        self.on.transfers.access(access, Place::Host(host), request, &mut self.cx)
    }

    fn restore(&mut self, id: VmId, request: RequestId) -> Result<(), Refusal> {
        let host = self.settled_host(id)?;
        let image @ Some(Image::Stored { disk, bytes }) = self.cx.cluster.live(id).extras().image else {
            return Err(Refusal::VmState);
        };
        self.cx.cluster.alter(id, |vm| vm.extras_mut().image = Some(Image::InTransit));
        if self.cx.cluster.host(host).lacks_memory() {
            self.cx.cluster.alter(id, |vm| vm.extras_mut().image = image);
            return Err(Refusal::NoMemory);
        }
        let access = Access { disk: disk as usize, is_write: false, bytes, image_of: Some(id) };
        self.on.transfers.access(access, Place::Host(host), request, &mut self.cx)
    }

    /// Notes that it is the policy that keeps a VM of the workload from running, until it next runs.
    fn withhold(&mut self, id: VmId) {
        if self.on.roster.workload_slot(id).is_some() {
            self.cx.cluster.alter(id, |vm| vm.extras_mut().is_withheld = true);
        }
    }

    fn check_state(&self, id: VmId, needed: VmState) -> Result<(), Refusal> {
        let vm = self.cx.cluster.existing(id)?;
        if vm.state == needed && !vm.is_saved() { Ok(()) } else { Err(Refusal::VmState) }
    }

    fn check_stopping(&self, id: VmId) -> Result<(), Refusal> {
        self.cx.cluster.check_rules(Supposing::Stopping(self.cx.cluster.existing(id)?))
    }

    /// The host of a VM that is on one that is on, and stays there.
    fn settled_host(&self, id: VmId) -> Result<HostId, Refusal> {
        let vm = self.cx.cluster.existing(id)?;
        let is_on = |&host: &HostId| self.cx.cluster.host(host).state == HostState::On;
        vm.host.filter(is_on).filter(|_| vm.extras().moving.is_none()).ok_or(Refusal::VmState)
    }
}
