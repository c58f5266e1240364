//! Power-aware best fit, without a look at every host.
//!
//! Hosts are grouped by their model and by the stretch of the power curve that their load is on. Within a group, the
//! power that a VM adds is linear in the load on either side of one point, so the least and the most load of some
//! hosts bound it for all of them.

use restow_sim::{Host, HostId, Resources, Vm};

use super::added_power::{AddedPower, Stretches};
use super::treap::{Blend, Extremes, NONE, Treaps};
use crate::models::{Model, Models};

/// Hosts that add the same watts to within this tie, and the lowest number wins.
const TIE_W: f64 = 1e-9;

/// What the index rules out, it rules out by more than rounding could explain.
const MARGIN_MHZ: f64 = 1e-6;

/// The first groups of a model. Then come the stretches of its curve, and those beyond its end.
const EMPTY: usize = 0;
const IDLE: usize = 1;
const FIRST_STRETCH: usize = 2;

/// A host as a target.
#[derive(Clone, Copy)]
pub(super) struct Target {
    pub is_empty: bool,
    pub cpu_mhz: f64,
    /// No wish lets its load become more than this share of its capacity.
    pub fill: f64,
    pub free_mib: f64,
    /// A further limit on CPU, in whatever measure [`Wish::room_mhz`] has.
    pub room_mhz: f64,
}

/// What a target must at least offer.
pub(super) struct Wish<'v> {
    pub vm: &'v Vm,
    pub room_mhz: f64,
    /// The most that the load of a host with VMs may become, as a share of its capacity.
    pub fill: f64,
    /// The same of an empty one. None rules those out.
    pub fill_of_empty: Option<f64>,
}

/// The hosts of one model.
struct Fleet {
    /// By group.
    roots: Vec<u32>,
    curve: Stretches,
}

pub(super) struct BestFit {
    models: Models,
    /// By model.
    fleets: Vec<Fleet>,
    treaps: Treaps,
    /// By host: its model and group.
    groups: Vec<Option<(usize, usize)>>,
    /// Kept from one search to the next for its memory.
    listed: Vec<(f64, Group)>,
}

fn is_fast_enough(model: &Model, vm: &Vm) -> bool {
    vm.need().cpu_mhz.min(vm.size().vcpus * vm.core_mhz()) <= vm.size().vcpus * model.core_mhz
}

impl BestFit {
    pub fn new(hosts: usize) -> Self {
        Self {
            models: Models::default(),
            fleets: Vec::new(),
            treaps: Treaps::new(hosts),
            groups: vec![None; hosts],
            listed: Vec::new(),
        }
    }

    pub fn set(&mut self, host: &Host, target: Target) {
        let number = self.models.number_of(host);
        if self.fleets.len() == number {
            let curve = Stretches::new(&self.models.all[number]);
            self.fleets.push(Fleet { roots: vec![NONE; FIRST_STRETCH + curve.count()], curve });
        }
        let group = match target {
            Target { is_empty: true, .. } => EMPTY,
            Target { cpu_mhz, .. } if cpu_mhz <= 0.0 => IDLE,
            Target { cpu_mhz, .. } => FIRST_STRETCH + self.fleets[number].curve.stretch_of(cpu_mhz),
        };
        let Target { cpu_mhz, free_mib, room_mhz, .. } = target;
        let capacity = host.capacity();
        let spare_mhz = target.fill * capacity.cpu_mhz - cpu_mhz + MARGIN_MHZ;
        let both = Blend::new(spare_mhz / capacity.cpu_mhz, free_mib / capacity.memory_mib);
        let own = Extremes { least_mhz: cpu_mhz, most_mhz: cpu_mhz, free_mib, room_mhz, both };
        let index = host.id().index();
        if self.groups[index] != Some((number, group)) {
            self.remove(host.id());
            self.groups[index] = Some((number, group));
            let root = &mut self.fleets[number].roots[group];
            *root = self.treaps.insert(*root, index as u32, own);
        } else if self.treaps.nodes[index].own != own {
            self.treaps.update(self.fleets[number].roots[group], index as u32, own);
        }
    }

    pub fn remove(&mut self, host: HostId) {
        if let Some((model, group)) = self.groups[host.index()].take() {
            let root = &mut self.fleets[model].roots[group];
            *root = self.treaps.remove(*root, host.index() as u32);
        }
    }

    /// The groups that may have a host for a VM, each with the least that the VM could add there.
    fn list_groups(&self, wish: &Wish<'_>, groups: &mut Vec<(f64, Group)>) {
        let need_mhz = wish.vm.need().cpu_mhz;
        for (model, fleet) in self.models.all.iter().zip(&self.fleets) {
            if !is_fast_enough(model, wish.vm) {
                continue;
            }
            let needs_with = |fill: f64| Needs::of(wish, fill, model.capacity);
            let of_empty = wish.fill_of_empty.map(needs_with);
            let of_used = Some(needs_with(wish.fill));
            let whole_stretches = fleet.curve.stretch_of(need_mhz);
            for (position, &root) in fleet.roots.iter().enumerate() {
                let Some(node) = self.treaps.nodes.get(root as usize) else { continue };
                let needs = if position == EMPTY { of_empty } else { of_used };
                let Some(needs) = needs.filter(|needs| needs.may_be_met_by(&node.subtree)) else { continue };
                let added = match position {
                    EMPTY => AddedPower::flat(model.watts_at(need_mhz)),
                    IDLE => AddedPower::flat(model.watts_at(need_mhz) - model.watts_at(0.0)),
                    _ => AddedPower::on_stretch(&fleet.curve, position - FIRST_STRETCH, need_mhz, whole_stretches),
                };
                let group = Group { root, needs, added };
                groups.extend(group.least_watts(&node.subtree).map(|least_w| (least_w, group)));
            }
        }
    }

