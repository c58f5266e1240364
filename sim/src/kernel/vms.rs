//! The life of a VM: arriving, starting, suspending, resizing, losing its host, ending.

use std::sync::Arc;

use super::migration::Abort;
use super::slots::Slots;
use super::work::Signal;
use crate::cluster::Supposing;
use crate::{Host, HostId, Parameters, Place, Refusal, SettingError, Simulation, Size, Vm, VmId, VmSpec, VmState};

impl Simulation<'_> {
    pub(super) fn existing(&self, vm: VmId) -> Result<&Vm, Refusal> {
        self.cluster.vm(vm).ok_or(Refusal::VmGone)
    }

    pub(super) fn slots(&mut self) -> &mut Slots {
        self.slots.get_or_insert_with(|| Slots::new(self.cluster.vms.iter().map(|vm| vm.exists)))
    }

    /// Adds a waiting VM, for this slot of the workload or for someone else.
    pub(super) fn make_vm(&mut self, spec: Arc<VmSpec>, of_workload: Option<u32>) -> VmId {
        let slot = of_workload.filter(|_| self.slots.is_none()).unwrap_or_else(|| self.slots().take(of_workload));
        let id = VmId { arrival: self.ledger.summary.vms as u32, slot };
        self.ledger.summary.vms += 1;
        self.cluster.add_vm(Vm::new(id, spec, self.cluster.default_core_mhz, self.cluster.now_s));
        id
    }

    pub(super) fn create(&mut self, spec: Arc<VmSpec>) -> Result<(), Refusal> {
        spec.validate().map_err(|_| Refusal::BadValue)?;
        if self.cluster.find_vm(&spec.name).is_some() {
            return Err(Refusal::NameTaken);
        }
        let id = self.make_vm(spec, None);
        self.cluster.alter(id, |vm| vm.state = VmState::Stopped);
        self.note_unseated(id);
        Ok(())
    }

    pub(super) fn destroy(&mut self, id: VmId) -> Result<(), Refusal> {
        self.check_rules(Supposing::Stopping(self.existing(id)?))?;
        let of_workload = self.slots().of_workload(id.slot);
        self.slots().destroy(id.slot);
        let Some(slot) = of_workload else {
            self.end_vm(id);
            return Ok(());
        };
        let last_host = self.cluster.live(id).host;
        self.take_off_host(id, VmState::Stopped, Abort::VmEnded);
        self.cluster.remove_vm(id);
        self.destroyed.add(slot, self.cluster.live(id).detached(), last_host, &mut self.cluster);
        Ok(())
    }

    /// Notes that it is the policy that keeps a VM from running, until it next runs.
    pub(super) fn withhold(&mut self, id: VmId) {
        if self.slots.as_ref().is_none_or(|slots| slots.of_workload(id.slot).is_some()) {
            self.cluster.alter(id, |vm| vm.extras_mut().is_withheld = true);
        }
    }

    pub(super) fn set_parameters(&mut self, id: VmId, new: Parameters) -> Result<(), Refusal> {
        let vm = self.existing(id)?;
        let (old_size, mut spec) = (vm.size, VmSpec::clone(&vm.spec));
        if vm.extras().moving.is_some() || vm.extras().image.is_some() {
            return Err(Refusal::VmState);
        }
        spec.size = Size { memory_mib: new.memory_mib.unwrap_or(old_size.memory_mib), ..old_size };
        (spec.dirty_mib_s, spec.migration_mbit_s) =
            (new.dirty_mib_s.or(spec.dirty_mib_s), new.migration_mbit_s.or(spec.migration_mbit_s));
        spec.validate()
            .and(SettingError::fraction("working_set", new.working_set.unwrap_or(0.0)))
            .map_err(|_| Refusal::BadValue)?;
        self.cluster.alter(id, |vm| vm.size = spec.size);
        let host = self.cluster.live(id).host.map(|host| self.cluster.host(host));
        if spec.size.memory_mib > old_size.memory_mib && host.is_some_and(Host::lacks_memory) {
            self.cluster.alter(id, |vm| vm.size = old_size);
            return Err(Refusal::NoMemory);
        }
        let vm = self.cluster.live_mut(id);
        vm.spec = Arc::new(spec);
        vm.extras_mut().working_set = new.working_set.or(vm.extras().working_set);
        Ok(())
    }

    pub(super) fn start_vm(&mut self, id: VmId, host: HostId) -> Result<(), Refusal> {
        let vm = self.existing(id)?;
        if vm.host.is_some() {
            return Err(Refusal::VmState);
        }
        self.cluster.check_admission(vm, host)?;
        self.put_on_host(id, host);
        Ok(())
    }

    pub(super) fn put_on_host(&mut self, id: VmId, host: HostId) {
        let now_s = self.cluster.now_s;
        self.cluster.alter(id, |vm| {
            vm.host = Some(host);
            vm.state = if std::mem::take(&mut vm.starts_suspended) { VmState::Suspended } else { VmState::Running };
            vm.history.start_s = vm.history.start_s.min(now_s);
        });
        self.wake(host);
    }

    pub(super) fn set_suspended(&mut self, id: VmId, suspended: bool) {
        self.cluster.alter(id, |vm| match vm.host {
            Some(_) if vm.extras().image.is_some() => {}
            Some(_) => vm.state = if suspended { VmState::Suspended } else { VmState::Running },
            None => vm.starts_suspended = suspended,
        });
    }

    /// A policy's suspend or resume, which unlike a trace's must find the VM in the other state.
    pub(super) fn switch_suspended(&mut self, id: VmId, suspended: bool) -> Result<(), Refusal> {
        let needed = if suspended { VmState::Running } else { VmState::Suspended };
        if self.existing(id)?.state != needed || self.cluster.live(id).extras().image.is_some() {
            return Err(Refusal::VmState);
        }
        if suspended {
            self.check_rules(Supposing::Stopping(self.cluster.live(id)))?;
        }
        self.set_suspended(id, suspended);
        if suspended {
            self.withhold(id);
        }
        Ok(())
    }

    pub(super) fn resize_vm(&mut self, id: VmId, size: Size) {
        let booked_before_mib = self.cluster.live(id).memory_booked_mib;
        self.cluster.alter(id, |vm| vm.size = size);
        let vm = self.cluster.live(id);
        if vm.memory_booked_mib <= booked_before_mib {
            return;
        }
        let lacks_memory = |host: Option<HostId>| host.is_some_and(|host| self.cluster.host(host).lacks_memory());
        if lacks_memory(vm.host) {
            self.evict(id, Abort::Resized);
        } else if lacks_memory(vm.destination()) {
            self.abort_migration_of(id, Abort::Resized);
        }
    }

    /// Sends a VM back to the queue.
    pub(super) fn evict(&mut self, id: VmId, why: Abort) {
        self.take_off_host(id, VmState::Waiting, why);
        self.cluster.live_mut(id).history.evictions += 1;
    }

    pub(super) fn shut_down(&mut self, id: VmId) -> Result<(), Refusal> {
        if self.existing(id)?.state == VmState::Stopped {
            return Err(Refusal::VmState);
        }
        self.check_rules(Supposing::Stopping(self.cluster.live(id)))?;
        self.take_off_host(id, VmState::Stopped, Abort::VmEnded);
        self.withhold(id);
        Ok(())
    }

    pub(super) fn end_vm(&mut self, id: VmId) {
        self.abort_migration_of(id, Abort::VmEnded);
        self.ledger.add_vm(&self.cluster, self.cluster.live(id), Some(self.cluster.now_s));
        self.take_off_host(id, VmState::Stopped, Abort::VmEnded);
        self.cluster.remove_vm(id);
    }

    /// Ends a VM's migration, tasks and transfers.
    pub(super) fn interrupt(&mut self, id: VmId, why: Abort) {
        self.abort_migration_of(id, why);
        if self.cluster.live(id).is_watched {
            self.work.signal(Signal::Lost(id));
            self.abort_loads_of(id);
        }
        self.abort_tasks_at(Place::Vm(id));
    }

    fn take_off_host(&mut self, id: VmId, state: VmState, why: Abort) {
        self.interrupt(id, why);
        self.note_unseated(id);
        let was_saved = self.cluster.live(id).is_saved();
        self.discard_image(id);
        self.cluster.alter(id, |vm| {
            vm.starts_suspended = vm.state == VmState::Suspended && !was_saved && state == VmState::Waiting;
            (vm.host, vm.state) = (None, state);
        });
    }

    pub(super) fn set_cap(&mut self, id: VmId, cores: Option<f64>) -> Result<(), Refusal> {
        self.existing(id)?;
        SettingError::not_negative("cores", cores.unwrap_or(0.0)).map_err(|_| Refusal::BadValue)?;
        self.cluster.alter(id, |vm| vm.extras_mut().cap_mhz = cores.map_or(f64::INFINITY, |cores| cores * vm.core_mhz));
        Ok(())
    }

    pub(super) fn set_priority(&mut self, id: VmId, priority: f64) -> Result<(), Refusal> {
        self.existing(id)?;
        SettingError::positive("priority", priority).map_err(|_| Refusal::BadValue)?;
        self.cluster.alter(id, |vm| vm.extras_mut().cpu_priority = priority);
        Ok(())
    }

    pub(super) fn pin(&mut self, id: VmId, mut cores: Vec<u32>) -> Result<(), Refusal> {
        let host = self.cluster.host(self.existing(id)?.host.ok_or(Refusal::VmState)?);
        cores.sort_unstable();
        cores.dedup();
        if !self.can_pin(id, host, &cores) {
            return Err(Refusal::BadValue);
        }
        self.cluster.alter(id, |vm| vm.extras_mut().pinned = (!cores.is_empty()).then_some(cores));
        Ok(())
    }

    /// While sets are nested or apart, one constraint for each describes exactly what can be served.
    fn can_pin(&self, id: VmId, host: &Host, cores: &[u32]) -> bool {
        let mut others =
            self.cluster.vms_on(host.id).filter(|vm| vm.id != id).filter_map(|vm| vm.extras().pinned.as_deref());
        cores.iter().all(|&core| f64::from(core) < host.cores)
            && others.all(|other| {
                let common = cores.iter().filter(|core| other.contains(core)).count();
                common == 0 || common == cores.len().min(other.len())
            })
    }
}
