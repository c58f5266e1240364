//! What a policy sees of the VMs' use.

use crate::SettingError;
use crate::units::Seconds;

/// Readings wait in memory until they are seen.
const MOST_WINDOWS_OF_DELAY: f64 = 1000.0;

/// A policy, and admission with it, sees each VM's mean use over the last finished window, after a delay.
///
/// Windows begin at multiples of their length. Until its first reading is seen, a VM is taken to use what it requests.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Monitoring {
    /// The time that a reading is the mean of.
    pub window: Seconds,
    /// From the end of a window until its readings are seen.
    pub delay: Seconds,
}

impl Monitoring {
    /// Readings of windows of this length, seen after this delay.
    pub fn new(window: Seconds, delay: Seconds) -> Self {
        Self { window, delay }
    }

    pub(crate) fn validate(&self) -> Result<(), SettingError> {
        SettingError::period("window", self.window.0)?;
        SettingError::not_negative("delay", self.delay.0)?;
        let is_bounded = self.delay.0 <= MOST_WINDOWS_OF_DELAY * self.window.0;
        SettingError::unless(is_bounded, "delay", "at most 1,000 windows", self.delay.0)
    }
}
