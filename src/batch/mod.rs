//! A batch: the runs of an experiment, with their inputs read and checked.

mod bound;
mod cloudsim;
mod control;
mod cut;
mod episode;
mod host_load;
mod identity;
mod infrastructure;
mod inputs;
mod memory;
mod overtime;
mod precision;
mod programs;
mod readings;
mod runner;
mod scenario;
mod simulate;
mod tariff;

use std::collections::HashMap;
use std::path::Path;

use restow_analysis::text::counted;
use restow_traces::Note;
use toml::Table;

pub(crate) use bound::Demand;
pub use control::{Cancellation, Progress};
pub(crate) use cut::Cut;
pub use episode::{Episode, Testbed};
pub(crate) use memory::{Room, available_bytes};
pub(crate) use precision::{Next, next_seeds};
pub(crate) use readings::Readings;
pub(crate) use runner::{OnProgress, Options, Runner, Simulate, describe_panic};
pub(crate) use scenario::Scenario;
pub(crate) use simulate::simulate;

use crate::error::Result;
use crate::experiment::{Experiment, MonitoringKeys, PolicyEntry, Simulator, plain_text};
use crate::results::{Folder, Manifest};
use inputs::Inputs;

/// Each combination keeps its own network.
const MAX_HOSTS_OF_SWEEP: usize = 100_000_000;

/// An experiment whose inputs have been read.
pub(crate) struct Prepared<'e> {
    pub experiment: &'e Experiment,
    /// One for each point of the sweep, as the manifest's combinations are.
    pub scenarios: Vec<Scenario<'e>>,
    pub manifest: Manifest,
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

impl<'e> Prepared<'e> {
    /// `out` is the folder that it is to run into. One from before there was monitoring goes on as it began.
    pub fn of(experiment: &'e Experiment, out: Option<&Path>) -> Result<Self> {
        let mut inputs = Inputs::default();
        inputs.sees_present_by_default = out.is_some_and(Folder::is_of_first_release);
        inputs.has_many_runs = experiment.runs_per_seed() * experiment.seeds.len() > 1;
        inputs.needs_used_memory = experiment.points.iter().any(|point| point.spec.needs_used_memory());
        let mut scenarios = Vec::new();
        let mut combinations = Vec::new();
        let mut notes = experiment.notes.clone();
        let mut seen = HashMap::new();
        let mut hosts = 0;
        let mut programs = Vec::new();
        for point in &experiment.points {
            let scenario = Scenario::prepare(point, &experiment.seeds, &mut inputs)?;
            hosts += scenario.hosts.len();
            if hosts > MAX_HOSTS_OF_SWEEP {
                let cause = format!("the combinations together have more hosts than the limit of {MAX_HOSTS_OF_SWEEP}");
                return Err(point.document.error("sweep", cause));
            }
            if point.spec.engine == Simulator::CloudSim {
                cloudsim::check(&scenario, experiment.seeds[0])?;
            }
            let combination = identity::of_combination(&scenario, &mut inputs, &mut seen)?;
            programs.extend(scenario.programs.list(&combination.id, None).map(|(program, _)| program));
            combinations.push(combination);
            for note in &scenario.notes {
                if !notes.contains(note) {
                    notes.push(note.clone());
                }
            }
            scenarios.push(scenario);
        }
        let manifest = Manifest {
            schema_version: restow_analysis::SCHEMA_VERSION,
            version: crate::VERSION.to_owned(),
            swept_keys: experiment.swept_keys.clone(),
            policies: experiment.policy_order.clone(),
            combinations,
            inputs: inputs.hashes,
            programs,
        };
        Ok(Self { experiment, scenarios, manifest, notes })
    }

    /// An experiment with every default written out, given that its traces are those of this batch.
    pub fn resolve(&self, experiment: &Experiment) -> Table {
        let mut resolved = experiment.resolved.clone();
        let first = self.scenarios[0].monitoring;
        let is_swept = experiment.swept_keys.iter().any(|key| key.starts_with("monitoring"));
        if !is_swept && self.scenarios.iter().all(|scenario| scenario.monitoring == first) {
            resolved.insert("monitoring".into(), MonitoringKeys::of(first).to_value());
        }
        resolved
    }

    /// Every policy in every scenario with each of these seeds.
    pub fn runs(&self, seeds: &[u64]) -> Vec<Run<'e>> {
        let mut runs = Vec::new();
        for (scenario, (point, combination)) in
            self.experiment.points.iter().zip(&self.manifest.combinations).enumerate()
        {
            for policy in &point.policies {
                let id = |seed: u64| identity::of_run(&self.manifest.version, combination, &policy.name, seed);
                runs.extend(seeds.iter().map(|&seed| Run { id: id(seed), scenario, policy, seed }));
            }
        }
        runs
    }

    /// As in "30 runs (3 policies, 10 seeds)".
    pub fn size(&self, seeds: usize) -> String {
        let experiment = self.experiment;
        let mut factors = vec![counted(experiment.points[0].policies.len(), "policy"), counted(seeds, "seed")];
        if !experiment.swept_keys.is_empty() {
            factors.push(counted(experiment.points.len(), "combination"));
        }
        format!("{} ({})", counted(experiment.runs_per_seed() * seeds, "run"), factors.join(", "))
    }

    /// A run as messages name it.
    pub fn describe(&self, run: &Run<'_>) -> String {
        let values = self.experiment.swept_keys.iter().zip(&self.scenarios[run.scenario].point.values);
        let swept: String = values.map(|(key, value)| format!(", {key}={}", plain_text(value))).collect();
        format!("{}, seed {}{swept}", run.policy.name, run.seed)
    }
}
