//! An instance with its hosts, VMs and resources numbered from 0.

use restow_sim::rules::{Constraint, Rule};

use crate::planner::{Load, MAX_RESOURCES};

/// Capacities are compared with sums and products of decimals, which are off by less than this share.
const ROUNDING: f64 = 1e-13;

/// A placement problem as BtrPlace writes it.
pub struct Instance {
    pub(super) hosts: Vec<Host>,
    pub(super) vms: Vec<Vm>,
    pub(super) resources: Vec<String>,
    /// In the order of the file. Those that keep VMs from running are empty here, and are in [`Vm::wanted`].
    pub(super) rules: Vec<Constraint>,
    pub(super) remarks: Vec<String>,
}

pub(super) struct Host {
    pub id: u64,
    pub is_online: bool,
    /// Before any overbooking.
    pub capacity: Load,
}

pub(super) struct Vm {
    pub id: u64,
    pub state: State,
    /// Where it runs or sleeps.
    pub host: Option<usize>,
    /// Each state that a rule wants it to end in, with the first such rule.
    pub wanted: Vec<(State, usize)>,
    /// What it has now, if it runs.
    pub uses: Load,
    /// What it has at the end, if it runs then.
    pub needs: Load,
    pub memory_mib: f64,
}

/// The states of a VM.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    /// On a host, with its resources.
    Running,
    /// On no host.
    Ready,
    /// Its memory lies on a host, where it takes no resources.
    Sleeping,
    /// Gone.
    Killed,
}

impl State {
    /// As files spell it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Running => "running",
            Self::Ready => "ready",
            Self::Sleeping => "sleeping",
            Self::Killed => "killed",
        }
    }
}

impl Vm {
    pub fn final_state(&self) -> State {
        self.wanted.first().map_or(self.state, |&(state, _)| state)
    }

    /// The host that it runs on at the start.
    pub fn home(&self) -> Option<usize> {
        self.host.filter(|_| self.state == State::Running)
    }

    /// The host that it sleeps on at the end, and so keeps on.
    pub fn final_bed(&self) -> Option<usize> {
        self.host.filter(|_| self.final_state() == State::Sleeping)
    }
}

impl Instance {
    /// What a user should know about how the instance is taken.
    pub fn remarks(&self) -> &[String] {
        &self.remarks
    }

    /// By host: its capacities with overbooking. Of several ratios, the least holds.
    pub(super) fn usable_capacities(&self) -> Vec<Load> {
        let mut ratios = vec![[None::<f64>; MAX_RESOURCES]; self.hosts.len()];
        for constraint in &self.rules {
            let Rule::Overbook { ref hosts, resource, ratio } = constraint.rule else { continue };
            for &host in hosts {
                let least = ratios[host][resource].get_or_insert(ratio);
                *least = least.min(ratio);
            }
        }
        let is_whole: [bool; MAX_RESOURCES] = std::array::from_fn(|resource| {
            self.vms.iter().all(|vm| vm.uses.0[resource].fract() == 0.0 && vm.needs.0[resource].fract() == 0.0)
        });
        let usable = |(host, ratios): (&Host, [Option<f64>; MAX_RESOURCES])| {
            Load(std::array::from_fn(|resource| {
                let stated = host.capacity.0[resource] * ratios[resource].unwrap_or(1.0);
                let tolerant = stated + (stated * ROUNDING).min(0.25);
                if is_whole[resource] { tolerant.floor() } else { tolerant }
            }))
        };
        self.hosts.iter().zip(ratios).map(usable).collect()
    }

    /// By host: whether a rule says that it ends on (`true`) or off (`false`).
    pub(super) fn is_required(&self, to_be_on: bool) -> Vec<bool> {
        let mut required = vec![false; self.hosts.len()];
        for constraint in &self.rules {
            if let (Rule::Online { hosts }, true) | (Rule::Offline { hosts }, false) = (&constraint.rule, to_be_on) {
                for &host in hosts {
                    required[host] = true;
                }
            }
        }
        required
    }

    /// Whether some host is off and free to stay so or to boot.
    pub(super) fn has_spare_hosts(&self) -> bool {
        let on = self.is_required(true);
        let off = self.is_required(false);
        self.hosts.iter().enumerate().any(|(index, host)| !(host.is_online || on[index] || off[index]))
    }

    pub(super) fn name_of_rule(&self, rule: usize) -> String {
        format!("constraint {} (`{}`)", rule + 1, self.rules[rule].rule.name())
    }
}
