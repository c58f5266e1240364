//! Which rules a placement breaks, and what must move to mend each.

use restow_sim::rules::{Constraint, Rule};
use smallvec::SmallVec;

use super::rules::{Rules, group_of, has};
use super::state::{Job, State};
use super::{Item, KeptOn, Load, Problem};

/// Items of which at least one has to move. Empty if none of them can.
pub(super) type Culprits = SmallVec<[usize; 2]>;

impl Problem {
    /// Adds rules on items, bins and resources by number. `preserve`, `overbook` and `running` must be
    /// part of the needs, capacities and items already. A continuous rule that is broken at the start
    /// only has to hold at the end.
    #[must_use]
    pub fn with_rules(mut self, list: Vec<Constraint>) -> Self {
        if list.is_empty() {
            return self;
        }
        let mut by_item = vec![SmallVec::new(); self.items.len()];
        let mut by_bin = vec![SmallVec::new(); self.bins.len()];
        for (index, Constraint { rule, .. }) in list.iter().enumerate() {
            for &item in rule.vm_groups().iter().flatten() {
                by_item[item].push(index);
            }
            for &bin in rule.limited_hosts().iter() {
                by_bin[bin].push(index);
            }
        }
        self.rules = Rules { settled: vec![Vec::new(); list.len()], list, by_item, by_bin };
        let start = State::new(&self);
        let holds_at_start = |(index, constraint): (usize, &Constraint)| {
            let is_placed_well = |&item: &usize| {
                start.at(item).is_none_or(|bin| self.rules.against(item, bin).all(|rule| rule != index))
            };
            let holds = match &constraint.rule {
                Rule::MaxOnline { hosts, count } => start.needed_in_passing(hosts) <= *count,
                _ => start.culprits(index).is_none(),
            };
            constraint.continuous && holds && constraint.rule.vm_groups().iter().flatten().all(is_placed_well)
        };
        let holds: Vec<bool> = self.rules.list.iter().enumerate().map(holds_at_start).collect();
        for (index, holds) in holds.into_iter().enumerate() {
            self.freeze(index, holds);
        }
        self
    }

    /// Applies what a rule rules out for the whole plan.
    fn freeze(&mut self, index: usize, is_continuous: bool) {
        let constraint = &mut self.rules.list[index];
        constraint.continuous =
            is_continuous || constraint.continuous && matches!(constraint.rule, Rule::Spread { .. });
        let mut rooted: Vec<usize> = Vec::new();
        match &self.rules.list[index].rule {
            Rule::Root { vms } => rooted.extend(vms),
            Rule::Gather { vms } if is_continuous => rooted.extend(vms),
            Rule::Quarantine { hosts } => {
                for &bin in hosts.iter() {
                    self.bins[bin].takes_arrivals = false;
                }
                rooted.extend(hosts.iter().flat_map(|&bin| self.natives(bin)));
            }
            rule @ (Rule::Among { host_groups, .. } | Rule::SplitAmong { host_groups, .. }) if is_continuous => {
                let present_group =
                    |items: &Vec<usize>| group_of(host_groups, items.iter().find_map(|&item| self.items[item].home)?);
                self.rules.settled[index] = rule.vm_groups().iter().map(present_group).collect();
            }
            _ => {}
        }
        for item in rooted {
            self.fix_in_place(item);
        }
    }

    /// What an item takes in passing when it is in a bin: room there, and under each continuous limit
    /// on a set of bins. The rooms of rules are numbered after the bins.
    pub(crate) fn rooms(&self, item: usize, bin: usize) -> impl Iterator<Item = (usize, Load)> {
        let item = &self.items[item];
        self.rooms_for(bin, item.present, item.allocation.unwrap_or(item.present))
    }

    /// What an item that moves holds besides, until it has left its home.
    pub(crate) fn surplus_rooms(&self, item: usize) -> impl Iterator<Item = (usize, Load)> {
        let Item { home, surplus, .. } = self.items[item];
        let home = home.filter(|_| surplus != Load::default());
        home.into_iter().flat_map(move |home| self.rooms_for(home, surplus, surplus))
    }

