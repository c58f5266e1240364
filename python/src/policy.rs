//! A Python object as the policy of a run.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use pyo3::ffi;
use pyo3::prelude::*;
use restow::sim::{Cluster, Decision, HostId, Policy, PolicyResult};
use restow::{Cancellation, PolicyKind, Setup};
use serde::{Deserialize, Serialize};

use crate::engine::Length;
use crate::view::{View, Vm};

/// What makes the policy of each run, for as long as its batch lasts.
struct Factory {
    fingerprint: String,
    make: Py<PyAny>,
    cancellation: Cancellation,
}

/// An experiment holds only text, so a policy's table finds its Python object here.
static FACTORIES: Mutex<Vec<Arc<Factory>>> = Mutex::new(Vec::new());

fn factories() -> MutexGuard<'static, Vec<Arc<Factory>>> {
    FACTORIES.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Keeps one batch's factories listed.
pub(crate) struct Enrolment(Vec<Arc<Factory>>);

impl Enrolment {
    pub fn of(by_fingerprint: HashMap<String, Py<PyAny>>, cancellation: &Cancellation) -> Self {
        let listed = |(fingerprint, make)| Arc::new(Factory { fingerprint, make, cancellation: cancellation.clone() });
        let own: Vec<_> = by_fingerprint.into_iter().map(listed).collect();
        factories().extend(own.iter().cloned());
        Self(own)
    }
}

impl Drop for Enrolment {
    fn drop(&mut self) {
        factories().retain(|listed| !self.0.iter().any(|own| Arc::ptr_eq(own, listed)));
    }
}

/// `kind = "python"`. The fingerprint is of the policy's code and state, so a changed one is not taken for the same.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct PythonKind {
    class: String,
    fingerprint: String,
}

impl PythonKind {
    fn factory(&self) -> PolicyResult<Arc<Factory>> {
        let found = factories().iter().rfind(|factory| factory.fingerprint == self.fingerprint).cloned();
        found.ok_or_else(|| {
            format!("it is the Python class `{}`, which has to be given as an object", self.class).into()
        })
    }
}

impl PolicyKind for PythonKind {
    fn check(&self, _: &Setup<'_>) -> PolicyResult {
        self.factory().map(drop)
    }

    fn build(&self, setup: &Setup<'_>) -> PolicyResult<Box<dyn Policy>> {
        let factory = self.factory()?;
        let thread_state = ThreadState::keep();
        let (view, mut hooks): (_, Hooks) = Python::attach(|py| {
            let build = || {
                let view = Py::new(py, View::for_a_policy())?;
                let hooks = factory.make.bind(py).call1((&view, setup.seed))?.extract()?;
                Ok((view, hooks))
            };
            build().map_err(|error| traceback(py, &error))
        })?;
        let period_s = hooks.period.take().map(Length::seconds).transpose()?;
        let cancellation = factory.cancellation.clone();
        Ok(Box::new(Running { view, hooks, period_s, cancellation, _thread_state: thread_state }))
    }
}

/// Each is None unless the policy has that method, so that the others cost nothing.
#[derive(FromPyObject)]
struct Hooks {
    start: Option<Py<PyAny>>,
    place: Option<Py<PyAny>>,
    review: Option<Py<PyAny>>,
    period: Option<Length>,
}

struct Running {
    view: Py<View>,
    hooks: Hooks,
    period_s: Option<f64>,
    cancellation: Cancellation,
    _thread_state: ThreadState,
}

fn traceback(py: Python<'_>, error: &PyErr) -> String {
    let lines = py.import("traceback").and_then(|module| {
        let arguments = (error.get_type(py), error.value(py), error.traceback(py));
        module.call_method1("format_exception", arguments)?.extract::<Vec<String>>()
    });
    lines.map_or_else(|_| error.to_string(), |lines| lines.concat().trim_end().to_owned())
}

impl Running {
    fn call<T>(&self, cluster: &Cluster, call: impl FnOnce(Python<'_>) -> PyResult<T>) -> PolicyResult<T> {
        if self.cancellation.is_cancelled() {
            return Err("the batch was cancelled".into());
        }
        Python::attach(|py| self.view.get().showing(cluster, || call(py)).map_err(|error| traceback(py, &error).into()))
    }

    fn decide(&self, hook: Option<&Py<PyAny>>, cluster: &Cluster, decision: &mut Decision) -> PolicyResult {
        let Some(hook) = hook else { return Ok(()) };
        self.call(cluster, |py| hook.bind(py).call0().map(drop))?;
        for action in self.view.get().take_actions() {
            decision.request(action);
        }
        Ok(())
    }
}

impl Policy for Running {
    fn start(&mut self, cluster: &Cluster, decision: &mut Decision) -> PolicyResult {
        self.decide(self.hooks.start.as_ref(), cluster, decision)
    }

    fn place(&mut self, vm: &restow::sim::Vm, cluster: &Cluster) -> PolicyResult<Option<HostId>> {
        let Some(hook) = &self.hooks.place else { return Ok(cluster.first_fit(vm)) };
        let host: Option<i64> = self.call(cluster, |py| hook.bind(py).call1((Vm::of(vm),))?.extract())?;
        if !self.view.get().take_actions().is_empty() {
            return Err("`place` can only return a host; ask for anything else in `review`".into());
        }
        Ok(host.map(|host| crate::view::host_in(cluster, host)).transpose()?)
    }

    fn period_s(&self) -> Option<f64> {
        self.period_s
    }

    fn review(&mut self, cluster: &Cluster, decision: &mut Decision) -> PolicyResult {
        self.decide(self.hooks.review.as_ref(), cluster, decision)
    }
}

/// Keeps Python's state of this thread between calls. Made anew for each, it would cost more than most calls do, and a
/// policy would lose what it keeps for its thread, such as `numpy.errstate`.
struct ThreadState {
    outer: ffi::PyGILState_STATE,
    saved: *mut ffi::PyThreadState,
}

#[expect(unsafe_code, reason = "PyO3 has no handle on a thread's state")]
impl ThreadState {
    fn keep() -> Self {
        // SAFETY: the interpreter runs, since it has called the batch. The lock is let go of at once.
        unsafe { Self { outer: ffi::PyGILState_Ensure(), saved: ffi::PyEval_SaveThread() } }
    }
}

#[expect(unsafe_code, reason = "PyO3 has no handle on a thread's state")]
impl Drop for ThreadState {
    fn drop(&mut self) {
        // SAFETY: this undoes `keep`. The pointer keeps the value on its thread, where runs end without the lock.
        unsafe {
            ffi::PyEval_RestoreThread(self.saved);
            ffi::PyGILState_Release(self.outer);
        }
    }
}
