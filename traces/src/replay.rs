//! Streams of events.

use std::sync::Arc;

use restow_sim::Event;

use crate::error::Result;

/// About how many events a batch has: enough to make the calls cheap, few enough to stay in cache.
pub(crate) const BATCH: usize = 2048;

/// A workload as a stream of events in time order.
pub trait Replay {
    /// The next events. Empty at the end.
    fn next_batch(&mut self) -> Result<&[Event]>;
}

/// Says of each VM in turn whether to keep it, given the host that it starts on and the one on record.
pub type Filter<'a> = Box<dyn FnMut(Option<&str>, Option<&str>) -> bool + 'a>;

/// Events that are all in memory, shared with other runs.
pub(crate) struct InMemory {
    pub events: Arc<Vec<Event>>,
    pub next: usize,
}

impl Replay for InMemory {
    fn next_batch(&mut self) -> Result<&[Event]> {
        let first = self.next;
        self.next = self.events.len().min(first + BATCH);
        Ok(&self.events[first..self.next])
    }
}

/// Hands `deliver` the events before `end_s` of a stream and of a short sorted list, in time order.
/// At one instant those of the list come first.
pub fn merge_events<E: From<crate::InputError>>(
    stream: &mut dyn Replay,
    list: &[Event],
    end_s: f64,
    mut deliver: impl FnMut(&[Event]) -> std::result::Result<(), E>,
) -> std::result::Result<(), E> {
    let count_before = |events: &[Event], time_s: f64| events.partition_point(|event| event.time_s < time_s);
    let mut list = &list[..count_before(list, end_s)];
    loop {
        let whole = stream.next_batch()?;
        let mut batch = &whole[..count_before(whole, end_s)];
        let is_last = whole.is_empty() || batch.len() < whole.len();
        while let Some(next) = batch.first() {
            let due;
            (due, list) = list.split_at(list.partition_point(|event| event.time_s <= next.time_s));
            deliver(due)?;
            let earlier;
            (earlier, batch) =
                batch.split_at(count_before(batch, list.first().map_or(f64::INFINITY, |event| event.time_s)));
            deliver(earlier)?;
        }
        if is_last {
            return deliver(list);
        }
    }
}
