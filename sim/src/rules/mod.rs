//! Placement rules, with the meanings that BtrPlace gives them.
//!
//! The [checker](Rule::breaches) here knows nothing of any solver. The simulator holds policies to it,
//! and plans are verified with it.

mod check;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::SettingError;
#[doc(hidden)]
pub use check::Layout;

/// A rule on VMs `V`, hosts `H` and resources `R`. It binds only VMs that are on a host.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the fields are described with their variants")]
pub enum Rule<V = usize, H = usize, R = usize> {
    /// No two share a host.
    Spread { vms: Vec<V> },
    /// All are on one host.
    Gather { vms: Vec<V> },
    /// None is on these hosts.
    Ban { vms: Vec<V>, hosts: Vec<H> },
    /// Each is on one of these hosts.
    Fence { vms: Vec<V>, hosts: Vec<H> },
    /// None ever changes host.
    Root { vms: Vec<V> },
    /// Their hosts carry no other VM.
    Lonely { vms: Vec<V> },
    /// All lie within one of the groups.
    Among { vms: Vec<V>, host_groups: Vec<Vec<H>> },
    /// No host carries VMs of two groups.
    Split { vm_groups: Vec<Vec<V>> },
    /// Each group of VMs lies within one group of hosts, and no two share one.
    SplitAmong { vm_groups: Vec<Vec<V>>, host_groups: Vec<Vec<H>> },
    /// The VMs on these hosts together have at most this much.
    ResourceCapacity { hosts: Vec<H>, resource: R, amount: f64 },
    /// These hosts together carry at most so many VMs.
    RunningCapacity { hosts: Vec<H>, count: usize },
    /// Each has at least this much.
    Preserve { vms: Vec<V>, resource: R, amount: f64 },
    /// The VMs on each host have at most its capacity times the ratio.
    Overbook { hosts: Vec<H>, resource: R, ratio: f64 },
    /// Each is on.
    Online { hosts: Vec<H> },
    /// Each is off, and so empty.
    Offline { hosts: Vec<H> },
    /// At most so many are on.
    MaxOnline { hosts: Vec<H>, count: usize },
    /// No VM enters or leaves these hosts.
    Quarantine { hosts: Vec<H> },
    /// Each is running.
    Running { vms: Vec<V> },
}

/// The resources that rules can name during a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Resource {
    /// In cores of the slowest host.
    Cpu,
    /// In MiB.
    Memory,
}

/// The number of the first named resource, in a run.
#[doc(hidden)]
pub const FIRST_NAMED: usize = 2;

/// A rule, and when it must hold.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Constraint<V = usize, H = usize, R = usize> {
    /// What must hold.
    pub rule: Rule<V, H, R>,
    /// Whether it must also hold while VMs move, and not only where they end up.
    pub continuous: bool,
    /// In a run, when it comes into force. Under an `offline` rule with any such limit, hosts are emptied beforehand.
    pub from_s: f64,
    /// When it is lifted. It can be infinite.
    pub until_s: f64,
    /// In a run, a [named resource](crate::NamedAmounts) that a `resourceCapacity` limits in place of its own.
    pub named_resource: Option<std::sync::Arc<str>>,
}

impl<V, H, R> Constraint<V, H, R> {
    /// Without `continuous`, the rule has BtrPlace's default. Some rules have only one mode.
    pub fn new(rule: Rule<V, H, R>, continuous: Option<bool>) -> Self {
        let continuous = match rule {
            Rule::Root { .. } | Rule::Quarantine { .. } => true,
            Rule::RunningCapacity { .. }
            | Rule::Preserve { .. }
            | Rule::Online { .. }
            | Rule::Offline { .. }
            | Rule::Running { .. } => false,
            Rule::Spread { .. } | Rule::Overbook { .. } => continuous.unwrap_or(true),
            _ => continuous.unwrap_or(false),
        };
        Self { rule, continuous, from_s: 0.0, until_s: f64::INFINITY, named_resource: None }
    }

    /// The same rule, in force for this time only.
    #[must_use]
    pub fn during(self, from_s: f64, until_s: f64) -> Self {
        Self { from_s, until_s, ..self }
    }

