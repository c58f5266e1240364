//! Applies the workload's events.

use std::sync::Arc;

use super::slots::DESTROYED;
use crate::{Change, HostId, SettingError, Simulation, Vm, VmId, VmSpec};

/// Slots index an array, so a stray huge one would exhaust memory.
const MAX_SLOT: u32 = 100_000_000;

impl Simulation<'_> {
    #[inline]
    pub(super) fn apply(&mut self, change: &Change) -> Result<(), String> {
        match *change {
            Change::Cpu { slot, cores } => self.set_usage(slot, cores, None),
            Change::Usage { slot, cores, memory_mib } => self.set_usage(slot, cores, Some(memory_mib)),
            _ => self.apply_rare(change),
        }
    }

    #[inline(always)]
    fn set_usage(&mut self, slot: u32, cores: f64, memory_mib: Option<f64>) -> Result<(), String> {
        let is_amount = |amount: f64| (0.0..f64::INFINITY).contains(&amount);
        if !is_amount(cores) || !memory_mib.is_none_or(is_amount) {
            return Err(format!("the usage of slot {slot} is negative or not finite"));
        }
        if self.cluster.set_steady_usage(self.own_slot(slot), cores, memory_mib) {
            return Ok(());
        }
        self.set_unsteady_usage(slot, cores, memory_mib)
    }

    #[inline(never)]
    fn set_unsteady_usage(&mut self, slot: u32, cores: f64, memory_mib: Option<f64>) -> Result<(), String> {
        if self.own_slot(slot) == DESTROYED {
            self.destroyed.set_demand(slot, cores, &mut self.cluster);
        } else {
            self.cluster.alter_unseen(self.vm_in(slot)?, |vm| {
                vm.trace_mhz = cores * vm.core_mhz;
                vm.report_memory(memory_mib);
            });
        }
        Ok(())
    }

    #[inline(never)]
    fn apply_rare(&mut self, change: &Change) -> Result<(), String> {
        let explain = |error: SettingError| error.to_string();
        match *change {
            Change::Cpu { .. } | Change::Usage { .. } => return self.apply(change),
            Change::Arrive { slot, ref spec } => self.arrive(slot, spec)?,
            Change::Resize { slot, .. } | Change::Suspend { slot } | Change::Resume { slot }
                if self.own_slot(slot) == DESTROYED => {}
            Change::Resize { slot, ref size } => {
                size.validate().map_err(explain)?;
                self.resize_vm(self.vm_in(slot)?, **size);
            }
            Change::Suspend { slot } => self.set_suspended(self.vm_in(slot)?, true),
            Change::Resume { slot } => self.set_suspended(self.vm_in(slot)?, false),
            Change::End { slot } => {
                if self.own_slot(slot) == DESTROYED {
                    self.destroyed.end(slot, &mut self.cluster, &mut self.ledger);
                } else {
                    self.end_vm(self.vm_in(slot)?);
                }
                self.slots.iter_mut().for_each(|slots| slots.end(slot));
            }
            Change::HostSpeed { host, share } => {
                SettingError::positive("share", share).map_err(explain)?;
                self.set_speed(self.known(host)?, share);
            }
            Change::LinkSpeed { link, share } => {
                SettingError::not_negative("share", share).map_err(explain)?;
                if link as usize >= self.cluster.routing.link_count() {
                    return Err(format!("the network has no link number {link}"));
                }
                self.network.scale_link(link as usize, share, self.cluster.now_s, &mut self.agenda);
            }
            Change::DiskSpeed { disk, host, share } => {
                SettingError::not_negative("share", share).map_err(explain)?;
                let found =
                    self.disk_for(disk as usize, self.known(host)?).ok_or(format!("there is no disk number {disk}"))?;
                self.network.scale_drive(self.disks[found].drive, share);
            }
            Change::HostJoin { host } => self.join(self.known(host)?),
            Change::HostLeave { host } => self.leave(self.known(host)?),
            Change::HostFail { host, keeps_vms } => self.fail(self.known(host)?, keeps_vms),
            Change::HostRecover { host } => self.recover(self.known(host)?),
            Change::HostResize { host, cores, memory_mib } => {
                SettingError::positive("cores", cores).map_err(explain)?;
                SettingError::positive("memory_mib", memory_mib).map_err(explain)?;
                self.resize_host(self.known(host)?, cores, memory_mib);
            }
        }
        Ok(())
    }

    fn arrive(&mut self, slot: u32, spec: &Arc<VmSpec>) -> Result<(), String> {
        let name = &spec.name;
        spec.validate().map_err(|error| format!("VM `{name}`: {error}"))?;
        if slot > MAX_SLOT || self.vm_in(slot).is_ok() {
            return Err(format!("VM `{name}` arrives in slot {slot}, which is taken or above {MAX_SLOT}"));
        }
        if let Some(host) = spec.host.as_deref().filter(|host| self.cluster.find_host(host).is_none()) {
            return Err(format!("VM `{name}` starts on `{host}`, which is no host of the platform"));
        }
        self.make_vm(spec.clone(), Some(slot));
        Ok(())
    }

    #[inline]
    pub(super) fn own_slot(&self, slot: u32) -> u32 {
        self.slots.as_ref().map_or(slot, |slots| slots.own(slot))
    }

    fn vm_in(&self, slot: u32) -> Result<VmId, EmptySlot> {
        self.cluster.vms.get(self.own_slot(slot) as usize).filter(|vm| vm.exists).map(Vm::id).ok_or(EmptySlot(slot))
    }

    fn known(&self, host: HostId) -> Result<HostId, String> {
        let exists = host.index() < self.cluster.hosts.len();
        if exists { Ok(host) } else { Err(format!("the platform has no host number {}", host.index())) }
    }
}

struct EmptySlot(u32);

impl From<EmptySlot> for String {
    fn from(EmptySlot(slot): EmptySlot) -> Self {
        format!("slot {slot} holds no VM")
    }
}
