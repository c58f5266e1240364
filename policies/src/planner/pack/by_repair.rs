//! Empties bins with the search that repairs. It is slow, but can move VMs that rules tie together, and finds cheap moves.

use crate::planner::search::Searcher;
use crate::planner::state::Job;
use crate::planner::{Effort, Load};

/// After this many bins in a row have resisted, the others are taken to resist too.
const MAX_FAILURES: usize = 4;

impl Searcher<'_, '_> {
    /// Makes the placement as cheap to reach as it can, with no bin that is empty now.
    pub(super) fn cheapen(&mut self, effort: Effort) {
        let problem = self.state.problem;
        let mut floors = vec![0.0; problem.bins.len()];
        for (bin, floor) in floors.iter_mut().enumerate() {
            self.state.closed[bin] = self.state.is_empty(bin);
            if self.state.closed[bin] {
                *floor = problem.natives(bin).iter().map(|&item| problem.cost_of(item)).sum();
            }
        }
        let moves = self.state.moves().len();
        self.work_left = effort.work(moves);
        self.improve(Vec::new(), &floors, floors.iter().sum(), effort.patience(moves));
    }

    pub(super) fn close_bins(&mut self, effort: Effort) {
        let problem = self.state.problem;
        let floors = vec![0.0; problem.bins.len()];
        let mut open: Vec<usize> = Vec::new();
        for bin in 0..problem.bins.len() {
            self.state.closed[bin] = self.state.is_empty(bin);
            open.extend((!self.state.closed[bin]).then_some(bin));
        }
        let mut spare = open.iter().fold(Load::default(), |spare, &bin| spare + self.state.free[bin]);
        self.work_left = effort.work(problem.items.len());
        let mut failures = 0;
        while failures < MAX_FAILURES && self.work_left > 0 {
            open.retain(|&bin| problem.bins[bin].capacity.fits_in(spare));
            let Some(position) = self.easiest_to_close(&open) else { break };
            let bin = open.swap_remove(position);
            if self.close(bin, effort, &floors) {
                spare -= problem.bins[bin].capacity;
                failures = 0;
            } else {
                failures += 1;
            }
        }
    }

    /// Small bins go first, since large ones hold more; then those that are cheap to empty.
    fn easiest_to_close(&mut self, open: &[usize]) -> Option<usize> {
        let state = &self.state;
        let problem = self.state.problem;
        let difficulty = |bin: usize| {
            let items = || state.occupants(bin);
            let cost: f64 =
                items().filter(|&item| problem.items[item].home == Some(bin)).map(|item| problem.cost_of(item)).sum();
            let can_leave = !problem.is_pinned(bin);
            can_leave.then(|| (problem.size_of(problem.bins[bin].capacity) as f32, cost))
        };
        let ranked = open.iter().enumerate().filter_map(|(position, &bin)| Some((difficulty(bin)?, bin, position)));
        let easiest = ranked.min_by(|a, b| a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal));
        self.spend(open.len() as u64);
        easiest.map(|(.., position)| position)
    }

    /// Empties a bin for good, or changes nothing.
    fn close(&mut self, bin: usize, effort: Effort, floors: &[f64]) -> bool {
        self.state.commit();
        self.state.closed[bin] = true;
        let mut jobs: Vec<Job> = self.state.evictable(bin).map(Job::Evict).collect();
        for guest in self.state.guests[bin].clone() {
            self.state.set(guest, None);
            jobs.push(Job::Place(guest));
        }
        self.construct(&jobs);
        self.improve(jobs.clone(), floors, f64::INFINITY, effort.patience(0) / 2);
        let is_closed = jobs.iter().all(|&job| !self.state.is_open(job));
        if !is_closed {
            self.state.roll_back(0);
            self.state.closed[bin] = false;
        }
        is_closed
    }
}
