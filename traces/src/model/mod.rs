//! A statistical model of a trace, to generate look-alikes of any size.
//!
//! Tasks come in classes with lognormal lengths, as in Garraghan et al., "SEED: A Scalable Approach for
//! Cyber-Physical System Simulation".

mod classes;
mod fit;
mod generate;
mod write;

use rand::RngExt;
use restow_sim::SettingError;
use restow_sim::random::Stream;
use serde::{Deserialize, Serialize};

pub use generate::Recipe;
pub use write::Layout;

/// A distribution whose logarithm is normal.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct LogNormal {
    /// The exponential of the logarithm's mean.
    pub median: f64,
    /// The logarithm's standard deviation.
    pub sigma: f64,
    /// Draws are cut down to this.
    pub max: Option<f64>,
}

impl LogNormal {
    fn draw(&self, random: &mut Stream) -> f64 {
        (self.median * libm::exp(self.sigma * random.sample::<f64, _>(rand_distr::StandardNormal)))
            .min(self.max.unwrap_or(1e12))
    }

    fn validate(&self, key: &str) -> Result<(), SettingError> {
        let parts = [("median", self.median), ("sigma", self.sigma), ("max", self.max.unwrap_or(0.0))];
        parts
            .into_iter()
            .try_for_each(|(part, value)| SettingError::not_negative(part, value).map_err(|error| error.within(key)))
    }
}

/// How well the lengths of a class follow their lognormal, by the Kolmogorov–Smirnov test.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Goodness {
    /// The tasks tested: those that began and ended within the trace.
    pub n: usize,
    /// The largest gap between the two distribution functions.
    pub ks_distance: f64,
    /// Too high, if anything, since the same tasks gave the parameters.
    pub ks_p: f64,
}

/// Tasks that are alike.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct TaskClass {
    /// Its share of the tasks that arrive.
    pub share: f64,
    /// How many of them are running at the start.
    pub initial: f64,
    /// The commonest among them.
    pub priority: i64,
    /// Left out, they never end.
    pub length_s: Option<LogNormal>,
    /// Each task's mean demand.
    pub cpu_cores: LogNormal,
    /// The standard deviation of a task's demand over time, as a share of its mean.
    pub cpu_variation: f64,
    /// Demand as a share of the request.
    pub cpu_use_to_request: f64,
    /// Each task's size.
    pub memory_mib: LogNormal,
    /// Use as a share of that.
    pub memory_use_to_request: f64,
    /// For information only.
    pub goodness: Option<Goodness>,
}

/// Hosts that are alike.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Machines {
    /// How many there are.
    pub count: u64,
    /// Of each.
    pub cores: f64,
    /// Of each.
    pub memory_mib: f64,
}

/// What `restow trace fit` learns.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Model {
    /// The length of the trace that it was learnt from.
    pub duration_s: f64,
    /// Of a Poisson process.
    pub arrivals_per_hour: f64,
    /// The speed of the cores that tasks count in, where the trace had one.
    pub core_mhz: Option<f64>,
    /// None if the trace had no hosts.
    #[serde(default)]
    pub machines: Vec<Machines>,
    /// The kinds of task.
    pub classes: Vec<TaskClass>,
}

impl Model {
    /// Checks every value.
    pub fn validate(&self) -> Result<(), SettingError> {
        SettingError::positive("duration_s", self.duration_s)?;
        SettingError::not_negative("arrivals_per_hour", self.arrivals_per_hour)?;
        SettingError::positive("core_mhz", self.core_mhz.unwrap_or(1.0))?;
        for (index, machines) in self.machines.iter().enumerate() {
            restow_sim::HostSpec::new("", machines.cores, machines.memory_mib)
                .validate()
                .map_err(|error| error.within(&format!("machines.{index}")))?;
        }
        if self.classes.is_empty()
            || self.arrivals_per_hour > 0.0 && self.classes.iter().all(|class| class.share == 0.0)
        {
            return Err(SettingError::new("classes", "needs a class, and one with a share if tasks arrive"));
        }
        self.classes
            .iter()
            .enumerate()
            .try_for_each(|(index, class)| class.validate().map_err(|error| error.within(&format!("classes.{index}"))))
    }

    /// How many hosts it has.
    pub fn hosts(&self) -> u64 {
        self.machines.iter().map(|machines| machines.count).sum()
    }
}

impl TaskClass {
    fn validate(&self) -> Result<(), SettingError> {
        let amounts = [
            ("share", self.share),
            ("initial", self.initial),
            ("cpu_variation", self.cpu_variation),
            ("memory_use_to_request", self.memory_use_to_request),
        ];
        amounts.into_iter().try_for_each(|(key, amount)| SettingError::not_negative(key, amount))?;
        SettingError::positive("cpu_use_to_request", self.cpu_use_to_request)?;
        self.length_s.map_or(Ok(()), |length_s| length_s.validate("length_s"))?;
        self.cpu_cores.validate("cpu_cores").and(self.memory_mib.validate("memory_mib"))
    }
}

impl Default for Model {
    /// A made-up cell of 100 machines with services, batch work and many short tasks, eleven to a machine.
    fn default() -> Self {
        let about = |median: f64, sigma: f64, max: f64| LogNormal { median, sigma, max: Some(max) };
        let class =
            |share: f64, initial: f64, priority: i64, length_s: Option<LogNormal>, cores: f64, memory_mib: f64| {
                TaskClass {
                    share,
                    initial,
                    priority,
                    length_s,
                    cpu_cores: about(cores, 0.7, 6.0),
                    cpu_variation: 0.3,
                    cpu_use_to_request: 0.45,
                    memory_mib: about(memory_mib, 0.7, 24_000.0),
                    memory_use_to_request: 0.65,
                    goodness: None,
                }
            };
        Self {
            duration_s: 86_400.0,
            arrivals_per_hour: 300.0,
            core_mhz: None,
            machines: [(60, 16.0, 65_536.0), (30, 16.0, 32_768.0), (10, 32.0, 131_072.0)]
                .map(|(count, cores, memory_mib)| Machines { count, cores, memory_mib })
                .into(),
            classes: vec![
                class(0.0, 800.0, 9, None, 0.5, 3000.0),
                class(0.2, 240.0, 2, Some(about(9000.0, 1.0, 1e6)), 0.7, 2500.0),
                class(0.8, 40.0, 0, Some(about(400.0, 1.0, 1e6)), 0.25, 1000.0),
            ],
        }
    }
}
