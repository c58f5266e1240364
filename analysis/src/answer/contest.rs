//! Chooses the policy that best meets a goal.
//!
//! Those that qualify are the ones within the user's limits, or with no goal those that serve about as well as the best.
//! The lowest objective among them wins.

use super::judgement::{Judgement, Outcome};
use super::qualifying::{Entrant, Excess, behind_the_best, is_over, over_limits, tolerance, worst_share};
use super::yardstick::{Difference, Level, Yardstick};
use crate::metrics::Metric;
use crate::sample::Measured;

/// Why another choice could be the right one.
pub(crate) enum Doubt {
    /// The interval of an entrant's mean has a limit within it.
    Limit { entrant: usize, metric: Metric },
    /// A rival could do materially better in this.
    Rival { entrant: usize, metric: Metric },
    /// A rival is ruled out by service that could be worse by chance.
    RuledOut { entrant: usize, metric: Metric },
}

/// Entrants go by their numbers.
pub(crate) struct Choice {
    /// The winner, or if none qualifies the one that comes nearest.
    pub first: usize,
    pub runner_up: Option<usize>,
    pub doubt: Option<Doubt>,
}

pub(crate) struct Contest<'m> {
    pub yardstick: Yardstick<'m>,
    pub objective: &'m Measured,
    /// What breaks a tie in the objective.
    judged: &'m [&'m Measured],
    pub entrants: Vec<Entrant>,
    objectives: Vec<Level>,
    /// Of each entrant, the worst first.
    pub excesses: Vec<Vec<Excess>>,
    /// The largest share of an excess that still qualifies.
    tolerance: f64,
}

