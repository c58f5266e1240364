//! The HTTP service. It keeps a queue in its root folder, and has each batch done by a process of its own.

mod failure;
pub(crate) mod job;
mod page;
mod queue;
mod root;
mod routes;
mod worker;

use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::error::{Error, Result};
use queue::Queue;
use root::Root;
use worker::Workers;

/// What the service allows.
#[derive(Clone, Copy)]
pub(crate) struct Limits {
    pub batches_at_once: usize,
    pub queue_length: usize,
    pub upload_bytes: u64,
    pub batch: job::Limits,
}

pub(crate) struct Service {
    root: Arc<Root>,
    queue: Arc<Queue>,
    workers: Workers,
    limits: Limits,
    token: String,
}

impl Service {
    /// `program` is this command, which is started again for each batch.
    pub fn open(root: &Path, program: PathBuf, token: String, limits: Limits) -> Result<Self> {
        let root = Arc::new(Root::claim(root)?);
        let queue = Arc::new(Queue::restore(root.clone(), limits.queue_length));
        Ok(Self { workers: Workers::new(program, root.clone(), limits.batch), root, queue, limits, token })
    }

    /// Returns only if it cannot go on.
    pub fn serve(self, listener: TcpListener) -> Result {
        let failed = |cause: std::io::Error| Error::Run(format!("the service cannot go on: {cause}"));
        for _ in 0..self.limits.batches_at_once {
            let queue = self.queue.clone();
            let workers = self.workers.clone();
            std::thread::Builder::new().spawn(move || queue.work_through(&workers)).map_err(failed)?;
        }
        let runtime = tokio::runtime::Builder::new_multi_thread().enable_all().max_blocking_threads(64).build();
        let serving = async {
            listener.set_nonblocking(true)?;
            axum::serve(tokio::net::TcpListener::from_std(listener)?, routes::router(Arc::new(self))).await
        };
        runtime.map_err(failed)?.block_on(serving).map_err(failed)
    }
}

/// In hexadecimal, from the system's source for secrets.
pub(crate) fn random_text<const BYTES: usize>() -> Result<String> {
    let mut bytes = [0; BYTES];
    getrandom::fill(&mut bytes).map_err(|cause| Error::Run(format!("the system gives no random numbers: {cause}")))?;
    Ok(bytes.iter().map(|byte| format!("{byte:02x}")).collect())
}
