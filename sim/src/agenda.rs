//! What is due when: a binary heap whose entries can be moved and cancelled.
//!
//! An entry that is put off keeps its place until it comes to the top. Transfers that share a link are put off and
//! brought forward again each time that one of them joins or leaves.

use slab::Slab;

/// Refers to an entry until it is popped or cancelled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Ticket(usize);

#[derive(Clone, Copy)]
struct Node {
    /// No later than its entry's time, and at the top the same.
    time_s: f64,
    /// Entries of one instant leave in the order they were made.
    order: u64,
    entry: usize,
}

impl Node {
    fn precedes(&self, other: &Self) -> bool {
        (self.time_s, self.order) < (other.time_s, other.order)
    }
}

#[derive(Clone)]
struct Entry<T> {
    item: T,
    time_s: f64,
    position: usize,
}

#[derive(Clone)]
pub(crate) struct Agenda<T> {
    heap: Vec<Node>,
    entries: Slab<Entry<T>>,
    made: u64,
}

impl<T> Agenda<T> {
    pub fn new() -> Self {
        Self { heap: Vec::new(), entries: Slab::new(), made: 0 }
    }

    pub fn next_time_s(&self) -> f64 {
        self.heap.first().map_or(f64::INFINITY, |node| node.time_s)
    }

    pub fn schedule(&mut self, time_s: f64, item: T) -> Ticket {
        let position = self.heap.len();
        let entry = self.entries.insert(Entry { item, time_s, position });
        self.heap.push(Node { time_s, order: self.made, entry });
        self.made += 1;
        self.restore(position);
        Ticket(entry)
    }

    #[inline]
    pub fn reschedule(&mut self, ticket: Ticket, time_s: f64) {
        let entry = &mut self.entries[ticket.0];
        entry.time_s = time_s;
        let position = entry.position;
        if position == 0 {
            self.correct_top();
        } else if time_s < self.heap[position].time_s {
            self.heap[position].time_s = time_s;
            self.restore(position);
        }
    }

    pub fn cancel(&mut self, ticket: Ticket) -> T {
        let Entry { item, position, .. } = self.entries.remove(ticket.0);
        self.heap.swap_remove(position);
        if position < self.heap.len() {
            self.heap[position].time_s = self.entries[self.heap[position].entry].time_s;
            self.restore(position);
            self.correct_top();
        }
        item
    }

    fn correct_top(&mut self) {
        while self.heap[0].time_s.to_bits() != self.entries[self.heap[0].entry].time_s.to_bits() {
            self.heap[0].time_s = self.entries[self.heap[0].entry].time_s;
            self.restore(0);
        }
    }

    pub fn pop_due(&mut self, now_s: f64) -> Option<T> {
        let first = *self.heap.first().filter(|node| node.time_s <= now_s)?;
        Some(self.cancel(Ticket(first.entry)))
    }

    /// Moves the node at `position` up or down to where it belongs.
    fn restore(&mut self, mut position: usize) {
        let node = self.heap[position];
        while position > 0 && node.precedes(&self.heap[(position - 1) / 2]) {
            self.put(position, self.heap[(position - 1) / 2]);
            position = (position - 1) / 2;
        }
        loop {
            let mut child = 2 * position + 1;
            if child + 1 < self.heap.len() && self.heap[child + 1].precedes(&self.heap[child]) {
                child += 1;
            }
            if child >= self.heap.len() || !self.heap[child].precedes(&node) {
                break;
            }
            self.put(position, self.heap[child]);
            position = child;
        }
        self.put(position, node);
    }

    fn put(&mut self, position: usize, node: Node) {
        self.heap[position] = node;
        self.entries[node.entry].position = position;
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::Agenda;

    proptest! {
        #[test]
        fn pops_like_a_stable_sort(plans in prop::collection::vec((0..20u8, 0..20u8, 0..3u8), 0..60)) {
            let mut agenda = Agenda::new();
            let tickets: Vec<_> = plans.iter().enumerate().map(|(i, plan)| agenda.schedule(plan.0.into(), i)).collect();
            let mut expected = Vec::new();
            for (i, (&(first, second, fate), ticket)) in plans.iter().zip(tickets).enumerate() {
                match fate {
                    0 => expected.push((first, i)),
                    1 => {
                        agenda.reschedule(ticket, second.into());
                        expected.push((second, i));
                    }
                    _ => prop_assert_eq!(agenda.cancel(ticket), i),
                }
            }
            expected.sort();
            let popped: Vec<_> = std::iter::from_fn(|| agenda.pop_due(20.0)).collect();
            prop_assert_eq!(popped, expected.into_iter().map(|(_, i)| i).collect::<Vec<_>>());
        }
    }
}