impl<'m> Contest<'m> {
    /// None without entrants, or if one lacks the objective.
    pub fn new(yardstick: Yardstick<'m>, judged: &'m [&'m Measured], entrants: Vec<Entrant>) -> Option<Self> {
        let objective = Measured::find(yardstick.all, yardstick.goal.objective())?;
        let objectives = entrants.iter().map(|entrant| Level::of(objective, &entrant.sample)).collect::<Option<_>>()?;

        let is_stated = yardstick.goal.is_stated();
        let excesses =
            if is_stated { over_limits(&yardstick, &entrants) } else { behind_the_best(&yardstick, &entrants) };
        let least = excesses.iter().map(|excesses| worst_share(excesses)).reduce(f64::min)?;
        let tolerance = if is_stated { 0.0 } else { tolerance(least) };
        Some(Self { yardstick, objective, judged, entrants, objectives, excesses, tolerance })
    }

    pub fn qualifies(&self, entrant: usize) -> bool {
        worst_share(&self.excesses[entrant]) <= self.tolerance
    }

    pub fn objective_of(&self, entrant: usize) -> f64 {
        self.objectives[entrant].mean
    }

    /// Whether the first has a materially lower objective than the second.
    pub fn is_lower(&self, entrant: usize, other: usize) -> bool {
        let own = self.objectives[entrant];
        let other = self.objectives[other];
        other.mean - own.mean > self.yardstick.margin(&self.objective.metric, own, other)
    }

    /// How an entrant differs from another in the objective, and then in all else that is judged or limited.
    pub fn differences(&self, entrant: usize, other: usize) -> Vec<Difference> {
        let limited = self.yardstick.goal.columns().filter_map(|column| Measured::find(self.yardstick.all, column));
        let mut metrics = vec![self.objective];
        for measured in limited.chain(self.judged.iter().copied()) {
            if metrics.iter().all(|known| known.metric.column != measured.metric.column) {
                metrics.push(measured);
            }
        }
        metrics.into_iter().filter_map(|measured| self.difference(measured, entrant, other)).collect()
    }

    pub fn choose(&self) -> Choice {
        let everyone: Vec<usize> = (0..self.entrants.len()).collect();
        let first = self.best_of(&everyone).expect("a contest has entrants");
        let mut others = everyone;
        others.remove(first);
        let runner_up = self.best_of(&others);
        let doubt = self
            .doubt_about_limits(first)
            .or_else(|| runner_up.into_iter().chain(others).find_map(|rival| self.doubt_from(rival, first)));
        Choice { first, runner_up, doubt }
    }

    /// Of those that do not qualify and have a materially lower objective than this one, the nearest to qualifying.
    pub fn next_lower(&self, entrant: usize) -> Option<usize> {
        self.nearest((0..self.entrants.len()).filter(|&other| !self.qualifies(other) && self.is_lower(other, entrant)))
    }

    fn nearest(&self, entrants: impl Iterator<Item = usize>) -> Option<usize> {
        let key = |entrant: usize| (worst_share(&self.excesses[entrant]), self.objective_of(entrant));
        entrants.reduce(|best, next| if key(next) < key(best) { next } else { best })
    }

    fn best_of(&self, entrants: &[usize]) -> Option<usize> {
        let qualified: Vec<usize> = entrants.iter().copied().filter(|&entrant| self.qualifies(entrant)).collect();
        let is_below = |a: usize, b: usize| self.objective.difference(self.objective_of(a), self.objective_of(b)) < 0.0;
        let Some(lowest) =
            qualified.iter().copied().reduce(|best, next| if is_below(next, best) { next } else { best })
        else {
            return self.nearest(entrants.iter().copied());
        };
        // A negligible lead does not make up for being surely worse in something else.
        let mut best = lowest;
        for tied in qualified.into_iter().filter(|&entrant| !self.is_lower(lowest, entrant)) {
            let judgement =
                Judgement::of(&self.yardstick, self.judged, &self.entrants[tied].sample, &self.entrants[best].sample);
            if judgement.is_some_and(|judgement| judgement.outcome == Outcome::Better) {
                best = tied;
            }
        }
        Some(best)
    }

    fn difference(&self, measured: &Measured, entrant: usize, other: usize) -> Option<Difference> {
        self.yardstick.difference(measured, &self.entrants[entrant].sample, &self.entrants[other].sample)
    }

    /// None if it is clear whether the entrant is within the limits.
    fn doubt_about_limits(&self, entrant: usize) -> Option<Doubt> {
        let sample = &self.entrants[entrant].sample;
        let mut doubt = None;
        for (column, limit) in self.yardstick.goal.finite_limits() {
            let measured = Measured::find(self.yardstick.all, column)?;
            let estimate = sample.estimate(&measured.values)?;
            let spread = estimate.margin().unwrap_or(if sample.ignores_seeds { 0.0 } else { f64::INFINITY });
            if is_over(measured, estimate.mean - spread, limit) {
                return None;
            }
            if is_over(measured, estimate.mean + spread, limit) {
                doubt = doubt.or(Some(Doubt::Limit { entrant, metric: measured.metric }));
            }
        }
        doubt
    }

    fn doubt_from(&self, rival: usize, first: usize) -> Option<Doubt> {
        if !self.qualifies(first) {
            return self.doubt_about_limits(rival);
        }
        let objective = self.difference(self.objective, first, rival)?;
        let could_be_lower = objective.mean + objective.spread > objective.margin;
        let lower = Doubt::Rival { entrant: rival, metric: self.objective.metric };
        if self.yardstick.goal.is_stated() {
            let doubt = if self.qualifies(rival) { Some(lower) } else { self.doubt_about_limits(rival) };
            return doubt.filter(|_| could_be_lower);
        }
        let service = || self.yardstick.service();
        if service().filter_map(|measured| self.difference(measured, rival, first)).any(|it| it.is_sure_harm()) {
            return None;
        }
        if could_be_lower {
            let failing = self.excesses[rival].first().filter(|_| !self.qualifies(rival));
            return Some(failing.map_or(lower, |excess| Doubt::RuledOut { entrant: rival, metric: excess.metric }));
        }
        let mut own = service().filter_map(|measured| self.difference(measured, first, rival));
        own.find(|it| it.could_be_harm() && !it.is_sure_harm())
            .map(|it| Doubt::Rival { entrant: rival, metric: it.metric })
    }

    /// How an entrant falls behind the best service, whatever the goal.
    pub fn failings(&self, entrant: usize) -> Vec<Excess> {
        behind_the_best(&self.yardstick, &self.entrants).swap_remove(entrant)
    }
}
