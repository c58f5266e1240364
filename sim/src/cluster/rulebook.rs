//! The rules of a run, and whether a change would break one.
//!
//! A continuous rule is held against the cluster as it is, with a migrating VM on both its hosts. Any
//! other is held against the placement that the open requests lead to. A change is refused if it makes
//! a rule more broken than it was.

use std::convert::Infallible;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::named::NamedResources;
use crate::rules::{Constraint, FIRST_NAMED, Layout, Resource, Rule};
use crate::{Cluster, HostId, HostState, NamedConstraint, Resources, SettingError, Vm, VmId, VmState};

/// A VM that some rule names.
#[derive(Clone, Default)]
struct Member {
    vm: Option<VmId>,
    rules: Vec<usize>,
    /// What `preserve` keeps for it.
    floor: Resources,
}

#[derive(Clone, Default)]
pub(crate) struct Rulebook {
    /// On members, hosts and resources by number.
    pub constraints: Vec<Constraint>,
    /// By rule. A timed one is not, until it is put there.
    in_force: Vec<bool>,
    members: Vec<Member>,
    members_by_name: FxHashMap<Arc<str>, u32>,
    rules_by_host: FxHashMap<HostId, Vec<usize>>,
    /// Rules that a change may have broken or mended, some perhaps twice.
    pub touched: Vec<usize>,
    /// The speed of the cores that rules count in.
    core_mhz: f64,
}

impl Rulebook {
    pub fn new(
        named: &[NamedConstraint],
        hosts: usize,
        core_mhz: f64,
        resources: &NamedResources,
    ) -> Result<Self, SettingError> {
        let mut book = Self { core_mhz, touched: (0..named.len()).collect(), ..Self::default() };
        for (index, constraint) in named.iter().enumerate() {
            constraint.check_times().map_err(|error| error.within(&format!("rule.{index}")))?;
            let invalid = |problem: &str| SettingError::new(format!("rule.{index}"), format!("is invalid: {problem}"));
            let member = |name: &Arc<str>| {
                let next = book.members_by_name.len() as u32;
                Ok([*book.members_by_name.entry(name.clone()).or_insert(next) as usize])
            };
            let host = |host: &HostId| {
                if host.index() < hosts { Ok([host.index()]) } else { Err(invalid("it names no host of the platform")) }
            };
            let resource = |&resource: &Resource| match &constraint.named_resource {
                None => Ok(resource as usize),
                Some(name) => resources
                    .number_of(name)
                    .map(|it| FIRST_NAMED + it)
                    .ok_or_else(|| invalid("no host has its resource")),
            };
            let rule = constraint.rule.translate(member, host, resource)?;
            rule.fault().or(constraint.fault_of_resource()).map_or(Ok(()), |fault| Err(invalid(fault)))?;
            book.members.resize_with(book.members_by_name.len(), Member::default);
            for &member in rule.vm_groups().iter().flatten() {
                book.members[member].rules.push(index);
            }
            for &host in rule.limited_hosts().iter() {
                book.rules_by_host.entry(HostId::new(host)).or_default().push(index);
            }
            book.constraints.push(constraint.with_rule(rule));
            book.in_force.push(false);
            book.set_in_force(index, !constraint.is_timed());
        }
        Ok(book)
    }

    pub fn is_in_force(&self, rule: usize) -> bool {
        self.in_force[rule]
    }

    /// Returns the VMs for which more or less may now be preserved. Some may have ended.
    pub(super) fn set_in_force(&mut self, rule: usize, is_in_force: bool) -> Vec<VmId> {
        self.in_force[rule] = is_in_force;
        let Rule::Preserve { vms, .. } = &self.constraints[rule].rule else { return Vec::new() };
        for &member in vms {
            let mut floor = Resources::default();
            for &rule in self.members[member].rules.iter().filter(|&&rule| self.in_force[rule]) {
                match self.constraints[rule].rule {
                    Rule::Preserve { resource: 0, amount, .. } => {
                        floor.cpu_mhz = floor.cpu_mhz.max(amount * self.core_mhz)
                    }
                    Rule::Preserve { amount, .. } => floor.memory_mib = floor.memory_mib.max(amount),
                    _ => {}
                }
            }
            self.members[member].floor = floor;
        }
        vms.iter().filter_map(|&member| self.members[member].vm).collect()
    }

