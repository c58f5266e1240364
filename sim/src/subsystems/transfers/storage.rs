//! The disks, and how full they are.

use crate::messages::Purpose;
use crate::network::{Drive, Network};
use crate::resources::exceeds;
use crate::{Cluster, DiskSpec, HostId, Refusal, SettingError};

#[derive(Clone)]
pub(super) struct Disk {
    pub drive: Drive,
    pub host: HostId,
    capacity_bytes: f64,
    used_bytes: f64,
}

/// Where the disks of one entry of the settings are.
#[derive(Clone)]
struct Entry {
    first: usize,
    is_on_every_host: bool,
}

#[derive(Clone, Default)]
pub(crate) struct Storage {
    disks: Vec<Disk>,
    entries: Vec<Entry>,
}

impl Storage {
    pub fn new(specs: &[DiskSpec], cluster: &Cluster, network: &mut Network<Purpose>) -> Result<Self, SettingError> {
        let mut storage = Self::default();
        for (index, spec) in specs.iter().enumerate() {
            let mut hosts = 0..cluster.hosts.len();
            if let Some(name) = &spec.host {
                let unknown =
                    || SettingError::new(format!("disk.{index}.host"), format!("is `{name}`, which is no host"));
                let only = cluster.find_host(name).ok_or_else(unknown)?.id.index();
                hosts = only..only + 1;
            }
            storage.entries.push(Entry { first: storage.disks.len(), is_on_every_host: spec.host.is_none() });
            for host in hosts.map(HostId::new) {
                let drive = network.add_drive(spec.per_s.0, spec.scatter);
                storage.disks.push(Disk { drive, host, capacity_bytes: spec.capacity.0, used_bytes: 0.0 });
            }
        }
        Ok(storage)
    }

    /// The disk of this entry of the settings, as a host sees it.
    pub fn find(&self, entry: usize, host: HostId) -> Option<usize> {
        let entry = self.entries.get(entry)?;
        Some(entry.first + if entry.is_on_every_host { host.index() } else { 0 })
    }

    pub fn check_room(&self, disk: usize, bytes: f64) -> Result<(), Refusal> {
        let Disk { used_bytes, capacity_bytes, .. } = self.disks[disk];
        if exceeds(used_bytes + bytes, capacity_bytes) { Err(Refusal::DiskFull) } else { Ok(()) }
    }

    pub fn free(&mut self, disk: usize, bytes: f64) {
        self.disks[disk].used_bytes = (self.disks[disk].used_bytes - bytes).max(0.0);
    }

    pub fn scale(&self, disk: usize, share: f64, network: &mut Network<Purpose>) {
        network.scale_drive(self.disks[disk].drive, share);
    }

    pub(super) fn take(&mut self, disk: usize, bytes: f64) -> Result<(), Refusal> {
        self.check_room(disk, bytes)?;
        self.disks[disk].used_bytes += bytes;
        Ok(())
    }

    pub(super) fn disk(&self, disk: usize) -> &Disk {
        &self.disks[disk]
    }
}
