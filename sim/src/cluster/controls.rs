//! Changes to one VM or host that concern the cluster alone.

use std::sync::Arc;

use super::Supposing;
use crate::{Cluster, Host, HostId, HostState, Parameters, Refusal, RequestId, SettingError, Size, Vm, VmId};
use crate::{VmSpec, VmState};

impl Cluster {
    pub(crate) fn existing(&self, vm: VmId) -> Result<&Vm, Refusal> {
        self.vm(vm).ok_or(Refusal::VmGone)
    }

    pub(crate) fn check_rules(&self, change: Supposing<'_>) -> Result<(), Refusal> {
        if self.rules_allow(change) { Ok(()) } else { Err(Refusal::Rule) }
    }

    /// Passes over a VM or host that does not exist, since that request will be refused.
    pub(crate) fn plan_move(&mut self, vm: VmId, to: HostId, request: RequestId) {
        if self.vm(vm).is_some() && to.index() < self.hosts.len() {
            self.live_mut(vm).extras_mut().open_moves += 1;
            self.planned_moves.insert((vm, request), to);
        }
    }

    pub(crate) fn unplan_move(&mut self, vm: VmId, to: HostId, request: RequestId) {
        if self.planned_moves.remove(&(vm, request)).is_some() && self.vm(vm).is_some() {
            self.live_mut(vm).extras_mut().open_moves -= 1;
            self.live_mut(vm).tidy();
            self.touch_rules(Some(vm), [Some(to), self.live(vm).host]);
        }
    }

    pub(crate) fn put_on_host(&mut self, id: VmId, host: HostId) {
        let now_s = self.now_s;
        self.alter(id, |vm| {
            vm.host = Some(host);
            vm.state = if std::mem::take(&mut vm.starts_suspended) { VmState::Suspended } else { VmState::Running };
            vm.history.start_s = vm.history.start_s.min(now_s);
        });
    }

    pub(crate) fn set_suspended(&mut self, id: VmId, suspended: bool) {
        self.alter(id, |vm| match vm.host {
            Some(_) if vm.extras().image.is_some() => {}
            Some(_) => vm.state = if suspended { VmState::Suspended } else { VmState::Running },
            None => vm.starts_suspended = suspended,
        });
    }

    pub(crate) fn set_parameters(&mut self, id: VmId, new: Parameters) -> Result<(), Refusal> {
        let vm = self.existing(id)?;
        if vm.extras().moving.is_some() || vm.extras().image.is_some() {
            return Err(Refusal::VmState);
        }
        let old_size = vm.size;
        let mut spec = VmSpec::clone(&vm.spec);
        spec.size = Size { memory_mib: new.memory_mib.unwrap_or(old_size.memory_mib), ..old_size };
        spec.dirty_mib_s = new.dirty_mib_s.or(spec.dirty_mib_s);
        spec.migration_mbit_s = new.migration_mbit_s.or(spec.migration_mbit_s);
        spec.validate().map_err(|_| Refusal::BadValue)?;
        SettingError::fraction("working_set", new.working_set.unwrap_or(0.0)).map_err(|_| Refusal::BadValue)?;
        self.alter(id, |vm| vm.size = spec.size);
        let host = self.live(id).host.map(|host| self.host(host));
        if spec.size.memory_mib > old_size.memory_mib && host.is_some_and(Host::lacks_memory) {
            self.alter(id, |vm| vm.size = old_size);
            return Err(Refusal::NoMemory);
        }
        let vm = self.live_mut(id);
        vm.spec = Arc::new(spec);
        vm.extras_mut().working_set = new.working_set.or(vm.extras().working_set);
        Ok(())
    }

    pub(crate) fn set_cap(&mut self, id: VmId, cores: Option<f64>) -> Result<(), Refusal> {
        self.existing(id)?;
        SettingError::not_negative("cores", cores.unwrap_or(0.0)).map_err(|_| Refusal::BadValue)?;
        self.alter(id, |vm| vm.extras_mut().cap_mhz = cores.map_or(f64::INFINITY, |cores| cores * vm.core_mhz));
        Ok(())
    }

    pub(crate) fn set_priority(&mut self, id: VmId, priority: f64) -> Result<(), Refusal> {
        self.existing(id)?;
        SettingError::positive("priority", priority).map_err(|_| Refusal::BadValue)?;
        self.alter(id, |vm| vm.extras_mut().cpu_priority = priority);
        Ok(())
    }

    pub(crate) fn pin(&mut self, id: VmId, mut cores: Vec<u32>) -> Result<(), Refusal> {
        let host = self.host(self.existing(id)?.host.ok_or(Refusal::VmState)?);
        cores.sort_unstable();
        cores.dedup();
        if !self.can_pin(id, host, &cores) {
            return Err(Refusal::BadValue);
        }
        self.alter(id, |vm| vm.extras_mut().pinned = (!cores.is_empty()).then_some(cores));
        Ok(())
    }

    /// While sets are nested or apart, one constraint for each describes exactly what can be served.
    fn can_pin(&self, id: VmId, host: &Host, cores: &[u32]) -> bool {
        let mut others = self.vms_on(host.id).filter(|vm| vm.id != id).filter_map(|vm| vm.extras().pinned.as_deref());
        cores.iter().all(|&core| f64::from(core) < host.cores)
            && others.all(|other| {
                let common = cores.iter().filter(|core| other.contains(core)).count();
                common == 0 || common == cores.len().min(other.len())
            })
    }

    pub(crate) fn set_host_state(&mut self, host: HostId, state: HostState) {
        self.hosts[host.index()].state = state;
        self.touch(host);
        let watched: Vec<_> = self.vms_on(host).filter(|vm| vm.is_watched).map(|vm| vm.id).collect();
        self.lists.relocated.extend(watched);
        self.touch_rules(None, [Some(host), None]);
    }

    /// Its VMs stay, whether or not they fit.
    pub(crate) fn resize_host(&mut self, host: HostId, cores: f64, memory_mib: f64) {
        self.hosts[host.index()].resize(cores, memory_mib, &self.admission);
        self.touch(host);
        self.touch_rules(None, [Some(host), None]);
    }

    pub(crate) fn set_host_speed(&mut self, host: HostId, share: f64) {
        self.set_core_mhz(host, share * self.host(host).rated_mhz);
        // What a VM's tasks demand and what its vCPUs can take both follow the speed.
        for vm in self.host(host).vms.clone() {
            self.alter(vm, |_| {});
        }
        self.touch(host);
        self.touch_rules(None, [Some(host), None]);
    }
}
