//! How VMs move.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::SettingError;
use crate::units::Seconds;

/// What a migration sends.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum MigrationModel {
    /// All memory, then what was dirtied meanwhile, until the rest fits in a short pause.
    Precopy,
    /// All memory once, with no pause.
    Naive,
    /// Precopy as QEMU does it: pages that are zero or written twice cost little, and rounds end early.
    Qemu,
}

/// Where in its working set a VM writes next.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum WritePattern {
    /// To any page alike, so that some writes hit a page that is dirty already.
    Random,
    /// To each page in turn.
    Sweep,
}

/// What becomes of a migration that is out of time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum OnTimeout {
    /// The VM stays where it is.
    Abort,
    /// The VM pauses while the rest is sent, however long that takes.
    Force,
}

/// The `[migration]` table.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct MigrationSettings {
    /// What is sent.
    pub model: MigrationModel,
    /// Memory dirtied per fully used core, for VMs that state none.
    pub dirty_mib_s: f64,
    /// The rate cap of VMs that state none.
    pub mbit_s: Option<f64>,
    /// The share of a VM's memory that can be dirty at once.
    pub working_set: f64,
    /// The VM pauses once what is left can be sent within this time. The default is 30 ms, and under `qemu` 300 ms.
    pub max_downtime: Seconds,
    /// How long a migration may copy before `on_timeout` applies. Left out, for ever.
    pub timeout: Option<Seconds>,
    /// What happens after `timeout`.
    pub on_timeout: OnTimeout,
    /// Throttle VMs whose migration makes too little progress.
    pub auto_converge: Option<AutoConverge>,
    /// Under `qemu`, the share of the working set that is hot. Left out, all of it.
    pub hot_share: Option<f64>,
    /// Under `qemu`, the share of the writes that go to the hot part. Left out, all of them.
    pub hot_writes: Option<f64>,
    /// Under `qemu`, where writes go. Left out, at random.
    pub write_pattern: Option<WritePattern>,
    /// Under `qemu`, move the VM before all its memory has come.
    pub post_copy: Option<PostCopy>,
    /// Under `qemu`, send only what has changed of a page that was sent before.
    pub xbzrle: Option<Xbzrle>,
    /// The cores that sending takes on the source, for each Gbit/s. Left out, none.
    pub source_cores_per_gbit_s: Option<f64>,
    /// The cores that receiving takes on the destination, for each Gbit/s. Left out, none.
    pub destination_cores_per_gbit_s: Option<f64>,
    /// The most migrations that a host sends and receives at once. Others queue.
    pub max_per_host: Option<u32>,
    /// The most migrations at once in all. Others queue.
    pub max_in_all: Option<u32>,
}

impl Default for MigrationSettings {
    fn default() -> Self {
        Self {
            model: MigrationModel::Precopy,
            dirty_mib_s: 10.0,
            mbit_s: None,
            working_set: 0.9,
            max_downtime: Seconds(0.03),
            timeout: None,
            on_timeout: OnTimeout::Abort,
            auto_converge: None,
            hot_share: None,
            hot_writes: None,
            write_pattern: None,
            post_copy: None,
            xbzrle: None,
            source_cores_per_gbit_s: None,
            destination_cores_per_gbit_s: None,
            max_per_host: None,
            max_in_all: None,
        }
    }
}

impl MigrationSettings {
    /// The keys that no other model than [`MigrationModel::Qemu`] has.
    #[doc(hidden)]
    pub const KEYS_OF_QEMU: [&str; 5] = ["hot_share", "hot_writes", "write_pattern", "post_copy", "xbzrle"];

    /// A model with its own defaults.
    pub fn of(model: MigrationModel) -> Self {
        let usual = Self::default();
        let max_downtime = if model == MigrationModel::Qemu { Seconds(0.3) } else { usual.max_downtime };
        Self { model, max_downtime, ..usual }
    }

    pub(crate) fn timeout_s(&self) -> f64 {
        self.timeout.map_or(f64::INFINITY, |timeout| timeout.0)
    }

    pub(crate) fn forces_an_end(&self) -> bool {
        self.timeout.is_some() && self.on_timeout == OnTimeout::Force
    }

