//! What the environments show. `docs/python.md` describes each number.

use numpy::IntoPyArray;
use numpy::ndarray::Array2;
use pyo3::prelude::*;
use restow::sim::{Cluster, Host, Vm};

use crate::columns::full_watts;

const OF_A_HOST: usize = 10;
const OF_A_NEW_VM: usize = 4;
const OF_A_PLACED_VM: usize = 6;

/// No number is above this, or below zero.
const CEILING: f64 = 4.0;

const DAY_S: f64 = 86_400.0;

fn share(part: f64, whole: f64) -> f32 {
    if whole > 0.0 { (part / whole).clamp(0.0, CEILING) as f32 } else { 0.0 }
}

/// The most that any host has, which sizes are given as shares of.
#[derive(Clone, Copy, Default, PartialEq)]
struct Scale {
    cpu_mhz: f64,
    memory_mib: f64,
    watts: f64,
}

impl Scale {
    fn with(self, host: &Host) -> Self {
        Self {
            cpu_mhz: self.cpu_mhz.max(host.capacity().cpu_mhz),
            memory_mib: self.memory_mib.max(host.capacity().memory_mib),
            watts: self.watts.max(full_watts(host)),
        }
    }

    fn of_host(self, host: &Host) -> [f32; OF_A_HOST] {
        let capacity = host.capacity();
        [
            host.state().is_awake().into(),
            (!host.is_empty()).into(),
            share(host.load().cpu_mhz, capacity.cpu_mhz),
            share(host.load().memory_mib, capacity.memory_mib),
            share(host.room().cpu_mhz, self.cpu_mhz),
            share(host.room().memory_mib, self.memory_mib),
            share(capacity.cpu_mhz, self.cpu_mhz),
            share(capacity.memory_mib, self.memory_mib),
            share(host.watts_at(0.0), self.watts),
            share(full_watts(host), self.watts),
        ]
    }

    fn of_vm(self, vm: &Vm) -> [f32; 3] {
        [
            share(vm.size().vcpus * vm.core_mhz(), self.cpu_mhz),
            share(vm.size().memory_mib, self.memory_mib),
            share(vm.load().cpu_mhz, self.cpu_mhz),
        ]
    }
}

/// A row for each host. Only those that have changed are worked out again.
#[derive(Clone)]
pub(crate) struct HostFeatures {
    scale: Scale,
    rows: Vec<[f32; OF_A_HOST]>,
    /// The size of each host that the scale was taken from.
    sizes: Vec<Scale>,
    changed: Vec<usize>,
}

impl HostFeatures {
    pub fn of(cluster: &Cluster) -> Self {
        let hosts = cluster.hosts();
        let scale = hosts.iter().fold(Scale::default(), Scale::with);
        let rows = hosts.iter().map(|host| scale.of_host(host)).collect();
        Self { scale, rows, sizes: hosts.iter().map(|host| Scale::default().with(host)).collect(), changed: Vec::new() }
    }

    /// To be called at every prompt, after which the cluster forgets them.
    pub fn note_changes(&mut self, cluster: &Cluster) {
        if self.changed.len() < self.rows.len() {
            self.changed.extend(cluster.just_changed_hosts().map(|host| host.id().index()));
        }
    }

    fn catch_up(&mut self, cluster: &Cluster) {
        let hosts = cluster.hosts();
        let is_resized = |&host: &usize| Scale::default().with(&hosts[host]) != self.sizes[host];
        if self.changed.len() >= self.rows.len() || self.changed.iter().any(is_resized) {
            *self = Self::of(cluster);
        }
        for host in self.changed.drain(..) {
            self.rows[host] = self.scale.of_host(&hosts[host]);
        }
    }
}

pub(crate) struct Observation {
    hosts: Vec<[f32; OF_A_HOST]>,
    subject: Subject,
    mask: Vec<bool>,
}

enum Subject {
    NewVm([f32; OF_A_NEW_VM]),
    Candidates(Vec<[f32; OF_A_PLACED_VM]>),
}

impl Observation {
    /// The hosts, the VM or VMs, and the mask.
    pub fn into_arrays(self, py: Python<'_>) -> PyResult<Bound<'_, PyAny>> {
        let subject = match self.subject {
            Subject::NewVm(vm) => Vec::from(vm).into_pyarray(py).into_any(),
            Subject::Candidates(vms) => Array2::from(vms).into_pyarray(py).into_any(),
        };
        let arrays = (Array2::from(self.hosts).into_pyarray(py), subject, self.mask.into_pyarray(py));
        Ok(arrays.into_pyobject(py)?.into_any())
    }
}

/// With no VM the run is over, and any action will do.
pub(crate) fn placement(features: &mut HostFeatures, cluster: &Cluster, vm: Option<&Vm>) -> Observation {
    features.catch_up(cluster);
    let [vcpus, memory, load] = vm.map_or([0.0; 3], |vm| features.scale.of_vm(vm));
    Observation {
        hosts: features.rows.clone(),
        subject: Subject::NewVm([vcpus, memory, load, share(cluster.now_s() % DAY_S, DAY_S)]),
        mask: vm.map_or_else(|| vec![true; features.rows.len()], |vm| cluster.fits_each_host(vm)),
    }
}

/// Also returns the number of the VM in each row that has one.
pub(crate) fn consolidation(cluster: &Cluster, rows: usize) -> (Observation, Vec<usize>) {
    let features = HostFeatures::of(cluster);
    let candidates = candidates(cluster, rows);
    let mut vms = vec![[0.0; OF_A_PLACED_VM]; rows];
    // The first action does nothing.
    let mut mask = vec![true];
    for (row, &(vm, host)) in vms.iter_mut().zip(&candidates) {
        let [vcpus, memory, load] = features.scale.of_vm(vm);
        let [_, _, host_cpu, host_memory, ..] = features.rows[host.id().index()];
        *row = [vcpus, memory, load, host_cpu, host_memory, share(1.0, host.vms().len() as f64)];
        mask.extend(cluster.fits_each_host(vm));
    }
    mask.resize(1 + rows * features.rows.len(), false);
    let numbers = candidates.iter().map(|(vm, _)| vm.id().index()).collect();
    (Observation { hosts: features.rows, subject: Subject::Candidates(vms), mask }, numbers)
}

/// VMs that can move: half from hosts that are closed or the fullest, and half from the emptiest.
fn candidates(cluster: &Cluster, count: usize) -> Vec<(&Vm, &Host)> {
    let urgency =
        |host: &Host| if host.is_closed() { f64::INFINITY } else { host.load().cpu_mhz / host.capacity().cpu_mhz };
    let mut hosts: Vec<&Host> = cluster.hosts().iter().filter(|host| !host.vms().is_empty()).collect();
    hosts.sort_by(|a, b| urgency(b).total_cmp(&urgency(a)));
    let movable_on = |&host: &&'_ Host| {
        let host = cluster.host(host.id());
        cluster.vms_on(host.id()).filter(|vm| vm.is_movable() && cluster.could_migrate(vm)).map(move |vm| (vm, host))
    };
    let mut chosen: Vec<(&Vm, &Host)> = hosts.iter().flat_map(movable_on).take(count / 2).collect();
    let is_new = |(vm, _): &(&Vm, &Host)| chosen.iter().all(|(other, _)| other.id() != vm.id());
    let emptiest: Vec<_> = hosts.iter().rev().flat_map(movable_on).filter(is_new).take(count - chosen.len()).collect();
    chosen.extend(emptiest);
    chosen
}
