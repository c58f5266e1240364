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
#[error("{}", self.reason())]
#[non_exhaustive]
pub enum Refusal {
    /// The VM has ended, or has not arrived.
    VmGone,
    /// The VM is not in a state that allows this, as when resuming one that runs.
    VmState,
    /// The VM is migrating already.
    AlreadyMigrating,
    /// The VM is on that host already.
    SameHost,
    /// The host does not exist, or its state does not allow this.
    HostUnavailable,
    /// The host still has VMs or tasks.
    HostNotEmpty,
    /// The host lacks the memory.
    NoMemory,
    /// Admission finds too little CPU on the host.
    NoCpu,
    /// It would break a placement rule.
    Rule,
    /// A number is out of range, or pinned cores partly overlap another VM's.
    BadValue,
    /// The network has no route between the hosts.
    NoRoute,
    /// The settings have no such disk.
    NoDisk,
    /// The disk lacks the room.
    DiskFull,
    /// A VM of that name exists.
    NameTaken,
    /// In a partitioned run, only migrations and messages between hosts go from one part to another.
    OtherPart,
    /// A request that this one was to follow did not succeed.
    EarlierStepFailed,
    /// The host lacks a [named resource](crate::NamedAmounts).
    NoResource,
}

impl Refusal {
    /// As it is displayed.
    #[doc(hidden)]
    pub fn reason(self) -> &'static str {
        match self {
            Self::VmGone => "the VM does not exist at that time",
            Self::VmState => "the VM's state does not allow it",
            Self::AlreadyMigrating => "the VM is already migrating",
            Self::SameHost => "the VM is already on that host",
            Self::HostUnavailable => "the host is not available",
            Self::HostNotEmpty => "the host is not empty",
            Self::NoMemory => "the host lacks the memory",
            Self::NoResource => "the host lacks a resource that the VM requests",
            Self::NoCpu => "the host lacks the CPU",
            Self::Rule => "it would break a rule",
            Self::BadValue => "a value is out of range",
            Self::NoRoute => "there is no route between the hosts",
            Self::NoDisk => "there is no disk",
            Self::DiskFull => "the disk is full",
            Self::NameTaken => "the name is taken",
            Self::OtherPart => "it is in another part of the run",
            Self::EarlierStepFailed => "an earlier step of the plan failed",
        }
    }
}
