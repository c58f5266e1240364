//! What makes a VM's trace go on.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// What makes a VM's trace go on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Progress {
    /// The clock. A VM ends when its trace says, whatever it was served.
    #[default]
    Time,
    /// The CPU that it is served. One that gets half of its demand takes twice as long over that part of its trace.
    Work,
}
