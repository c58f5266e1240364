//! The fewest hosts and the least energy with which any policy could serve the whole workload.
//!
//! VMs are taken to be divisible and to move for nothing, and every host to be there throughout at its largest size.

mod fleet;
mod ladder;
mod named;

use std::collections::BTreeMap;

use restow_sim::units::JOULES_PER_KWH;
use restow_sim::{Basis, Change, Event, HostId, Size};

use super::Scenario;
use fleet::Fleet;
use named::NamedNeeds;

/// How many events ahead a VM is asked into the cache.
const READ_AHEAD: usize = 48;

/// What one VM needs. A vacant slot needs nothing.
#[derive(Clone, Copy, Default)]
#[repr(align(32))]
struct Need {
    wanted_mhz: f64,
    core_mhz: f64,
    /// The most that it could be served: nothing while it is suspended.
    ceiling_mhz: f64,
    memory_mib: f64,
}

/// Follows the workload's events, whatever the policy does.
#[derive(Clone)]
pub(crate) struct Demand {
    fleet: Fleet,
    named: NamedNeeds,
    books_used_memory: bool,
    needs: Vec<Need>,
    has_reported_memory: Vec<bool>,
    /// By slot, for the few that have them: a cap, and the ceiling that a suspended VM will have when it resumes.
    caps_mhz: BTreeMap<u32, f64>,
    suspended_mhz: BTreeMap<u32, f64>,
    vms: usize,
    cpu_mhz: f64,
    memory_mib: f64,
    /// The last answer of [`Fleet::fewest_hosts`], and the memory that it was for.
    last: (usize, std::ops::Range<f64>),
    last_memory_mib: f64,
    start_s: f64,
    now_s: f64,
    /// For each number of hosts, how long that was the fewest possible, and the CPU demanded meanwhile in MHz·s.
    spells: Vec<(f64, f64)>,
}

impl Demand {
    /// On all hosts, or on these. It counts from the end of the warm-up.
    pub fn new(scenario: &Scenario<'_>, seed: u64, part: Option<&[HostId]>) -> Self {
        let spec = &scenario.point.spec;
        let start_s = scenario.warm_up_s();
        let mut needs = Vec::new();
        needs.try_reserve_exact(scenario.most_vms() as usize).ok();
        Self {
            fleet: Fleet::new(scenario, seed, part),
            named: NamedNeeds::new(scenario),
            books_used_memory: spec.admission.memory == Basis::Use,
            needs,
            has_reported_memory: Vec::new(),
            caps_mhz: BTreeMap::new(),
            suspended_mhz: BTreeMap::new(),
            vms: 0,
            cpu_mhz: 0.0,
            memory_mib: 0.0,
            last: (0, 0.0..0.0),
            last_memory_mib: 0.0,
            start_s,
            now_s: start_s,
            spells: vec![(0.0, 0.0); part.map_or(scenario.hosts.len(), <[HostId]>::len) + 1],
        }
    }

    /// Takes events that the simulator has accepted.
    pub fn follow(&mut self, events: &[Event]) {
        for (position, event) in events.iter().enumerate() {
            if let Some(&(Change::Cpu { slot, .. } | Change::Usage { slot, .. } | Change::End { slot })) =
                events.get(position + READ_AHEAD).map(|event| &event.change)
            {
                branches::prefetch_read_data::<_, 0>(self.needs.as_ptr().wrapping_add(slot as usize));
            }
            if event.time_s > self.now_s {
                self.pass_time(event.time_s);
            }
            match event.change {
                Change::Usage { slot, cores, memory_mib } if self.books_used_memory => {
                    self.has_reported_memory[slot as usize] = true;
                    self.alter(slot, |need| (need.wanted_mhz, need.memory_mib) = (cores * need.core_mhz, memory_mib));
                }
                Change::Cpu { slot, cores } | Change::Usage { slot, cores, .. } => {
                    self.alter(slot, |need| need.wanted_mhz = cores * need.core_mhz);
                }
                ref change => self.follow_rare(change),
            }
        }
    }

