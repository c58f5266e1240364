//! The workload's events that an engine has been given and has not reached. Clones share them.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use crate::Event;

#[derive(Clone, Default)]
pub(super) struct Backlog {
    /// None is used up.
    batches: VecDeque<Arc<[Event]>>,
    /// Of the first batch.
    applied: usize,
}

impl Backlog {
    pub fn push(&mut self, events: Arc<[Event]>) {
        if !events.is_empty() {
            self.batches.push_back(events);
        }
    }

    pub fn next_time_s(&self) -> Option<f64> {
        Some(self.batches.front()?[self.applied].time_s)
    }

    /// The next event and those after it in its batch that have the same time.
    pub fn take_instant(&mut self) -> Option<(Arc<[Event]>, Range<usize>)> {
        let batch = self.batches.front()?.clone();
        let start = self.applied;
        let followers = batch[start + 1..].iter().take_while(|event| event.time_s == batch[start].time_s);
        let end = start + 1 + followers.count();
        self.applied = end;
        if end == batch.len() {
            self.batches.pop_front();
            self.applied = 0;
        }
        Some((batch, start..end))
    }
}
