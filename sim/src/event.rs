//! What a workload does to the cluster, whatever the policy.

use std::sync::Arc;

use crate::{HostId, Size, VmSpec};

/// A change at a point in simulated time.
#[derive(Clone, Debug, PartialEq)]
pub struct Event {
    /// Seconds from the start of the run.
    pub time_s: f64,
    /// What happens.
    pub change: Change,
}

impl Event {
    /// `change` at `time_s`.
    pub fn new(time_s: f64, change: Change) -> Self {
        Self { time_s, change }
    }
}

/// What happens in an [`Event`].
///
/// A workload refers to a VM by a *slot*: a small number of its own choosing that is taken from
/// `Arrive` until `End`. The kernel's memory follows the highest slot, so slots should be reused.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the fields are described with their variants")]
pub enum Change {
    /// A VM asks to be started. It demands no CPU until told otherwise.
    Arrive { slot: u32, spec: Arc<VmSpec> },
    /// A VM's demand changes, in its own cores.
    Cpu { slot: u32, cores: f64 },
    /// A VM's demand changes, and so does the memory that it uses.
    Usage { slot: u32, cores: f64, memory_mib: f64 },
    /// A VM changes size. If it no longer fits its host, it is placed again.
    Resize { slot: u32, size: Arc<Size> },
    /// A VM stops running, keeping its memory on the host.
    Suspend { slot: u32 },
    /// A suspended VM runs again.
    Resume { slot: u32 },
    /// A VM ends, wherever it is.
    End { slot: u32 },
    /// A host joins the cluster, switched on.
    HostJoin { host: HostId },
    /// A host leaves the cluster. Its VMs are placed again.
    HostLeave { host: HostId },
    /// A host crashes. Its VMs stop, and either come back with it or are placed again.
    HostFail { host: HostId, keeps_vms: bool },
    /// A host that had crashed is on again.
    HostRecover { host: HostId },
    /// A host's capacity changes. VMs that no longer fit its memory are placed again, newest first.
    HostResize { host: HostId, cores: f64, memory_mib: f64 },
    /// A host's cores run at this share of their speed, which must be above 0.
    HostSpeed { host: HostId, share: f64 },
    /// A link of the main network, by its number, has this share of its capacity.
    LinkSpeed { link: u32, share: f64 },
    /// The disk of this number in the settings, as this host sees it, has this share of its speed.
    DiskSpeed { disk: u32, host: HostId, share: f64 },
}

impl Change {
    /// The arrival of `spec` in `slot`.
    pub fn arrive(slot: u32, spec: VmSpec) -> Self {
        Self::Arrive { slot, spec: Arc::new(spec) }
    }
}
