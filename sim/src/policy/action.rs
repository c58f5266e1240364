//! What a policy can ask for, and how that can end.

use crate::{HostId, VmId};

/// Where a task runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Place {
    /// Inside a VM, sharing that VM's share.
    Vm(VmId),
    /// Directly on a host, beside its VMs.
    Host(HostId),
}

/// Something that a policy asks the simulator to do.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the fields are described with their variants")]
pub enum Action {
    /// Live-migrate a VM. The destination needs the memory but not the CPU, and boots if it is off.
    Migrate { vm: VmId, to: HostId },
    /// Start a waiting or stopped VM on a host that admits it. The host boots if it is off.
    Start { vm: VmId, on: HostId },
    /// Stop running a VM, keeping its memory on the host. A migration of it goes on.
    Suspend { vm: VmId },
    /// Run a suspended VM again.
    Resume { vm: VmId },
    /// Take a VM off its host until it is started again. Its tasks end, and its demand goes unserved.
    ShutDown { vm: VmId },
    /// Limit a VM's CPU, in its own cores, or lift the limit.
    SetCap { vm: VmId, cores: Option<f64> },
    /// Multiply a VM's weight on a contended host by this.
    SetPriority { vm: VmId, priority: f64 },
    /// Confine a VM to some cores of its host, numbered from 0, until it leaves that host. An empty
    /// list lifts that. Two VMs' sets must be apart, or one within the other.
    Pin { vm: VmId, cores: Vec<u32> },
    /// Switch a host on.
    PowerOn { host: HostId },
    /// Switch an empty host off.
    PowerOff { host: HostId },
    /// Run a task that can use one core until it has done this much work, which may be infinite.
    Compute { on: Place, mhz_s: f64 },
    /// Send data over the network. The request finishes on delivery.
    Send { from: HostId, to: HostId, bytes: f64 },
}

impl Action {
    /// Whether it changes the cluster's configuration, unlike a task or a message.
    pub(crate) fn reconfigures(&self) -> bool {
        !matches!(self, Self::Compute { .. } | Self::Send { .. })
    }
}

/// How a request ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Outcome {
    /// It was carried out.
    Done,
    /// It was impossible, and nothing changed.
    Refused(Refusal),
    /// It was begun and could not be completed.
    Aborted,
}

/// Why a request was impossible.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    /// The VM has ended, or has not arrived.
    #[error("the VM does not exist at that time")]
    VmGone,
    /// The VM is not in a state that allows this, as when resuming one that runs.
    #[error("the VM's state does not allow it")]
    VmState,
    /// The VM is migrating already.
    #[error("the VM is already migrating")]
    AlreadyMigrating,
    /// The VM is on that host already.
    #[error("the VM is already on that host")]
    SameHost,
    /// The host does not exist, or its state does not allow this.
    #[error("the host is not available")]
    HostUnavailable,
    /// The host still has VMs or tasks.
    #[error("the host is not empty")]
    HostNotEmpty,
    /// The host lacks the memory.
    #[error("the host lacks the memory")]
    NoMemory,
    /// Admission finds too little CPU on the host.
    #[error("the host lacks the CPU")]
    NoCpu,
    /// It would break a placement rule.
    #[error("it would break a rule")]
    Rule,
    /// A number is out of range, or pinned cores partly overlap another VM's.
    #[error("a value is out of range")]
    BadValue,
    /// A request that this one was to follow did not succeed.
    #[error("an earlier step of the plan failed")]
    EarlierStepFailed,
}