    /// Whether it is in force for only part of a run.
    pub fn is_timed(&self) -> bool {
        self.from_s > 0.0 || self.until_s.is_finite()
    }

    /// Whether it takes hosts offline for part of a run.
    #[doc(hidden)]
    pub fn is_maintenance(&self) -> bool {
        self.is_timed() && matches!(self.rule, Rule::Offline { .. })
    }

    /// Another rule that has this one's mode and times.
    #[doc(hidden)]
    pub fn with_rule<W, I, S>(&self, rule: Rule<W, I, S>) -> Constraint<W, I, S> {
        let Self { continuous, from_s, until_s, .. } = *self;
        Constraint { rule, continuous, from_s, until_s, named_resource: self.named_resource.clone() }
    }

    #[doc(hidden)]
    pub fn fault_of_resource(&self) -> Option<&'static str> {
        let is_wrong = self.named_resource.is_some() && !matches!(self.rule, Rule::ResourceCapacity { .. });
        is_wrong.then_some("its `resource` must be \"cpu\" or \"memory\"; only `resourceCapacity` takes a named one")
    }

    /// Checks its times.
    #[doc(hidden)]
    pub fn check_times(&self) -> Result<(), SettingError> {
        SettingError::not_negative("from", self.from_s)?;
        if self.until_s > self.from_s {
            return Ok(());
        }
        Err(SettingError::new(
            "until",
            format!("is {} s, which is not after `from` at {} s", self.until_s, self.from_s),
        ))
    }
}

impl<V, H, R> Rule<V, H, R> {
    /// As files spell it.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Spread { .. } => "spread",
            Self::Gather { .. } => "gather",
            Self::Ban { .. } => "ban",
            Self::Fence { .. } => "fence",
            Self::Root { .. } => "root",
            Self::Lonely { .. } => "lonely",
            Self::Among { .. } => "among",
            Self::Split { .. } => "split",
            Self::SplitAmong { .. } => "splitAmong",
            Self::ResourceCapacity { .. } => "resourceCapacity",
            Self::RunningCapacity { .. } => "runningCapacity",
            Self::Preserve { .. } => "preserve",
            Self::Overbook { .. } => "overbook",
            Self::Online { .. } => "online",
            Self::Offline { .. } => "offline",
            Self::MaxOnline { .. } => "maxOnline",
            Self::Quarantine { .. } => "quarantine",
            Self::Running { .. } => "running",
        }
    }

    /// The VMs that it names, as groups. Most rules have one group, or none.
    #[doc(hidden)]
    pub fn vm_groups(&self) -> &[Vec<V>] {
        match self {
            Self::Split { vm_groups } | Self::SplitAmong { vm_groups, .. } => vm_groups,
            Self::Spread { vms }
            | Self::Gather { vms }
            | Self::Ban { vms, .. }
            | Self::Fence { vms, .. }
            | Self::Root { vms }
            | Self::Lonely { vms }
            | Self::Among { vms, .. }
            | Self::Preserve { vms, .. }
            | Self::Running { vms } => std::slice::from_ref(vms),
            _ => &[],
        }
    }

    /// The hosts whose load or state it limits, whichever VMs are there.
    #[doc(hidden)]
    pub fn limited_hosts(&self) -> &[H] {
        match self {
            Self::ResourceCapacity { hosts, .. }
            | Self::RunningCapacity { hosts, .. }
            | Self::Overbook { hosts, .. }
            | Self::Online { hosts }
            | Self::Offline { hosts }
            | Self::MaxOnline { hosts, .. }
            | Self::Quarantine { hosts } => hosts,
            _ => &[],
        }
    }

    /// The same rule on other names. Each VM or host may become any number of new ones. The new lists
    /// are sorted and free of repeats, as the checker needs them.
    #[doc(hidden)]
    pub fn translate<W: Ord, I: Ord, S, E, Ws: IntoIterator<Item = W>, Is: IntoIterator<Item = I>>(
        &self,
        mut vm: impl FnMut(&V) -> Result<Ws, E>,
        mut host: impl FnMut(&H) -> Result<Is, E>,
        resource_as: impl FnOnce(&R) -> Result<S, E>,
    ) -> Result<Rule<W, I, S>, E> {
        let vm = &mut vm;
        let host = &mut host;
        Ok(match self {
            Self::Spread { vms } => Rule::Spread { vms: set(vms, vm)? },
            Self::Gather { vms } => Rule::Gather { vms: set(vms, vm)? },
            Self::Ban { vms, hosts } => Rule::Ban { vms: set(vms, vm)?, hosts: set(hosts, host)? },
            Self::Fence { vms, hosts } => Rule::Fence { vms: set(vms, vm)?, hosts: set(hosts, host)? },
            Self::Root { vms } => Rule::Root { vms: set(vms, vm)? },
            Self::Lonely { vms } => Rule::Lonely { vms: set(vms, vm)? },
            Self::Among { vms, host_groups } => {
                Rule::Among { vms: set(vms, vm)?, host_groups: sets(host_groups, host)? }
            }
            Self::Split { vm_groups } => Rule::Split { vm_groups: sets(vm_groups, vm)? },
            Self::SplitAmong { vm_groups, host_groups } => {
                Rule::SplitAmong { vm_groups: sets(vm_groups, vm)?, host_groups: sets(host_groups, host)? }
            }
            Self::ResourceCapacity { hosts, resource, amount } => {
                Rule::ResourceCapacity { hosts: set(hosts, host)?, resource: resource_as(resource)?, amount: *amount }
            }
            Self::RunningCapacity { hosts, count } => Rule::RunningCapacity { hosts: set(hosts, host)?, count: *count },
            Self::Preserve { vms, resource, amount } => {
                Rule::Preserve { vms: set(vms, vm)?, resource: resource_as(resource)?, amount: *amount }
            }
            Self::Overbook { hosts, resource, ratio } => {
                Rule::Overbook { hosts: set(hosts, host)?, resource: resource_as(resource)?, ratio: *ratio }
            }
            Self::Online { hosts } => Rule::Online { hosts: set(hosts, host)? },
            Self::Offline { hosts } => Rule::Offline { hosts: set(hosts, host)? },
            Self::MaxOnline { hosts, count } => Rule::MaxOnline { hosts: set(hosts, host)?, count: *count },
            Self::Quarantine { hosts } => Rule::Quarantine { hosts: set(hosts, host)? },
            Self::Running { vms } => Rule::Running { vms: set(vms, vm)? },
        })
    }
}

