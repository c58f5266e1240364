//! Placement rules as the search sees them: where an item may be.
//!
//! This shares no logic with the checker in `restow_sim::rules`, which verifies what comes of it.

use restow_sim::rules::{Constraint, Rule};
use smallvec::SmallVec;

#[derive(Default)]
pub(crate) struct Rules {
    pub list: Vec<Constraint>,
    /// Both are empty if there are no rules.
    pub by_item: Vec<SmallVec<[usize; 2]>>,
    pub by_bin: Vec<SmallVec<[usize; 2]>>,
    /// By rule and group of items: the group of bins that a continuous rule keeps it in.
    pub settled: Vec<Vec<Option<usize>>>,
}

pub(super) fn has(sorted: &[usize], member: usize) -> bool {
    sorted.binary_search(&member).is_ok()
}

pub(super) fn group_of(groups: &[Vec<usize>], member: usize) -> Option<usize> {
    groups.iter().position(|group| has(group, member))
}

impl Rules {
    pub fn of_item(&self, item: usize) -> &[usize] {
        self.by_item.get(item).map_or(&[], SmallVec::as_slice)
    }

    pub fn of_bin(&self, bin: usize) -> &[usize] {
        self.by_bin.get(bin).map_or(&[], SmallVec::as_slice)
    }

    pub fn must_be_on(&self, bin: usize) -> bool {
        self.of_bin(bin).iter().any(|&rule| matches!(self.list[rule].rule, Rule::Online { .. }))
    }

    pub fn must_be_off(&self, bin: usize) -> bool {
        self.of_bin(bin).iter().any(|&rule| matches!(self.list[rule].rule, Rule::Offline { .. }))
    }

    /// The only bins that one rule leaves an item, if it lists them.
    fn fence(&self, rule: usize, item: usize) -> Option<&[usize]> {
        match &self.list[rule].rule {
            Rule::Fence { hosts, .. } => Some(hosts),
            among @ (Rule::Among { host_groups, .. } | Rule::SplitAmong { host_groups, .. }) => {
                Some(&host_groups[(*self.settled[rule].get(group_of(among.vm_groups(), item)?)?)?])
            }
            _ => None,
        }
    }

    /// The shortest list that has every bin where an item may be.
    pub fn domain(&self, item: usize) -> Option<&[usize]> {
        self.of_item(item).iter().filter_map(|&rule| self.fence(rule, item)).min_by_key(|bins| bins.len())
    }

    /// The rules that keep an item out of a bin, wherever the others are.
    pub fn against(&self, item: usize, bin: usize) -> impl Iterator<Item = usize> {
        let bars = move |&rule: &usize| match (self.fence(rule, item), &self.list[rule].rule) {
            (Some(bins), _) => !has(bins, bin),
            (_, Rule::Ban { hosts, .. }) => has(hosts, bin),
            (_, Rule::Among { host_groups, .. } | Rule::SplitAmong { host_groups, .. }) => {
                group_of(host_groups, bin).is_none()
            }
            (_, other) => matches!(other, Rule::Offline { .. }),
        };
        self.of_item(item).iter().chain(self.of_bin(bin)).copied().filter(bars)
    }

    /// Whether two items may not share a bin even in passing.
    pub fn clash(&self, one: usize, other: usize) -> bool {
        let continuous = self
            .of_item(one)
            .iter()
            .chain(self.of_item(other))
            .map(|&rule| &self.list[rule])
            .filter(|rule| rule.continuous);
        one != other
            && continuous.into_iter().any(|constraint| match &constraint.rule {
                Rule::Spread { vms } => has(vms, one) && has(vms, other),
                Rule::Lonely { vms } => has(vms, one) != has(vms, other),
                Rule::Split { vm_groups } => {
                    group_of(vm_groups, one).zip(group_of(vm_groups, other)).is_some_and(|(a, b)| a != b)
                }
                _ => false,
            })
    }

    /// Whether a continuous rule limits what several bins hold together.
    pub fn limits_sets_in_passing(&self) -> bool {
        self.list.iter().any(|constraint| {
            constraint.continuous && matches!(constraint.rule, Rule::ResourceCapacity { .. } | Rule::MaxOnline { .. })
        })
    }
}
