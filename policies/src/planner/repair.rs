//! The stages of a repair, and what each of them proves.

use restow_sim::random::Stream;
use restow_sim::rules::Rule;

use super::search::{Limits, Searched, Searcher};
use super::state::{Job, State};
use super::{Effort, Load, Obstacle, Problem, Solution};

/// The most jobs and bins in one linear program.
const PART_JOBS: usize = 40;
const PART_BINS: usize = 128;

/// Resolves as many jobs as it can, and among such plans seeks the one that moves least.
pub fn repair(problem: &Problem, effort: Effort, random: &mut Stream) -> Solution {
    let Repaired { mut searcher, bound, obstacle } = Repaired::of(problem, effort, random);
    searcher.spread_out();
    Solution { obstacle, ..Solution::of(problem, &searcher.state.moves(), bound) }
}

pub(super) struct Repaired<'p, 'r> {
    pub searcher: Searcher<'p, 'r>,
    pub bound: f64,
    pub obstacle: Option<Obstacle>,
}

impl<'p, 'r> Repaired<'p, 'r> {
    pub fn of(problem: &'p Problem, effort: Effort, random: &'r mut Stream) -> Self {
        let mut searcher = Searcher { state: State::new(problem), random, work_left: 0 };
        let (jobs, impossible): (Vec<Job>, Vec<Job>) =
            searcher.state.open_jobs().into_iter().partition(|&job| searcher.floor_of(job).is_finite());
        let mut obstacle = impossible.first().map(|&job| Obstacle::Job(job)).or_else(|| shortage(&searcher.state));
        let floors = searcher.floors(&jobs);
        let of_starts =
            jobs.iter().filter(|&&job| matches!(job, Job::Place(item) if problem.items[item].sleeps_in.is_some()));
        let mut bound: f64 = floors.iter().sum::<f64>() + of_starts.map(|&job| searcher.floor_of(job)).sum::<f64>();
        let is_settled =
            |searcher: &Searcher<'_, '_>, bound: f64| searcher.score(&jobs) <= (0, bound + 2e-6 * problem.typical_cost);
        // When not everything can be done, it matters less what the rest costs.
        let effort = if obstacle.is_some() { Effort::times(effort.0.min(0.25)) } else { effort };

        searcher.work_left = effort.work(jobs.len());
        searcher.construct(&jobs);
        if !is_settled(&searcher, bound) && obstacle.is_none() {
            searcher.work_left = effort.work(jobs.len());
            bound = bound.max(searcher.try_relaxation(&jobs, &floors).unwrap_or(0.0));
        }
        searcher.work_left = effort.work(jobs.len());
        searcher.improve(jobs.clone(), &floors, bound, effort.patience(jobs.len()));
        if !is_settled(&searcher, bound) && obstacle.is_none() {
            let nodes = effort.work(0) / (200 + 2 * problem.bins.len() as u64);
            obstacle = searcher.find_impossible(&jobs, nodes).map(Obstacle::Job);
            match (obstacle.is_none() && problem.bins.len() <= PART_BINS)
                .then(|| searcher.try_everything(&jobs, nodes))
                .flatten()
            {
                Some(f64::INFINITY) => obstacle = Some(Obstacle::NoPlacement),
                optimum => bound = bound.max(optimum.unwrap_or(0.0)),
            }
        }
        Self { searcher, bound, obstacle }
    }
}

/// What the bins lack in total, wherever the items go.
fn shortage(start: &State<'_>) -> Option<Obstacle> {
    let problem = start.problem;
    let usable = (0..problem.bins.len()).filter(|&bin| !problem.rules.must_be_off(bin));
    let capacity = usable.fold(Load::default(), |sum, bin| sum + problem.bins[bin].capacity.max(Load::default()));
    let left = problem.items.iter().fold(capacity, |left, item| left - item.need);
    left.0.iter().position(|&amount| amount < 0.0).map(Obstacle::Shortage).or_else(|| {
        let is_crowded = |rule: &Rule| {
            let Rule::Spread { vms } = rule else { return false };
            let has_seat = |&bin: &usize| {
                vms.iter()
                    .any(|&item| start.at(item) == Some(bin) && start.permits(item, bin) || start.allows(item, bin))
            };
            (0..problem.bins.len()).filter(has_seat).take(vms.len()).count() < vms.len()
        };
        let can_be_crowded =
            |&(index, _): &(usize, &Rule)| start.culprits(index).is_some() || problem.bins.len() <= PART_BINS;
        let rules = problem.rules.list.iter().map(|constraint| &constraint.rule).enumerate();
        rules
            .filter(can_be_crowded)
            .find(|(_, rule)| is_crowded(rule))
            .map(|(index, _)| Obstacle::Job(Job::Mend(index)))
    })
}

impl Searcher<'_, '_> {
    /// Jobs left open, then cost: less is better.
    fn score(&self, jobs: &[Job]) -> (usize, f64) {
        (jobs.iter().filter(|&&job| self.state.is_open(job)).count(), self.state.cost)
    }

