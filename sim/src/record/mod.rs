//! What a run reports.

mod summary;
mod tally;
mod work;

pub use summary::{Consumption, Summary};
pub(crate) use tally::Tally;
pub use work::{LinkRecord, RequestRecord, TaskRecord, WorkSummary};

/// Receives the rows of a run's tables as they become final.
pub trait Recorder {
    /// Takes one row.
    fn record(&mut self, record: Record<'_>);
}

/// Keeps nothing, for callers that only want the [`Summary`].
impl Recorder for () {
    fn record(&mut self, _: Record<'_>) {}
}

/// A row of one of the result tables.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Record<'a> {
    /// A VM has ended, or the run has.
    Vm(VmRecord<'a>),
    /// The run has ended.
    Host(HostRecord<'a>),
    /// A migration has ended, or the run has.
    Migration(MigrationRecord<'a>),
    /// An overload has ended, or the run has.
    Violation(ViolationRecord<'a>),
    /// The policy has decided.
    Decision(DecisionRecord<'a>),
    /// An interval of the timeline has passed.
    Timeline(TimelineRecord),
    /// The run has ended, and a link has carried something.
    Link(LinkRecord<'a>),
    /// A task has ended, or the run has.
    Task(TaskRecord<'a>),
    /// A submission has ended, or the run has.
    Request(RequestRecord<'a>),
    /// A host's maintenance has ended, or the run has.
    Evacuation(EvacuationRecord<'a>),
}

/// How one host was emptied for a timed `offline` rule.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct EvacuationRecord<'a> {
    /// Its name.
    pub host: &'a str,
    /// When its window opens.
    pub from_s: f64,
    /// When that ends, if ever.
    pub until_s: Option<f64>,
    /// From when on it took no VM, and was to be emptied.
    pub closed_s: f64,
    /// When it was empty, if ever.
    pub empty_s: Option<f64>,
    /// The VMs that were on it when the window opened, unless the run ended first.
    pub vms_left: Option<u64>,
}

/// The life of one VM.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct VmRecord<'a> {
    /// Its name.
    pub vm: &'a str,
    /// Its last host, if it had one when it ended.
    pub host: Option<&'a str>,
    /// At its end.
    pub vcpus: f64,
    /// At its end.
    pub memory_mib: f64,
    /// When it asked to be started.
    pub arrival_s: f64,
    /// When it was first placed, if ever.
    pub start_s: Option<f64>,
    /// When it ended, unless it outlived the run.
    pub end_s: Option<f64>,
    /// Time in the queue.
    pub waited_s: f64,
    /// CPU that it asked for, also while it waited or was suspended, in its own cores.
    pub cpu_demand_core_s: f64,
    /// CPU that it got.
    pub cpu_served_core_s: f64,
    /// Migrations started.
    pub migrations: u64,
    /// Times that it lost its host and was placed again.
    pub evictions: u64,
    /// Under [`Progress::Work`](crate::Progress::Work), its time over what its work so far would have taken unhindered.
    pub slowdown: Option<f64>,
}

/// One host over the whole run.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct HostRecord<'a> {
    /// Its name.
    pub host: &'a str,
    /// At the end.
    pub cores: f64,
    /// Speed of one core.
    pub core_mhz: f64,
    /// At the end.
    pub memory_mib: f64,
    /// Energy in all states.
    pub energy_kwh: f64,
    /// Time switched on.
    pub powered_s: f64,
    /// Time switched on with a VM on it or moving to it.
    pub active_s: f64,
    /// Time with more CPU demanded than it offers.
    pub violation_s: f64,
    /// Time with more memory booked than it offers.
    pub memory_overload_s: f64,
    /// CPU that it served, in its own cores.
    pub cpu_served_core_s: f64,
    /// Times switched on.
    pub boots: u64,
    /// Times switched off.
    pub shutdowns: u64,
}

/// How a migration ended.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum MigrationOutcome {
    /// The VM is on the destination.
    Completed,
    /// It was given up.
    Aborted,
    /// It was still under way when the run ended.
    #[default]
    Unfinished,
}

impl MigrationOutcome {
    /// As the results spell it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Completed => "completed",
            Self::Aborted => "aborted",
            Self::Unfinished => "unfinished",
        }
    }
}

/// One migration.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct MigrationRecord<'a> {
    /// The VM's name.
    pub vm: &'a str,
    /// The host that it left.
    pub source: &'a str,
    /// The host that it made for.
    pub destination: &'a str,
    /// When the first round began.
    pub start_s: f64,
    /// When it completed or was aborted.
    pub end_s: Option<f64>,
    /// How long the VM was paused.
    pub downtime_s: f64,
    /// Transfers begun, the one during the pause included.
    pub rounds: u64,
    /// Bytes sent in all rounds.
    pub bytes: u64,
    /// How it ended.
    pub outcome: MigrationOutcome,
    /// Why it was aborted.
    pub cause: Option<&'a str>,
    /// Time in the queue, because of a limit on migrations at once.
    pub waited_s: f64,
    /// The highest share of the VM's CPU time that auto-converge took away.
    pub throttle: f64,
    /// When it switched to post-copy, if it did.
    pub post_copy_s: Option<f64>,
}

/// One stretch of time in which a host's VMs demanded more CPU than it offers.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct ViolationRecord<'a> {
    /// The host's name.
    pub host: &'a str,
    /// When it began.
    pub start_s: f64,
    /// When it ended, or the run did.
    pub end_s: f64,
    /// The highest demand, as a multiple of what the host offers.
    pub peak_load: f64,
    /// Whether a migration's arrival began it.
    pub caused_by_migration: bool,
    /// When a decision of the policy first considered the host during it.
    pub detected_s: Option<f64>,
}

/// One invocation of the policy.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct DecisionRecord<'a> {
    /// When the policy looked.
    pub time_s: f64,
    /// Simulated time until its actions took effect.
    pub delay_s: f64,
    /// Real time that it took.
    pub wall_s: f64,
    /// Hosts that it considered.
    pub hosts: u64,
    /// Overloaded hosts in the whole cluster.
    pub overloaded_hosts: u64,
    /// Actions that it requested.
    pub actions: u64,
    /// Migrations among them.
    pub migrations: u64,
    /// The memory of those migrations.
    pub moved_mib: f64,
    /// The least memory that any solution moves, where the policy knows.
    pub lower_bound_mib: Option<f64>,
    /// The policy's own word for how it went.
    pub status: Option<&'a str>,
}

impl DecisionRecord<'_> {
    /// The same row with another status, which may live longer.
    #[doc(hidden)]
    pub fn with_status<'s>(&self, status: Option<&'s str>) -> DecisionRecord<'s> {
        let Self {
            time_s,
            delay_s,
            wall_s,
            hosts,
            overloaded_hosts,
            actions,
            migrations,
            moved_mib,
            lower_bound_mib,
            ..
        } = *self;
        DecisionRecord {
            time_s,
            delay_s,
            wall_s,
            hosts,
            overloaded_hosts,
            actions,
            migrations,
            moved_mib,
            lower_bound_mib,
            status,
        }
    }
}

/// Exact means over one interval.
#[derive(Clone, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct TimelineRecord {
    /// When the interval began.
    pub start_s: f64,
    /// When it ended.
    pub end_s: f64,
    /// Of all VMs, placed or not.
    pub cpu_demand_mhz: f64,
    /// By all hosts.
    pub cpu_served_mhz: f64,
    /// Of the hosts that are on.
    pub cpu_capacity_mhz: f64,
    /// Of all hosts.
    pub power_w: f64,
    /// Hosts that are on.
    pub powered_hosts: f64,
    /// Hosts that are on with a VM on them or moving to them.
    pub active_hosts: f64,
    /// Hosts with more CPU demanded than they offer.
    pub overloaded_hosts: f64,
    /// VMs that exist.
    pub vms: f64,
    /// VMs in the queue.
    pub waiting_vms: f64,
    /// Migrations under way.
    pub migrations: f64,
}
