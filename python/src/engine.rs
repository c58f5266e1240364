//! One run that Python drives.

use std::sync::{Arc, Mutex, MutexGuard};

use pyo3::prelude::*;
use restow::sim::units::Seconds;
use restow::sim::{Cluster, Consumption, Prompt, VmId};
use restow::{Episode, Error, Update};
use serde::Deserialize;

use crate::errors::{detached, guarded};
use crate::experiment::Experiment;
use crate::observations::{HostFeatures, placement};
use crate::view::{View, Vm, host_in};

fn broken<T>(_: T) -> Error {
    Error::Run("an earlier fault has left this unusable".to_owned())
}

/// A number of seconds, or text such as "5m".
#[derive(FromPyObject)]
pub(crate) enum Length {
    Seconds(f64),
    Text(String),
}

impl Length {
    pub fn seconds(self) -> restow::Result<f64> {
        match self {
            Self::Seconds(seconds) => Ok(seconds),
            Self::Text(text) => {
                let parsed = Seconds::deserialize(toml::Value::String(text));
                parsed.map(|seconds| seconds.0).map_err(|cause| Error::Input(cause.message().to_owned()))
            }
        }
    }
}

/// An experiment with its inputs read.
#[pyclass(frozen, module = "restow._native")]
pub(crate) struct Testbed {
    testbed: Mutex<restow::Testbed>,
    #[pyo3(get)]
    first_seed: u64,
    #[pyo3(get)]
    host_count: usize,
    /// What was repaired or assumed.
    #[pyo3(get)]
    notes: Option<String>,
}

#[pymethods]
impl Testbed {
    #[new]
    fn new(py: Python<'_>, experiment: &Experiment, setting: usize) -> PyResult<Self> {
        detached(py, || {
            let testbed = restow::Testbed::of(experiment.0.clone().build()?, setting)?;
            Ok(Self {
                first_seed: testbed.first_seed(),
                host_count: testbed.hosts.len(),
                notes: Update::Read(&testbed.notes).message(),
                testbed: Mutex::new(testbed),
            })
        })
    }

    fn start(&self, py: Python<'_>, seed: u64, period: Option<Length>) -> PyResult<Engine> {
        let state = detached(py, || {
            let period_s = period.map(Length::seconds).transpose()?;
            let episode = self.testbed.lock().map_err(broken)?.start(seed, period_s)?;
            let features = HostFeatures::of(episode.engine.cluster());
            Ok(State { episode, offered: None, features, last_read: (0.0, Consumption::default()) })
        })?;
        Engine::of(py, state)
    }
}

#[derive(Clone)]
pub(crate) struct State {
    pub episode: Episode,
    offered: Option<VmId>,
    features: HostFeatures,
    /// When what has been spent was last taken, and how much that was.
    last_read: (f64, Consumption),
}

/// It is locked only where no Python runs, so it cannot deadlock with the interpreter's own lock.
pub(crate) struct Driven(Mutex<State>);

impl Driven {
    pub fn lock(&self) -> restow::Result<MutexGuard<'_, State>> {
        self.0.lock().map_err(broken)
    }
}

/// Which prompts the caller answers. Any other VM goes by first fit, or waits if no host admits it.
#[derive(Clone, Copy, PartialEq)]
enum Stops {
    All,
    Placements,
    Reviews,
}

enum Halt {
    Prompt(&'static str),
    Arrived,
    /// There is more to do, after a look at whether Ctrl-C was pressed.
    Pause,
}

impl State {
    fn cluster(&self) -> &Cluster {
        self.episode.engine.cluster()
    }

    fn advance(&mut self, until_s: f64, stops: Stops) -> restow::Result<Halt> {
        let goal_s = until_s.min(self.episode.next_stop_s());
        self.offered = None;
        loop {
            let prompt = self.episode.advance(goal_s)?;
            let engine = &mut self.episode.engine;
            self.features.note_changes(engine.cluster());
            match prompt {
                None if goal_s < until_s.min(self.episode.duration_s) => return Ok(Halt::Pause),
                None => return Ok(Halt::Arrived),
                Some(Prompt::Start) if stops == Stops::All => return Ok(Halt::Prompt("start")),
                Some(Prompt::Review) => {
                    // A review counts even if it asks for nothing.
                    engine.decide(|_, _| ());
                    if stops != Stops::Placements {
                        return Ok(Halt::Prompt("review"));
                    }
                }
                Some(Prompt::Place(vm)) if stops != Stops::Reviews => {
                    let cluster = engine.cluster();
                    if cluster.vm(vm).and_then(|vm| cluster.first_fit(vm)).is_some() {
                        self.offered = Some(vm);
                        return Ok(Halt::Prompt("place"));
                    }
                }
                Some(_) => {}
            }
        }
    }

