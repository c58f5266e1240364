//! An instance with its hosts, VMs and resources numbered from 0.

use std::collections::BTreeMap;

use restow_sim::rules::{Constraint, Rule};
use rustc_hash::{FxHashMap, FxHashSet};

use super::json::{File, View};
use crate::planner::{Bin, Item, Load, MAX_RESOURCES, Problem};

/// The names that instances give to memory.
const MEMORY: [&str; 3] = ["memory", "mem", "ram"];

/// A placement problem as BtrPlace writes it.
pub struct Instance {
    pub(super) host_ids: Vec<u64>,
    pub(super) is_online: Vec<bool>,
    /// Before any overbooking.
    pub(super) capacities: Vec<Load>,
    /// Of the VMs that run or are to be started.
    pub(super) vm_ids: Vec<u64>,
    pub(super) items: Vec<Item>,
    pub(super) resources: Vec<String>,
    pub(super) rules: Vec<Constraint>,
    remarks: Vec<String>,
}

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

/// Numbers some ids, refusing any that comes twice.
fn numbered(ids: impl Iterator<Item = u64>, what: &str) -> Result<FxHashMap<u64, usize>, String> {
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

impl Instance {
    /// Reads the JSON of an instance.
    pub fn parse(json: &str) -> Result<Self, InstanceError> {
        let File { model, constraints, objective } = serde_json::from_str(json).map_err(|error| InstanceError {
            line: Some(error.line() as u64),
            cause: format!("this is no BtrPlace instance: {error}"),
        })?;
        let (mapping, mut views) = (model.mapping, model.views);
        views.retain(|view| view.id == "shareableResource");
        if views.len() > MAX_RESOURCES {
            return Err(
                format!("the instance has {} resources, above the limit of {MAX_RESOURCES}", views.len()).into()
            );
        }
        let resources: Vec<String> = views.iter().map(|view| view.rc_id.clone()).collect();
        let memory = resources.iter().position(|name| MEMORY.contains(&name.to_lowercase().as_str()));
        let mut remarks: Vec<String> = objective
            .map(|it| format!("the instance names the objective `{}`; the memory moved is minimised instead", it.id))
            .into_iter()
            .collect();
        remarks
            .extend(memory.is_none().then(|| "no resource is called `memory`, so each VM counts as 1 MiB".to_owned()));

        let fault = |index: usize, name: &str, cause: &str| format!("constraint {} (`{name}`): {cause}", index + 1);
        let mut raw_rules = Vec::with_capacity(constraints.len());
        for (index, raw) in constraints.into_iter().enumerate() {
            let (name, continuous) = (raw.id.clone(), raw.continuous);
            raw_rules.push((raw.into_rule().map_err(|cause| fault(index, &name, &cause))?, continuous));
        }
        let host_ids: Vec<u64> = mapping.online_nodes.keys().chain(&mapping.offline_nodes).copied().collect();
        let hosts = numbered(host_ids.iter().copied(), "host")?;
        let running = mapping
            .online_nodes
            .values()
            .enumerate()
            .flat_map(|(host, node)| node.running_vms.iter().map(move |&vm| (vm, Some(host))));
        let idle = mapping
            .online_nodes
            .values()
            .flat_map(|node| &node.sleeping_vms)
            .chain(&mapping.ready_vms)
            .map(|&vm| (vm, None));
        let known = numbered(running.clone().chain(idle.clone()).map(|(vm, _)| vm), "VM")?;
        let must_run = raw_rules
            .iter()
            .filter(|(rule, _)| matches!(rule, Rule::Running { .. }))
            .flat_map(|(rule, _)| &rule.vm_groups()[0]);
        let must_run: FxHashSet<u64> = must_run.copied().collect();
        let (vm_ids, homes): (Vec<u64>, Vec<_>) = running.chain(idle.filter(|(vm, _)| must_run.contains(vm))).unzip();
        let vms = numbered(vm_ids.iter().copied(), "VM")?;

        let mut rules = Vec::with_capacity(raw_rules.len());
        for (index, (rule, continuous)) in raw_rules.into_iter().enumerate() {
            let translated = rule.translate(
                |vm| {
                    known.get(vm).map(|_| vms.get(vm).copied()).ok_or_else(|| format!("VM {vm} is not in the mapping"))
                },
                |host| hosts.get(host).map(|&host| [host]).ok_or_else(|| format!("host {host} is not in the mapping")),
                |name| {
                    resources
                        .iter()
                        .position(|known| known == name)
                        .ok_or_else(|| format!("there is no resource `{name}`"))
                },
            );
            let checked = translated.and_then(|rule| rule.fault().map_or(Ok(rule), |fault| Err(fault.to_owned())));
            rules.push(Constraint::new(checked.map_err(|cause| fault(index, rule.name(), &cause))?, continuous));
        }

        let item = |(&vm, home): (&u64, Option<usize>)| {
            let present = amounts(&views, vm, |view| (&view.vms, view.def_consumption))?;
            Ok(Item::new(home, present, memory.map_or(1.0, |memory| present.0[memory])))
        };
        let mut items: Vec<Item> = vm_ids.iter().zip(homes).map(item).collect::<Result<_, String>>()?;
        for constraint in &rules {
            if let Rule::Preserve { ref vms, resource, amount } = constraint.rule {
                vms.iter().for_each(|&vm| items[vm].need.0[resource] = items[vm].need.0[resource].max(amount));
            }
        }
        let capacities = host_ids
            .iter()
            .map(|&host| amounts(&views, host, |view| (&view.nodes, view.def_capacity)))
            .collect::<Result<_, _>>()?;
        let is_online = (0..host_ids.len()).map(|host| host < mapping.online_nodes.len()).collect();
        Ok(Self { host_ids, is_online, capacities, vm_ids, items, resources, rules, remarks })
    }

    /// What a user should know about how the instance is taken.
    pub fn remarks(&self) -> &[String] {
        &self.remarks
    }

    /// By host: its capacities with overbooking. Of several ratios, the least holds.
    pub(super) fn usable_capacities(&self) -> Vec<Load> {
        let mut ratios = vec![[None::<f64>; MAX_RESOURCES]; self.capacities.len()];
        for constraint in &self.rules {
            if let Rule::Overbook { ref hosts, resource, ratio } = constraint.rule {
                hosts.iter().for_each(|&host| {
                    ratios[host][resource] = Some(ratios[host][resource].map_or(ratio, |other| other.min(ratio)))
                });
            }
        }
        let overbooked = |(capacity, ratios): (&Load, [Option<f64>; MAX_RESOURCES])| {
            Load(std::array::from_fn(|resource| {
                ratios[resource].map_or(capacity.0[resource], |ratio| (ratio * capacity.0[resource]).floor())
            }))
        };
        self.capacities.iter().zip(ratios).map(overbooked).collect()
    }

    /// By host: whether a rule says that it ends on (`true`) or off (`false`).
    pub(super) fn is_required(&self, to_be_on: bool) -> Vec<bool> {
        let mut required = vec![false; self.host_ids.len()];
        for constraint in &self.rules {
            if matches!((&constraint.rule, to_be_on), (Rule::Online { .. }, true) | (Rule::Offline { .. }, false)) {
                constraint.rule.limited_hosts().iter().for_each(|&host| required[host] = true);
            }
        }
        required
    }

    /// Whether some host is off and free to stay so or to boot.
    pub(super) fn has_spare_hosts(&self) -> bool {
        let (on, off) = (self.is_required(true), self.is_required(false));
        (0..self.host_ids.len()).any(|host| !(self.is_online[host] || on[host] || off[host]))
    }

    pub(super) fn problem(&self, may_boot: bool) -> Problem {
        let hosts = self.usable_capacities().into_iter().zip(&self.is_online).zip(self.is_required(true));
        let bins = hosts.map(|((capacity, &is_online), ends_on)| Bin {
            capacity,
            takes_arrivals: is_online || ends_on || may_boot,
            is_asleep: !is_online,
        });
        Problem::new(bins.collect(), self.items.clone()).with_rules(self.rules.clone())
    }
}