    /// Ties a new VM to the rules that name it.
    pub fn enrol(&mut self, vm: &mut Vm) {
        if !self.members.is_empty()
            && let Some(&number) = self.members_by_name.get(vm.name())
        {
            let member = &mut self.members[number as usize];
            member.vm = Some(vm.id);
            let extras = vm.extras_mut();
            extras.member = Some(number);
            extras.cpu_floor_mhz = member.floor.cpu_mhz;
        }
    }

    pub fn floor_of(&self, vm: &Vm) -> Resources {
        vm.extras().member.map(|member| self.members[member as usize].floor).unwrap_or_default()
    }

    fn rules_of(&self, vm: &Vm) -> &[usize] {
        vm.extras().member.map_or(&[], |member| &self.members[member as usize].rules)
    }

    /// In force or not.
    pub(super) fn rules_on(&self, host: HostId) -> &[usize] {
        self.rules_by_host.get(&host).map_or(&[], Vec::as_slice)
    }

    fn amount(&self, of: Resources, resource: usize) -> f64 {
        if resource == Resource::Cpu as usize { of.cpu_mhz / self.core_mhz } else { of.memory_mib }
    }
}

/// A change to weigh against the rules.
#[derive(Clone, Copy)]
pub(crate) enum Supposing<'a> {
    Nothing,
    /// The VM is where it is now, whatever is planned for it.
    Staying(&'a Vm),
    Moving(&'a Vm, HostId),
    Stopping(&'a Vm),
    Switching(HostId, bool),
}

struct View<'a> {
    cluster: &'a Cluster,
    continuous: bool,
    supposing: Supposing<'a>,
}

impl<'a> View<'a> {
    fn member(&self, member: usize) -> Option<&'a Vm> {
        self.cluster.vm(self.cluster.rules.members[member].vm?)
    }

    fn seats(&self, vm: &Vm) -> [Option<HostId>; 2] {
        match self.supposing {
            Supposing::Moving(moved, to) if moved.id == vm.id && self.continuous => [vm.host, Some(to)],
            Supposing::Moving(moved, to) if moved.id == vm.id => {
                [Some(self.cluster.last_planned_host(vm).unwrap_or(to)), None]
            }
            Supposing::Staying(staying) if staying.id == vm.id => [vm.host, None],
            _ if self.continuous => [vm.host, vm.other_host()],
            _ => [self.cluster.last_planned_host(vm).or(vm.host), None],
        }
    }

    fn guests(&self, host: usize) -> Vec<&'a Vm> {
        let cluster = self.cluster;
        let host = HostId::new(host);
        let supposed = if let Supposing::Moving(vm, _) = self.supposing { Some(vm) } else { None };
        let planned = cluster.planned_moves().filter(|&(_, to)| to == host).map(|(vm, _)| vm);
        let mut vms: Vec<&Vm> = cluster
            .vms_on(host)
            .chain(planned)
            .chain(supposed)
            .filter(|vm| self.seats(vm).contains(&Some(host)))
            .collect();
        vms.sort_unstable_by_key(|vm| vm.id);
        vms.dedup_by_key(|vm| vm.id);
        vms
    }
}

