//! The response times of a run, from which its figures of applications follow.

use super::WorkSummary;

/// Of the submissions that came after any warm-up.
#[derive(Clone, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Tally {
    pub responses_s: Vec<f64>,
    pub failed: u64,
    pub unfinished: u64,
    /// Unfinished, and already older than the limit.
    pub overdue: u64,
    pub tasks: u64,
    pub task_s: f64,
    pub measured_s: f64,
    pub limit_s: Option<f64>,
}

impl Tally {
    pub fn add(&mut self, part: &Self) {
        self.responses_s.extend(&part.responses_s);
        self.failed += part.failed;
        self.unfinished += part.unfinished;
        self.overdue += part.overdue;
        self.tasks += part.tasks;
        self.task_s += part.task_s;
        self.measured_s = part.measured_s;
        self.limit_s = part.limit_s;
    }

    pub fn summary(self) -> WorkSummary {
        let Self { mut responses_s, failed, unfinished, overdue, tasks, task_s, measured_s, limit_s } = self;
        responses_s.sort_by(f64::total_cmp);
        let count = responses_s.len();
        let ratio = |part: f64, whole: f64| (whole > 0.0).then(|| part / whole);
        let percentile = |percent: usize| responses_s.get((count * percent).div_ceil(100).checked_sub(1)?).copied();
        let in_time = limit_s.map(|limit_s| responses_s.partition_point(|&time_s| time_s <= limit_s));
        WorkSummary {
            requests_completed: Some(count as u64),
            requests_failed: Some(failed),
            requests_unfinished: Some(unfinished),
            throughput_per_s: ratio(count as f64, measured_s),
            response_mean_s: ratio(responses_s.iter().sum(), count as f64),
            response_p50_s: percentile(50),
            response_p95_s: percentile(95),
            response_p99_s: percentile(99),
            responses_in_limit: in_time
                .and_then(|in_time| ratio(in_time as f64, (count as u64 + failed + overdue) as f64)),
            task_mean_s: ratio(task_s, tasks as f64),
        }
    }
}
