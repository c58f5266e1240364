//! Holds migrations to the limits on how many run at once. Those that wait go oldest first, passing any whose hosts are busy.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::FxHashMap;

use crate::{HostId, MigrationSettings};

/// A place in the queue.
pub(super) type Number = u64;

#[derive(Clone)]
pub(super) struct Turns {
    most_per_host: u32,
    most_in_all: u32,
    running: u32,
    running_by_host: FxHashMap<HostId, u32>,
    next_number: Number,
    /// Each migration with its two hosts.
    waiting: BTreeMap<Number, (usize, [HostId; 2])>,
    waiting_by_host: BTreeSet<(HostId, Number)>,
    /// What has come free since the queue was last looked at: hosts, and whether the limit on all had been reached.
    freed: Vec<HostId>,
    was_full: bool,
}

impl Turns {
    /// None if there are no limits.
    pub fn new(settings: &MigrationSettings) -> Option<Self> {
        settings.max_per_host.or(settings.max_in_all)?;
        Some(Self {
            most_per_host: settings.max_per_host.unwrap_or(u32::MAX),
            most_in_all: settings.max_in_all.unwrap_or(u32::MAX),
            running: 0,
            running_by_host: FxHashMap::default(),
            next_number: 0,
            waiting: BTreeMap::new(),
            waiting_by_host: BTreeSet::new(),
            freed: Vec::new(),
            was_full: false,
        })
    }

    pub fn waiting(&self) -> usize {
        self.waiting.len()
    }

    /// None if it may run now. Otherwise it waits.
    pub fn ask(&mut self, migration: usize, hosts: [HostId; 2]) -> Option<Number> {
        // What has just come free is for those that have waited.
        if self.freed.is_empty() && self.has_room_for(hosts) {
            self.occupy(hosts);
            return None;
        }
        let number = self.next_number;
        self.next_number += 1;
        self.waiting.insert(number, (migration, hosts));
        self.waiting_by_host.extend(hosts.map(|host| (host, number)));
        if !self.freed.is_empty() {
            self.freed.extend(hosts);
        }
        Some(number)
    }

    pub fn withdraw(&mut self, number: Number) {
        for host in self.waiting.remove(&number).into_iter().flat_map(|(_, hosts)| hosts) {
            self.waiting_by_host.remove(&(host, number));
        }
    }

    /// Ends a turn. Returns whether [`Self::take_next`] has to be called because of it.
    pub fn release(&mut self, hosts: [HostId; 2]) -> bool {
        let was_full = self.running == self.most_in_all;
        self.running -= 1;
        for host in hosts {
            self.running_by_host.entry(host).and_modify(|count| *count -= 1);
        }
        if self.waiting.is_empty() {
            return false;
        }
        self.was_full |= was_full;
        self.freed.extend(hosts);
        true
    }

    /// The migrations whose turn has come.
    pub fn take_next(&mut self) -> Vec<usize> {
        let freed = std::mem::take(&mut self.freed);
        let were_all_held = std::mem::take(&mut self.was_full);
        let mut started = Vec::new();
        let mut from = 0;
        while self.running < self.most_in_all {
            let can_start = |number: &Number| self.has_room_for(self.waiting[number].1);
            let next_on = |&host: &HostId| {
                let queue = self.waiting_by_host.range((host, from)..=(host, Number::MAX));
                queue.take_while(|_| self.has_room_for([host; 2])).map(|entry| entry.1).find(can_start)
            };
            let next = match were_all_held {
                true => self.waiting.range(from..).map(|(&number, _)| number).find(can_start),
                false => freed.iter().filter_map(next_on).min(),
            };
            let Some(number) = next else { break };
            let (migration, hosts) = self.waiting[&number];
            self.withdraw(number);
            self.occupy(hosts);
            started.push(migration);
            from = number + 1;
        }
        started
    }

    /// Holds the hosts of the migrations that are copying against the limits, and checks that none waits for nothing.
    pub fn audit(&self, copying: impl Iterator<Item = [HostId; 2]>) -> Result<(), String> {
        let mut hosts: Vec<HostId> = copying.flatten().collect();
        hosts.sort_unstable();
        let most_on_one = hosts.chunk_by(HostId::eq).map(<[HostId]>::len).max().unwrap_or(0);
        if hosts.len() != 2 * self.running as usize
            || self.running > self.most_in_all
            || most_on_one > self.most_per_host as usize
        {
            return Err("more migrations run at once than the limits allow, or than are counted".to_owned());
        }
        if self.waiting.values().any(|&(_, hosts)| self.has_room_for(hosts)) {
            return Err("a migration waits although the limits let it run".to_owned());
        }
        Ok(())
    }

    fn has_room_for(&self, hosts: [HostId; 2]) -> bool {
        let is_free = |host: &HostId| self.running_by_host.get(host).is_none_or(|&count| count < self.most_per_host);
        self.running < self.most_in_all && hosts.iter().all(is_free)
    }

    fn occupy(&mut self, hosts: [HostId; 2]) {
        self.running += 1;
        for host in hosts {
            *self.running_by_host.entry(host).or_default() += 1;
        }
    }
}
