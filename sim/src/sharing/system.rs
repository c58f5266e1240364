//! Sharing of many resources at once. A change re-solves only the variables that it can affect.
//!
//! Variables are coupled through *binding* constraints: those that stopped some variable in the last
//! solution. Any other constraint just offers what the rest of its members leave. If that turns out
//! to stop a variable, it becomes binding, and the larger component is solved again.
//!
//! In a large system, a binding constraint brings in only the variables that it stopped. The others were stopped at lower
//! levels, and join only if its level falls below theirs. There, variables that are alike are also solved as one.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::Arc;

use slab::Slab;
use smallvec::{SmallVec, smallvec};

use super::{Allocation, Flow, SharingRule, Uses, check_max_min};

const NO_CONSTRAINT: u32 = u32::MAX;

/// How many members of a constraint are searched for one that is like a new variable.
const MOST_COMPARED: usize = 32;

#[derive(Clone)]
struct Variable {
    /// Each has the rate to itself.
    owners: SmallVec<[usize; 2]>,
    /// How many there are.
    count: f64,
    has_new_owner: bool,
    weight: f64,
    bound: f64,
    uses: Uses,
    rate: f64,
    /// While solving: the rate that it has frozen at.
    frozen_at: Option<f64>,
    in_component: bool,
    stopped_by: u32,
}

#[derive(Clone, Default)]
struct Constraint {
    capacity: f64,
    /// By the present rates of all members.
    used: f64,
    members: Vec<u32>,
    is_binding: bool,

    /// While solving: whether all members are in the component, the capacity that frozen variables
    /// and outsiders leave, and the pull of the variables that still rise.
    is_gathered: bool,
    is_involved: bool,
    has_stopped_one: bool,
    left: f64,
    pull: f64,
    rising: u32,
}

