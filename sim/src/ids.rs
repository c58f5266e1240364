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

impl RequestId {
    /// Marks the requests that applications make, which no policy knows of.
    const OF_APPLICATION: u64 = 1 << 63;
    /// Marks the requests of a part that come from the policy at the centre.
    const RELAYED: u64 = 1 << 62;

    pub(crate) fn of_application(number: u64) -> Self {
        Self(Self::OF_APPLICATION | number)
    }

    pub(crate) fn relayed(number: u64) -> Self {
        Self(Self::RELAYED | number)
    }

    pub(crate) fn is_of_application(self) -> bool {
        self.0 & Self::OF_APPLICATION != 0
    }

    pub(crate) fn relayed_number(self) -> Option<u64> {
        (self.0 & Self::RELAYED != 0).then_some(self.0 & !Self::RELAYED)
    }
}

/// Where a task runs, or a transfer ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum Place {
    /// Inside a VM, sharing that VM's share.
    Vm(VmId),
    /// Directly on a host, beside its VMs.
    Host(HostId),
}
