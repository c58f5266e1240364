//! Which policy to take at each setting, and which setting of a policy's own keys.

use std::collections::BTreeMap;

use serde::Serialize;
use serde_json::{Map, Value};

use crate::Results;
use crate::answer::{Contest, Entrant, Yardstick};
use crate::basis::Basis;
use crate::sample::{Measured, Sample, Setting};
use crate::text::{listed, printable, settings_in_words};
use crate::words::reason;

/// Of some swept keys.
type Values = Map<String, Value>;

#[derive(Clone, Default, Serialize)]
pub(crate) struct Recommendation<'a> {
    /// None if none meets the limits.
    pub policy: Option<&'a str>,
    /// Whole sentences, the first of which names the policy.
    pub reason: String,
    pub is_sure: bool,
    pub runner_up: Option<&'a str>,
    /// If none meets the limits.
    pub nearest: Option<&'a str>,
    /// The length of that first sentence.
    #[serde(skip)]
    lead: usize,
}

/// The choice among all policies at all values of their own swept keys.
#[derive(Serialize)]
pub(crate) struct BestSetting<'a> {
    /// The values of the other swept keys.
    #[serde(flatten)]
    pub shared: Map<String, Value>,
    #[serde(flatten)]
    pub recommendation: Recommendation<'a>,
    /// Of the swept keys that make a difference to the recommended policy.
    pub values: Map<String, Value>,
}

impl Recommendation<'_> {
    /// One in which no cell is missing, to take the types of the columns from.
    pub fn model() -> Self {
        Self { policy: Some(""), runner_up: Some(""), nearest: Some(""), ..Self::default() }
    }

    /// The sentence that names the policy, and the rest.
    pub fn parts(&self) -> (&str, &str) {
        let (lead, rest) = self.reason.split_at(self.lead);
        (lead, rest.trim_start())
    }
}

/// A policy, at some values of its own keys.
struct Candidate<'a, 's> {
    policy: &'a str,
    values: Map<String, Value>,
    sample: &'s Sample,
}

impl Candidate<'_, '_> {
    fn name(&self) -> String {
        let policy = printable(self.policy);
        if self.values.is_empty() { policy } else { format!("{policy} with {}", settings_in_words(&self.values)) }
    }
}

pub(crate) struct Adviser<'a, 'm> {
    pub results: &'a Results,
    pub yardstick: Yardstick<'m>,
    pub judged: &'m [&'m Measured],
}

