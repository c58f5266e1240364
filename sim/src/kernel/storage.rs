//! Reading and writing disks, and saving VMs on them.

use super::carriage::{Access, Load};
use crate::cluster::Image;
use crate::network::Drive;
use crate::resources::exceeds;
use crate::units::MIB;
use crate::{HostId, HostState, Place, Refusal, RequestId, SettingError, Simulation, VmId, VmState};

pub(super) struct Disk {
    pub drive: Drive,
    host: HostId,
    capacity_bytes: f64,
    used_bytes: f64,
}

impl Simulation<'_> {
    pub(super) fn add_disks(&mut self) -> Result<(), SettingError> {
        for (index, spec) in self.settings.disks.iter().enumerate() {
            let unknown =
                |name| SettingError::new(format!("disk.{index}.host"), format!("is `{name}`, which is no host"));
            let only = spec
                .host
                .as_ref()
                .map(|name| self.cluster.find_host(name).map(|host| host.id).ok_or_else(|| unknown(name)));
            let hosts = only.transpose()?.map_or(0..self.cluster.hosts.len(), |host| host.index()..host.index() + 1);
            self.first_disks.push(self.disks.len());
            for host in hosts.map(HostId::new) {
                let drive = self.network.add_drive(spec.per_s.0, spec.scatter);
                self.disks.push(Disk { drive, host, capacity_bytes: spec.capacity.0, used_bytes: 0.0 });
            }
        }
        Ok(())
    }

    /// The disk of this entry of the settings, as a host sees it.
    pub(super) fn disk_for(&self, spec: usize, host: HostId) -> Option<usize> {
        Some(self.first_disks.get(spec)? + if self.settings.disks[spec].host.is_some() { 0 } else { host.index() })
    }

    /// A write takes its room at once.
    pub(super) fn access(&mut self, access: Access, by: Place, request: RequestId) -> Result<(), Refusal> {
        let disk = &mut self.disks[access.disk];
        if access.is_write && exceeds(disk.used_bytes + access.bytes, disk.capacity_bytes) {
            return Err(Refusal::DiskFull);
        }
        disk.used_bytes += if access.is_write { access.bytes } else { 0.0 };
        let (from, to) = if access.is_write { (by, Place::Host(disk.host)) } else { (Place::Host(disk.host), by) };
        self.carry(Load::new(from, to, access.bytes, Some(access)), request);
        Ok(())
    }

    pub(super) fn free_space(&mut self, disk: usize, bytes: f64) {
        self.disks[disk].used_bytes = (self.disks[disk].used_bytes - bytes).max(0.0);
    }

    pub(super) fn end_access(&mut self, access: Access, is_done: bool) {
        // A write that fails leaves nothing, and neither does an image that has been restored.
        if if access.is_write { !is_done } else { is_done && access.image_of.is_some() } {
            self.free_space(access.disk, access.bytes);
        }
        let Some(id) = access.image_of else { return };
        let is_stored = access.is_write == is_done;
        self.cluster.alter(id, |vm| {
            vm.extras_mut().image = is_stored.then_some(Image::Stored { disk: access.disk as u32, bytes: access.bytes })
        });
        if is_done && !access.is_write {
            self.set_suspended(id, false);
        }
    }

    /// The host of a VM that is on one that is on, and stays there.
    fn settled_host(&self, id: VmId) -> Result<HostId, Refusal> {
        let vm = self.existing(id)?;
        vm.host
            .filter(|&host| vm.extras().moving.is_none() && self.cluster.host(host).state == HostState::On)
            .ok_or(Refusal::VmState)
    }

    pub(super) fn save(&mut self, id: VmId, disk: usize, request: RequestId) -> Result<(), Refusal> {
        let (host, vm) = (self.settled_host(id)?, self.cluster.live(id));
        let (bytes, disk) = (vm.size.memory_mib * MIB, self.disk_for(disk, host).ok_or(Refusal::NoDisk)?);
        if vm.extras().image.is_some() {
            return Err(Refusal::VmState);
        }
        if exceeds(self.disks[disk].used_bytes + bytes, self.disks[disk].capacity_bytes) {
            return Err(Refusal::DiskFull);
        }
        if vm.state == VmState::Running {
            self.switch_suspended(id, true)?;
        }
        self.withhold(id);
        self.cluster.alter(id, |vm| vm.extras_mut().image = Some(Image::InTransit));
        self.access(Access { disk, is_write: true, bytes, image_of: Some(id) }, Place::Host(host), request)
    }

    pub(super) fn restore(&mut self, id: VmId, request: RequestId) -> Result<(), Refusal> {
        let host = self.settled_host(id)?;
        let image @ Some(Image::Stored { disk, bytes }) = self.cluster.live(id).extras().image else {
            return Err(Refusal::VmState);
        };
        self.cluster.alter(id, |vm| vm.extras_mut().image = Some(Image::InTransit));
        if self.cluster.host(host).lacks_memory() {
            self.cluster.alter(id, |vm| vm.extras_mut().image = image);
            return Err(Refusal::NoMemory);
        }
        self.access(
            Access { disk: disk as usize, is_write: false, bytes, image_of: Some(id) },
            Place::Host(host),
            request,
        )
    }

    /// For a VM that leaves its host.
    pub(super) fn discard_image(&mut self, id: VmId) {
        let vm = self.cluster.live_mut(id);
        if vm.is_saved()
            && let Some(Image::Stored { disk, bytes }) = vm.extras_mut().image.take()
        {
            self.free_space(disk as usize, bytes);
        }
    }
}
