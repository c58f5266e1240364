//! Applications and request workflows: software that computes, talks and waits inside VMs, on the same CPUs, links and
//! clock as everything else.
//!
//! These types are the `[work]` table of an experiment file.
//!
//! ```
//! use restow_sim::units::{Bytes, Seconds};
//! use restow_sim::work::{Application, Arrivals, Step, TaskSpec, VmGroup};
//! use restow_sim::{HostSpec, Policy, Settings, Simulation};
//!
//! let mut workers = VmGroup::new("worker", 1.0, 1024.0);
//! workers.per_host = Some(1);
//! let tasks = vec![
//!     TaskSpec::new("map", vec![Step::compute(Seconds(2.0)), Step::send(Bytes(125e6), "reduce")]),
//!     TaskSpec::new("reduce", vec![Step::receive("map"), Step::compute(Seconds(4.0))]),
//! ];
//! let mut settings = Settings::default();
//! settings.network.latency = Seconds(0.0);
//! settings.work.vms.push(workers);
//! settings.work.application.push(Application::new("job", "worker", tasks));
//! settings.work.arrivals.push(Arrivals::once("job"));
//!
//! struct LeaveAlone;
//! impl Policy for LeaveAlone {}
//! let hosts = [HostSpec::new("a", 1, 4096.0), HostSpec::new("b", 1, 4096.0)];
//! let summary = Simulation::new(&hosts, &settings, &mut LeaveAlone, &mut ())?.finish(60.0)?;
//!
//! // The transfer takes a second at 1 Gbit/s.
//! assert_eq!(summary.work.response_mean_s, Some(2.0 + 1.0 + 4.0));
//! # Ok::<(), restow_sim::SimError>(())
//! ```

mod application;
mod compile;
mod draw;
mod driver;
pub(crate) mod program;
mod resolve;
mod step;
mod task;
mod template;

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use application::{Application, Mapping};
pub use draw::Draw;
pub use driver::{Assignment, Driver, Programs};
pub use step::Step;
pub use task::{MemoryPoint, TaskSpec};
pub use template::{Pattern, Template, Tier};

use crate::units::Seconds;

/// All software of a run.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Work {
    /// The VMs that it runs in.
    pub vms: Vec<VmGroup>,
    /// The tokens of each pool. A pool of one is a critical region.
    pub pools: BTreeMap<String, f64>,
    /// Steps that any other step can run by name.
    pub routines: BTreeMap<String, Vec<Step>>,
    /// What can be submitted.
    pub application: Vec<Application>,
    /// When it is.
    pub arrivals: Vec<Arrivals>,
    /// The response time that submissions should meet.
    pub response_limit: Option<Seconds>,
}

/// How a VM's vCPUs go to the tasks that want them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Scheduling {
    /// All run at once.
    #[default]
    TimeShared,
    /// A task has a vCPU from its start to its end, and the others queue.
    SpaceShared,
    /// The same, but a task gives its vCPU up whenever it waits for anything.
    Overlap,
}

/// VMs that are alike, made at the start of the run, or VMs of the workload.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct VmGroup {
    /// Its VMs are called this and their number, and have it as their job.
    pub name: String,
    /// How many to make. Left out, one for each of `hosts`, or one.
    pub count: Option<u32>,
    /// In place of `count`: make so many on each host.
    pub per_host: Option<u32>,
    /// Where they start, in turn. Left out, the policy chooses.
    pub hosts: Vec<String>,
    /// In place of making any: these VMs of the workload.
    pub existing: Vec<String>,
    /// Of each.
    pub vcpus: Option<f64>,
    /// Of each.
    pub memory_mib: Option<f64>,
    /// Memory dirtied per fully used core. Left out, the migration setting.
    pub dirty_mib_s: Option<f64>,
    /// How its vCPUs go to tasks.
    pub scheduling: Scheduling,
}

impl VmGroup {
    /// One time-shared VM.
    pub fn new(name: impl Into<String>, vcpus: f64, memory_mib: f64) -> Self {
        Self { name: name.into(), vcpus: Some(vcpus), memory_mib: Some(memory_mib), ..Self::default() }
    }
}

/// A stream of submissions: open, with `per_s` or `every`; closed, with `users`; or else `count` at once.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Arrivals {
    /// What is submitted.
    pub application: Option<String>,
    /// In its place: several, each drawn by its weight.
    pub mix: BTreeMap<String, f64>,
    /// When the stream begins.
    pub start: Seconds,
    /// The most that it submits. Left out, there is no end, or with neither rate nor users one.
    pub count: Option<u64>,
    /// The rate of a Poisson process.
    pub per_s: Option<f64>,
    /// The time from each to the next.
    pub every: Option<Draw<Seconds>>,
    /// Each thinks, submits, waits for the response, and starts again.
    pub users: Option<u32>,
    /// How long a user thinks.
    pub think: Option<Draw<Seconds>>,
}

impl Arrivals {
    /// One submission at the start.
    pub fn once(application: impl Into<String>) -> Self {
        Self { application: Some(application.into()), ..Self::default() }
    }
}
