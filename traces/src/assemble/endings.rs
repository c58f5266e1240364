//! When the VMs that are alive will end.
//!
//! A heap of them all would miss the cache at every level, so later ones wait unsorted in buckets of time.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use super::Key;

const BUCKET_S: f64 = 8.0;

/// The bits of the time, which sort as it does, then the order of arrival.
type Ending = Reverse<(u64, u64, Key)>;

#[derive(Default)]
pub(super) struct Endings {
    /// All of the buckets up to `horizon`. It is empty only if `later` is.
    soon: BinaryHeap<Ending>,
    horizon: u64,
    later: BTreeMap<u64, Vec<Ending>>,
    count: u64,
    /// How many may be filed again, so that this costs each push a constant.
    credit: usize,
}

impl Endings {
    #[inline]
    pub fn next_s(&self) -> f64 {
        self.soon.peek().map_or(f64::INFINITY, |ending| f64::from_bits(ending.0.0))
    }

    pub fn push(&mut self, time_s: f64, key: Key) {
        let bucket = (time_s / BUCKET_S) as u64;
        let ending = Reverse((time_s.to_bits(), self.count, key));
        self.count += 1;
        self.credit += 2;
        if bucket < self.horizon && self.soon.len() <= self.credit || self.soon.is_empty() {
            // An early arrival that ends late must not keep everything after it in the heap.
            self.horizon = bucket;
            self.credit -= self.soon.len();
            for ending in std::mem::take(&mut self.soon) {
                self.file(ending);
            }
        }
        self.file(ending);
    }

    fn file(&mut self, ending: Ending) {
        match (f64::from_bits(ending.0.0) / BUCKET_S) as u64 {
            bucket if bucket <= self.horizon => self.soon.push(ending),
            bucket => self.later.entry(bucket).or_default().push(ending),
        }
    }

    pub fn pop(&mut self) -> Option<Key> {
        let ending = self.soon.pop()?;
        if self.soon.is_empty()
            && let Some((bucket, endings)) = self.later.pop_first()
        {
            self.horizon = bucket;
            self.soon = endings.into();
        }
        Some(ending.0.2)
    }
}

#[cfg(test)]
mod tests {
    use super::Endings;

    #[test]
    fn endings_come_in_order_of_time_and_then_of_arrival() {
        let mut endings = Endings::default();
        let mut alive = Vec::new();
        let mut now_s = 0.0;
        for key in 0..5000u64 {
            let end_s = now_s + (key * 7919 % 1009 * (key % 3)) as f64;
            endings.push(end_s, key);
            alive.push((end_s as u64, key));
            if key % 3 == 0 {
                alive.sort_unstable();
                let (end_s, first) = alive.remove(0);
                now_s = end_s as f64;
                assert_eq!((endings.next_s(), endings.pop()), (now_s, Some(first)));
            }
        }
        alive.sort_unstable();
        assert!(std::iter::from_fn(|| endings.pop()).eq(alive.into_iter().map(|(_, key)| key)));
    }
}