    #[inline(never)]
    fn follow_rare(&mut self, change: &Change) {
        match *change {
            Change::Arrive { slot, ref spec } => {
                let index = slot as usize;
                let core_mhz = spec.core_mhz.unwrap_or(self.fleet.slowest_core_mhz);
                if index >= self.needs.len() {
                    self.needs.resize(index + 1, Need::default());
                    self.has_reported_memory.resize(index + 1, false);
                }
                self.caps_mhz.extend(spec.cpu_cap_cores.map(|cores| (slot, cores * core_mhz)));
                self.needs[index].core_mhz = core_mhz;
                self.has_reported_memory[index] = false;
                self.vms += 1;
                self.named.add(slot, &spec.resources);
                self.resize(slot, &spec.size);
            }
            Change::Resize { slot, ref size } => self.resize(slot, size),
            Change::Suspend { slot } => {
                self.suspended_mhz.entry(slot).or_insert(self.needs[slot as usize].ceiling_mhz);
                self.alter(slot, |need| need.ceiling_mhz = 0.0);
            }
            Change::Resume { slot } => {
                if let Some(ceiling_mhz) = self.suspended_mhz.remove(&slot) {
                    self.alter(slot, |need| need.ceiling_mhz = ceiling_mhz);
                }
            }
            Change::End { slot } => {
                self.vms -= 1;
                self.named.remove(slot);
                self.caps_mhz.remove(&slot);
                self.suspended_mhz.remove(&slot);
                self.alter(slot, |need| *need = Need::default());
            }
            _ => {}
        }
    }

    fn resize(&mut self, slot: u32, size: &Size) {
        if !self.has_reported_memory[slot as usize] {
            self.alter(slot, |need| need.memory_mib = size.memory_mib);
        }
        // On the slowest host, since a policy may put it there without overloading anything.
        let cap_mhz = self.caps_mhz.get(&slot).copied().unwrap_or(f64::INFINITY);
        let ceiling_mhz = cap_mhz.min(size.vcpus * self.fleet.slowest_core_mhz);
        match self.suspended_mhz.get_mut(&slot) {
            Some(later_mhz) => *later_mhz = ceiling_mhz,
            None => self.alter(slot, |need| need.ceiling_mhz = ceiling_mhz),
        }
    }

    #[inline]
    fn alter(&mut self, slot: u32, change: impl FnOnce(&mut Need)) {
        let need = &mut self.needs[slot as usize];
        let old = *need;
        change(need);
        self.cpu_mhz += need.wanted_mhz.min(need.ceiling_mhz) - old.wanted_mhz.min(old.ceiling_mhz);
        self.memory_mib += need.memory_mib - old.memory_mib;
    }

    #[inline]
    fn pass_time(&mut self, to_s: f64) {
        let elapsed_s = to_s - std::mem::replace(&mut self.now_s, to_s);
        if self.memory_mib != self.last_memory_mib || !self.last.1.contains(&self.cpu_mhz) {
            self.last = self.fleet.fewest_hosts(self.cpu_mhz, self.memory_mib);
            self.last_memory_mib = self.memory_mib;
        }
        let hosts = if self.vms == 0 { 0 } else { self.last.0.max(self.named.fewest_hosts()) };
        let (time_s, mhz_s) = &mut self.spells[hosts];
        *time_s += elapsed_s;
        *mhz_s += self.cpu_mhz.clamp(0.0, self.fleet.total_mhz) * elapsed_s;
    }

    /// The least mean number of active hosts, and the least energy in kWh.
    pub fn bounds(mut self, end_s: f64) -> (f64, f64) {
        self.pass_time(end_s);
        let spells = || self.spells.iter().enumerate().filter(|(_, spell)| spell.0 > 0.0);
        let host_s: f64 = spells().map(|(hosts, (time_s, _))| hosts as f64 * time_s).sum();
        let watts = self.fleet.least_watts();
        let joules: f64 = spells().map(|(hosts, (time_s, mhz_s))| watts(hosts, mhz_s / time_s) * time_s).sum();
        (host_s / (end_s - self.start_s), joules / JOULES_PER_KWH)
    }
}
