//! Runs of an experiment that a caller drives, in place of a policy. They leave no files.

use std::sync::Arc;

use restow_sim::{Engine, Event, HostSpec, Prompt};
use restow_traces::Note;
use serde_json::{Map, Value};

use super::inputs::Inputs;
use super::overtime::Overtime;
use super::{Demand, Readings, Scenario};
use crate::error::{Error, Result};
use crate::experiment::{Experiment, Simulator};
use crate::results::Receipt;

/// One setting of an experiment with its inputs read, from which to start episodes.
pub struct Testbed {
    experiment: Experiment,
    setting: usize,
    inputs: Inputs,
    /// The platform.
    pub hosts: Arc<[HostSpec]>,
    /// What was repaired or assumed.
    pub notes: Vec<Note>,
}

impl Testbed {
    /// `setting` counts the combinations of the sweep from 0. Of the first policy, only the keys that all have apply.
    pub fn of(experiment: Experiment, setting: usize) -> Result<Self> {
        let settings = experiment.points.len();
        let missing = || Error::Input(format!("there is no setting {setting}; the experiment has {settings}, from 0"));
        let point = experiment.points.get(setting).ok_or_else(missing)?;
        if point.spec.engine == Simulator::CloudSim {
            return Err(point.document.error("engine", "this engine runs only its own policies"));
        }
        let mut inputs = Inputs::default();
        inputs.has_many_runs = true;
        inputs.needs_used_memory = point.spec.needs_used_memory();
        let Scenario { hosts, notes, .. } = Scenario::prepare(point, &experiment.seeds, &mut inputs)?;
        Ok(Self { experiment, setting, inputs, hosts, notes })
    }

    /// That of the experiment's first run.
    pub fn first_seed(&self) -> u64 {
        self.experiment.seeds[0]
    }

    /// An episode holds all its events, so that a clone has the rest of them too.
    pub fn start(&mut self, seed: u64, period_s: Option<f64>) -> Result<Episode> {
        let point = &self.experiment.points[self.setting];
        let scenario = Scenario::prepare(point, &[seed], &mut self.inputs)?;
        let mut settings = scenario.settings(&point.policies[0]);
        settings.seed = seed;
        let engine = Engine::new(&scenario.hosts, &settings, period_s)?;
        let mut demand = Demand::new(&scenario, seed, None);
        let mut events = Vec::new();
        scenario.play(seed, |batch| {
            demand.follow(batch);
            events.extend_from_slice(batch);
            Ok(())
        })?;
        Ok(Episode {
            engine,
            duration_s: scenario.duration_s,
            events: Arc::new(events),
            events_given: 0,
            readings: Readings::new(&scenario, None),
            demand: Arc::new(demand),
            overtime: scenario.overtime(),
            seed,
            is_measured: scenario.monitoring.is_some(),
        })
    }
}

/// An engine with its workload. It stops wherever a batch takes readings, and so gives the same figures.
#[derive(Clone)]
pub struct Episode {
    /// To observe and to act. Only [`Self::advance`] may advance it.
    pub engine: Engine,
    /// When it ends, as far as is known yet.
    pub duration_s: f64,
    events: Arc<Vec<Event>>,
    events_given: usize,
    readings: Readings<'static>,
    demand: Arc<Demand>,
    overtime: Option<Overtime>,
    seed: u64,
    is_measured: bool,
}

impl Episode {
    /// A time to which advancing takes a part of the run only, and changes no figure.
    pub fn next_stop_s(&self) -> f64 {
        self.readings.next_s().min(self.duration_s)
    }

    /// As [`Engine::advance`], but not past the end.
    pub fn advance(&mut self, until_s: f64) -> Result<Option<Prompt>> {
        loop {
            let reading_s = self.readings.next_s();
            let rest = &self.events[self.events_given..];
            if rest.first().is_some_and(|event| event.time_s < reading_s) {
                let due = &rest[..rest.partition_point(|event| event.time_s < reading_s)];
                self.events_given += due.len();
                self.engine.add_events(due);
            }
            let stop_s = self.next_stop_s();
            let prompt = self.engine.advance(until_s.min(stop_s), &mut ())?;
            if prompt.is_some() || until_s < stop_s {
                return Ok(prompt);
            }
            if stop_s == reading_s {
                self.readings.take(&mut self.engine);
            } else if let Some(end_s) = self.overtime.and_then(|overtime| overtime.next_end_s(&self.engine)) {
                self.duration_s = end_s;
            } else {
                return Ok(None);
            }
        }
    }

    /// Runs to the end with no more decisions, and returns the run's row of `runs`.
    pub fn finish(mut self) -> Result<Map<String, Value>> {
        while self.advance(f64::INFINITY)?.is_some() {}
        self.readings.bill.read(self.engine.consumed().energy_kwh);
        let summary = self.engine.finish(self.duration_s, &mut ())?;
        let mut receipt = Receipt::default();
        receipt.fill_in(
            &self.readings.totals(summary, Demand::clone(&self.demand).bounds(self.duration_s)),
            Default::default(),
        );
        if let Some(fault) = receipt.error {
            return Err(Error::Run(fault));
        }
        let others = [
            ("run", Value::Null),
            ("policy", "agent".into()),
            ("kind", "agent".into()),
            ("seed", self.seed.into()),
            ("status", "ok".into()),
            ("sees", if self.is_measured { "measured" } else { "present" }.into()),
            ("oracle", false.into()),
            ("repeatable", true.into()),
            ("wall_s", Value::Null),
            ("error", Value::Null),
            ("restow_version", crate::VERSION.into()),
        ];
        receipt.figures.extend(others.map(|(column, value)| (column.to_owned(), value)));
        Ok(receipt.figures)
    }
}
