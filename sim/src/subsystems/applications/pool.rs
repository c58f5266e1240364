//! Passive resources: tokens, vCPUs and memory, each with a queue in order of arrival.

use std::collections::VecDeque;

use super::{Applications, Block};
use crate::resources::exceeds;

#[derive(Clone)]
pub(super) struct Pool {
    pub capacity: f64,
    pub taken: f64,
    /// Processes, each with what it wants.
    queue: VecDeque<(usize, f64)>,
}

impl Pool {
    pub fn new(capacity: f64) -> Self {
        Self { capacity, taken: 0.0, queue: VecDeque::new() }
    }

    fn has(&self, amount: f64) -> bool {
        // Rounding must not keep what is wholly free from one who wants it all.
        self.taken < 1e-9 * self.capacity || !exceeds(self.taken + amount, self.capacity)
    }
}

impl Applications {
    /// Takes the amount now, or else when the process is woken.
    pub(super) fn acquire(&mut self, process: usize, number: usize, amount: f64) {
        let pool = &mut self.pools[number];
        if pool.queue.is_empty() && pool.has(amount) {
            pool.taken += amount;
        } else {
            pool.queue.push_back((process, amount));
            self.processes[process].block = Some(Block::Pool(number));
        }
    }

    pub(super) fn release(&mut self, number: usize, amount: f64) {
        self.pools[number].taken -= amount;
        while let pool = &mut self.pools[number]
            && let Some(&(process, amount)) = pool.queue.front()
            && pool.has(amount)
        {
            pool.queue.pop_front();
            pool.taken += amount;
            self.wake(process);
        }
    }

    /// Takes a process out of a queue as though it had got what it wanted, so that it can give back all that it lists.
    pub(super) fn withdraw(&mut self, process: usize, number: usize) {
        let pool = &mut self.pools[number];
        let position = pool.queue.iter().position(|waiting| waiting.0 == process);
        pool.taken += position.and_then(|position| pool.queue.remove(position)).map_or(0.0, |waiting| waiting.1);
    }

    pub(super) fn give_up_seat(&mut self, process: usize) {
        if let Some(pool) = self.processes[process].seat.take() {
            self.release(pool, 1.0);
        }
    }
}