    /// The accepted host to which a VM adds the least power. An empty one would otherwise be off.
    pub fn find(&mut self, wish: &Wish<'_>, mut accept: impl FnMut(HostId) -> bool) -> Option<HostId> {
        let mut groups = std::mem::take(&mut self.listed);
        groups.clear();
        self.list_groups(wish, &mut groups);
        let mut search = Search { treaps: &self.treaps, accept: &mut accept, best_w: f64::INFINITY, best: NONE };
        // Few groups get a turn, so they are not sorted.
        while let Some(next) = (0..groups.len()).min_by(|&a, &b| groups[a].0.total_cmp(&groups[b].0)) {
            let (least_w, group) = groups.swap_remove(next);
            search.visit(&group, group.root, least_w, 0);
            groups.retain(|&(least_w, _)| least_w <= search.best_w + TIE_W);
        }
        self.listed = groups;
        (search.best != NONE).then(|| HostId::new(search.best as usize))
    }
}

/// What a host of one group must offer.
#[derive(Clone, Copy)]
struct Needs {
    free_mib: f64,
    room_mhz: f64,
    /// The most load that leaves room for the VM.
    most_mhz: f64,
    both: Blend,
}

impl Needs {
    fn of(wish: &Wish<'_>, fill: f64, capacity: Resources) -> Self {
        let need = wish.vm.need();
        Self {
            free_mib: need.memory_mib,
            room_mhz: wish.room_mhz - MARGIN_MHZ,
            most_mhz: fill * capacity.cpu_mhz - need.cpu_mhz + MARGIN_MHZ,
            both: Blend::new(need.cpu_mhz / capacity.cpu_mhz, need.memory_mib / capacity.memory_mib),
        }
    }

    #[inline]
    fn may_be_met_by(&self, hosts: &Extremes) -> bool {
        hosts.both.covers(self.both)
            && hosts.free_mib >= self.free_mib
            && hosts.room_mhz >= self.room_mhz
            && hosts.least_mhz <= self.most_mhz
    }
}

/// One group, as one VM sees it.
struct Group {
    root: u32,
    needs: Needs,
    added: AddedPower,
}

impl Group {
    /// None if none of these hosts can take the VM.
    #[inline]
    fn least_watts(&self, hosts: &Extremes) -> Option<f64> {
        let most_mhz = if hosts.most_mhz < self.needs.most_mhz { hosts.most_mhz } else { self.needs.most_mhz };
        self.needs.may_be_met_by(hosts).then(|| self.added.least_between(hosts.least_mhz, most_mhz))
    }
}

struct Search<'s> {
    treaps: &'s Treaps,
    accept: &'s mut dyn FnMut(HostId) -> bool,
    best_w: f64,
    best: u32,
}

impl Search<'_> {
    fn would_win(&self, watts: f64, host: u32) -> bool {
        watts < self.best_w - TIE_W || watts <= self.best_w + TIE_W && host < self.best
    }

    /// The least that a VM could add in a subtree. Infinite if none of its hosts can take the VM.
    #[inline]
    fn bound_w(&self, group: &Group, root: u32) -> f64 {
        let node = self.treaps.nodes.get(root as usize);
        node.and_then(|node| group.least_watts(&node.subtree)).unwrap_or(f64::INFINITY)
    }

    /// `lowest` is no higher than any number in the subtree.
    #[inline]
    fn consider(&mut self, group: &Group, root: u32, bound_w: f64, lowest: u32) {
        if bound_w.is_finite() && self.would_win(bound_w, lowest) {
            self.visit(group, root, bound_w, lowest);
        }
    }

    /// Takes the subtree's hosts in order of number, unless the higher ones promise less power.
    fn visit(&mut self, group: &Group, host: u32, bound_w: f64, lowest: u32) {
        let node = &self.treaps.nodes[host as usize];
        let [lower, higher] = node.children;
        let lower_w = self.bound_w(group, lower);
        if lower_w <= bound_w + TIE_W {
            self.consider(group, lower, lower_w, lowest);
            if self.would_win(bound_w, host) {
                self.weigh(group, host);
                self.consider(group, higher, self.bound_w(group, higher), host + 1);
            }
        } else {
            self.weigh(group, host);
            self.consider(group, higher, self.bound_w(group, higher), host + 1);
            self.consider(group, lower, lower_w, lowest);
        }
    }

    #[inline]
    fn weigh(&mut self, group: &Group, host: u32) {
        if let Some(watts) = group.least_watts(&self.treaps.nodes[host as usize].own)
            && self.would_win(watts, host)
            && (self.accept)(HostId::new(host as usize))
        {
            self.best_w = watts;
            self.best = host;
        }
    }
}
