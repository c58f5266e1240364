//! The shape of an instance file.

use std::collections::BTreeMap;

use restow_sim::rules::Rule;
use serde::Deserialize;

use super::State;

pub(super) const RULES: &str = "spread, gather, ban, fence, root, lonely, among, split, splitAmong, resourceCapacity, \
    runningCapacity, preserve, overbook, online, offline, maxOnline, quarantine, running, ready, sleeping, killed";

#[derive(Deserialize)]
pub(super) struct File {
    pub model: Model,
    #[serde(default)]
    pub constraints: Vec<RawRule>,
    pub objective: Option<Objective>,
}

#[derive(Deserialize)]
pub(super) struct Objective {
    pub id: String,
}

#[derive(Deserialize)]
pub(super) struct Model {
    pub mapping: Mapping,
    #[serde(default)]
    pub views: Vec<View>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Mapping {
    pub online_nodes: BTreeMap<u64, Node>,
    #[serde(default)]
    pub offline_nodes: Vec<u64>,
    #[serde(default, rename = "readyVMs")]
    pub ready_vms: Vec<u64>,
}

#[derive(Deserialize)]
pub(super) struct Node {
    #[serde(default, rename = "runningVMs")]
    pub running_vms: Vec<u64>,
    #[serde(default, rename = "sleepingVMs")]
    pub sleeping_vms: Vec<u64>,
}

/// Only the fields of a `shareableResource`. Other views have none of them.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct View {
    pub id: String,
    #[serde(default)]
    pub rc_id: String,
    #[serde(default)]
    pub def_capacity: f64,
    #[serde(default)]
    pub def_consumption: f64,
    #[serde(default)]
    pub nodes: BTreeMap<u64, f64>,
    #[serde(default)]
    pub vms: BTreeMap<u64, f64>,
}

/// Some versions of BtrPlace write a list where others write one `vm` or `node`.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct RawRule {
    pub id: String,
    pub continuous: Option<bool>,
    vm: Option<u64>,
    vms: Option<Vec<u64>>,
    node: Option<u64>,
    nodes: Option<Vec<u64>>,
    parts: Option<Vec<Vec<u64>>>,
    v_parts: Option<Vec<Vec<u64>>>,
    p_parts: Option<Vec<Vec<u64>>>,
    rc: Option<String>,
    amount: Option<f64>,
    ratio: Option<f64>,
}

fn needed<T>(value: Option<T>, key: &str) -> Result<T, String> {
    value.ok_or_else(|| format!("it has no `{key}`"))
}

impl RawRule {
    /// The state that it wants some VMs to end in, if it is that kind of rule.
    pub fn state(&self) -> Option<State> {
        [State::Running, State::Ready, State::Sleeping, State::Killed].into_iter().find(|state| state.name() == self.id)
    }

    /// A rule on the state of VMs comes as [`Rule::Running`], whichever [state](Self::state) it asks for.
    pub fn into_rule(self) -> Result<Rule<u64, u64, String>, String> {
        let vms = needed(self.vms.or(self.vm.map(|vm| vec![vm])), "vms");
        let hosts = needed(self.nodes.or(self.node.map(|node| vec![node])), "nodes");
        let resource = needed(self.rc, "rc");
        let amount = needed(self.amount, "amount");
        let parts = needed(self.parts, "parts");
        let count = amount
            .clone()
            .and_then(|count| if count >= 0.0 { Ok(count as usize) } else { Err("its amount is negative".to_owned()) });
        Ok(match self.id.as_str() {
            "spread" => Rule::Spread { vms: vms? },
            "gather" => Rule::Gather { vms: vms? },
            "ban" => Rule::Ban { vms: vms?, hosts: hosts? },
            "fence" => Rule::Fence { vms: vms?, hosts: hosts? },
            "root" => Rule::Root { vms: vms? },
            "lonely" => Rule::Lonely { vms: vms? },
            "among" => Rule::Among { vms: vms?, host_groups: parts? },
            "split" => Rule::Split { vm_groups: parts? },
            "splitAmong" => Rule::SplitAmong {
                vm_groups: needed(self.v_parts, "vParts")?,
                host_groups: needed(self.p_parts, "pParts")?,
            },
            "resourceCapacity" => Rule::ResourceCapacity { hosts: hosts?, resource: resource?, amount: amount? },
            "runningCapacity" => Rule::RunningCapacity { hosts: hosts?, count: count? },
            "preserve" => Rule::Preserve { vms: vms?, resource: resource?, amount: amount? },
            "overbook" => Rule::Overbook { hosts: hosts?, resource: resource?, ratio: needed(self.ratio, "ratio")? },
            "online" => Rule::Online { hosts: hosts? },
            "offline" => Rule::Offline { hosts: hosts? },
            "maxOnline" => Rule::MaxOnline { hosts: hosts?, count: count? },
            "quarantine" => Rule::Quarantine { hosts: hosts? },
            "running" | "ready" | "sleeping" | "killed" => Rule::Running { vms: vms? },
            _ => return Err(format!("this rule is not supported; those that are: {RULES}")),
        })
    }
}