    pub(crate) fn validate(&self) -> Result<(), SettingError> {
        SettingError::not_negative("dirty_mib_s", self.dirty_mib_s)?;
        SettingError::positive("mbit_s", self.mbit_s.unwrap_or(1.0))?;
        SettingError::fraction("working_set", self.working_set)?;
        SettingError::period("max_downtime", self.max_downtime.0)?;
        SettingError::positive("timeout", self.timeout.map_or(1.0, |timeout| timeout.0))?;
        let throttle = self.auto_converge.unwrap_or_default();
        throttle.validate().map_err(|error| error.within("auto_converge"))?;
        SettingError::not_negative("source_cores_per_gbit_s", self.source_cores_per_gbit_s.unwrap_or(0.0))?;
        SettingError::not_negative("destination_cores_per_gbit_s", self.destination_cores_per_gbit_s.unwrap_or(0.0))?;
        for (key, limit) in [("max_per_host", self.max_per_host), ("max_in_all", self.max_in_all)] {
            if limit == Some(0) {
                return Err(SettingError::new(key, "must be 1 or more; leave it out for no limit"));
            }
        }
        self.validate_keys_of_qemu()
    }

    fn validate_keys_of_qemu(&self) -> Result<(), SettingError> {
        let are_given = [
            self.hot_share.is_some(),
            self.hot_writes.is_some(),
            self.write_pattern.is_some(),
            self.post_copy.is_some(),
            self.xbzrle.is_some(),
        ];
        if let Some(first) = are_given.iter().position(|&is_given| is_given && self.model != MigrationModel::Qemu) {
            return Err(SettingError::new(Self::KEYS_OF_QEMU[first], "applies only with `model = \"qemu\"`"));
        }
        SettingError::fraction("hot_share", self.hot_share.unwrap_or(1.0))?;
        SettingError::fraction("hot_writes", self.hot_writes.unwrap_or(1.0))?;
        if self.hot_share.is_none() && self.hot_writes.is_some_and(|share| share < 1.0) {
            return Err(SettingError::new("hot_writes", "needs `hot_share`, to say how large the hot part is"));
        }
        self.post_copy.unwrap_or_default().validate().map_err(|error| error.within("post_copy"))?;
        self.xbzrle.unwrap_or_default().validate().map_err(|error| error.within("xbzrle"))
    }
}

/// Throttling of a migrating VM, as shares of its vCPUs' time. The defaults are QEMU's.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct AutoConverge {
    /// The throttle tightens after each round that dirtied more than this share of what it sent.
    pub trigger: f64,
    /// The first throttle.
    pub initial: f64,
    /// What each later tightening adds.
    pub increment: f64,
    /// The tightest throttle.
    pub max: f64,
}

impl Default for AutoConverge {
    fn default() -> Self {
        Self { trigger: 0.5, initial: 0.2, increment: 0.1, max: 0.99 }
    }
}

impl AutoConverge {
    fn validate(&self) -> Result<(), SettingError> {
        [("trigger", self.trigger), ("initial", self.initial), ("increment", self.increment), ("max", self.max)]
            .into_iter()
            .try_for_each(|(key, share)| SettingError::fraction(key, share))
    }
}

/// The VM moves, and what is left of its memory follows once. Until that has come it is lost if either host is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct PostCopy {
    /// How long it copies before it switches. Left out, for one round.
    pub after: Option<Seconds>,
    /// The rate cap from then on. Left out there is none, as in QEMU.
    pub mbit_s: Option<f64>,
}

impl PostCopy {
    fn validate(&self) -> Result<(), SettingError> {
        SettingError::not_negative("after", self.after.map_or(0.0, |after| after.0))?;
        SettingError::positive("mbit_s", self.mbit_s.unwrap_or(1.0))
    }
}

/// A cache of the pages that were sent, so that a page's next copy can be a difference.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Xbzrle {
    /// Its size, which is QEMU's by default. It helps only a VM whose working set it holds.
    pub cache_mib: f64,
    /// How many of a page's 4,096 bytes writes change.
    pub write_bytes: f64,
}

impl Default for Xbzrle {
    fn default() -> Self {
        Self { cache_mib: 64.0, write_bytes: 1024.0 }
    }
}

impl Xbzrle {
    fn validate(&self) -> Result<(), SettingError> {
        SettingError::positive("cache_mib", self.cache_mib)?;
        let is_within_a_page = (1.0..=4096.0).contains(&self.write_bytes);
        SettingError::unless(is_within_a_page, "write_bytes", "from 1 to 4096", self.write_bytes)
    }
}
