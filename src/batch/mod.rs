//! A batch: the runs of an experiment, with their inputs read and checked.

mod cloudsim;
mod identity;
mod inputs;
mod runner;
mod scenario;

use std::collections::BTreeMap;

use restow_traces::Note;

pub(crate) use runner::{Options, RunResult, run_all};
pub(crate) use scenario::Scenario;

use crate::error::Result;
use crate::experiment::{Engine, Experiment, PolicyEntry};
use inputs::Inputs;

pub(crate) struct Batch<'e> {
    pub experiment: &'e Experiment,
    /// One for each point of the sweep.
    pub scenarios: Vec<Scenario<'e>>,
    pub runs: Vec<Run<'e>>,
    /// The hash of each file or trace that was read, by path.
    pub input_hashes: BTreeMap<String, String>,
    /// What was repaired or assumed, each once.
    pub notes: Vec<Note>,
}

/// One policy with one seed in one scenario.
pub(crate) struct Run<'e> {
    pub id: String,
    pub scenario: usize,
    pub policy: &'e PolicyEntry,
    pub seed: u64,
}

impl<'e> Batch<'e> {
    pub fn prepare(experiment: &'e Experiment) -> Result<Self> {
        let mut inputs = Inputs::default();
        inputs.has_many_runs =
            experiment.points.len() * experiment.points[0].policies.len() * experiment.seeds.len() > 1;
        let (mut scenarios, mut runs, mut notes) = (Vec::new(), Vec::new(), experiment.notes.clone());
        for point in &experiment.points {
            let scenario = Scenario::prepare(point, &experiment.seeds, &mut inputs)?;
            if point.spec.engine == Engine::CloudSim {
                cloudsim::check(&scenario, experiment.seeds[0])?;
            }
            for policy in &point.policies {
                let settings = identity::of_settings(&scenario, policy, &mut inputs)?;
                let run = |&seed: &u64| Run {
                    id: identity::of_run(&settings, seed),
                    scenario: scenarios.len(),
                    policy,
                    seed,
                };
                runs.extend(experiment.seeds.iter().map(run));
            }
            for note in &scenario.notes {
                if !notes.contains(note) {
                    notes.push(note.clone());
                }
            }
            scenarios.push(scenario);
        }
        Ok(Self { experiment, scenarios, runs, input_hashes: inputs.hashes, notes })
    }

    /// The swept values of a scenario, as `key=value`.
    pub fn describe_scenario(&self, scenario: usize) -> Vec<String> {
        let values = &self.scenarios[scenario].point.values;
        self.experiment
            .swept_keys
            .iter()
            .zip(values)
            .map(|(key, value)| format!("{key}={}", plain_text(value)))
            .collect()
    }

    /// A run as messages name it.
    pub fn describe(&self, run: &Run<'_>) -> String {
        [vec![run.policy.name.clone(), format!("seed {}", run.seed)], self.describe_scenario(run.scenario)]
            .concat()
            .join(", ")
    }
}

/// A value without the quotes that TOML puts around text.
pub(crate) fn plain_text(value: &toml::Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), String::from)
}