    /// What an item frees by leaving a bin.
    pub(crate) fn rooms_left(&self, item: usize, bin: usize) -> impl Iterator<Item = (usize, Load)> {
        let Item { home, present, surplus, allocation, .. } = self.items[item];
        let surplus = if home == Some(bin) { surplus } else { Load::default() };
        self.rooms_for(bin, present + surplus, allocation.unwrap_or(present) + surplus)
    }

    fn rooms_for(&self, bin: usize, used: Load, allocated: Load) -> impl Iterator<Item = (usize, Load)> {
        let of_sets = self.rules.of_bin(bin).iter().filter_map(move |&rule| match self.rules.list[rule] {
            Constraint { rule: Rule::ResourceCapacity { resource, .. }, continuous: true, .. } => {
                Some((self.bins.len() + rule, Load::new(&[allocated.0[resource]])))
            }
            _ => None,
        });
        std::iter::once((bin, used)).chain(of_sets)
    }

    pub(crate) fn room_at_start(&self, room: usize) -> Load {
        match room.checked_sub(self.bins.len()).map(|rule| &self.rules.list[rule].rule) {
            Some(Rule::ResourceCapacity { hosts, amount, .. }) => {
                let taken =
                    hosts.iter().flat_map(|&bin| self.natives(bin).iter().flat_map(move |&item| self.rooms(item, bin)));
                taken.filter(|taken| taken.0 == room).fold(Load::new(&[*amount]), |left, taken| left - taken.1)
            }
            _ => self.free_now[room],
        }
    }
}

/// An item at a site. The items at one site must all be of one class.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Seat {
    site: usize,
    class: usize,
    item: usize,
}