    fn floors(&self, jobs: &[Job]) -> Vec<f64> {
        let problem = self.state.problem;
        let mut floors = vec![0.0; problem.bins.len()];
        for &job in jobs {
            if let Job::Evict(item) = job {
                problem.items[item].home.inspect(|&home| floors[home] += problem.cost_of(item));
            }
        }
        for bin in jobs.iter().filter_map(|job| job.bin()) {
            floors[bin] = self.floor_of(Job::Relieve(bin)).max(floors[bin]);
        }
        floors
    }

    fn send_home(&mut self, items: impl IntoIterator<Item = usize>) {
        for item in items {
            self.state.set(item, self.state.problem.items[item].home);
        }
    }

    fn send_all_home(&mut self) {
        self.send_home(self.state.moves().into_iter().map(|(item, _)| item));
    }

    /// Solves a part of the problem again by a dive, and keeps the result if it is better. A small
    /// problem is one part, and then this returns a lower bound.
    fn try_relaxation(&mut self, jobs: &[Job], floors: &[f64]) -> Option<f64> {
        let problem = self.state.problem;
        let before = self.score(jobs);
        let mark = self.state.mark();
        let is_whole = problem.bins.len() <= PART_BINS && jobs.len() <= PART_JOBS;
        let part = if is_whole { jobs.to_vec() } else { self.worst_jobs(jobs, floors) };
        if is_whole {
            self.send_all_home();
        } else {
            let sources = part.iter().filter_map(|job| job.bin());
            self.send_home(
                sources.flat_map(|bin| self.state.departures(bin).map(|(item, _)| item)).collect::<Vec<_>>(),
            );
        }
        let cost = self.dive(&part, &self.bins_for(&part));
        let is_new_harm =
            |job: &Job| job.bin().map_or_else(|| !jobs.contains(job), |bin| !self.state.guests[bin].is_empty());
        if self.score(jobs) >= before || self.state.open_jobs().iter().any(is_new_harm) {
            self.state.roll_back(mark);
        }
        // The margin covers the solver's tolerance.
        cost.filter(|_| is_whole).map(|cost| cost - 1e-6 * problem.typical_cost)
    }

    fn search_completely(&mut self, jobs: &[Job], ceiling: f64, nodes: u64) -> Searched {
        let mut searched = self.search(jobs, Limits { ceiling, width: usize::MAX, nodes, noise: 0.0 });
        searched.exhausted &= !self.state.problem.rules.limits_sets_in_passing();
        searched
    }

    /// An open job that cannot be done even if it is the only one.
    fn find_impossible(&mut self, jobs: &[Job], nodes: u64) -> Option<Job> {
        let open: Vec<Job> = jobs.iter().copied().filter(|&job| self.state.is_open(job)).take(4).collect();
        open.into_iter().find(|&job| {
            let mark = self.state.mark();
            self.send_all_home();
            let Searched { solved, exhausted } = self.search_completely(&[job], f64::INFINITY, nodes / 8);
            self.state.roll_back(mark);
            exhausted && !solved
        })
    }

    /// Searches the whole problem for a better solution. If that ends within so many nodes, returns the
    /// optimum, which is infinite where there is no solution.
    fn try_everything(&mut self, jobs: &[Job], nodes: u64) -> Option<f64> {
        let (open, cost) = self.score(jobs);
        let mark = self.state.mark();
        let known = if open == 0 { cost } else { f64::INFINITY };
        self.send_all_home();
        let Searched { solved, exhausted } =
            self.search_completely(jobs, known - 1e-6 * self.state.problem.typical_cost, nodes);
        if !solved {
            self.state.roll_back(mark);
        }
        exhausted.then_some(if solved { self.state.cost } else { known })
    }

    /// The overloaded bins that are open or cost more than their floor, as many as make a quick part.
    fn worst_jobs(&self, jobs: &[Job], floors: &[f64]) -> Vec<Job> {
        let is_bad = |&job: &Job| job.bin().is_some_and(|bin| self.state.is_open(job) || self.overpays(bin, floors));
        jobs.iter().copied().filter(is_bad).take(PART_JOBS / 4).collect()
    }

    /// The bins of some jobs, and the roomiest of the others.
    fn bins_for(&self, jobs: &[Job]) -> Vec<usize> {
        let problem = self.state.problem;
        let mut bins: Vec<usize> = (0..problem.bins.len()).collect();
        if bins.len() > PART_BINS {
            let room =
                |bin: usize| if problem.bins[bin].is_asleep { 0.0 } else { problem.size_of(self.state.free[bin]) };
            bins.select_nth_unstable_by(PART_BINS / 4, |&a, &b| room(b).total_cmp(&room(a)).then(a.cmp(&b)));
            bins.truncate(PART_BINS / 4);
            bins.extend(jobs.iter().filter_map(|job| job.bin()));
            bins.sort_unstable();
            bins.dedup();
        }
        bins
    }
}
