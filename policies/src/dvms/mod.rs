//! `dvms`: an agent on each host, after Quesnel, Lebre and Südholt (2013).
//!
//! An overloaded host starts a partition and sends a request round the ring. Each free host that it
//! reaches joins, becomes the leader, and tries to solve the partition. Partitions that can grow no
//! further merge.

mod agents;

use restow_sim::units::Seconds;
use restow_sim::{HostSpec, Policy, PolicyResult, SettingError};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::inner::Inner;
use crate::placement::Placement;
use crate::{Parts, PolicyKind, Setup, maintenance};

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Dvms {
    solver: Inner,
    placement: Placement,
    /// How often an agent checks its host.
    period: Seconds,
    /// A smaller partition is not solved.
    min_partition_size: usize,
    /// A member that hears nothing for this long leaves.
    timeout: Seconds,
}

impl Default for Dvms {
    fn default() -> Self {
        Self {
            solver: Inner::Entropy,
            placement: Placement::default(),
            period: Seconds(1.0),
            min_partition_size: 2,
            timeout: Seconds(4.5),
        }
    }
}

impl PolicyKind for Dvms {
    const GIVES_UP_ON_STALLS: bool = true;

    fn validate(&self) -> Result<(), SettingError> {
        SettingError::period("period", self.period.0)?;
        if self.timeout.0 > 2.0 * self.period.0 {
            Ok(())
        } else {
            Err(SettingError::new("timeout", "must be more than twice `period`"))
        }
    }

    fn has_agents_in(&self, parts: &Parts, _: &[HostSpec]) -> Option<Result<(), String>> {
        Some(parts.suit_timeout(self.timeout.0))
    }

    fn build(&self, setup: &Setup<'_>) -> PolicyResult<Box<dyn Policy>> {
        Ok(maintenance::attending(agents::Agents::new(self, setup), setup))
    }
}
