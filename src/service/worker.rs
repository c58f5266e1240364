//! Starts the process of a batch, and listens to it.
//!
//! Whatever becomes of such a process, no other batch is harmed. It ends when its input closes, and so with the service.

use std::io::{self, BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};
use std::time::Duration;

use super::failure::Problem;
use super::job::{Limits, Report};
use super::root::Root;

/// How long a submission waits for its experiment to be admitted, and then for its inputs to be read. A fault in inputs
/// that take longer makes the batch fail when its turn comes.
const ADMISSION_WAIT: Duration = Duration::from_secs(60);
const INPUTS_WAIT: Duration = Duration::from_secs(5);

#[derive(Clone)]
pub(super) struct Workers {
    program: PathBuf,
    root: Arc<Root>,
    limits: Limits,
}

/// Dropping it kills the process, which loses no finished run.
pub(super) struct Worker {
    child: Child,
    pub reports: Receiver<Report>,
}

impl Workers {
    pub fn new(program: PathBuf, root: Arc<Root>, limits: Limits) -> Self {
        Self { program, root, limits }
    }

    pub fn start(&self, experiment: &Path, out: Option<&Path>) -> io::Result<Worker> {
        let Limits { runs, jobs, memory_mib } = self.limits;
        let mut command = Command::new(&self.program);
        command.arg("serve-batch").arg(experiment).args(out);
        command.args([format!("--max-runs={runs}"), format!("--jobs={jobs}"), format!("--memory-mib={memory_mib}")]);
        command.current_dir(&self.root.path).env_remove("RESTOW_TOKEN").env("RESTOW_CACHE", self.root.cache());
        command.envs(["TMPDIR", "TMP", "SQLITE_TMPDIR"].map(|variable| (variable, self.root.scratch())));
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        let output = child.stdout.take().map(BufReader::new);
        let (sender, reports) = sync_channel(64);
        let worker = Worker { child, reports };
        std::thread::Builder::new().spawn(move || {
            let lines = output.into_iter().flat_map(BufRead::lines).map_while(Result::ok);
            lines.filter_map(|line| serde_json::from_str(&line).ok()).try_for_each(|report| sender.send(report)).ok();
        })?;
        Ok(worker)
    }

    /// Returns the number of an experiment's runs, or what is wrong with it.
    pub fn check(&self, experiment: &Path) -> io::Result<Result<usize, Problem>> {
        let worker = self.start(experiment, None)?;
        Ok(match worker.reports.recv_timeout(ADMISSION_WAIT) {
            Ok(Report::Admitted(runs)) => match worker.reports.recv_timeout(INPUTS_WAIT) {
                Ok(Report::Failed(problem)) => Err(problem),
                _ => Ok(runs),
            },
            Ok(Report::Failed(problem)) => Err(problem),
            Err(RecvTimeoutError::Timeout) => Err(Problem::of("the experiment takes over a minute to check")),
            _ => Err(Problem::of("the experiment could not be checked: its process ended early")),
        })
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        // It may have ended already.
        self.child.kill().ok();
        self.child.wait().ok();
    }
}
