//! The typed form of an experiment file, apart from its policies and its sweep.

use std::collections::BTreeSet;
use std::fmt;
use std::path::PathBuf;

use restow_analysis::Goal;
use restow_policies::TaskPrograms;
use restow_sim::units::Seconds;
use restow_sim::work::Work;
use restow_sim::{
    Admission, Basis, DiskSpec, MigrationModel, MigrationSettings, NetworkSettings, Plugin, PowerStates, Progress,
    SettingError, Settings,
};
use restow_traces::{Failures, LargestMachine, ReadOptions, Selection, VmPlaces, format_names};
use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize, de};
use toml::Table;

use super::document::{Document, choices, deserialize};
use super::platform::Platform;
use super::{Capacity, Cost, MonitoringKeys, Precision};
use crate::error::Result;

/// The keys of `[workload]` that stand in place of `trace`.
pub(super) const GENERATORS: [&str; 1] = ["vmplaces"];

const MAX_SEEDS: u64 = 1_000_000;
const MAX_PARTS: u32 = 256;

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Spec {
    /// The simulator: restow's own, or one that reproduces CloudSim.
    pub engine: Simulator,
    /// Simulated time. Left out, the length of the trace.
    pub duration: Option<Seconds>,
    /// A time at the start that is left out of the figures of a run.
    pub warm_up: Option<Seconds>,
    /// A count n for the seeds 1 to n, or a list.
    pub seeds: Seeds,
    /// Adds seeds until the intervals are narrow.
    pub precision: Option<Precision>,
    /// What to choose a policy by.
    pub goal: Option<Goal>,
    /// The hosts. Left out, the trace's own machines.
    pub platform: Platform,
    /// A trace, or a generator.
    pub workload: Workload,
    pub admission: Admission,
    #[serde(skip_serializing_if = "MonitoringKeys::is_empty")]
    pub monitoring: MonitoringKeys,
    pub network: NetworkSettings,
    /// Storage for applications and saved VMs.
    pub disk: Vec<DiskSpec>,
    /// CPUs, links and disks whose speed varies.
    pub capacity: Vec<Capacity>,
    pub work: Work,
    /// What `program` steps start, by name.
    pub programs: TaskPrograms,
    pub migration: MigrationSettings,
    pub power: PowerStates,
    pub failures: Failures,
    /// Prices and carbon.
    pub cost: Cost,
    pub output: Output,
    /// Splits each run over threads or processes.
    pub partitions: Partitions,

    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(skip)]
    pub rule: Vec<Table>,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub(crate) enum Simulator {
    #[default]
    #[serde(rename = "restow")]
    Restow,
    #[serde(rename = "cloudsim-3.0.3")]
    CloudSim,
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Workload {
    /// A folder, archive or file.
    pub trace: Option<PathBuf>,
    /// A file with lines of milliseconds and a count.
    pub task_list: Option<PathBuf>,
    /// Left out, it is found from the content.
    pub format: Option<String>,
    /// Refuse a trace that needs repairs.
    pub strict: bool,
    pub largest_machine: LargestMachine,
    /// Of `azure-packing`, the `machineId` whose VMs to keep.
    pub machine_type: Option<i64>,
    /// Named resources whose requests are left out.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub ignore_resources: Vec<String>,
    /// What makes a VM's trace go on. Left out, time.
    pub progress: Option<Progress>,
    pub select: Selection,
    pub vmplaces: Option<VmPlaces>,
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Output {
    /// The length of a row of the timeline.
    pub interval: Option<Seconds>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Partitions {
    /// How many parts.
    #[schemars(range(min = 1, max = MAX_PARTS))]
    pub count: u32,
    /// The longest that anything waits at a cut.
    pub step: Seconds,
}

impl Default for Partitions {
    fn default() -> Self {
        Self { count: 1, step: Seconds(0.1) }
    }
}

impl Spec {
    fn validate_partitions(&self) -> std::result::Result<(), SettingError> {
        SettingError::period("partitions.step", self.partitions.step.0)?;
        if !(1..=MAX_PARTS).contains(&self.partitions.count) {
            return Err(SettingError::new("partitions.count", format!("must be from 1 to {MAX_PARTS}")));
        }
        let spanning = [
            ("rule", !self.rule.is_empty()),
            ("disk", self.disk.iter().any(|disk| disk.host.is_some())),
            ("workload.progress", self.workload.progress == Some(Progress::Work)),
            ("admission.cpu", self.admission.cpu == Basis::Peak),
            ("migration.max_per_host", self.migration.max_per_host.is_some()),
            ("migration.max_in_all", self.migration.max_in_all.is_some()),
            ("migration.destination_cores_per_gbit_s", self.migration.destination_cores_per_gbit_s.is_some()),
        ];
        let found = spanning.into_iter().find(|&(_, is_given)| is_given && self.partitions.count > 1);
        found.map_or(Ok(()), |(key, _)| {
            Err(SettingError::new(key, "can span parts, and so cannot be in a partitioned run"))
        })
    }

    pub(super) fn of(document: &Document) -> Result<Self> {
        let mut table = document.table.clone();
        let policies = table.remove("policy");
        let has_script =
            policies.iter().filter_map(|it| it.as_array()).flatten().any(|it| it.get("kind") == Some(&"script".into()));
        let spec: Self =
            deserialize(table).map_err(|mismatch| document.mismatch(&[], &mismatch, &["policy", "preset", "sweep"]))?;
        spec.validate(has_script).map_err(|error| document.invalid("", error))?;
        Ok(spec)
    }

    fn validate(&self, has_script: bool) -> std::result::Result<(), SettingError> {
        SettingError::positive("duration", self.duration.map_or(1.0, |duration| duration.0))?;
        self.workload
            .validate(has_script || self.workload.task_list.is_some() || !self.work.vms.is_empty())
            .map_err(|error| error.within("workload"))?;
        self.monitoring.validate().map_err(|error| error.within("monitoring"))?;
        self.cost.validate().map_err(|error| error.within("cost"))?;
        if let Some(precision) = &self.precision {
            precision.validate(self.seeds.list().len()).map_err(|error| error.within("precision"))?;
        }
        if let Some(goal) = &self.goal {
            goal.check().map_err(|fault| SettingError::new(fault.key, fault.problem).within("goal"))?;
        }
        self.programs.validate().map_err(|error| error.within("programs"))?;
        self.validate_partitions()?;
        self.settings().validate()
    }

    pub fn needs_used_memory(&self) -> bool {
        self.admission.memory == Basis::Use || self.migration.model == MigrationModel::Qemu
    }

    /// The simulator's settings, apart from those that a policy's table gives.
    pub fn settings(&self) -> Settings {
        let mut settings = Settings::default();
        settings.admission = self.admission;
        settings.progress = self.workload.progress.unwrap_or_default();
        settings.network = self.network.clone();
        settings.migration = self.migration.clone();
        settings.power = self.power.clone();
        settings.disks = self.disk.clone();
        settings.work = self.work.clone();
        settings.programs = Some(Plugin(std::sync::Arc::new(self.programs.clone())));
        settings.timeline_interval = self.output.interval;
        settings
    }

    pub fn to_table(&self) -> Table {
        Table::try_from(self).expect("what was read from TOML can be written as TOML")
    }
}

impl Workload {
    fn validate(&self, may_be_empty: bool) -> std::result::Result<(), SettingError> {
        self.largest_machine.validate().map_err(|error| error.within("largest_machine"))?;
        if let Some(format) = self.format.as_deref().filter(|format| format_names().all(|name| name != *format)) {
            return Err(SettingError::new(
                "format",
                format!("cannot be `{format}`{}", choices(format, &format_names().collect::<Vec<_>>())),
            ));
        }
        match (&self.trace, &self.vmplaces) {
            (Some(_), None) => Ok(()),
            (None, _) if self.select != Selection::default() => {
                Err(SettingError::new("select", "applies to a trace, not to a generator"))
            }
            (None, Some(generator)) => generator.validate().map_err(|error| error.within("vmplaces")),
            (Some(_), Some(_)) => Err(SettingError::new("trace", "and a generator are both given; keep one")),
            (None, None) if may_be_empty => Ok(()),
            (None, None) => Err(SettingError::new(
                "trace",
                "is missing; name a trace, or give a generator such as [workload.vmplaces], or [[work.vms]]",
            )),
        }
    }

    pub fn read_options(&self) -> ReadOptions {
        let mut options = ReadOptions::default();
        options.format = self.format.clone();
        options.largest_machine = self.largest_machine;
        options.machine_type = self.machine_type;
        options.strict = self.strict;
        options.cache = trace_cache();
        options
    }
}

/// Where converted traces are kept. Setting `RESTOW_CACHE` to nothing turns that off.
pub(crate) fn trace_cache() -> Option<PathBuf> {
    let folder = |variable: &str| std::env::var_os(variable).filter(|value| !value.is_empty()).map(PathBuf::from);
    let usual = || {
        folder("XDG_CACHE_HOME")
            .or_else(|| folder("LOCALAPPDATA"))
            .or_else(|| Some(std::env::home_dir()?.join(".cache")))
    };
    let root = if std::env::var_os("RESTOW_CACHE").is_some() {
        folder("RESTOW_CACHE")
    } else {
        usual().map(|cache| cache.join("restow"))
    };
    root.map(|root| root.join("traces"))
}

#[derive(Serialize, JsonSchema)]
#[serde(untagged)]
pub(crate) enum Seeds {
    UpTo(#[schemars(range(min = 1, max = MAX_SEEDS))] u64),
    Listed(Vec<u64>),
}

impl Default for Seeds {
    fn default() -> Self {
        Self::UpTo(1)
    }
}

impl Seeds {
    pub fn list(&self) -> Vec<u64> {
        match self {
            Self::UpTo(last) => (1..=*last).collect(),
            Self::Listed(seeds) => seeds.clone(),
        }
    }
}

impl<'de> Deserialize<'de> for Seeds {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        deserializer.deserialize_any(SeedsVisitor)
    }
}

struct SeedsVisitor;

impl<'de> de::Visitor<'de> for SeedsVisitor {
    type Value = Seeds;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "a count from 1 to {MAX_SEEDS}, or a list of different seeds")
    }

    fn visit_i64<E: de::Error>(self, count: i64) -> std::result::Result<Seeds, E> {
        let valid = u64::try_from(count).ok().filter(|count| (1..=MAX_SEEDS).contains(count));
        valid.map(Seeds::UpTo).ok_or_else(|| E::invalid_value(de::Unexpected::Signed(count), &self))
    }

    fn visit_seq<A: de::SeqAccess<'de>>(self, list: A) -> std::result::Result<Seeds, A::Error> {
        let seeds = Vec::<u64>::deserialize(de::value::SeqAccessDeserializer::new(list))?;
        if seeds.is_empty() || seeds.iter().collect::<BTreeSet<_>>().len() < seeds.len() {
            return Err(de::Error::invalid_value(
                de::Unexpected::Other("a list that is empty or repeats a seed"),
                &self,
            ));
        }
        Ok(Seeds::Listed(seeds))
    }
}
