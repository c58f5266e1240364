//! From the file's ids and names to an [`Instance`], refusing what makes no sense.

use std::collections::BTreeMap;

use restow_sim::rules::{Constraint, Rule};
use rustc_hash::{FxHashMap, FxHashSet};

use super::instance::{Host, Vm};
use super::json::{File, Mapping, RawRule, View};
use super::{Instance, State};
use crate::planner::{Load, MAX_RESOURCES};

/// The names that instances give to memory.
const MEMORY: [&str; 3] = ["memory", "mem", "ram"];

/// Why a file is no instance.
#[derive(Debug, thiserror::Error)]
#[error("{cause}")]
#[non_exhaustive]
pub struct InstanceError {
    /// The line, where the fault is one of syntax or type.
    pub line: Option<u64>,
    /// What is wrong.
    pub cause: String,
}

impl From<String> for InstanceError {
    fn from(cause: String) -> Self {
        Self { line: None, cause }
    }
}

type Numbers = FxHashMap<u64, usize>;

impl Instance {
    /// Reads the JSON of an instance.
    pub fn parse(json: &str) -> Result<Self, InstanceError> {
        let File { model, constraints, objective } = serde_json::from_str(json).map_err(|error| InstanceError {
            line: Some(error.line() as u64),
            cause: format!("this is no BtrPlace instance: {error}"),
        })?;
        let mut views = model.views;
        views.retain(|view| view.id == "shareableResource");
        if views.len() > MAX_RESOURCES {
            let cause = format!("the instance has {} resources, above the limit of {MAX_RESOURCES}", views.len());
            return Err(cause.into());
        }
        let resources: Vec<String> = views.iter().map(|view| view.rc_id.clone()).collect();
        let memory = resources.iter().position(|name| MEMORY.contains(&name.to_lowercase().as_str()));
        let mut remarks = Vec::new();
        if let Some(objective) = objective {
            remarks.push(format!("the instance names the objective `{}`, which is not used", objective.id));
        }
        if memory.is_none() {
            remarks.push("no resource is called `memory`, so each VM counts as 1 MiB".to_owned());
        }

        let hosts = hosts(&model.mapping, &views)?;
        let vms = vms(&model.mapping, &views, memory)?;
        let host_numbers = numbered(hosts.iter().map(|host| host.id), "host")?;
        let vm_numbers = numbered(vms.iter().map(|vm| vm.id), "VM")?;
        let mut instance = Self { hosts, vms, resources, rules: Vec::new(), remarks };
        for (index, raw) in constraints.into_iter().enumerate() {
            let name = format!("constraint {} (`{}`)", index + 1, raw.id);
            instance.add_rule(raw, &vm_numbers, &host_numbers).map_err(|cause| format!("{name}: {cause}"))?;
        }
        instance.apply_preserved_amounts();
        Ok(instance)
    }

    fn add_rule(&mut self, raw: RawRule, vms: &Numbers, hosts: &Numbers) -> Result<(), String> {
        let continuous = raw.continuous;
        let state = raw.state();
        let mut rule = raw.into_rule()?.translate(
            |vm| match vms.get(vm) {
                // A VM that has been killed is in no mapping.
                None if state != Some(State::Killed) => Err(format!("VM {vm} is not in the mapping")),
                number => Ok(number.copied()),
            },
            |host| hosts.get(host).map(|&host| [host]).ok_or_else(|| format!("host {host} is not in the mapping")),
            |name| {
                let position = self.resources.iter().position(|known| known == name);
                position.ok_or_else(|| format!("there is no resource `{name}`"))
            },
        )?;
        if let Some(fault) = rule.fault() {
            return Err(fault.to_owned());
        }
        if let (Some(state), Rule::Running { vms }) = (state, &mut rule) {
            for &vm in vms.iter() {
                let wanted = &mut self.vms[vm].wanted;
                if wanted.iter().all(|&(known, _)| known != state) {
                    wanted.push((state, self.rules.len()));
                }
            }
            if state != State::Running {
                vms.clear();
            }
        }
        self.rules.push(Constraint::new(rule, continuous));
        Ok(())
    }

    /// The greatest amount that is preserved for a VM replaces its use, even if that is more.
    fn apply_preserved_amounts(&mut self) {
        let mut replaced = FxHashSet::default();
        for constraint in &self.rules {
            let Rule::Preserve { ref vms, resource, amount } = constraint.rule else { continue };
            for &vm in vms {
                let need = &mut self.vms[vm].needs.0[resource];
                *need = if replaced.insert((vm, resource)) { amount } else { need.max(amount) };
            }
        }
    }
}

fn hosts(mapping: &Mapping, views: &[View]) -> Result<Vec<Host>, String> {
    let online = mapping.online_nodes.keys().map(|&id| (id, true));
    let offline = mapping.offline_nodes.iter().map(|&id| (id, false));
    let mut hosts = Vec::new();
    for (id, is_online) in online.chain(offline) {
        let capacity = amounts(views, id, |view| (&view.nodes, view.def_capacity))?;
        hosts.push(Host { id, is_online, capacity });
    }
    Ok(hosts)
}

fn vms(mapping: &Mapping, views: &[View], memory: Option<usize>) -> Result<Vec<Vm>, String> {
    let nodes = || mapping.online_nodes.values().enumerate();
    let running = nodes().map(|(host, node)| (&node.running_vms, State::Running, Some(host)));
    let sleeping = nodes().map(|(host, node)| (&node.sleeping_vms, State::Sleeping, Some(host)));
    let mut vms = Vec::new();
    for (ids, state, host) in running.chain(sleeping).chain([(&mapping.ready_vms, State::Ready, None)]) {
        for &id in ids {
            let uses = amounts(views, id, |view| (&view.vms, view.def_consumption))?;
            let memory_mib = memory.map_or(1.0, |memory| uses.0[memory]);
            vms.push(Vm { id, state, host, wanted: Vec::new(), uses, needs: uses, memory_mib });
        }
    }
    Ok(vms)
}

/// Numbers some ids, refusing any that comes twice.
fn numbered(ids: impl Iterator<Item = u64>, what: &str) -> Result<Numbers, String> {
    let mut numbers = FxHashMap::default();
    for id in ids {
        if numbers.insert(id, numbers.len()).is_some() {
            return Err(format!("{what} {id} appears twice in the mapping"));
        }
    }
    Ok(numbers)
}

fn amounts(views: &[View], id: u64, of: fn(&View) -> (&BTreeMap<u64, f64>, f64)) -> Result<Load, String> {
    let amounts: Vec<f64> =
        views.iter().map(of).map(|(stated, default)| stated.get(&id).copied().unwrap_or(default)).collect();
    match amounts.iter().position(|amount| !(0.0..=1e15).contains(amount)) {
        Some(index) => Err(format!(
            "the resource `{}` gives {} for id {id}, which is negative or too large",
            views[index].rc_id, amounts[index]
        )),
        None => Ok(Load::new(&amounts)),
    }
}