impl Constraint {
    fn level_when_full(&self) -> f64 {
        if self.left > 0.0 && self.pull > 0.0 { self.left / self.pull } else { 0.0 }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Limit {
    Bound(u32),
    Constraint(u32),
}

/// Levels are never negative, so their bits sort as they do.
fn at_level(level: f64, limit: Limit) -> Reverse<(u64, Limit)> {
    Reverse((level.to_bits(), limit))
}

#[derive(Clone, Default)]
pub(crate) struct System {
    /// In place of max-min. Under it, every constraint with members binds.
    rule: Option<Arc<dyn SharingRule>>,
    variables: Slab<Variable>,
    constraints: Vec<Constraint>,
    /// The variables to solve for: at first the new ones.
    component: Vec<u32>,
    /// Binding constraints whose members are still to join the component.
    to_gather: Vec<u32>,
    gathered: Vec<u32>,
    /// The constraints that the component uses.
    involved: Vec<u32>,
    limits: BinaryHeap<Reverse<(u64, Limit)>>,
    /// The owners of all variables, and from how many on the system is large.
    owners: usize,
    large_from: usize,
    is_large: bool,
    /// Variables outside the component that have more than the level of one of their constraints.
    above_level: Vec<u32>,
}

impl System {
    /// The rates are the same whatever `large_from` is, but their rounding errors are not.
    pub fn new(rule: Option<Arc<dyn SharingRule>>, large_from: usize) -> Self {
        Self { large_from: if rule.is_some() { usize::MAX } else { large_from }, rule, ..Self::default() }
    }

    pub fn constraint_count(&self) -> u32 {
        self.constraints.len() as u32
    }

    pub fn set_capacity(&mut self, index: u32, capacity: f64) {
        let constraint = &mut self.constraints[index as usize];
        constraint.capacity = capacity;
        if !constraint.members.is_empty() {
            self.to_gather.push(index);
        }
        for &key in &constraint.members {
            self.variables[key as usize].stopped_by = index;
        }
    }

    pub fn add_constraint(&mut self, capacity: f64) -> u32 {
        self.constraints.push(Constraint { capacity, ..Constraint::default() });
        self.constraints.len() as u32 - 1
    }

    pub fn capacity(&self, constraint: u32) -> f64 {
        self.constraints[constraint as usize].capacity
    }

    /// Adds a variable at rate 0. It must use a constraint or have a finite bound.
    pub fn insert(&mut self, owner: usize, weight: f64, bound: f64, uses: Uses) -> usize {
        self.owners += 1;
        if let Some(key) = self.variable_like(weight, bound, &uses) {
            let variable = &mut self.variables[key];
            variable.owners.push(owner);
            variable.count += 1.0;
            variable.has_new_owner = true;
            for &(index, coefficient) in &uses {
                self.constraints[index as usize].used += coefficient * variable.rate;
            }
            if !std::mem::replace(&mut variable.in_component, true) {
                self.component.push(key as u32);
            }
            return key;
        }
        let key = self.variables.vacant_key() as u32;
        for &(constraint, _) in &uses {
            self.constraints[constraint as usize].members.push(key);
        }
        self.component.push(key);
        self.variables.insert(Variable {
            owners: smallvec![owner],
            count: 1.0,
            has_new_owner: false,
            weight,
            bound,
            uses,
            rate: 0.0,
            frozen_at: None,
            in_component: true,
            stopped_by: NO_CONSTRAINT,
        })
    }

    fn variable_like(&self, weight: f64, bound: f64, uses: &Uses) -> Option<usize> {
        let &(first, _) = uses.first().filter(|_| self.owners > self.large_from)?;
        let mut members = self.constraints[first as usize].members.iter().take(MOST_COMPARED).map(|&key| key as usize);
        members.find(|&key| {
            let other = &self.variables[key];
            other.uses == *uses && other.weight == weight && other.bound == bound
        })
    }

    pub fn remove(&mut self, key: usize, owner: usize) {
        self.owners -= 1;
        let variable = &mut self.variables[key];
        if let Some(position) = variable.owners.iter().position(|&other| other == owner) {
            variable.owners.swap_remove(position);
        }
        variable.count -= 1.0;
        let is_gone = variable.owners.is_empty();
        for &(index, coefficient) in &variable.uses {
            let constraint = &mut self.constraints[index as usize];
            if is_gone && let Some(position) = constraint.members.iter().position(|&member| member as usize == key) {
                constraint.members.swap_remove(position);
            }
            constraint.used -= coefficient * variable.rate;
            if constraint.members.is_empty() {
                constraint.used = 0.0;
                constraint.is_binding = false;
            } else if constraint.is_binding {
                self.to_gather.push(index);
            }
        }
        if is_gone && self.variables.remove(key).in_component {
            self.component.retain(|&member| member as usize != key);
        }
    }

    pub fn is_solved(&self) -> bool {
        self.component.is_empty() && self.to_gather.is_empty()
    }

    /// Brings all rates up to date, and reports the owner and new rate of each that changed.
    pub fn solve(&mut self, mut changed: impl FnMut(usize, f64)) {
        self.is_large = self.owners > self.large_from;
        let mut followed = 0;
        while followed < self.component.len() || !self.to_gather.is_empty() {
            followed = self.gather(followed);
            match self.rule.clone() {
                Some(rule) => self.apply(&*rule),
                None => {
                    self.prepare();
                    self.fill();
                    for key in self.above_level.drain(..) {
                        if !std::mem::replace(&mut self.variables[key as usize].in_component, true) {
                            self.component.push(key);
                        }
                    }
                }
            }
        }
        for key in self.component.drain(..) {
            let variable = &mut self.variables[key as usize];
            let rate = variable.frozen_at.take().unwrap_or(0.0);
            variable.in_component = false;
            if std::mem::take(&mut variable.has_new_owner) || rate != variable.rate {
                let growth = variable.count * (rate - std::mem::replace(&mut variable.rate, rate));
                for &(index, coefficient) in &variable.uses {
                    self.constraints[index as usize].used += coefficient * growth;
                }
                for &owner in &variable.owners {
                    changed(owner, rate);
                }
            }
        }
        for index in self.involved.drain(..).chain(self.gathered.drain(..)) {
            let constraint = &mut self.constraints[index as usize];
            constraint.is_involved = false;
            constraint.is_gathered = false;
            constraint.is_binding = constraint.has_stopped_one && !constraint.members.is_empty();
        }
    }

    /// Grows the component until it is closed under binding constraints. Those of its first `followed`
    /// variables have been followed already. Returns its size.
    fn gather(&mut self, mut followed: usize) -> usize {
        loop {
            if let Some(index) = self.to_gather.pop() {
                let constraint = &mut self.constraints[index as usize];
                if !std::mem::replace(&mut constraint.is_gathered, true) {
                    self.gathered.push(index);
                    let is_new = |&key: &u32| {
                        let variable = &mut self.variables[key as usize];
                        (!self.is_large || variable.stopped_by == index)
                            && !std::mem::replace(&mut variable.in_component, true)
                    };
                    self.component.extend(constraint.members.iter().copied().filter(is_new));
                }
            } else if let Some(&key) = self.component.get(followed) {
                followed += 1;
                let used = self.variables[key as usize].uses.iter().map(|&(index, _)| index);
                self.to_gather
                    .extend(used.filter(|&index| self.rule.is_some() || self.constraints[index as usize].is_binding));
            } else {
                return followed;
            }
        }
    }

    fn apply(&mut self, rule: &dyn SharingRule) {
        // In a fixed order, which does not depend on the change that gathered them.
        self.gathered.sort_unstable();
        self.component.sort_unstable();
        let flow_of = |&key: &u32| {
            let Variable { weight, bound, ref uses, .. } = self.variables[key as usize];
            let uses = uses.iter().map(|&(index, part)| (self.gathered.partition_point(|&other| other < index), part));
            Flow { uses: uses.collect(), weight, bound, rate: 0.0 }
        };
        let mut flows: Vec<Flow> = self.component.iter().map(flow_of).collect();
        rule.share(&self.gathered.iter().map(|&index| self.capacity(index)).collect::<Vec<_>>(), &mut flows);
        for &index in &self.gathered {
            self.constraints[index as usize].has_stopped_one = true;
        }
        for (&key, flow) in self.component.iter().zip(flows) {
            self.variables[key as usize].frozen_at = Some(flow.rate.max(0.0));
        }
    }

    /// Checks that the rates are max-min, or under another rule that they fit.
    pub fn audit(&self) -> Result<(), String> {
        let mut flows: Vec<_> = self.allocations().collect();
        if self.rule.is_some() {
            // A rate that is its own bound needs no full resource to explain it.
            for flow in flows.iter_mut() {
                flow.bound = flow.bound.min(flow.rate);
            }
        }
        check_max_min(&flows, |index| self.capacity(index))
    }

    /// Sets the component's rates back to zero, and lists the levels at which they can stop.
    fn prepare(&mut self) {
        for index in self.involved.drain(..) {
            self.constraints[index as usize].is_involved = false;
        }
        let mut limits = std::mem::take(&mut self.limits).into_vec();
        for &key in &self.component {
            let variable = &mut self.variables[key as usize];
            variable.frozen_at = None;
            if variable.bound.is_finite() {
                limits.push(at_level(variable.bound / variable.weight, Limit::Bound(key)));
            }
            for &(index, coefficient) in &variable.uses {
                let constraint = &mut self.constraints[index as usize];
                if !std::mem::replace(&mut constraint.is_involved, true) {
                    constraint.left = constraint.capacity - constraint.used;
                    constraint.pull = 0.0;
                    constraint.has_stopped_one = false;
                    self.involved.push(index);
                }
                constraint.left += variable.count * coefficient * variable.rate;
                constraint.pull += variable.count * coefficient * variable.weight;
                constraint.rising += 1;
            }
        }
        for &index in &self.involved {
            let constraint = &mut self.constraints[index as usize];
            if constraint.rising as usize == constraint.members.len() {
                constraint.left = constraint.capacity;
                if !std::mem::replace(&mut constraint.is_gathered, true) {
                    self.gathered.push(index);
                }
            }
            limits.push(at_level(constraint.level_when_full(), Limit::Constraint(index)));
        }
        self.limits = limits.into();
    }

    /// Raises the level until the whole component is frozen.
    fn fill(&mut self) {
        let mut rising = self.component.len();
        while rising > 0
            && let Some(Reverse((level, limit))) = self.limits.pop()
        {
            match limit {
                Limit::Bound(key) => rising -= usize::from(self.freeze(key, f64::INFINITY, NO_CONSTRAINT)),
                Limit::Constraint(index) => rising -= self.freeze_members(index, f64::from_bits(level)),
            }
        }
        self.limits.clear();
    }

    /// Returns how many it froze.
    fn freeze_members(&mut self, index: u32, level: f64) -> usize {
        let constraint = &mut self.constraints[index as usize];
        if constraint.rising == 0 {
            return 0;
        }
        // Freezing a member elsewhere only raises this constraint's level, so a stale one is a floor.
        if constraint.level_when_full() > level {
            self.limits.push(at_level(constraint.level_when_full(), Limit::Constraint(index)));
            return 0;
        }
        constraint.has_stopped_one = true;
        if !constraint.is_gathered && !self.is_large {
            self.to_gather.push(index);
        }
        let positions = 0..constraint.members.len();
        positions
            .filter(|&position| self.freeze(self.constraints[index as usize].members[position], level, index))
            .count()
    }

    /// Returns whether the variable was still rising.
    #[inline]
    fn freeze(&mut self, key: u32, level: f64, stopped_by: u32) -> bool {
        let variable = &mut self.variables[key as usize];
        if !variable.in_component {
            if self.is_large && variable.rate > variable.weight * level {
                self.above_level.push(key);
            }
            return false;
        }
        if variable.frozen_at.is_some() {
            return false;
        }
        variable.stopped_by = stopped_by;
        let rate = *variable.frozen_at.insert(variable.bound.min(variable.weight * level));
        for &(index, coefficient) in &variable.uses {
            let constraint = &mut self.constraints[index as usize];
            constraint.left -= variable.count * coefficient * rate;
            constraint.pull -= variable.count * coefficient * variable.weight;
            constraint.rising -= 1;
        }
        true
    }

    pub fn allocations(&self) -> impl Iterator<Item = Allocation> {
        self.variables.iter().flat_map(|(_, variable)| std::iter::repeat_n(variable, variable.owners.len())).map(
            |variable| Allocation {
                weight: variable.weight,
                bound: variable.bound,
                rate: variable.rate,
                uses: variable.uses.clone(),
            },
        )
    }
}
