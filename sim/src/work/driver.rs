//! Tasks whose steps come from outside the simulator, one at a time.

use super::Step;
use crate::PolicyResult;

/// Decides one task's steps. It is asked when the clock has reached the end of the step before, and the clock stands
/// until it answers.
pub trait Driver {
    /// The next step, which cannot be a block, or none if there are no more.
    fn next_step(&mut self, now_s: f64) -> PolicyResult<Option<Step>>;
}

/// The task that a [`Driver`] is for.
#[derive(Clone, Debug, serde::Serialize)]
#[non_exhaustive]
pub struct Assignment<'a> {
    /// What its [`program`](Step::program) step names.
    pub program: &'a str,
    /// Its application.
    pub application: &'a str,
    /// Its name there.
    pub task: &'a str,
    /// The number of its submission.
    pub request: u64,
    /// A seed of its own, which is the same under every policy.
    pub seed: u32,
}

/// Starts drivers. Put one in [`Settings::programs`](crate::Settings::programs).
pub trait Programs: Send + Sync {
    /// Whether there is a program of this name.
    fn has(&self, program: &str) -> bool;

    /// Starts one for a task.
    fn start(&self, assignment: &Assignment<'_>) -> PolicyResult<Box<dyn Driver>>;
}
