//! How a request can end.

/// How a request ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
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
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, thiserror::Error, serde::Serialize, serde::Deserialize,
)]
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
    /// The network has no route between the hosts.
    #[error("there is no route between the hosts")]
    NoRoute,
    /// The settings have no such disk.
    #[error("there is no disk")]
    NoDisk,
    /// The disk lacks the room.
    #[error("the disk is full")]
    DiskFull,
    /// A VM of that name exists.
    #[error("the name is taken")]
    NameTaken,
    /// In a partitioned run, only migrations and messages between hosts go from one part to another.
    #[error("it is in another part of the run")]
    OtherPart,
    /// A request that this one was to follow did not succeed.
    #[error("an earlier step of the plan failed")]
    EarlierStepFailed,
}
