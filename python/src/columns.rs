//! The columns of `cluster.hosts` and `cluster.vms`, which `cluster.py` describes.

use numpy::{IntoPyArray, ToPyArray};
use pyo3::prelude::*;
use restow::sim::{Cluster, Host, HostId, HostState, Vm, VmState};

pub(crate) enum Column {
    Flags(Vec<bool>),
    Whole(Vec<i64>),
    Real(Vec<f64>),
    Text(Vec<String>),
}

impl Column {
    pub fn into_array(self, py: Python<'_>) -> PyResult<Py<PyAny>> {
        let array = match self {
            Self::Flags(flags) => flags.to_pyarray(py).into_any(),
            Self::Whole(numbers) => numbers.into_pyarray(py).into_any(),
            Self::Real(numbers) => numbers.into_pyarray(py).into_any(),
            Self::Text(texts) => py.import("numpy")?.call_method1("array", (texts, "str"))?,
        };
        Ok(array.unbind())
    }
}

pub(crate) fn host_column(cluster: &Cluster, name: &str) -> Option<Column> {
    let hosts = || cluster.hosts().iter();
    let flags = |flag: fn(&Host) -> bool| Column::Flags(hosts().map(flag).collect());
    let real = |number: fn(&Host) -> f64| Column::Real(hosts().map(number).collect());
    Some(match name {
        "name" => Column::Text(hosts().map(|host| host.name().to_owned()).collect()),
        "is_on" => flags(|host| host.state() == HostState::On),
        "is_awake" => flags(|host| host.state().is_awake()),
        "is_closed" => flags(Host::is_closed),
        "is_overloaded" => {
            let mut flags = vec![false; cluster.hosts().len()];
            for host in cluster.overloaded_hosts() {
                flags[host.id().index()] = true;
            }
            Column::Flags(flags)
        }
        "takes_vms" => flags(Host::takes_vms),
        "vm_count" => Column::Whole(hosts().map(|host| host.vms().len() as i64).collect()),
        "cores" => real(Host::cores),
        "cpu_mhz" => real(|host| host.capacity().cpu_mhz),
        "memory_mib" => real(|host| host.capacity().memory_mib),
        "cpu_load_mhz" => real(|host| host.load().cpu_mhz),
        "memory_load_mib" => real(|host| host.load().memory_mib),
        "cpu_room_mhz" => real(|host| host.room().cpu_mhz),
        "memory_room_mib" => real(|host| host.room().memory_mib),
        "idle_w" => real(|host| host.watts_at(0.0)),
        "max_w" => real(full_watts),
        _ => {
            let (kind, resource) = resource_of(cluster, name)?;
            let amounts = if kind == "load" { Cluster::resource_loads } else { Cluster::resource_capacities };
            Column::Real(hosts().map(|host| amounts(cluster, host.id())[resource]).collect())
        }
    })
}

/// Of a column that is named as in "load of gpu".
fn resource_of<'a>(cluster: &Cluster, column: &'a str) -> Option<(&'a str, usize)> {
    let (kind, name) = column.split_once(" of ")?;
    Some((kind, cluster.resource_names().iter().position(|known| known == name)?))
}

pub(crate) fn full_watts(host: &Host) -> f64 {
    host.watts_at(host.cores() * host.core_mhz())
}

pub(crate) fn vm_column(cluster: &Cluster, name: &str) -> Option<Column> {
    let slots = || cluster.vm_slots();
    let flags = |flag: fn(&Vm) -> bool| Column::Flags(slots().map(|vm| vm.is_some_and(flag)).collect());
    let real = |number: fn(&Vm) -> f64| Column::Real(slots().map(|vm| vm.map_or(0.0, number)).collect());
    let hosts = |host: fn(&Vm) -> Option<HostId>| {
        Column::Whole(slots().map(|vm| vm.and_then(host).map_or(-1, |host| host.index() as i64)).collect())
    };
    Some(match name {
        "name" => Column::Text(slots().map(|vm| vm.map_or("", Vm::name).to_owned()).collect()),
        "exists" => flags(|_| true),
        "is_movable" => flags(Vm::is_movable),
        "is_waiting" => flags(|vm| vm.state() == VmState::Waiting),
        "host" => hosts(Vm::host),
        "destination" => hosts(Vm::destination),
        "vcpus" => real(|vm| vm.size().vcpus),
        "memory_mib" => real(|vm| vm.size().memory_mib),
        "cpu_load_mhz" => real(|vm| vm.load().cpu_mhz),
        "memory_load_mib" => real(|vm| vm.load().memory_mib),
        _ => {
            let name = &cluster.resource_names()[resource_of(cluster, name)?.1];
            Column::Real(slots().map(|vm| vm.map_or(0.0, |vm| vm.resources().get(name))).collect())
        }
    })
}