    fn offered(&self) -> Option<&restow::sim::Vm> {
        self.cluster().vm(self.offered?)
    }
}

#[pyclass(frozen, module = "restow._native")]
pub(crate) struct Engine {
    driven: Arc<Driven>,
    #[pyo3(get)]
    view: Py<View>,
}

impl Engine {
    fn of(py: Python<'_>, state: State) -> PyResult<Self> {
        let driven = Arc::new(Driven(Mutex::new(state)));
        Ok(Self { view: Py::new(py, View::of_engine(driven.clone()))?, driven })
    }

    fn go(&self, py: Python<'_>, until_s: f64, stops: Stops) -> PyResult<Option<&'static str>> {
        self.view.get().forget_columns();
        loop {
            match detached(py, || self.driven.lock()?.advance(until_s, stops))? {
                Halt::Prompt(prompt) => return Ok(Some(prompt)),
                Halt::Arrived => return Ok(None),
                Halt::Pause => py.check_signals()?,
            }
        }
    }
}

#[pymethods]
impl Engine {
    fn advance(&self, py: Python<'_>, until: Option<Length>) -> PyResult<Option<&'static str>> {
        let until_s = guarded(|| {
            let until_s = until.map_or(Ok(f64::INFINITY), Length::seconds)?;
            let now_s = self.driven.lock()?.cluster().now_s();
            let is_ahead = until_s >= now_s;
            is_ahead
                .then_some(until_s)
                .ok_or_else(|| Error::Input(format!("{until_s} s is not ahead: it is {now_s} s")))
        })?;
        self.go(py, until_s, Stops::All)
    }

    /// False at the end of the run.
    fn next_placement(&self, py: Python<'_>) -> PyResult<bool> {
        Ok(self.go(py, f64::INFINITY, Stops::Placements)?.is_some())
    }

    /// False at the end of the run.
    fn next_review(&self, py: Python<'_>) -> PyResult<bool> {
        Ok(self.go(py, f64::INFINITY, Stops::Reviews)?.is_some())
    }

    fn offered(&self) -> PyResult<Option<Vm>> {
        guarded(|| Ok(self.driven.lock()?.offered().map(Vm::of)))
    }

    fn place(&self, host: Option<i64>) -> PyResult<()> {
        guarded(|| {
            let mut state = self.driven.lock()?;
            state.offered.ok_or_else(|| Error::Input("no VM is waiting to be placed".to_owned()))?;
            let host = host.map(|host| host_in(state.cluster(), host)).transpose()?;
            Ok(state.episode.engine.place(host)?)
        })
    }

    fn placement<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        let seen = guarded(|| {
            let State { episode, offered, features, .. } = &mut *self.driven.lock()?;
            let cluster = episode.engine.cluster();
            Ok(placement(features, cluster, offered.and_then(|vm| cluster.vm(vm))))
        })?;
        seen.into_arrays(py)
    }

    /// Since this was last called, in the order of `restow.Spent`.
    fn take_spent(&self) -> PyResult<(f64, f64, f64, f64, f64, f64)> {
        guarded(|| {
            let mut state = self.driven.lock()?;
            let now_s = state.cluster().now_s();
            let now = state.episode.engine.consumed();
            let (then_s, then) = std::mem::replace(&mut state.last_read, (now_s, now));
            Ok((
                now_s - then_s,
                now.energy_kwh - then.energy_kwh,
                now.unserved_mhz_s - then.unserved_mhz_s,
                now.violation_host_s - then.violation_host_s,
                now.memory_overload_host_s - then.memory_overload_host_s,
                now.waited_vm_s - then.waited_vm_s,
            ))
        })
    }

    fn copy(&self, py: Python<'_>) -> PyResult<Self> {
        Self::of(py, detached(py, || Ok(self.driven.lock()?.clone()))?)
    }

    /// Of a copy that runs to the end, as JSON.
    fn figures(&self, py: Python<'_>) -> PyResult<String> {
        let copy = self.copy(py)?;
        while copy.go(py, f64::INFINITY, Stops::Reviews)?.is_some() {}
        detached(py, || Ok(serde_json::Value::from(copy.driven.lock()?.episode.clone().finish()?).to_string()))
    }
}
