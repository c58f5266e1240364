//! Does something now and then on a thread of its own.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::JoinHandle;
use std::time::Duration;

/// Dropping it ends the thread, and waits for that.
pub(super) struct Ticker(Option<(mpsc::Sender<()>, JoinHandle<()>)>);

impl Ticker {
    /// Calls `tick` after each wait, and a last time with `true` when it is dropped. Without a thread to be had, never.
    pub fn start(
        waits: impl Iterator<Item = Duration> + Send + 'static,
        mut tick: impl FnMut(bool) + Send + 'static,
    ) -> Self {
        let (sender, stop) = mpsc::channel();
        let thread = std::thread::Builder::new().spawn(move || {
            for _ in waits.take_while(|&wait| stop.recv_timeout(wait) == Err(RecvTimeoutError::Timeout)) {
                tick(false);
            }
            tick(true);
        });
        Self(thread.ok().map(|thread| (sender, thread)))
    }
}

impl Drop for Ticker {
    fn drop(&mut self) {
        if let Some((sender, thread)) = self.0.take() {
            drop(sender);
            thread.join().ok();
        }
    }
}
