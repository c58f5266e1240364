//! What Python sees of a cluster, and asks of it. Arrays are made only when they are looked at.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;
use restow::Error;
use restow::sim::{self, Action, Cluster, HostId};

use crate::columns::{Column, host_column, vm_column};
use crate::engine::Driven;
use crate::errors::guarded;
use crate::observations::{HostFeatures, Observation, consolidation, placement};

scoped_tls::scoped_thread_local!(static SHOWN: Cluster);

thread_local! {
    /// The run whose cluster is `SHOWN`.
    static SHOWN_RUN: Cell<u64> = const { Cell::new(0) };
}

static NEXT_RUN: AtomicU64 = AtomicU64::new(1);

enum Source {
    Engine(Arc<Driven>),
    /// The cluster is there only while the policy of this run is being called.
    Policy {
        run: u64,
        actions: Mutex<Vec<Action>>,
    },
}

#[pyclass(frozen, module = "restow._native")]
pub(crate) struct View {
    source: Source,
    /// Those that were made since the cluster last changed, by whether they are of VMs and by name.
    columns: Mutex<Vec<(bool, String, Py<PyAny>)>>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub(crate) fn host_in(cluster: &Cluster, number: i64) -> restow::Result<HostId> {
    let count = cluster.hosts().len();
    let index = usize::try_from(number).ok().filter(|&index| index < count);
    index
        .map(HostId::new)
        .ok_or_else(|| Error::Input(format!("there is no host {number}; they are 0 to {}", count - 1)))
}

fn vm_in(cluster: &Cluster, number: i64) -> restow::Result<&sim::Vm> {
    let vm = usize::try_from(number).ok().and_then(|index| cluster.vm_at(index));
    vm.ok_or_else(|| Error::Input(format!("there is no VM {number}")))
}

impl View {
    pub fn of_engine(driven: Arc<Driven>) -> Self {
        Self { source: Source::Engine(driven), columns: Mutex::default() }
    }

    pub fn for_a_policy() -> Self {
        let source = Source::Policy { run: NEXT_RUN.fetch_add(1, Relaxed), actions: Mutex::default() };
        Self { source, columns: Mutex::default() }
    }

    pub fn showing<T>(&self, cluster: &Cluster, call: impl FnOnce() -> T) -> T {
        let Source::Policy { run, .. } = self.source else { return call() };
        let outer = SHOWN_RUN.replace(run);
        let returned = SHOWN.set(cluster, call);
        SHOWN_RUN.set(outer);
        self.forget_columns();
        returned
    }

    pub fn forget_columns(&self) {
        // Dropping them can run Python, and so must not hold the lock.
        let columns = std::mem::take(&mut *lock(&self.columns));
        drop(columns);
    }

    pub fn take_actions(&self) -> Vec<Action> {
        match &self.source {
            Source::Policy { actions, .. } => std::mem::take(&mut *lock(actions)),
            Source::Engine(_) => Vec::new(),
        }
    }

    fn read<T>(&self, read: impl FnOnce(&Cluster) -> restow::Result<T>) -> PyResult<T> {
        guarded(|| match &self.source {
            Source::Engine(driven) => read(driven.lock()?.episode.engine.cluster()),
            Source::Policy { run, .. } if SHOWN_RUN.get() == *run => SHOWN.with(read),
            Source::Policy { .. } => Err(Error::Run("a policy's cluster can be used only while it is called".into())),
        })
    }

    fn request(&self, action: impl FnOnce(&Cluster) -> restow::Result<Action>) -> PyResult<()> {
        let action = self.read(action)?;
        guarded(|| {
            match &self.source {
                Source::Engine(driven) => _ = driven.lock()?.episode.engine.decide(|_, it| it.request(action)),
                Source::Policy { actions, .. } => lock(actions).push(action),
            }
            Ok(())
        })
    }
}

#[pymethods]
impl View {
    fn now_s(&self) -> PyResult<f64> {
        self.read(|cluster| Ok(cluster.now_s()))
    }

    fn resource_names(&self) -> PyResult<Vec<String>> {
        self.read(|cluster| Ok(cluster.resource_names().to_vec()))
    }

