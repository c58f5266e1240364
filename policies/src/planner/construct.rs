//! First solutions: job by job, or by diving on the linear relaxation.

use super::cover::covers;
use super::order::detour_cost;
use super::relaxation::{Relaxed, relax};
use super::search::{Limits, Searcher};
use super::state::Job;

/// After this many relaxations, a dive is finished job by job.
const DIVE_ROUNDS: usize = 4;

impl Searcher<'_, '_> {
    /// A lower bound on the cost of one job. Infinite if it cannot be done.
    pub fn floor_of(&self, job: Job) -> f64 {
        match job {
            Job::Relieve(bin) => covers(&self.state, bin, f64::INFINITY, 1).floor,
            Job::Mend(rule) => {
                let culprits = self.state.culprits(rule).unwrap_or_default();
                culprits.into_iter().map(|item| self.state.problem.cost_of(item)).fold(f64::INFINITY, f64::min)
            }
            Job::Place(item) | Job::Evict(item)
                if !(0..self.state.free.len()).any(|bin| self.state.allows(item, bin)) =>
            {
                f64::INFINITY
            }
            Job::Place(item) => match self.state.problem.items[item].sleeps_in {
                Some(bin) if !self.state.allows(item, bin) => self.state.problem.items[item].cost,
                _ => 0.0,
            },
            Job::Evict(item) if self.state.can_evict(item) => self.state.problem.cost_of(item),
            Job::Evict(_) => f64::INFINITY,
        }
    }

    /// Does each job that it can, the largest first. Those that go at their least cost all go before
    /// any that needs a chain of moves, which would use up their room.
    pub fn construct(&mut self, jobs: &[Job]) {
        let problem = self.state.problem;
        let size_of = |job: Job| match job {
            Job::Relieve(bin) => {
                covers(&self.state, bin, f64::INFINITY, 1).best.first().map_or(0.0, |cover| cover.size)
            }
            Job::Place(item) | Job::Evict(item) => problem.size_of(problem.items[item].need),
            Job::Mend(_) => f64::INFINITY,
        };
        let mut jobs: Vec<_> =
            jobs.iter().filter(|&&job| self.state.is_open(job)).map(|&job| (size_of(job), job)).collect();
        jobs.sort_by(|a, b| b.0.total_cmp(&a.0));
        for allowance in [1e-7, 1.0, 3.0, 10.0, f64::INFINITY] {
            for &(_, job) in &jobs {
                // The first round is cheap, and a plan without it would be no use.
                if self.state.is_open(job) && (self.work_left > 0 || allowance < 1.0) {
                    let floor = self.floor_of(job);
                    let ceiling = floor + allowance * problem.typical_cost.max(0.25 * floor);
                    let nodes = 30 + 2 * self.items_involved(job);
                    self.search(&[job], Limits { ceiling, width: 4, nodes, noise: 0.0 });
                }
            }
        }
    }

    fn items_involved(&self, job: Job) -> u64 {
        match job {
            Job::Relieve(bin) => self.state.evictable(bin).count() as u64,
            Job::Place(_) | Job::Evict(_) => 1,
            Job::Mend(rule) => {
                let rule = &self.state.problem.rules.list[rule].rule;
                let on_bins: usize =
                    rule.limited_hosts().iter().map(|&bin| self.state.problem.natives(bin).len()).sum();
                20 + 2 * (on_bins + rule.vm_groups().iter().map(Vec::len).sum::<usize>()) as u64
            }
        }
    }

    /// Follows the surest advice of the relaxation, solves it again for the jobs that remain, and so
    /// on. Returns the cost of the first relaxation.
    pub fn dive(&mut self, jobs: &[Job], bins: &[usize]) -> Option<f64> {
        let mut first_cost = None;
        for _ in 0..DIVE_ROUNDS {
            let open: Vec<Job> = jobs.iter().copied().filter(|&job| self.state.is_open(job)).collect();
            if open.is_empty() {
                break;
            }
            let Some(Relaxed { cost, mut advice }) = relax(self, &open, bins) else { break };
            first_cost.get_or_insert(cost);
            advice.sort_by(|a, b| b.certainty.total_cmp(&a.certainty));
            let mut followed = 0;
            for advice in advice {
                if followed > open.len() / 2 && advice.certainty < 0.99 {
                    break;
                }
                followed += usize::from(self.follow(&advice.moves));
            }
            if followed == 0 || self.work_left == 0 {
                break;
            }
        }
        self.construct(jobs);
        first_cost
    }

    /// Makes all of the moves, if each finds room.
    fn follow(&mut self, moves: &[(usize, usize)]) -> bool {
        let mark = self.state.mark();
        let all_fit = moves.iter().all(|&(item, bin)| {
            let is_allowed = self.state.allows(item, bin);
            self.state.set(item, Some(bin));
            is_allowed && !self.state.free[bin].is_short() && self.state.broken_around(item, bin).is_empty()
        });
        let is_sound = all_fit && detour_cost(&self.state, moves.iter().map(|&(_, bin)| bin)) == Some(0.0);
        if !is_sound {
            self.state.roll_back(mark);
        }
        is_sound
    }
}