impl Layout for View<'_> {
    fn hosts_of(&self, vm: usize) -> [Option<usize>; 2] {
        self.member(vm).map_or([None; 2], |vm| self.seats(vm).map(|seat| seat.map(HostId::index)))
    }

    fn is_held_up(&self, vm: usize) -> bool {
        self.member(vm).is_some_and(|vm| {
            vm.state != VmState::Running
                || matches!(self.supposing, Supposing::Stopping(stopped) if stopped.id == vm.id)
        })
    }

    /// It can if its host has enough for all that is preserved there.
    fn is_assured(&self, vm: usize, resource: usize, _: f64) -> bool {
        let rules = &self.cluster.rules;
        self.hosts_of(vm).into_iter().flatten().all(|host| {
            let preserved = self.guests(host).into_iter().map(|vm| rules.floor_of(vm)).sum();
            !crate::resources::exceeds(rules.amount(preserved, resource), self.capacity(host, resource))
        })
    }

    fn occupants(&self, host: usize) -> usize {
        self.guests(host).len()
    }

    fn allocated(&self, host: usize, resource: usize) -> f64 {
        let amount = |vm: &Vm| match resource.checked_sub(FIRST_NAMED) {
            Some(named) => vm.resources().get(&self.cluster.resource_names()[named]),
            None => self.cluster.allocation(vm)[resource],
        };
        self.guests(host).into_iter().map(amount).sum()
    }

    fn capacity(&self, host: usize, resource: usize) -> f64 {
        self.cluster.physical_capacity(HostId::new(host))[resource]
    }

    fn is_online(&self, host: usize) -> bool {
        match self.supposing {
            Supposing::Switching(switched, on) if switched.index() == host => on,
            Supposing::Moving(_, to) if to.index() == host => true,
            _ => self.cluster.hosts[host].state.is_awake() || !self.cluster.hosts[host].is_empty(),
        }
    }
}

impl Cluster {
    /// The rules that are in force, on the VMs that exist now and on hosts and resources by number. Named resources follow
    /// CPU and memory.
    pub fn rules(&self) -> impl Iterator<Item = Constraint<VmId>> {
        let all = self.rules.constraints.iter().zip(&self.rules.in_force);
        all.filter(|(_, is_in_force)| **is_in_force).map(|(constraint, _)| {
            let vm = |&member: &usize| {
                Ok::<_, Infallible>(self.rules.members[member].vm.filter(|&vm| self.vm(vm).is_some()))
            };
            let Ok(rule) = constraint.rule.translate(vm, |&host| Ok([host]), |&resource| Ok(resource));
            constraint.with_rule(rule)
        })
    }

    /// How many rules were broken when time last moved on.
    pub fn broken_rules(&self) -> usize {
        self.broken_rules.len()
    }

    /// What rules count a VM as having of each [`Resource`]: its request, or more if that is preserved.
    pub fn allocation(&self, vm: &Vm) -> [f64; 2] {
        let floor = self.rules.floor_of(vm);
        let has = Resources::new(
            floor.cpu_mhz.max(vm.size.cpu_request_cores * vm.core_mhz),
            floor.memory_mib.max(vm.size.memory_mib),
        );
        [0, 1].map(|resource| self.rules.amount(has, resource))
    }

    /// What rules count a host as having of each [`Resource`].
    pub fn physical_capacity(&self, host: HostId) -> [f64; 2] {
        let host = self.host(host);
        [0, 1].map(|resource| self.rules.amount(Resources::new(host.physical_mhz, host.memory_mib), resource))
    }

    fn last_planned_host(&self, vm: &Vm) -> Option<HostId> {
        let requests = (vm.id, crate::RequestId(0))..=(vm.id, crate::RequestId(u64::MAX));
        (vm.extras().open_moves > 0).then(|| self.planned_moves.range(requests).next_back().map(|(_, &host)| host))?
    }

    /// The rules that a change on a host, or to a VM, can bear on.
    fn rules_around(&self, vm: Option<&Vm>, hosts: impl IntoIterator<Item = HostId>) -> Vec<usize> {
        let mut rules: Vec<usize> = vm.map(|vm| self.rules.rules_of(vm)).unwrap_or_default().to_vec();
        for host in hosts {
            let on_its_way = self.planned_moves().filter(|&(_, to)| to == host).map(|(vm, _)| vm);
            let of_neighbours = self.vms_on(host).chain(on_its_way).flat_map(|vm| self.rules.rules_of(vm));
            let minds_others = |&&rule: &&usize| {
                matches!(self.rules.constraints[rule].rule, Rule::Lonely { .. } | Rule::Preserve { .. })
            };
            rules.extend(of_neighbours.filter(minds_others).chain(self.rules.rules_on(host)));
        }
        rules.sort_unstable();
        rules.dedup();
        rules
    }

