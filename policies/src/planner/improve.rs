//! Local search: undoes a few related moves, and searches for a way to do without them for less.

use rand::RngExt;

use super::order::detour_cost;
use super::search::{Limits, Searcher};
use super::state::Job;

/// The most moves that one attempt undoes.
const MAX_UNDONE: usize = 14;

impl Searcher<'_, '_> {
    /// `floors` gives, for each bin, the least that leaving it must cost. Stops at a cost of
    /// `bound`, when the work runs out, or after `patience` attempts in a row have gained nothing.
    pub fn improve(&mut self, mut open: Vec<Job>, floors: &[f64], bound: f64, patience: u64) {
        let tolerance = 1e-6 * self.state.problem.typical_cost;
        let mut moved: Vec<usize> = Vec::new();
        let mut fruitless = 0;
        while fruitless < patience && self.work_left > 0 {
            if moved.is_empty() || fruitless % 16 == 0 {
                moved = self.state.moves().into_iter().map(|(item, _)| item).collect();
                self.spend(self.state.free.len() as u64 / 8);
            }
            open.retain(|&job| self.state.is_open(job));
            let cost = self.state.cost;
            let mark = self.state.mark();
            if open.is_empty() && (moved.is_empty() || cost <= bound + tolerance && !self.has_detours(&moved)) {
                return;
            }
            let job = (!open.is_empty() && self.random.random_bool(0.7))
                .then(|| open[self.random.random_range(0..open.len())]);
            let undone = self.choose_moves(&moved, floors, job.is_none());
            let solved = self.redo(&undone, job);
            if !solved {
                self.state.roll_back(mark);
            }
            moved.extend(self.state.changed_since(mark));
            fruitless = if solved && (job.is_some() || self.state.cost < cost - tolerance) { 0 } else { fruitless + 1 };
        }
    }

    /// Redirects each move, the largest first, to the bin that it leaves with the most headroom. That
    /// costs nothing, and a host that is packed to the brim would soon be overloaded again.
    pub fn spread_out(&mut self) {
        let problem = self.state.problem;
        let mut moves = self.state.moves();
        moves.retain(|&(item, bin)| problem.items[item].sleeps_in != Some(bin));
        let size = |item: usize| problem.size_of(problem.items[item].need);
        moves.sort_by(|a, b| size(b.0).total_cmp(&size(a.0)));
        for (item, bin) in moves {
            self.state.set(item, None);
            let need = problem.items[item].need;
            let state = &self.state;
            let headroom = |bin: usize| (state.free[bin] - need).smallest_share_of(problem.bins[bin].capacity);
            let is_free_at_once = |&bin: &usize| {
                need.fits_in(state.free[bin]) && problem.items[item].present.fits_in(state.free_throughout[bin])
            };
            let domain = problem.rules.domain(item);
            let all = 0..if domain.is_some() { 0 } else { problem.bins.len() };
            let others = all.chain(domain.unwrap_or_default().iter().copied()).filter(is_free_at_once);
            let others = others.filter(|&other| !problem.bins[other].is_asleep || !state.guests[other].is_empty());
            let roomiest = others.fold((headroom(bin), bin), |best, other| match headroom(other) {
                room if room > best.0 && state.allows(item, other) => (room, other),
                _ => best,
            });
            self.state.set(item, Some(roomiest.1));
            let clashes = problem.natives(roomiest.1).iter().any(|&native| problem.rules.clash(item, native));
            if clashes
                || problem.rules.limits_sets_in_passing()
                || !self.state.broken_around(item, roomiest.1).is_empty()
            {
                self.state.set(item, Some(bin));
            }
        }
    }

    fn has_detours(&self, moved: &[usize]) -> bool {
        detour_cost(&self.state, moved.iter().filter_map(|&item| self.state.at(item))) != Some(0.0)
    }

    /// Sends items home, then does the jobs that this opens and `also`. Without `also`, the new moves
    /// may cost no more than the old ones.
    fn redo(&mut self, undone: &[usize], also: Option<Job>) -> bool {
        let problem = self.state.problem;
        let cost = self.state.cost;
        let detours = detour_cost(&self.state, undone.iter().filter_map(|&item| self.state.at(item)));
        let mut jobs: Vec<Job> = Vec::new();
        for &item in undone {
            let home = problem.items[item].home;
            self.state.set(item, home);
        }
        for &item in undone {
            let opened = match problem.items[item].home {
                Some(home) => [Job::Relieve(home), Job::Evict(item)]
                    .into_iter()
                    .chain(self.state.broken_around(item, home))
                    .collect(),
                None => vec![Job::Place(item)],
            };
            for job in opened.into_iter().filter(|&job| job.bin().is_some() || self.state.is_open(job)) {
                if !jobs.contains(&job) {
                    jobs.insert(self.random.random_range(0..=jobs.len()), job);
                }
            }
        }
        jobs.extend(also.filter(|job| !jobs.contains(job)));
        let allowance = match (also, detours) {
            (Some(job), _) => self.floor_of(job) + problem.typical_cost * self.random.random_range(1.0..12.0),
            (None, Some(detours)) => detours + 1e-8 * problem.typical_cost,
            (None, None) => f64::INFINITY,
        };
        let noise = self.random.random_range(0.0..0.6);
        let nodes = 60 + 12 * undone.len() as u64;
        self.search(&jobs, Limits { ceiling: cost - self.state.cost + allowance, width: 3, nodes, noise }).solved
    }

    /// A few moves that bear on each other. `moved` may list items that have gone home since.
    fn choose_moves(&mut self, moved: &[usize], floors: &[f64], from_waste: bool) -> Vec<usize> {
        let wanted = self.random.random_range(2..=MAX_UNDONE);
        let mut chosen = Vec::new();
        for attempt in 0..if moved.is_empty() { 0 } else { 64 } {
            let item = moved[self.random.random_range(0..moved.len())];
            let is_wasteful = || self.state.problem.items[item].home.is_some_and(|home| self.overpays(home, floors));
            if chosen.is_empty() && from_waste && attempt < 32 && !is_wasteful() {
                continue;
            }
            self.add_with_related(item, wanted, &mut chosen);
            if chosen.len() >= wanted {
                break;
            }
        }
        chosen
    }

    /// Whether more leaves a bin than has to.
    pub fn overpays(&self, bin: usize, floors: &[f64]) -> bool {
        let problem = self.state.problem;
        let paid: f64 = self.state.departures(bin).map(|(item, _)| problem.cost_of(item)).sum();
        paid > floors[bin] + 1e-6 * problem.typical_cost
    }

    /// Related are the moves that leave or enter a move's source or target.
    fn add_with_related(&mut self, first: usize, wanted: usize, chosen: &mut Vec<usize>) {
        let mut reached = vec![first];
        while chosen.len() < wanted && !reached.is_empty() {
            let item = reached.remove(0);
            let home = self.state.problem.items[item].home;
            let at = self.state.at(item);
            if at == home || at.is_none() || chosen.contains(&item) {
                continue;
            }
            chosen.push(item);
            for bin in [home, at].into_iter().flatten() {
                if self.random.random_bool(0.8) {
                    reached.extend(
                        self.state.departures(bin).map(|(item, _)| item).chain(self.state.guests[bin].iter().copied()),
                    );
                }
            }
        }
    }
}
