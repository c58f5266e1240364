//! The messages of the external policy protocol. `docs/writing-a-policy.md` is their reference.

use std::collections::{BTreeMap, BTreeSet};

use restow_sim::{Action, Cluster, Host, HostId, HostState, Outcome, Vm, VmId, VmState};
use serde::{Deserialize, Serialize};

pub(super) const VERSION: u32 = 1;

#[derive(Clone, PartialEq, Serialize)]
pub(super) struct HostView {
    name: String,
    state: &'static str,
    takes_vms: bool,
    core_mhz: f64,
    cpu_mhz: f64,
    memory_mib: f64,
    nic_mbit_s: f64,
    idle_w: f64,
    max_w: f64,
    cpu_load_mhz: f64,
    memory_load_mib: f64,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    resources: BTreeMap<String, f64>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    resource_loads: BTreeMap<String, f64>,
}

fn by_name(cluster: &Cluster, amounts: impl IntoIterator<Item = f64>) -> BTreeMap<String, f64> {
    cluster.resource_names().iter().cloned().zip(amounts).collect()
}

impl HostView {
    fn of(host: &Host, cluster: &Cluster) -> Self {
        let state = match host.state() {
            HostState::On => "on",
            HostState::Off => "off",
            HostState::Booting => "booting",
            HostState::ShuttingDown => "shutting-down",
            HostState::Failed => "failed",
            _ => "absent",
        };
        Self {
            name: host.name().to_owned(),
            state,
            takes_vms: host.takes_vms(),
            core_mhz: host.core_mhz(),
            cpu_mhz: host.capacity().cpu_mhz,
            memory_mib: host.capacity().memory_mib,
            nic_mbit_s: host.nic_mbit_s(),
            idle_w: host.watts_at(0.0),
            max_w: host.watts_at(f64::INFINITY),
            cpu_load_mhz: host.load().cpu_mhz,
            memory_load_mib: host.load().memory_mib,
            resources: by_name(cluster, cluster.resource_capacities(host.id()).iter().copied()),
            resource_loads: by_name(cluster, cluster.resource_loads(host.id()).iter().copied()),
        }
    }
}

#[derive(Clone, PartialEq, Serialize)]
pub(super) struct VmView {
    name: String,
    state: &'static str,
    host: Option<String>,
    destination: Option<String>,
    movable: bool,
    job: Option<String>,
    vcpus: f64,
    cpu_mhz: f64,
    memory_mib: f64,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    resources: BTreeMap<String, f64>,
}

impl VmView {
    fn of(vm: &Vm, cluster: &Cluster) -> Self {
        let state = match vm.state() {
            VmState::Waiting => "waiting",
            VmState::Running => "running",
            VmState::Suspended => "suspended",
            _ => "stopped",
        };
        let name_of = |host: Option<HostId>| host.map(|host| cluster.host(host).name().to_owned());
        Self {
            name: vm.name().to_owned(),
            state,
            host: name_of(vm.host()),
            destination: name_of(vm.destination()),
            movable: vm.is_movable(),
            job: vm.job().map(String::from),
            vcpus: vm.size().vcpus,
            cpu_mhz: vm.load().cpu_mhz,
            memory_mib: vm.load().memory_mib,
            resources: by_name(cluster, cluster.resource_names().iter().map(|name| vm.resources().get(name))),
        }
    }
}

#[derive(Serialize)]
pub(super) struct Finished {
    id: u64,
    outcome: &'static str,
    reason: Option<String>,
}

impl Finished {
    pub fn new(id: u64, outcome: Outcome) -> Self {
        match outcome {
            Outcome::Done => Self { id, outcome: "done", reason: None },
            Outcome::Refused(why) => Self { id, outcome: "refused", reason: Some(why.to_string()) },
            _ => Self { id, outcome: "aborted", reason: None },
        }
    }
}