    pub(crate) fn breaches(&self, rule: usize, continuous: bool, supposing: Supposing<'_>) -> f64 {
        if !self.rules.in_force[rule] {
            return 0.0;
        }
        self.rules.constraints[rule].rule.breaches(&View { cluster: self, continuous, supposing })
    }

    /// Whether the rules allow a change.
    #[inline]
    pub(crate) fn rules_allow(&self, change: Supposing<'_>) -> bool {
        self.rules.constraints.is_empty() || self.weigh(change)
    }

    fn weigh(&self, change: Supposing<'_>) -> bool {
        let (rules, before) = match change {
            Supposing::Moving(vm, to) => (
                self.rules_around(Some(vm), vm.host.into_iter().chain([to]).chain(self.last_planned_host(vm))),
                Supposing::Staying(vm),
            ),
            Supposing::Stopping(vm) => (self.rules_around(Some(vm), []), Supposing::Nothing),
            Supposing::Switching(host, _) => (self.rules.rules_on(host).to_vec(), Supposing::Nothing),
            Supposing::Nothing | Supposing::Staying(_) => return true,
        };
        rules.into_iter().filter(|&index| self.rules.in_force[index]).all(|index| {
            let Constraint { rule, continuous, .. } = &self.rules.constraints[index];
            let is_forbidden = match change {
                Supposing::Moving(vm, to) => {
                    let member = vm.extras().member.map(|member| member as usize);
                    rule.forbids(member, vm.host.map(HostId::index), to.index())
                }
                _ => false,
            };
            // A rule that is broken already cannot be mended without passing through worse.
            let continuous =
                *continuous && (matches!(rule, Rule::Spread { .. }) || self.breaches(index, true, before) == 0.0);
            !is_forbidden && self.breaches(index, continuous, change) <= self.breaches(index, continuous, before)
        })
    }

    /// Whether switching an empty host off would help to mend a rule.
    pub(crate) fn rules_want_off(&self, host: HostId) -> bool {
        let mends = |&rule: &usize| {
            self.breaches(rule, true, Supposing::Switching(host, false)) < self.breaches(rule, true, Supposing::Nothing)
        };
        self.host(host).state == HostState::On && self.rules.rules_on(host).iter().any(mends)
    }

    /// Notes that the rules around a VM or a host have to be looked at again.
    #[inline]
    pub(crate) fn touch_rules(&mut self, vm: Option<VmId>, hosts: [Option<HostId>; 2]) {
        if !self.rules.constraints.is_empty() {
            let rules = self.rules_around(vm.map(|vm| self.live(vm)), hosts.into_iter().flatten());
            self.rules.touched.extend(rules);
        }
    }

    /// Works out which of the touched rules are broken, and has the VMs that they held back offered again.
    pub(crate) fn review_rules(&mut self) {
        let mut touched = std::mem::take(&mut self.rules.touched);
        touched.sort_unstable();
        touched.dedup();
        for index in touched {
            let Constraint { rule, continuous, .. } = &self.rules.constraints[index];
            if self.breaches(index, *continuous, Supposing::Nothing) > 0.0 {
                self.broken_rules.insert(index);
            } else {
                self.broken_rules.remove(&index);
            }
            if self.queue.len() > 0 {
                let members = rule.vm_groups().iter().flatten().filter_map(|&member| self.rules.members[member].vm);
                self.lists.unoffered.extend(members.filter(|&vm| self.queue.contains(vm)));
                self.lists.freed.extend(rule.limited_hosts().iter().map(|&host| HostId::new(host)));
            }
        }
    }
}
