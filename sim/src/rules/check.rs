//! Whether a layout obeys a rule.

use super::Rule;
use crate::resources::exceeds;

/// Where VMs are, as far as rules care. VMs, hosts and resources go by number.
pub trait Layout {
    /// The hosts that a VM takes room on: two while it moves.
    fn hosts_of(&self, vm: usize) -> [Option<usize>; 2];
    /// Whether a VM exists and is not running.
    fn is_held_up(&self, vm: usize) -> bool;
    /// Whether a VM that is on a host can count on this much there.
    fn is_assured(&self, vm: usize, resource: usize, amount: f64) -> bool;
    /// How many VMs take room on a host.
    fn occupants(&self, host: usize) -> usize;
    /// How much those VMs have.
    fn allocated(&self, host: usize, resource: usize) -> f64;
    /// How much a host has.
    fn capacity(&self, host: usize, resource: usize) -> f64;
    /// Whether a host is on.
    fn is_online(&self, host: usize) -> bool;
}

/// Each host that a VM of some groups is on, with that VM's group, sorted.
fn seats(groups: &[Vec<usize>], layout: &dyn Layout) -> Vec<(usize, usize)> {
    let of_group = |(group, vms): (usize, &Vec<usize>)| -> Vec<_> {
        vms.iter().flat_map(|&vm| layout.hosts_of(vm)).flatten().map(|host| (host, group)).collect()
    };
    let mut seats: Vec<_> = groups.iter().enumerate().flat_map(of_group).collect();
    seats.sort_unstable();
    seats
}

/// The size of the largest run of equal keys in a sorted list.
fn commonest<T: PartialEq>(sorted: &[T]) -> usize {
    sorted.chunk_by(T::eq).map(<[T]>::len).max().unwrap_or(0)
}

fn excess(used: f64, limit: f64) -> f64 {
    if exceeds(used, limit) { used - limit } else { 0.0 }
}

impl Rule {
    /// By how much a layout breaks the rule, in a unit of the rule's own. Zero if it holds.
    #[doc(hidden)]
    pub fn breaches(&self, layout: &dyn Layout) -> f64 {
        let seats = seats(self.vm_groups(), layout);
        let by_host = || seats.chunk_by(|a, b| a.0 == b.0);
        let count_hosts =
            |counts: &dyn Fn(usize) -> bool| self.limited_hosts().iter().filter(|&&host| counts(host)).count();
        let occupants = || self.limited_hosts().iter().map(|&host| layout.occupants(host)).sum::<usize>();
        let count = match self {
            Self::Spread { .. } => seats.len() - by_host().count(),
            Self::Gather { .. } => seats.len() - commonest(&seats),
            Self::Ban { hosts, .. } => seats.iter().filter(|seat| hosts.binary_search(&seat.0).is_ok()).count(),
            Self::Fence { hosts, .. } => seats.iter().filter(|seat| hosts.binary_search(&seat.0).is_err()).count(),
            Self::Lonely { .. } => by_host().map(|members| layout.occupants(members[0].0) - members.len()).sum(),
            Self::Split { .. } => by_host().map(|members| members.len() - commonest(members)).sum(),
            Self::Among { host_groups, .. } | Self::SplitAmong { host_groups, .. } => strays(&seats, host_groups),
            Self::RunningCapacity { count, .. } => occupants().saturating_sub(*count),
            Self::Online { .. } => count_hosts(&|host| !layout.is_online(host)),
            Self::Offline { .. } => count_hosts(&|host| layout.is_online(host)) + occupants(),
            Self::MaxOnline { count, .. } => {
                let online = count_hosts(&|host| layout.is_online(host));
                let occupied = count_hosts(&|host| layout.occupants(host) > 0);
                online.saturating_sub(*count) + occupied.saturating_sub(*count)
            }
            Self::Running { vms } => vms.iter().filter(|&&vm| layout.is_held_up(vm)).count(),
            Self::Preserve { vms, resource, amount } => vms
                .iter()
                .filter(|&&vm| layout.hosts_of(vm) != [None; 2] && !layout.is_assured(vm, *resource, *amount))
                .count(),
            Self::ResourceCapacity { hosts, resource, amount } => {
                return excess(hosts.iter().map(|&host| layout.allocated(host, *resource)).sum(), *amount);
            }
            Self::Overbook { hosts, resource, ratio } => {
                return hosts
                    .iter()
                    .map(|&host| excess(layout.allocated(host, *resource), ratio * layout.capacity(host, *resource)))
                    .sum();
            }
            Self::Root { .. } | Self::Quarantine { .. } => 0,
        };
        count as f64
    }

    /// Whether the rule forbids a move or a start as such. `vm` is none for a VM that no rule names.
    #[doc(hidden)]
    pub fn forbids(&self, vm: Option<usize>, from: Option<usize>, to: usize) -> bool {
        match self {
            Self::Root { vms } => from.is_some() && vm.is_some_and(|vm| vms.binary_search(&vm).is_ok()),
            Self::Quarantine { hosts } => from.into_iter().chain([to]).any(|host| hosts.binary_search(&host).is_ok()),
            _ => false,
        }
    }
}

/// The VMs that lie outside the group of hosts where most of their own group does, and the minority
/// in each group of hosts.
fn strays(seats: &[(usize, usize)], host_groups: &[Vec<usize>]) -> usize {
    let host_group = |host: usize| host_groups.iter().position(|hosts| hosts.binary_search(&host).is_ok());
    let mut by_vm_group: Vec<(usize, usize)> =
        seats.iter().filter_map(|&(host, group)| Some((group, host_group(host)?))).collect();
    let mut by_host_group: Vec<(usize, usize)> = by_vm_group.iter().map(|&(vms, hosts)| (hosts, vms)).collect();
    let minorities = |pairs: &mut Vec<(usize, usize)>| -> usize {
        pairs.sort_unstable();
        pairs.chunk_by(|a, b| a.0 == b.0).map(|chunk| chunk.len() - commonest(chunk)).sum()
    };
    seats.len() - by_vm_group.len() + minorities(&mut by_vm_group) + minorities(&mut by_host_group)
}
