//! Computations during a run.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::agenda::Ticket;
use crate::{Place, RequestId};

/// A computation that can use one core.
pub struct Task {
    pub(crate) request: RequestId,
    pub(crate) place: Place,
    pub(crate) goal: Goal,
    /// It is due at infinity, unless the task is the next at its place to end.
    pub(crate) ticket: Ticket,
    /// The bits of its rate, which is filled in only for a reader.
    shown_mhz: AtomicU64,
}

impl Clone for Task {
    fn clone(&self) -> Self {
        Self::new(self.request, self.place, self.goal, self.ticket)
    }
}

impl Task {
    pub(crate) fn new(request: RequestId, place: Place, goal: Goal, ticket: Ticket) -> Self {
        Self { request, place, goal, ticket, shown_mhz: AtomicU64::new(0) }
    }

    /// The request that started it.
    pub fn request(&self) -> RequestId {
        self.request
    }

    /// Where it runs.
    pub fn place(&self) -> Place {
        self.place
    }

    /// The CPU that it gets. Changes made in this very instant may not show yet.
    pub fn served_mhz(&self) -> f64 {
        f64::from_bits(self.shown_mhz.load(Relaxed))
    }

    pub(super) fn showing(&self, mhz: f64) -> &Self {
        self.shown_mhz.store(mhz.to_bits(), Relaxed);
        self
    }
}

/// The bits of the work at which a task ends, which sort as the amounts do, and how many tasks began before it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Goal(u64, u64);

/// The tasks of one VM or host. All run at the same rate, so one count of work does for all of them, and a change of
/// rate moves only the end of the first.
#[derive(Clone, PartialEq)]
pub(crate) struct Tasks {
    by_goal: BTreeMap<Goal, usize>,
    begun: u64,
    /// What a task has done that has run since there last was none.
    work_mhz_s: f64,
    since_s: f64,
    pub each_mhz: f64,
}

impl Tasks {
    pub const NONE: Self = Self { by_goal: BTreeMap::new(), begun: 0, work_mhz_s: 0.0, since_s: 0.0, each_mhz: 0.0 };

    #[inline]
    pub fn len(&self) -> usize {
        self.by_goal.len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.by_goal.is_empty()
    }

    /// In the order in which they would end.
    pub fn keys(&self) -> impl Iterator<Item = usize> {
        self.by_goal.values().copied()
    }

    /// The one that began last comes first.
    pub fn newest_first(&self) -> Vec<usize> {
        let mut tasks: Vec<(u64, usize)> = self.by_goal.iter().map(|(goal, &key)| (goal.1, key)).collect();
        tasks.sort_unstable();
        tasks.into_iter().rev().map(|(_, key)| key).collect()
    }

    fn work_at(&self, now_s: f64) -> f64 {
        self.work_mhz_s + self.each_mhz * (now_s - self.since_s)
    }

    pub fn left_mhz_s(&self, goal: Goal, now_s: f64) -> f64 {
        (f64::from_bits(goal.0) - self.work_at(now_s)).max(0.0)
    }

    pub fn add(&mut self, key: usize, mhz_s: f64, now_s: f64) -> Goal {
        let goal = Goal((self.work_at(now_s) + mhz_s).to_bits(), self.begun);
        self.begun += 1;
        self.by_goal.insert(goal, key);
        goal
    }

    pub fn remove(&mut self, goal: Goal, is_done: bool, now_s: f64) {
        self.by_goal.remove(&goal);
        if self.is_empty() {
            self.work_mhz_s = 0.0;
            self.each_mhz = 0.0;
        } else if is_done {
            // Rounding must not hold back those with the same goal.
            self.work_mhz_s = self.work_at(now_s).max(f64::from_bits(goal.0));
            self.since_s = now_s;
        }
    }

    pub fn set_rate(&mut self, each_mhz: f64, now_s: f64) {
        self.work_mhz_s = self.work_at(now_s);
        self.since_s = now_s;
        self.each_mhz = each_mhz;
    }

    /// The next to end, and when.
    pub fn first(&self, now_s: f64) -> Option<(usize, f64)> {
        let (&goal, &key) = self.by_goal.first_key_value()?;
        let left_mhz_s = self.left_mhz_s(goal, now_s);
        Some((key, if left_mhz_s > 0.0 { now_s + left_mhz_s / self.each_mhz } else { now_s }))
    }
}