impl<V: Ord, H: Ord, R> Rule<V, H, R> {
    /// What is wrong with the rule itself, if anything.
    #[doc(hidden)]
    pub fn fault(&self) -> Option<&'static str> {
        fn overlap<T: Ord>(groups: &[Vec<T>]) -> bool {
            let mut members: Vec<&T> = groups.iter().flatten().collect();
            members.sort();
            members.windows(2).any(|pair| pair[0] == pair[1])
        }
        match self {
            Self::Among { host_groups, .. } | Self::SplitAmong { host_groups, .. } if overlap(host_groups) => {
                Some("its groups of hosts overlap")
            }
            _ if overlap(self.vm_groups()) => Some("its groups of VMs overlap"),
            Self::ResourceCapacity { amount, .. } | Self::Preserve { amount, .. }
                if !(0.0..f64::INFINITY).contains(amount) =>
            {
                Some("its amount must be a finite number, 0 or more")
            }
            Self::Overbook { ratio, .. } if !(1.0..f64::INFINITY).contains(ratio) => {
                Some("its ratio must be a finite number, 1 or more")
            }
            _ => None,
        }
    }
}

fn set<T, U: Ord, E, Us: IntoIterator<Item = U>>(
    old: &[T],
    each: &mut impl FnMut(&T) -> Result<Us, E>,
) -> Result<Vec<U>, E> {
    let mut new = Vec::with_capacity(old.len());
    for member in old {
        new.extend(each(member)?);
    }
    new.sort_unstable();
    new.dedup();
    Ok(new)
}

fn sets<T, U: Ord, E, Us: IntoIterator<Item = U>>(
    old: &[Vec<T>],
    each: &mut impl FnMut(&T) -> Result<Us, E>,
) -> Result<Vec<Vec<U>>, E> {
    old.iter().map(|group| set(group, each)).collect()
}
