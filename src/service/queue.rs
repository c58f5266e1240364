//! The batches that were accepted, and whose turn it is. A state is on disk before anyone is told of it.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::mpsc::RecvTimeoutError;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, SystemTime};

use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::failure::{Answer, Failure, Problem};
use super::job::Report;
use super::random_text;
use super::root::{RESULTS, Root};
use super::worker::Workers;
use crate::results::Folder;

/// How soon a batch notices that it was cancelled.
const GLANCE: Duration = Duration::from_millis(50);

/// A process that is killed from outside is started again, but one that always dies is not.
const ATTEMPTS: usize = 3;

const MOST_MESSAGES: usize = 200;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub(super) enum State {
    Queued,
    Running,
    Done,
    Failed,
    Cancelled,
}

/// A batch, and how far it is.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub(super) struct BatchStatus {
    pub id: String,
    pub name: String,
    pub state: State,
    /// The share that is done, from 0 to 1.
    pub progress: f64,
    /// How many runs it has. None for a folder that the command line made.
    pub runs: Option<usize>,
    /// Unix time.
    pub submitted_s: f64,
    /// Why it failed.
    pub error: Option<String>,
    /// The notes and warnings that the command line would print.
    pub messages: Vec<String>,
}

fn unix_s(time: SystemTime) -> f64 {
    time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs_f64()
}

impl BatchStatus {
    fn of_folder(id: &str, folder: &Path) -> Self {
        Self {
            id: id.to_owned(),
            name: id.to_owned(),
            state: State::Done,
            progress: 1.0,
            runs: None,
            submitted_s: folder.metadata().and_then(|it| it.modified()).map_or(0.0, unix_s),
            error: None,
            messages: Vec::new(),
        }
    }
}

pub(super) struct Queue {
    root: Arc<Root>,
    most_queued: usize,
    batches: Mutex<BTreeMap<String, BatchStatus>>,
    has_more: Condvar,
}

impl Queue {
    /// Batches that were running are queued again, and go on from their finished runs.
    pub fn restore(root: Arc<Root>, most_queued: usize) -> Self {
        let files = root.accepted().read_dir().into_iter().flatten().flatten().map(|entry| entry.path());
        let states = files.filter(|file| file.extension().is_some_and(|ending| ending == "json"));
        let batches = states.filter_map(|file| serde_json::from_slice::<BatchStatus>(&std::fs::read(file).ok()?).ok());
        let batches = batches.map(|batch| (batch.id.clone(), batch)).collect();
        Self { root, most_queued, batches: Mutex::new(batches), has_more: Condvar::new() }
    }

    fn batches(&self) -> MutexGuard<'_, BTreeMap<String, BatchStatus>> {
        self.batches.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn experiment_of(&self, id: &str) -> PathBuf {
        self.root.accepted().join(format!("{id}.toml"))
    }

    fn store(&self, batch: &BatchStatus) -> io::Result<()> {
        self.root.write_durably(&self.root.accepted().join(format!("{}.json", batch.id)), &serde_json::to_vec(batch)?)
    }

    fn refuse_if_full(&self, batches: &BTreeMap<String, BatchStatus>) -> Answer<()> {
        if batches.values().filter(|batch| batch.state == State::Queued).count() < self.most_queued {
            return Ok(());
        }
        let cause = format!("the queue is at its limit of {} batches; try again later", self.most_queued);
        Err(Failure::new(StatusCode::TOO_MANY_REQUESTS, cause))
    }

    pub fn check_room(&self) -> Answer<()> {
        self.refuse_if_full(&self.batches())
    }

    pub fn add(&self, name: String, experiment: &[u8], runs: usize) -> Answer<BatchStatus> {
        let batch = BatchStatus {
            id: random_text::<6>()?,
            name,
            state: State::Queued,
            progress: 0.0,
            runs: Some(runs),
            submitted_s: unix_s(SystemTime::now()),
            error: None,
            messages: Vec::new(),
        };
        let mut batches = self.batches();
        self.refuse_if_full(&batches)?;
        self.root.write_durably(&self.experiment_of(&batch.id), experiment)?;
        self.store(&batch)?;
        batches.insert(batch.id.clone(), batch.clone());
        self.has_more.notify_one();
        Ok(batch)
    }

