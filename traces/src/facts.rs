//! What is known of a trace once it has been read.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::Note;

/// The size of a trace, and what was done to read it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Facts {
    /// The name of its format.
    pub format: String,
    /// For an imported trace, the format that it had.
    pub imported_from: Option<String>,
    /// Why it cannot be replayed, if it cannot.
    pub problem: Option<String>,
    /// VMs that appear.
    pub vms: u64,
    /// Machines that it describes.
    pub hosts: u64,
    /// Rows of usage in its files.
    pub samples: u64,
    /// The time on its own clock at which a run starts.
    pub start_s: f64,
    /// Its last time on that clock.
    pub end_s: f64,
    /// What a whole replay demands, each VM in its own cores.
    pub cpu_demand_core_s: f64,
    /// The same in MHz, if every VM has a speed.
    pub cpu_demand_mhz_s: Option<f64>,
    /// VMs that leave their dirty rate to the migration settings.
    pub vms_without_dirty_rate: u64,
    /// VMs for which it says where they ran.
    pub vms_with_recorded_host: u64,
    /// VMs that have a `predicted_lifetime_s`.
    #[serde(default)]
    pub vms_with_predicted_lifetime: u64,
    /// For each named resource, how many VMs request it.
    #[serde(default)]
    pub resources: BTreeMap<String, u64>,
    /// Counts and sums of the files as they are, to check against the publisher's.
    pub figures: BTreeMap<String, f64>,
    /// What was repaired or assumed.
    pub notes: Vec<Note>,
    /// A hash of the files that were read.
    pub hash: String,
}
