//! Why a policy is recommended, how sure that is, and what comes second.

use super::amounts::{amount, amounts, change, level};
use super::judgement::account;
use crate::answer::{Choice, Contest, Doubt, Excess};
use crate::basis::{Basis, ENOUGH_PAIRS};
use crate::metrics::{Metric, UNSERVED};
use crate::sample::Measured;
use crate::text::{decimals_for, listed};

/// A policy that leaves more of the CPU unserved than this is no saving to point out.
const MOST_WORTH_SUGGESTING: f64 = 0.05;

/// `entrants` is what they are called, as "policies".
pub(crate) fn reason(contest: &Contest<'_>, choice: &Choice, basis: &Basis, entrants: &str) -> String {
    let reason = Reason { contest, choice, entrants };
    let sentences = if contest.qualifies(choice.first) {
        let aside = if contest.yardstick.goal.is_stated() { reason.unguarded_service() } else { reason.next_lower() };
        vec![Some(reason.merit()), reason.runner_up(), aside, reason.certainty(basis)]
    } else {
        vec![Some(reason.nearest()), reason.certainty(basis)]
    };
    sentences.into_iter().flatten().collect::<Vec<_>>().join(" ")
}

struct Reason<'c> {
    contest: &'c Contest<'c>,
    choice: &'c Choice,
    entrants: &'c str,
}

/// As in "3.3 % unserved CPU against a limit of 1 %", if `than` is "a limit of ".
fn excesses(excesses: &[Excess], than: &str) -> String {
    let in_words = |excess: &Excess| {
        let [own, allowed] = amounts(&excess.metric, [excess.mean, excess.allowed]);
        format!("{} against {than}{allowed}", level(&excess.metric, &own))
    };
    listed(&excesses.iter().map(in_words).collect::<Vec<_>>())
}

/// A limit of two digits that a mean is within.
fn limit_above(mean: f64) -> String {
    let decimals = decimals_for(mean, 2);
    let step = 10f64.powi(-(decimals as i32));
    format!("{:.decimals$}", ((mean / step).floor() + 1.0) * step)
}

