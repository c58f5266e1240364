//! Branch and bound over evictions and targets.
//!
//! A branch picks a cover of an overloaded bin, or a bin for an evicted item. That bin may become
//! overloaded in turn, which is how swaps and chains of moves arise. Given enough width and nodes
//! the search is complete, because every solution contains a cover of each bin that overflows.

use rand::RngExt;
use restow_sim::random::Stream;

use super::cover::{cover_floor, covers};
use super::order::detour_cost;
use super::scan::Scan;
use super::state::{Job, State};

/// On a large problem, how many bins are considered for making room by a further eviction.
const WINDOW: usize = 96;

#[derive(Clone, Copy)]
pub(super) struct Limits {
    /// The most that the new moves may cost.
    pub ceiling: f64,
    /// Branches tried at each node.
    pub width: usize,
    pub nodes: u64,
    /// How far chance may reorder the branches, in sizes of a typical item.
    pub noise: f64,
}

/// The state, the random numbers and the work left, which all parts of the planner share.
pub(super) struct Searcher<'p, 'r> {
    pub state: State<'p>,
    pub random: &'r mut Stream,
    pub work_left: u64,
}

pub(super) struct Searched {
    /// Whether the jobs are now done.
    pub solved: bool,
    /// Whether nothing within the ceiling was left unexamined.
    pub exhausted: bool,
}

impl Searcher<'_, '_> {
    pub fn spend(&mut self, work: u64) {
        self.work_left = self.work_left.saturating_sub(work);
    }

    /// Does the jobs as cheaply as it can, or changes nothing.
    pub fn search(&mut self, jobs: &[Job], limits: Limits) -> Searched {
        let mut search = Search {
            start: self.state.mark(),
            ceiling: self.state.cost + limits.ceiling,
            nodes_left: limits.nodes,
            limits,
            searcher: self,
            open: Vec::new(),
            floating: Vec::new(),
            best: None,
            exhausted: true,
        };
        for &job in jobs {
            match job {
                Job::Place(item) => search.floating.push(item),
                other => search.open.push(other),
            }
        }
        search.descend();
        let Search { best, exhausted, .. } = search;
        for &(item, bin) in best.iter().flatten() {
            self.state.set(item, bin);
        }
        Searched { solved: best.is_some(), exhausted }
    }
}

struct Search<'s, 'p, 'r> {
    searcher: &'s mut Searcher<'p, 'r>,
    limits: Limits,
    start: usize,
    ceiling: f64,
    nodes_left: u64,
    /// The other jobs that must end up done. The last is dealt with first.
    open: Vec<Job>,
    /// Items that need a bin. The last is dealt with first.
    floating: Vec<usize>,
    best: Option<Vec<(usize, Option<usize>)>>,
    exhausted: bool,
}

struct Target {
    bin: usize,
    /// A lower bound on the cost that choosing it adds.
    extra_cost: f64,
    rank: f64,
}

