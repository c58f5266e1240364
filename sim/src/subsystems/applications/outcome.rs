//! The ways in which a task or a submission can end.

use crate::Refusal;

#[derive(Clone, Copy, serde::Serialize, serde::Deserialize)]
pub(super) enum Failure {
    VmLost,
    OutOfMemory,
    DiskFull,
    NoRoute,
    OtherTask,
}

impl From<Refusal> for Failure {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::DiskFull => Self::DiskFull,
            Refusal::NoRoute => Self::NoRoute,
            _ => Self::VmLost,
        }
    }
}

#[derive(Clone, Copy)]
pub(super) enum Ending {
    Completed,
    Failed(Failure),
    Unfinished,
}

impl Ending {
    pub fn outcome_and_cause(self) -> (&'static str, Option<&'static str>) {
        let cause = match self {
            Self::Completed => return ("completed", None),
            Self::Unfinished => return ("unfinished", None),
            Self::Failed(Failure::VmLost) => "vm-lost",
            Self::Failed(Failure::OutOfMemory) => "out-of-memory",
            Self::Failed(Failure::DiskFull) => "disk-full",
            Self::Failed(Failure::NoRoute) => "no-route",
            Self::Failed(Failure::OtherTask) => "other-task",
        };
        ("failed", Some(cause))
    }

    pub fn end_s(self, now_s: f64) -> Option<f64> {
        (!matches!(self, Self::Unfinished)).then_some(now_s)
    }
}