impl Reason<'_> {
    fn name(&self, entrant: usize) -> &str {
        &self.contest.entrants[entrant].name
    }

    /// The winner's mean, as in "12.1 kWh of energy".
    fn own_level(&self, metric: &Metric) -> Option<String> {
        let measured = Measured::find(self.contest.yardstick.all, metric.column)?;
        let mean = self.contest.entrants[self.choice.first].sample.mean(&measured.values)?;
        Some(level(metric, &amount(metric, mean)))
    }

    fn merit(&self) -> String {
        let Self { contest, choice, entrants } = self;
        let goal = contest.yardstick.goal;
        let objective = &contest.objective.metric;
        let all = contest.entrants.len();
        let qualified = (0..all).filter(|&entrant| contest.qualifies(entrant)).count();
        let limited = goal.finite_limits().filter_map(|(column, _)| self.own_level(Metric::named(column)?));
        let limited = listed(&limited.collect::<Vec<_>>());
        let own = self.own_level(objective).unwrap_or_default();
        if qualified == 1 {
            return match (limited.is_empty(), all) {
                (true, 1) => "There is no other to choose from.".to_owned(),
                (false, 1) => format!("It is within the limits, with {limited}."),
                (false, _) => format!("It alone is within the limits, with {limited}."),
                (true, _) if contest.excesses[choice.first].is_empty() => {
                    let failing = choice.runner_up.and_then(|other| contest.excesses[other].first());
                    let service = failing.and_then(|failing| self.own_level(&failing.metric)).unwrap_or_default();
                    format!("It serves the workload best, with {service}, for {own}.")
                }
                (true, _) => format!("{} It falls least short, for {own}.", self.no_best()),
            };
        }

        let least = if objective.is_count() { "fewest" } else { "least" };
        let value = amount(objective, contest.objective_of(choice.first));
        let lowest = format!("{}the {least} {} ({value})", if self.is_tied() { "about " } else { "" }, objective.noun);
        if !limited.is_empty() {
            format!("Of the {qualified} {entrants} within the limits it has {lowest}, with {limited}.")
        } else if goal.is_stated() {
            format!("It has {lowest}.")
        } else if !contest.excesses[choice.first].is_empty() {
            format!("{} Of the {qualified} that fall least short it has {lowest}.", self.no_best())
        } else if qualified == all {
            format!("It has {lowest}, and serves as well as any.")
        } else {
            format!("Of the {qualified} {entrants} that serve best it has {lowest}.")
        }
    }

    /// Whether the runner-up qualifies too, and is within the margin in the objective.
    fn is_tied(&self) -> bool {
        let Self { contest, choice, .. } = self;
        choice.runner_up.is_some_and(|other| contest.qualifies(other) && !contest.is_lower(choice.first, other))
    }

    fn no_best(&self) -> String {
        let failings = excesses(&self.contest.excesses[self.choice.first], "at best ");
        format!("None serves best in every way; this one has {failings}.")
    }

    fn runner_up(&self) -> Option<String> {
        let other = self.choice.runner_up?;
        let name = self.name(other);
        if self.contest.yardstick.goal.is_stated() && !self.contest.qualifies(other) {
            return Some(format!(
                "The runner-up, {name}, has {}.",
                excesses(&self.contest.excesses[other], "a limit of ")
            ));
        }
        Some(match account(&self.contest.differences(other, self.choice.first)) {
            account if account.is_empty() => format!("The runner-up, {name}, would do as well."),
            account => format!("The runner-up, {name}, has {account}."),
        })
    }

    /// What the user could save by accepting worse service, and how to say so.
    fn next_lower(&self) -> Option<String> {
        let other = self.contest.next_lower(self.choice.first)?;
        let [failing] = self.contest.excesses[other][..] else { return None };
        let saving = *self.contest.differences(other, self.choice.first).first()?;
        // A saving that is mostly the work left undone is none to point out.
        let is_real = -saving.mean > 2.0 * (failing.mean - failing.allowed) * saving.other;
        if failing.metric.column != UNSERVED.column || failing.mean > MOST_WORTH_SUGGESTING || !is_real {
            return None;
        }
        let command = format!("`restow compare --limit {}={}`", UNSERVED.column, limit_above(failing.mean));
        if self.choice.runner_up == Some(other) {
            return Some(format!("If that is acceptable, say so with {command}."));
        }
        let unserved = level(&UNSERVED, &amount(&UNSERVED, failing.mean));
        Some(format!("If {unserved} is acceptable, {} has {}; see {command}.", self.name(other), change(&saving)))
    }

    /// A stated goal is taken at its word, so the user has to hear what it lets through.
    fn unguarded_service(&self) -> Option<String> {
        let mut failings = self.contest.failings(self.choice.first);
        failings.retain(|failing| !self.contest.yardstick.goal.limits.contains_key(failing.metric.column));
        let columns: Vec<String> = failings.iter().map(|failing| format!("`{}`", failing.metric.column)).collect();
        (!failings.is_empty()).then(|| {
            format!(
                "The goal sets no limit on {}, and {} has {}.",
                listed(&columns),
                self.name(self.choice.first),
                excesses(&failings, "at best ")
            )
        })
    }

    fn nearest(&self) -> String {
        let name = self.name(self.choice.first);
        let excesses = excesses(&self.contest.excesses[self.choice.first], "a limit of ");
        match self.choice.runner_up {
            Some(next) => format!("{name} comes nearest, with {excesses}, and then {}.", self.name(next)),
            None => format!("{name} has {excesses}."),
        }
    }

    fn certainty(&self, basis: &Basis) -> Option<String> {
        if self.contest.entrants.len() == 1 && self.contest.yardstick.goal.finite_limits().next().is_none() {
            return None;
        }
        let Some(advice) = basis.advice() else {
            return Some("This is exact, as nothing is left to chance.".to_owned());
        };
        let over = basis.in_words();
        Some(match (&self.choice.doubt, basis.pairs) {
            (_, 1) if basis.is_fixed => "This is exact for this trace, and says nothing of others.".to_owned(),
            (_, 1) => format!("This rests on one run of each, so it is not sure; {advice}."),
            (None, ..ENOUGH_PAIRS) => format!("This is likely, but rests on only {over}."),
            (None, _) if self.is_tied() => {
                format!("Over {over}, it is sure that no other meets the goal materially better.")
            }
            (None, _) => format!("This is sure over {over}."),
            (Some(doubt), _) => format!("This is not sure: over {over}, {}; {advice}.", self.doubt(doubt)),
        })
    }

    fn doubt(&self, doubt: &Doubt) -> String {
        match *doubt {
            Doubt::Limit { entrant, metric } => {
                format!("{} could be on either side of the limit on {}", self.name(entrant), metric.noun)
            }
            Doubt::Rival { entrant, metric } => format!("{} could yet be ahead in {}", self.name(entrant), metric.noun),
            Doubt::RuledOut { entrant, metric } => {
                format!("that {} is behind in {} could be chance", self.name(entrant), metric.noun)
            }
        }
    }
}