    pub fn status(&self, id: &str) -> Answer<BatchStatus> {
        let accepted = self.batches().get(id).cloned();
        let status = accepted.or_else(|| Some(BatchStatus::of_folder(id, &self.root.results_of(id)?)));
        status.ok_or_else(|| Failure::not_found("batch"))
    }

    /// The newest first.
    pub fn all(&self) -> Vec<BatchStatus> {
        let mut all = self.batches().clone();
        for id in self.root.results() {
            all.extend(self.status(&id).ok().map(|status| (id, status)));
        }
        let mut all: Vec<BatchStatus> = all.into_values().collect();
        all.sort_by(|a, b| b.submitted_s.total_cmp(&a.submitted_s));
        all
    }

    pub fn cancel(&self, id: &str) -> Answer<BatchStatus> {
        let has_ended = self.end(id, State::Cancelled, None)?;
        let status = self.status(id)?;
        if has_ended || status.state == State::Cancelled {
            return Ok(status);
        }
        Err(Failure::new(StatusCode::CONFLICT, "the batch has ended already"))
    }

    /// Returns false if it had ended before.
    fn end(&self, id: &str, state: State, error: Option<String>) -> io::Result<bool> {
        let mut batches = self.batches();
        let is_open = |batch: &&mut BatchStatus| matches!(batch.state, State::Queued | State::Running);
        let Some(batch) = batches.get_mut(id).filter(is_open) else { return Ok(false) };
        let progress = if state == State::Done { 1.0 } else { batch.progress };
        *batch = BatchStatus { state, error, progress, ..batch.clone() };
        self.store(batch).map(|()| true)
    }

    /// Does one batch after another, the oldest first, for ever.
    pub fn work_through(&self, workers: &Workers) {
        loop {
            let id = self.take_next();
            let out = Path::new(RESULTS).join(&id);
            let died = || Err(Problem::of("its process died again and again; the machine may be short of memory"));
            let outcome = (0..ATTEMPTS).find_map(|_| self.attempt(&id, &out, workers)).unwrap_or_else(died);
            // A batch that was cut off still has the runs that it finished.
            Folder::catch_up(&self.root.path.join(out)).ok();
            let state = if outcome.is_ok() { State::Done } else { State::Failed };
            // If that cannot be stored, the next start finds the batch queued, and it goes on from what it has.
            self.end(&id, state, outcome.err().map(|problem| problem.error)).ok();
        }
    }

    fn take_next(&self) -> String {
        let mut batches = self.batches();
        loop {
            let queued = batches.values_mut().filter(|batch| batch.state == State::Queued);
            if let Some(oldest) = queued.min_by(|a, b| a.submitted_s.total_cmp(&b.submitted_s)) {
                oldest.state = State::Running;
                return oldest.id.clone();
            }
            batches = self.has_more.wait(batches).unwrap_or_else(PoisonError::into_inner);
        }
    }

    /// None if its process died without a word.
    fn attempt(&self, id: &str, out: &Path, workers: &Workers) -> Option<Result<(), Problem>> {
        let worker = match workers.start(&self.experiment_of(id), Some(out)) {
            Ok(worker) => worker,
            Err(cause) => return Some(Err(Problem::of(format!("its process cannot be started: {cause}")))),
        };
        loop {
            let report = worker.reports.recv_timeout(GLANCE);
            let mut batches = self.batches();
            let Some(batch) = batches.get_mut(id).filter(|batch| batch.state == State::Running) else {
                return Some(Ok(()));
            };
            match report {
                Ok(Report::Admitted(_)) => batch.messages.clear(),
                Ok(Report::Progress(share)) => batch.progress = share,
                Ok(Report::Message(text)) if batch.messages.len() < MOST_MESSAGES => batch.messages.push(text),
                Ok(Report::Finished) => return Some(Ok(())),
                Ok(Report::Failed(problem)) => return Some(Err(problem)),
                Ok(Report::Message(_)) | Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return None,
            }
        }
    }
}