impl<'a> Adviser<'a, '_> {
    pub fn at(&self, setting: &Setting) -> Recommendation<'a> {
        let policies = self.results.policies.iter().zip(&setting.samples);
        let candidates = policies.map(|(policy, sample)| Candidate { policy, values: Map::new(), sample });
        self.choose(candidates.collect(), "Recommended", "policies").0
    }

    /// One for each combination of the swept keys that are not a policy's. None if no policy's key is swept.
    pub fn best_settings(&self, settings: &[&Setting]) -> Vec<BestSetting<'a>> {
        let mut groups: Vec<(Values, Vec<(Values, &Setting)>)> = Vec::new();
        let mut numbers: BTreeMap<String, usize> = BTreeMap::new();
        for &setting in settings {
            let values = self.results.setting_keys.iter().cloned().zip(setting.values.iter().cloned());
            let (own, shared): (Map<_, _>, Map<_, _>) = values.partition(|(key, _)| key.starts_with("policy."));
            let number = *numbers.entry(format!("{shared:?}")).or_insert(groups.len());
            if number == groups.len() {
                groups.push((shared, Vec::new()));
            }
            groups[number].1.push((own, setting));
        }
        groups.retain(|(_, settings)| settings.len() > 1);
        let best_of = |(shared, settings): (Map<String, Value>, Vec<_>)| {
            let lead = match shared.is_empty() {
                true => "Recommended over the sweep".to_owned(),
                false => format!("Recommended over the sweep at {}", settings_in_words(&shared)),
            };
            let (recommendation, values) = self.choose(self.distinct_candidates(&settings), &lead, "choices");
            BestSetting { shared, recommendation, values }
        };
        groups.into_iter().map(best_of).collect()
    }

    /// Settings at which a policy's runs came out the same are one candidate, without the keys that it ignored.
    fn distinct_candidates<'s>(&self, settings: &[(Map<String, Value>, &'s Setting)]) -> Vec<Candidate<'a, 's>> {
        let mut candidates: Vec<Candidate<'a, 's>> = Vec::new();
        for (number, policy) in self.results.policies.iter().enumerate() {
            let mut by_figures: BTreeMap<Vec<Option<u64>>, usize> = BTreeMap::new();
            let first = candidates.len();
            for (values, setting) in settings {
                let sample = &setting.samples[number];
                let figures = self.judged.iter().flat_map(|it| sample.rows.values().map(|&row| it.values[row]));
                let figures = figures.map(|figure| figure.map(f64::to_bits)).collect();
                if *by_figures.entry(figures).or_insert(candidates.len()) == candidates.len() {
                    candidates.push(Candidate { policy, values: values.clone(), sample });
                }
            }
            let own = &mut candidates[first..];
            let varies = |key: &String| own.iter().any(|it| it.values[key] != own[0].values[key]);
            let ignored: Vec<String> = own[0].values.keys().filter(|key| !varies(key)).cloned().collect();
            for candidate in own {
                candidate.values.retain(|key, _| !ignored.contains(key));
            }
        }
        candidates
    }

    /// Also returns the winner's values.
    fn choose(
        &self,
        mut candidates: Vec<Candidate<'a, '_>>,
        lead: &str,
        plural: &str,
    ) -> (Recommendation<'a>, Map<String, Value>) {
        let has_figure = |candidate: &Candidate<'_, '_>, column: &str| {
            Measured::find(self.yardstick.all, column).is_some_and(|it| candidate.sample.mean(&it.values).is_some())
        };
        candidates.retain(|candidate| !candidate.sample.rows.is_empty());
        let oracles: Vec<String> = candidates.extract_if(.., |it| it.sample.is_oracle).map(|it| it.name()).collect();
        let on_oracles = format!("Not considered, for knowing the future: {}.", listed(&oracles));
        let lacking = self.yardstick.goal.columns().find(|column| !candidates.iter().any(|it| has_figure(it, column)));
        let cause = match lacking {
            Some(column) if !candidates.is_empty() => format!("No run has a value of `{column}`."),
            _ if !oracles.is_empty() => on_oracles.clone(),
            _ => "No policy has a run with all the figures that the goal needs.".to_owned(),
        };
        candidates.retain(|candidate| self.yardstick.goal.columns().all(|column| has_figure(candidate, column)));
        // A policy that fails in some runs is no policy to take, and the runs that it survived may be the easy ones.
        let fewest_failures = candidates.iter().map(|candidate| candidate.sample.failed).min().unwrap_or(0);
        let (candidates, failing): (Vec<_>, Vec<_>) =
            candidates.into_iter().partition(|candidate| candidate.sample.failed == fewest_failures);

        let Some(contest) = Contest::new(self.yardstick, self.judged, entrants(&candidates)) else {
            let lead = format!("{lead}: none.");
            return (
                Recommendation { lead: lead.len(), reason: format!("{lead} {cause}"), ..Default::default() },
                Map::new(),
            );
        };
        let choice = contest.choose();
        let first = &candidates[choice.first];
        let qualifies = contest.qualifies(choice.first);
        let samples: Vec<&Sample> = contest.entrants.iter().map(|entrant| &entrant.sample).collect();
        let basis = Basis::of(&samples, self.results.replays_a_trace());
        let lead =
            format!("{lead}: {}.", if qualifies { first.name() } else { "none, as none meets the limits".to_owned() });
        let mut text = format!("{lead} {}", reason(&contest, &choice, &basis, plural));
        if !failing.is_empty() {
            let names: Vec<String> = failing.iter().map(Candidate::name).collect();
            text += &format!(" Passed over because of failed runs: {}.", listed(&names));
        }
        if !oracles.is_empty() {
            text += &format!(" {on_oracles}");
        }
        let recommendation = Recommendation {
            policy: qualifies.then_some(first.policy),
            reason: text,
            is_sure: choice.doubt.is_none() && (basis.is_fixed || basis.pairs > 1),
            runner_up: choice.runner_up.map(|entrant| candidates[entrant].policy),
            nearest: (!qualifies).then_some(first.policy),
            lead: lead.len(),
        };
        (recommendation, if qualifies { first.values.clone() } else { Map::new() })
    }
}

/// All are held to the same seeds and traces, unless an unfinished batch leaves them none in common.
fn entrants(candidates: &[Candidate<'_, '_>]) -> Vec<Entrant> {
    let samples: Vec<&Sample> = candidates.iter().map(|candidate| candidate.sample).collect();
    let common = samples.first().map(|first| first.shared_with(&samples)).filter(|common| !common.rows.is_empty());
    let entrant = |candidate: &Candidate<'_, '_>| Entrant {
        name: candidate.name(),
        sample: candidate.sample.shared_with(common.as_ref().as_slice()),
    };
    candidates.iter().map(entrant).collect()
}

/// The policy to take at one setting.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Advice<'a> {
    /// The swept values in words. Empty without a sweep.
    pub setting: &'a str,
    /// None if none meets the limits.
    pub policy: Option<&'a str>,
    /// Whole sentences, the first of which names the policy.
    pub reason: &'a str,
    /// Whether more runs are unlikely to change it.
    pub is_sure: bool,
    /// The next best.
    pub runner_up: Option<&'a str>,
}
