//! Applies the workload's changes. An error is what is wrong with one.

use std::sync::Arc;

use super::Dispatcher;
use crate::subsystems::compute::Compute;
use crate::subsystems::migration::Abort;
use crate::subsystems::pacing::{Pacing, Taken};
use crate::{Basis, Change, HostId, HostState, Place, SettingError, Size, VmId, VmSpec};

/// Slots index an array, so a stray huge one would exhaust memory.
pub(crate) const MAX_SLOT: u32 = 100_000_000;

fn explain(error: SettingError) -> String {
    error.to_string()
}

impl Dispatcher<'_> {
    #[inline]
    pub fn apply(&mut self, change: &Change) -> Result<(), String> {
        match *change {
            Change::Cpu { slot, cores } => self.set_usage(slot, cores, None),
            Change::Usage { slot, cores, memory_mib } => self.set_usage(slot, cores, Some(memory_mib)),
            _ => self.apply_rare(change),
        }
    }

    /// The same where each VM's trace runs on its own clock.
    pub fn apply_at_its_pace(&mut self, change: &Change) -> Result<(), String> {
        let Some(pacing) = &mut self.on.pacing else { return self.apply(change) };
        match pacing.take(change, self.cx.now_s())? {
            Taken::Now(change) => self.apply(&change),
            Taken::Held(lane) => self.apply_those_reached(lane),
            Taken::Arrival(lane, change) => {
                self.apply(&change)?;
                Pacing::begin(self.vm_in(lane)?, &mut self.cx);
                Ok(())
            }
        }
    }

    pub(super) fn end_lane_timer(&mut self, lane: u32) -> Result<(), String> {
        if let Some(pacing) = &mut self.on.pacing {
            pacing.end_timer(lane);
        }
        self.apply_those_reached(lane)
    }

    fn apply_those_reached(&mut self, lane: u32) -> Result<(), String> {
        while let Some(change) = self.on.pacing.as_mut().and_then(|it| it.release(lane, &self.on.roster, &mut self.cx))
        {
            self.apply(&change)?;
        }
        Ok(())
    }

    #[inline(always)]
    fn set_usage(&mut self, slot: u32, cores: f64, memory_mib: Option<f64>) -> Result<(), String> {
        let is_amount = |amount: f64| (0.0..f64::INFINITY).contains(&amount);
        if !is_amount(cores) || !memory_mib.is_none_or(is_amount) {
            return Err(format!("the usage of slot {slot} is negative or not finite"));
        }
        let own_slot = self.on.roster.own_slot(slot);
        if let Some(mib) = memory_mib
            && let Some(peaks) = &mut self.cx.cluster.peaks
        {
            peaks.report(own_slot, mib, self.cx.cluster.now_s);
        }
        if self.cx.cluster.set_steady_usage(own_slot, cores, memory_mib) {
            return Ok(());
        }
        self.set_unsteady_usage(slot, cores, memory_mib)
    }

    #[inline(never)]
    fn set_unsteady_usage(&mut self, slot: u32, cores: f64, memory_mib: Option<f64>) -> Result<(), String> {
        if self.on.roster.is_destroyed(slot) {
            self.on.roster.set_destroyed_demand(slot, cores, self.cx.cluster);
            return Ok(());
        }
        self.cx.cluster.alter_unseen(self.vm_in(slot)?, |vm| {
            vm.trace_mhz = cores * vm.core_mhz;
            vm.report_memory(memory_mib);
        });
        Ok(())
    }

    #[inline(never)]
    fn apply_rare(&mut self, change: &Change) -> Result<(), String> {
        match *change {
            Change::Cpu { .. } | Change::Usage { .. } => return self.apply(change),
            Change::Arrive { slot, ref spec } => self.arrive(slot, spec)?,
            Change::Resize { slot, .. } | Change::Suspend { slot } | Change::Resume { slot }
                if self.on.roster.is_destroyed(slot) => {}
            Change::Resize { slot, ref size } => {
                size.validate().map_err(explain)?;
                self.resize_vm(self.vm_in(slot)?, **size);
            }
            Change::Suspend { slot } => self.cx.cluster.set_suspended(self.vm_in(slot)?, true),
            Change::Resume { slot } => self.cx.cluster.set_suspended(self.vm_in(slot)?, false),
            Change::End { slot } => {
                if !self.on.roster.is_destroyed(slot) {
                    self.end_vm(self.vm_in(slot)?);
                }
                self.on.roster.end(slot, &mut self.cx);
            }
            Change::HostSpeed { host, share } => {
                SettingError::positive("share", share).map_err(explain)?;
                self.cx.cluster.set_host_speed(self.known(host)?, share);
            }
            Change::LinkSpeed { link, share } => self.scale_link(link as usize, share)?,
            Change::DiskSpeed { disk, host, share } => self.scale_disk(disk as usize, host, share)?,
            Change::HostJoin { host } => self.bring_back(self.known(host)?, HostState::Absent),
            Change::HostRecover { host } => self.bring_back(self.known(host)?, HostState::Failed),
            Change::HostLeave { host } => {
                if self.cx.cluster.host(self.known(host)?).state != HostState::Absent {
                    self.lose(host, HostState::Absent, false);
                }
            }
            Change::HostFail { host, keeps_vms } => {
                if self.cx.cluster.host(self.known(host)?).state.is_available() {
                    self.cx.accounting.count_crash();
                    self.lose(host, HostState::Failed, keeps_vms);
                }
            }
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
        if slot > MAX_SLOT || self.on.roster.vm_in(slot, self.cx.cluster).is_ok() {
            return Err(format!("VM `{name}` arrives in slot {slot}, which is taken or above {MAX_SLOT}"));
        }
        if let Some(host) = spec.host.as_deref().filter(|host| self.cx.cluster.find_host(host).is_none()) {
            return Err(format!("VM `{name}` starts on `{host}`, which is no host of the platform"));
        }
        if let Some(resource) = self.cx.cluster.named.lacks(spec) {
            return Err(format!("VM `{name}` requests `{resource}`, which no host has"));
        }
        self.on.roster.add(spec.clone(), Some(slot), self.cx.cluster);
        Ok(())
    }

    fn resize_vm(&mut self, id: VmId, size: Size) {
        let cluster = &mut *self.cx.cluster;
        let booked_before_mib = cluster.live(id).memory_booked_mib;
        cluster.alter(id, |vm| vm.size = size);
        let vm = cluster.live(id);
        if vm.memory_booked_mib <= booked_before_mib {
            return;
        }
        let lacks_memory = |host: Option<HostId>| host.is_some_and(|host| cluster.host(host).lacks_memory());
        if lacks_memory(vm.host) {
            self.evict(id, Abort::Resized);
        } else if lacks_memory(vm.other_host()) {
            self.drop_other_host(id, Abort::Resized);
        }
    }

    fn bring_back(&mut self, host: HostId, from: HostState) {
        if self.cx.cluster.host(host).state == from {
            self.on.power.set_state(host, HostState::On, &mut self.cx);
        }
    }

    fn lose(&mut self, host: HostId, state: HostState, keeps_vms: bool) {
        while let Some(&vm) = self.cx.cluster.host(host).incoming.first() {
            self.drop_other_host(vm, Abort::HostLost);
        }
        for vm in self.cx.cluster.host(host).vms.clone() {
            if keeps_vms && !self.cx.cluster.live(vm).is_in_post_copy() {
                self.interrupt(vm, Abort::HostLost)
            } else {
                self.evict(vm, Abort::HostLost)
            }
        }
        Compute::abort_tasks_at(Place::Host(host), &mut self.cx);
        self.on.power.cut_off(host, state, &mut self.cx);
    }

    fn resize_host(&mut self, id: HostId, cores: f64, memory_mib: f64) {
        let shrinks = memory_mib < self.cx.cluster.host(id).memory_mib;
        self.cx.cluster.resize_host(id, cores, memory_mib);
        if shrinks || self.cx.cluster.admission.memory != Basis::Use {
            self.shed_memory(id);
        }
    }

    fn scale_link(&mut self, link: usize, share: f64) -> Result<(), String> {
        SettingError::not_negative("share", share).map_err(explain)?;
        if link >= self.cx.cluster.routing.link_count() {
            return Err(format!("the network has no link number {link}"));
        }
        self.cx.network.scale_link(link, share, self.cx.cluster.now_s, self.cx.agenda);
        Ok(())
    }

    fn scale_disk(&mut self, disk: usize, host: HostId, share: f64) -> Result<(), String> {
        SettingError::not_negative("share", share).map_err(explain)?;
        let storage = &self.on.transfers.storage;
        let found = storage.find(disk, self.known(host)?).ok_or(format!("there is no disk number {disk}"))?;
        storage.scale(found, share, self.cx.network);
        Ok(())
    }

    fn vm_in(&self, slot: u32) -> Result<VmId, String> {
        Ok(self.on.roster.vm_in(slot, self.cx.cluster)?)
    }

    fn known(&self, host: HostId) -> Result<HostId, String> {
        let exists = host.index() < self.cx.cluster.hosts.len();
        if exists { Ok(host) } else { Err(format!("the platform has no host number {}", host.index())) }
    }
}