impl Search<'_, '_, '_> {
    fn floor_of(&self, bin: usize) -> f64 {
        let free = self.searcher.state.free[bin];
        if free.is_short() { cover_floor(&self.searcher.state, bin, free.shortfall()) } else { 0.0 }
    }

    /// What the moves below this node may cost beyond those that are certain to come.
    fn slack(&self) -> f64 {
        let certain: f64 = self.open.iter().filter_map(|job| job.bin()).map(|bin| self.floor_of(bin)).sum();
        if certain.is_finite() { self.ceiling - self.searcher.state.cost - certain } else { -1.0 }
    }

    fn descend(&mut self) {
        if self.nodes_left == 0 {
            self.exhausted = false;
            return;
        }
        self.nodes_left -= 1;
        self.searcher.spend(10 + self.open.len() as u64);
        let slack = self.slack();
        if slack < 0.0 {
            return;
        }
        if let Some(item) = self.floating.pop() {
            self.branch_on_targets(item, slack);
            self.floating.push(item);
            return;
        }
        let state = &self.searcher.state;
        // What has to move anyway goes first, since it may relieve a bin on the way.
        let forced = self.open.iter().rfind(|&&job| matches!(job, Job::Evict(_)) && state.is_open(job));
        match forced.or_else(|| self.open.iter().rfind(|&&job| state.is_open(job))).copied() {
            Some(Job::Relieve(bin)) => self.branch_on_covers(bin, slack + self.floor_of(bin)),
            Some(Job::Evict(item)) if state.can_evict(item) => self.evict(&[item]),
            Some(Job::Mend(rule)) => {
                let culprits = state.culprits(rule).unwrap_or_default();
                self.exhausted &= culprits.len() <= self.limits.width;
                for item in culprits.into_iter().take(self.limits.width) {
                    self.evict(&[item]);
                }
            }
            Some(_) => {}
            None => self.accept(),
        }
    }

    /// Takes items out of their bins, the one to place first last, and searches on.
    fn evict(&mut self, items: &[usize]) {
        let mark = self.searcher.state.mark();
        for &item in items.iter() {
            self.searcher.state.set(item, None);
        }
        self.floating.extend(items);
        self.descend();
        self.floating.clear();
        self.searcher.state.roll_back(mark);
    }

    fn accept(&mut self) {
        let state = &self.searcher.state;
        let detours = detour_cost(state, state.changed_since(self.start).filter_map(|item| state.at(item)));
        // Another order or a larger set of moves might have avoided the detour.
        self.exhausted &= detours == Some(0.0);
        if let Some(cost) = detours.map(|detours| state.cost + detours).filter(|&cost| cost <= self.ceiling) {
            self.best = Some(state.changed_since(self.start).map(|item| (item, state.at(item))).collect());
            self.ceiling = cost - 1e-7 * state.problem.typical_cost;
        }
    }

    fn branch_on_covers(&mut self, bin: usize, ceiling: f64) {
        let problem = self.searcher.state.problem;
        let mut found = covers(&self.searcher.state, bin, ceiling, self.limits.width);
        self.searcher.spend(found.work);
        self.exhausted &= found.floor_of_rest.is_infinite();
        if self.limits.noise > 0.0 {
            for cover in &mut found.best {
                cover.size = cover.cost / problem.typical_cost + 0.3 * cover.size + self.jitter();
            }
            found.best.sort_by(|a, b| a.size.total_cmp(&b.size));
        }
        for mut cover in found.best {
            let size = |item: usize| problem.size_of(problem.items[item].need);
            cover.items.sort_by(|&a, &b| size(a).total_cmp(&size(b)));
            self.evict(&cover.items);
        }
    }

    fn branch_on_targets(&mut self, item: usize, slack: f64) {
        let ceiling = self.ceiling;
        for target in self.targets(item, slack) {
            if target.extra_cost > slack - if ceiling.is_finite() { ceiling - self.ceiling } else { 0.0 } {
                continue;
            }
            let mark = self.searcher.state.mark();
            let open = self.open.len();
            self.searcher.state.set(item, Some(target.bin));
            let overflow = self.searcher.state.free[target.bin].is_short().then_some(Job::Relieve(target.bin));
            for job in overflow.into_iter().chain(self.searcher.state.broken_around(item, target.bin)) {
                if !self.open.contains(&job) {
                    self.open.push(job);
                }
            }
            self.descend();
            self.open.truncate(open);
            self.searcher.state.roll_back(mark);
        }
    }

    fn jitter(&mut self) -> f64 {
        if self.limits.noise > 0.0 { self.limits.noise * self.searcher.random.random::<f64>() } else { 0.0 }
    }

    /// Puts back the targets that break a rule, and drops those that break one beyond repair. Looks only
    /// as far down the ranking as it must.
    fn weigh_rules(&mut self, item: usize, targets: &mut Vec<Target>) {
        let state = &mut self.searcher.state;
        let mut clean = 0;
        let mut weighed = 0;
        targets.retain_mut(|target| {
            if clean >= self.limits.width {
                return false;
            }
            let mark = state.mark();
            let opens_bin = state.occupants(target.bin).next().is_none();
            state.set(item, Some(target.bin));
            let broken = state.broken_around(item, target.bin);
            let can_mend = broken.iter().all(
                |&job| !matches!(job, Job::Mend(rule) if state.culprits(rule).is_some_and(|items| items.is_empty())),
            );
            state.roll_back(mark);
            clean += usize::from(broken.is_empty());
            weighed += 1;
            target.rank += broken.len() as f64 * if opens_bin { 3.0 } else { 2.0 };
            can_mend
        });
        self.searcher.spend(20 * weighed);
    }

    /// The most promising bins for an item, best first.
    fn targets(&mut self, item: usize, slack: f64) -> Vec<Target> {
        let problem = self.searcher.state.problem;
        let need = problem.items[item].need;
        let domain = problem.rules.domain(item);
        let count = domain.map_or(problem.bins.len(), <[usize]>::len);
        let first = if count > WINDOW { self.searcher.random.random_range(0..count) } else { 0 };
        let mut window_left = if self.limits.width >= count { count } else { WINDOW };
        let mut targets = Vec::new();
        let mut worst_kept = f64::INFINITY;
        let width = self.limits.width;
        let by_rank = |a: &Target, b: &Target| a.rank.total_cmp(&b.rank).then(a.bin.cmp(&b.bin));
        let mut scan = Scan::new([first..count, 0..first], domain, need);
        while let Some(bin) = scan.next(&self.searcher.state.free, window_left > 0) {
            let left = self.searcher.state.free[bin] - need;
            if left.is_short() && window_left == 0 || !self.searcher.state.allows(item, bin) {
                continue;
            }
            let (extra_cost, rank) = if left.is_short() {
                window_left -= 1;
                let already = if self.open.contains(&Job::Relieve(bin)) { self.floor_of(bin) } else { 0.0 };
                let extra_cost = cover_floor(&self.searcher.state, bin, left.shortfall()) - already;
                // A chain ends sooner if each item displaces a smaller one.
                (extra_cost, 1.0 + extra_cost / problem.typical_cost + 0.5 * problem.size_of(left.shortfall()))
            } else {
                // Best fit, which keeps the large gaps for large items.
                let spare = problem.size_of(left);
                (0.0, 0.5 * spare / (1.0 + spare) + if problem.bins[bin].is_asleep { 0.5 } else { 0.0 })
            };
            let fetching = problem.cost_in(item, Some(bin)) - problem.cost_in(item, None);
            let extra_cost = extra_cost + fetching;
            if extra_cost <= slack && extra_cost.is_finite() {
                let detraction = if fetching > 0.0 { 1.0 + fetching / problem.typical_cost } else { 0.0 };
                let rank = rank + detraction + 0.5 * self.jitter();
                targets.extend((rank <= worst_kept).then_some(Target { bin, extra_cost, rank }));
            }
            // One more than the width stays, to show that some were left out.
            if targets.len() >= width.saturating_add(32) && problem.rules.list.is_empty() {
                worst_kept = targets.select_nth_unstable_by(width, by_rank).1.rank;
                targets.truncate(width + 1);
            }
        }
        self.searcher.spend((count / 8 + count.min(WINDOW)) as u64);
        self.exhausted &=
            targets.len() <= self.limits.width && (window_left > 0 || count <= WINDOW.max(self.limits.width));
        if !problem.rules.list.is_empty() {
            targets.sort_unstable_by(by_rank);
            self.weigh_rules(item, &mut targets);
        }
        if targets.len() > self.limits.width {
            targets.select_nth_unstable_by(self.limits.width, by_rank);
            targets.truncate(self.limits.width);
        }
        targets.sort_unstable_by(by_rank);
        targets
    }
}
