//! What few VMs have at any one time. Keeping it apart leaves the others three cache lines each.

use super::Tasks;
use crate::HostId;

#[derive(Clone, PartialEq)]
pub(crate) struct Extras {
    pub cap_mhz: f64,
    pub cpu_priority: f64,
    /// The least CPU that is booked for it.
    pub cpu_floor_mhz: f64,
    /// Its number among the VMs that rules name.
    pub member: Option<u32>,
    /// Requests to migrate it that have not finished.
    pub open_moves: u32,
    pub moving: Option<Moving>,
    pub image: Option<Image>,
    pub working_set: Option<f64>,
    pub tasks: Tasks,
    /// The demand of its tasks.
    pub task_mhz: f64,
    pub pinned: Option<Vec<u32>>,
    /// Whether the workload wants it to run, and the policy has shut it down or suspended it.
    pub is_withheld: bool,
    pub setback: Option<Setback>,
    /// Of a VM of the workload, under [`Progress::Work`](crate::Progress::Work).
    pub pace: Option<Pace>,
    /// Under admission by peak, once it has been measured for long enough.
    pub predicted_peak_mhz: f64,
}

/// How a VM's own clock, on which its trace runs, follows the run's.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Pace {
    pub since_s: f64,
    /// How far it was behind then.
    pub lag_s: f64,
    /// From 0 to 1.
    pub rate: f64,
}

impl Pace {
    pub fn lag_at(self, now_s: f64) -> f64 {
        self.lag_s + (now_s - self.since_s) * (1.0 - self.rate)
    }
}

/// A VM's latest migrations, if they stalled or ran out of time.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Setback {
    /// How many in a row.
    pub count: u32,
    /// When the last began.
    pub start_s: f64,
    /// When it was aborted.
    pub end_s: f64,
}

pub(super) static NONE: Extras = Extras {
    cap_mhz: f64::INFINITY,
    cpu_priority: 1.0,
    cpu_floor_mhz: 0.0,
    member: None,
    open_moves: 0,
    moving: None,
    image: None,
    working_set: None,
    tasks: Tasks::NONE,
    task_mhz: 0.0,
    pinned: None,
    is_withheld: false,
    setback: None,
    pace: None,
    predicted_peak_mhz: f64::INFINITY,
};

impl Extras {
    /// Whether the VM is one plain claim on its host, without tasks of its own or a pin.
    pub fn is_alone(&self) -> bool {
        self.tasks.is_empty() && self.pinned.is_none()
    }

    /// Whether none of it bears on how the VM is served.
    pub fn is_plain(&self) -> bool {
        self.moving.is_none()
            && self.cap_mhz.is_infinite()
            && self.tasks.is_empty()
            && self.pinned.is_none()
            && self.cpu_priority == 1.0
            && self.member.is_none()
    }
}

/// Where the memory of a VM is that is saved.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Image {
    /// On its way to or from a disk, and so still or already on the host.
    InTransit,
    Stored {
        disk: u32,
        bytes: f64,
    },
}

/// In place of a migration's number, on a VM that stands for one that another simulation moves.
pub(crate) const ELSEWHERE: u32 = u32::MAX;

/// How a migration under way bears on its VM.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Moving {
    pub migration: u32,
    /// The other host on which it takes room: its destination, or in post-copy its source. None if that is in another
    /// part of a partitioned run.
    pub other_host: Option<HostId>,
    pub is_post_copy: bool,
    /// The share of its vCPUs' time that it is denied: all of it during the pause.
    pub throttle: f64,
}

impl Moving {
    pub fn to(destination: Option<HostId>, migration: u32) -> Self {
        Self { migration, other_host: destination, is_post_copy: false, throttle: 0.0 }
    }
}