impl State<'_> {
    pub(super) fn occupants(&self, bin: usize) -> impl Iterator<Item = usize> {
        self.problem
            .natives(bin)
            .iter()
            .copied()
            .filter(move |&item| self.at(item) == Some(bin))
            .chain(self.guests[bin].iter().copied())
    }

    /// The rules that are broken and that an item in a bin bears on.
    pub(super) fn broken_around(&self, item: usize, bin: usize) -> SmallVec<[Job; 2]> {
        let rules = &self.problem.rules;
        if rules.list.is_empty() {
            return SmallVec::new();
        }
        let of_neighbours = self.occupants(bin).flat_map(|other| rules.of_item(other));
        let lonely = of_neighbours.filter(|&&rule| matches!(rules.list[rule].rule, Rule::Lonely { .. }));
        let mut near: SmallVec<[usize; 8]> =
            rules.of_item(item).iter().chain(rules.of_bin(bin)).chain(lonely).copied().collect();
        near.sort_unstable();
        near.dedup();
        near.into_iter().filter(|&rule| self.culprits(rule).is_some()).map(Job::Mend).collect()
    }

    /// None if the rule holds among the items that are in bins.
    pub(super) fn culprits(&self, index: usize) -> Option<Culprits> {
        let Constraint { rule, continuous, .. } = &self.problem.rules.list[index];
        let placed = || {
            let members = rule
                .vm_groups()
                .iter()
                .enumerate()
                .flat_map(|(group, items)| items.iter().map(move |&item| (group, item)));
            members.filter_map(|(group, item)| Some((group, item, self.at(item)?)))
        };
        match rule {
            Rule::Spread { .. } => {
                self.disagreement(placed().map(|(_, item, bin)| Seat { site: bin, class: item, item }))
            }
            Rule::Split { .. } => {
                self.disagreement(placed().map(|(group, item, bin)| Seat { site: bin, class: group, item }))
            }
            Rule::Gather { .. } => self.disagreement(placed().map(|(_, item, bin)| Seat { site: 0, class: bin, item })),
            Rule::Lonely { vms } => {
                let seats_in = |bin: usize| {
                    self.occupants(bin).map(move |item| Seat { site: bin, class: has(vms, item).into(), item })
                };
                self.disagreement(placed().flat_map(|(.., bin)| seats_in(bin)))
            }
            Rule::Among { .. } if self.problem.rules.settled[index].first().is_some_and(Option::is_some) => None,
            Rule::Among { host_groups, .. } | Rule::SplitAmong { host_groups, .. } => {
                let seats = || {
                    placed().filter_map(|(group, item, bin)| {
                        Some(Seat { site: group, class: group_of(host_groups, bin)?, item })
                    })
                };
                let shared = self.disagreement(seats().map(|seat| Seat { site: seat.class, class: seat.site, ..seat }));
                self.disagreement(seats()).into_iter().chain(shared).min_by_key(Culprits::len)
            }
            Rule::ResourceCapacity { hosts, resource, amount } => {
                let items = &self.problem.items;
                self.overflow(hosts, *amount, |item| items[item].allocation.unwrap_or(items[item].need).0[*resource])
            }
            Rule::RunningCapacity { hosts, count } => self.overflow(hosts, *count as f64, |_| 1.0),
            Rule::MaxOnline { hosts, count } => self.too_many_online(hosts, *count, *continuous),
            _ => None,
        }
    }

    /// The pair at one site in different classes that leaves the least choice, the odd one out first.
    fn disagreement(&self, seats: impl Iterator<Item = Seat>) -> Option<Culprits> {
        let mut seats: SmallVec<[Seat; 24]> = seats.collect();
        seats.sort_unstable();
        let pairs = seats
            .chunk_by(|a, b| a.site == b.site)
            .filter(|site| site[0].class != site[site.len() - 1].class)
            .flat_map(|site| {
                let commonest = site
                    .chunk_by(|a, b| a.class == b.class)
                    .max_by_key(|class| class.len())
                    .map_or(site[0], |class| class[0]);
                let anchor = site.iter().copied().find(|seat| !self.can_evict(seat.item)).unwrap_or(commonest);
                site.iter().filter(move |seat| seat.class != anchor.class).map(move |seat| [seat.item, anchor.item])
            });
        pairs.map(|pair| pair.into_iter().filter(|&item| self.can_evict(item)).collect()).min_by_key(Culprits::len)
    }

    fn overflow(&self, bins: &[usize], limit: f64, amount: impl Fn(usize) -> f64) -> Option<Culprits> {
        let items = || bins.iter().flat_map(|&bin| self.occupants(bin));
        let excess = items().map(&amount).sum::<f64>() - limit * (1.0 + 1e-10);
        (excess > 0.0).then(|| {
            let mut culprits: Culprits = items().filter(|&item| self.can_evict(item) && amount(item) > 0.0).collect();
            if culprits.iter().map(|&item| amount(item)).sum::<f64>() < excess {
                culprits.clear();
            }
            let price = |item: usize| self.problem.cost_of(item) / amount(item).min(excess);
            culprits.sort_by(|&a, &b| price(a).total_cmp(&price(b)));
            culprits
        })
    }

    /// How many of some bins are on at some time while the items move.
    fn needed_in_passing(&self, bins: &[usize]) -> usize {
        let problem = self.problem;
        let is_needed = |&&bin: &&usize| {
            !self.guests[bin].is_empty() || !problem.natives(bin).is_empty() || problem.bins[bin].kept_on != KeptOn::No
        };
        bins.iter().filter(is_needed).count()
    }

    /// In passing, no bin's place is given to another, which rules out more than the rule does.
    fn too_many_online(&self, bins: &[usize], limit: usize, continuous: bool) -> Option<Culprits> {
        let problem = self.problem;
        let is_occupied = |bin: usize| self.occupants(bin).next().is_some();
        if continuous && self.needed_in_passing(bins) > limit {
            return Some(Culprits::new());
        }
        let ends_on = |&&bin: &&usize| problem.must_end_on(bin) || is_occupied(bin);
        (bins.iter().filter(ends_on).count() > limit).then(|| {
            let can_empty =
                |&bin: &usize| !problem.must_end_on(bin) && self.occupants(bin).all(|item| self.can_evict(item));
            let mut emptiable: Vec<usize> = bins.iter().copied().filter(can_empty).collect();
            let cost = |bin: usize| self.occupants(bin).map(|item| self.problem.cost_of(item)).sum::<f64>();
            emptiable.sort_by(|&a, &b| cost(a).total_cmp(&cost(b)));
            emptiable.into_iter().filter_map(|bin| self.occupants(bin).next()).collect()
        })
    }
}
