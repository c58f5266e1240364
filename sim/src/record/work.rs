//! What links and applications report.

use crate::topology::LinkSharing;
use crate::units::MBIT_S;

/// One link over the whole run.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct LinkRecord<'a> {
    /// Its name.
    pub link: &'a str,
    /// `main` or `migration`.
    pub network: &'a str,
    /// Its full capacity.
    pub mbit_s: f64,
    /// Who shares that.
    pub sharing: LinkSharing,
    /// Data from its first end to its second, or away from the hosts.
    pub bytes_up: u64,
    /// Data the other way.
    pub bytes_down: u64,
    /// What its busier direction carried, or both if they share, as a share of what it could. A per-flow link has none.
    pub load: Option<f64>,
}

impl<'a> LinkRecord<'a> {
    /// Of a link that has carried so many bytes up and down in this time.
    #[doc(hidden)]
    pub fn new(
        (network, link): (&'a str, &'a str),
        mbit_s: f64,
        sharing: LinkSharing,
        [up, down]: [f64; 2],
        time_s: f64,
    ) -> Self {
        let busiest = match sharing {
            LinkSharing::Duplex => Some(up.max(down)),
            LinkSharing::Shared => Some(up + down),
            LinkSharing::PerFlow => None,
        };
        let load = busiest.map(|bytes| bytes / (mbit_s * MBIT_S * time_s));
        Self { link, network, mbit_s, sharing, bytes_up: up.round() as u64, bytes_down: down.round() as u64, load }
    }
}

/// One task of an application.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct TaskRecord<'a> {
    /// Its application.
    pub application: &'a str,
    /// The number of its submission.
    pub request: u64,
    /// Its name.
    pub task: &'a str,
    /// The VM that it was given.
    pub vm: &'a str,
    /// When its application was submitted.
    pub arrival_s: f64,
    /// When it began its first step.
    pub start_s: Option<f64>,
    /// When it completed or failed.
    pub end_s: Option<f64>,
    /// The work that it did.
    pub compute_core_s: f64,
    /// The size of the messages that it began to send.
    pub sent_bytes: u64,
    /// `completed`, `failed` or `unfinished`.
    pub outcome: &'a str,
    /// Why it failed.
    pub cause: Option<&'a str>,
}

/// One submission of an application or a request workflow.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct RequestRecord<'a> {
    /// What was submitted.
    pub application: &'a str,
    /// Submissions are numbered from 0 as they come.
    pub request: u64,
    /// When it came.
    pub arrival_s: f64,
    /// When its last task completed, or one failed.
    pub end_s: Option<f64>,
    /// `completed`, `failed` or `unfinished`.
    pub outcome: &'a str,
    /// Why it failed.
    pub cause: Option<&'a str>,
}

/// The totals of the submissions that came after any warm-up. A run without applications has none of them.
#[derive(Clone, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct WorkSummary {
    /// Those whose tasks all completed.
    pub requests_completed: Option<u64>,
    /// Those with a task that failed.
    pub requests_failed: Option<u64>,
    /// Those under way at the end.
    pub requests_unfinished: Option<u64>,
    /// The completed ones, over the time.
    pub throughput_per_s: Option<f64>,
    /// From arrival to completion.
    pub response_mean_s: Option<f64>,
    /// The least response time that half of the completed ones met.
    pub response_p50_s: Option<f64>,
    /// The same for 95 %.
    pub response_p95_s: Option<f64>,
    /// The same for 99 %.
    pub response_p99_s: Option<f64>,
    /// The share that met the limit, of those that completed, failed or are overdue.
    pub responses_in_limit: Option<f64>,
    /// From arrival to completion, of tasks.
    pub task_mean_s: Option<f64>,
}