/// What has changed since the last message.
#[derive(Default, Serialize)]
pub(super) struct Changes {
    hosts: Vec<HostView>,
    vms: Vec<VmView>,
    ended: Vec<String>,
    finished: Vec<Finished>,
}

/// What the program has been told.
#[derive(Default)]
pub(super) struct Mirror {
    hosts: BTreeMap<HostId, (HostView, Vec<VmId>)>,
    vms: BTreeMap<VmId, VmView>,
    /// VMs that wait or move, which can change while no host does.
    unsettled: BTreeSet<VmId>,
    pub changed_hosts: BTreeSet<HostId>,
    pub finished: Vec<Finished>,
}

impl Mirror {
    /// With `about`, the other unsettled VMs are left for the next review.
    pub fn catch_up(&mut self, cluster: &Cluster, about: Option<&Vm>) -> Changes {
        let mut changes = Changes { finished: std::mem::take(&mut self.finished), ..Changes::default() };
        let mut suspects: BTreeSet<VmId> = match about {
            Some(vm) => [vm.id()].into(),
            None => cluster
                .waiting_vms()
                .chain(cluster.planned_moves().map(|(vm, _)| vm))
                .map(Vm::id)
                .chain(self.unsettled.iter().copied())
                .collect(),
        };
        for host in std::mem::take(&mut self.changed_hosts).into_iter().map(|host| cluster.host(host)) {
            let view = HostView::of(host, cluster);
            let (old_view, old_vms) = self.hosts.insert(host.id(), (view.clone(), host.vms().to_vec())).unzip();
            changes.hosts.extend((old_view.as_ref() != Some(&view)).then_some(view));
            suspects.extend(host.vms().iter().chain(old_vms.iter().flatten()));
        }
        for id in suspects {
            let Some(view) = cluster.vm(id).map(|vm| VmView::of(vm, cluster)) else {
                self.unsettled.remove(&id);
                changes.ended.extend(self.vms.remove(&id).map(|view| view.name));
                continue;
            };
            _ = if view.movable { self.unsettled.remove(&id) } else { self.unsettled.insert(id) };
            changes.vms.extend((self.vms.insert(id, view.clone()).as_ref() != Some(&view)).then_some(view));
        }
        changes
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Hello {
    pub protocol: u32,
    /// Whether the program wants to choose new VMs' hosts.
    #[serde(default)]
    pub places: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Choice {
    pub host: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Answer {
    pub actions: Vec<Request>,
    pub status: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Verb {
    Migrate,
    Start,
    Suspend,
    Resume,
    Shutdown,
    PowerOn,
    PowerOff,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Request {
    action: Verb,
    vm: Option<String>,
    host: Option<String>,
    pub id: Option<u64>,
    #[serde(default)]
    pub after: Vec<u64>,
}

pub(super) fn host_named(name: &str, cluster: &Cluster) -> Result<HostId, String> {
    cluster
        .find_host(name)
        .map(Host::id)
        .ok_or_else(|| format!("the program named the host `{name}`, which does not exist"))
}

impl Request {
    pub fn to_action(&self, cluster: &Cluster) -> Result<Action, String> {
        let host = || host_named(self.host.as_deref().ok_or("an action of the program lacks its `host`")?, cluster);
        let vm = || {
            let name = self.vm.as_deref().ok_or("an action of the program lacks its `vm`")?;
            cluster
                .find_vm(name)
                .map(Vm::id)
                .ok_or_else(|| format!("the program named the VM `{name}`, which does not exist"))
        };
        Ok(match self.action {
            Verb::Migrate => Action::Migrate { vm: vm()?, to: host()? },
            Verb::Start => Action::Start { vm: vm()?, on: host()? },
            Verb::Suspend => Action::Suspend { vm: vm()? },
            Verb::Resume => Action::Resume { vm: vm()? },
            Verb::Shutdown => Action::ShutDown { vm: vm()? },
            Verb::PowerOn => Action::PowerOn { host: host()? },
            Verb::PowerOff => Action::PowerOff { host: host()? },
        })
    }
}