    fn column(&self, py: Python<'_>, is_of_vms: bool, name: String) -> PyResult<Py<PyAny>> {
        if let Some((.., made)) = lock(&self.columns).iter().find(|made| made.0 == is_of_vms && made.1 == name) {
            return Ok(made.clone_ref(py));
        }
        let column_of: fn(&Cluster, &str) -> Option<Column> = if is_of_vms { vm_column } else { host_column };
        let missing = || Error::Input(format!("the run has no {name}"));
        let made = self.read(|cluster| column_of(cluster, &name).ok_or_else(missing))?.into_array(py)?;
        lock(&self.columns).push((is_of_vms, name, made.clone_ref(py)));
        Ok(made)
    }

    fn admits<'py>(&self, py: Python<'py>, vm: i64) -> PyResult<Bound<'py, PyArray1<bool>>> {
        Ok(self.read(|cluster| Ok(cluster.fits_each_host(vm_in(cluster, vm)?)))?.into_pyarray(py))
    }

    fn first_fit(&self, vm: i64) -> PyResult<Option<usize>> {
        self.read(|cluster| Ok(cluster.first_fit(vm_in(cluster, vm)?).map(HostId::index)))
    }

    fn best_fit(&self, vm: i64) -> PyResult<Option<usize>> {
        self.read(|cluster| Ok(cluster.best_fit(vm_in(cluster, vm)?).map(HostId::index)))
    }

    fn worst_fit(&self, vm: i64) -> PyResult<Option<usize>> {
        self.read(|cluster| Ok(cluster.worst_fit(vm_in(cluster, vm)?).map(HostId::index)))
    }

    fn migration_time_s(&self, vm: i64, host: i64) -> PyResult<Option<f64>> {
        self.read(|cluster| Ok(cluster.migration_time_s(vm_in(cluster, vm)?, host_in(cluster, host)?)))
    }

    fn migrate(&self, vm: i64, host: i64) -> PyResult<()> {
        self.request(|cluster| Ok(Action::Migrate { vm: vm_in(cluster, vm)?.id(), to: host_in(cluster, host)? }))
    }

    fn power_on(&self, host: i64) -> PyResult<()> {
        self.request(|cluster| Ok(Action::PowerOn { host: host_in(cluster, host)? }))
    }

    fn power_off(&self, host: i64) -> PyResult<()> {
        self.request(|cluster| Ok(Action::PowerOff { host: host_in(cluster, host)? }))
    }

    /// What `Placement-v0` would show.
    fn placement<'py>(&self, py: Python<'py>, vm: i64) -> PyResult<Bound<'py, PyAny>> {
        let seen =
            self.read(|cluster| Ok(placement(&mut HostFeatures::of(cluster), cluster, Some(vm_in(cluster, vm)?))))?;
        seen.into_arrays(py)
    }

    /// What `Consolidation-v0` would show, and the number of each VM in that.
    fn consolidation<'py>(&self, py: Python<'py>, rows: usize) -> PyResult<(Bound<'py, PyAny>, Vec<usize>)> {
        let (seen, vms): (Observation, _) = self.read(|cluster| Ok(consolidation(cluster, rows)))?;
        Ok((seen.into_arrays(py)?, vms))
    }
}

/// A VM that needs a host. It can stand wherever its number can.
#[pyclass(frozen, get_all, module = "restow")]
pub(crate) struct Vm {
    /// Its row in `cluster.vms`.
    number: usize,
    name: String,
    vcpus: f64,
    memory_mib: f64,
    /// The CPU that it asks for, as far as monitoring shows.
    cpu_load_mhz: f64,
    job: Option<String>,
    priority: Option<i64>,
    predicted_lifetime_s: Option<f64>,
    /// What it requests of the named resources.
    resources: BTreeMap<String, f64>,
}

impl Vm {
    pub fn of(vm: &sim::Vm) -> Self {
        Self {
            number: vm.id().index(),
            name: vm.name().to_owned(),
            vcpus: vm.size().vcpus,
            memory_mib: vm.size().memory_mib,
            cpu_load_mhz: vm.load().cpu_mhz,
            job: vm.job().map(String::from),
            priority: vm.priority(),
            predicted_lifetime_s: vm.predicted_lifetime_s(),
            resources: vm.resources().iter().map(|(name, amount)| (name.to_owned(), amount)).collect(),
        }
    }
}

#[pymethods]
impl Vm {
    fn __index__(&self) -> usize {
        self.number
    }

    fn __repr__(&self) -> String {
        format!("<Vm {} {:?}: {} vCPUs, {} MiB>", self.number, self.name, self.vcpus, self.memory_mib)
    }
}
