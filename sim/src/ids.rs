//! Typed handles for hosts, VMs and requests.

/// A host, numbered from 0 in the order of the platform.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize)]
pub struct HostId(u32);

impl HostId {
    /// The host at this position in the platform.
    pub const fn new(index: usize) -> Self {
        Self(index as u32)
    }

    /// Its position in the platform.
    pub const fn index(self) -> usize {
        self.0 as usize
    }
}

/// A VM. Handles sort in order of arrival, and that of an ended VM never refers to a later one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize)]
pub struct VmId {
    pub(crate) arrival: u32,
    pub(crate) slot: u32,
}

impl VmId {
    /// Refers to no VM. A request that names it is refused.
    pub const NONE: Self = Self { arrival: u32::MAX, slot: u32::MAX };

    /// A small number for indexing arrays. It is given to another VM after this one ends.
    pub const fn index(self) -> usize {
        self.slot as usize
    }
}

/// An action that a policy has requested. Requests are numbered in the order they are made.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RequestId(pub(crate) u64);

/// Where a task runs, or a transfer ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum Place {
    /// Inside a VM, sharing that VM's share.
    Vm(VmId),
    /// Directly on a host, beside its VMs.
    Host(HostId),
}
