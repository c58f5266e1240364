//! The fewest hosts that have what the VMs request of each named resource.

use std::collections::{BTreeMap, HashMap};

use restow_sim::NamedAmounts;

use super::ladder::Ladder;
use crate::batch::Scenario;

#[derive(Clone)]
pub(super) struct NamedNeeds {
    /// By name: the hosts' amounts, the largest first, and the sum of the requests.
    resources: BTreeMap<String, (Ladder, f64)>,
    by_slot: HashMap<u32, NamedAmounts>,
    fewest_hosts: usize,
}

impl NamedNeeds {
    pub fn new(scenario: &Scenario<'_>) -> Self {
        let mut amounts: BTreeMap<&str, Vec<(f64, usize)>> = BTreeMap::new();
        for (name, amount) in scenario.hosts.iter().filter(|host| host.takes_vms).flat_map(|host| host.resources.iter())
        {
            amounts.entry(name).or_default().push((amount, 1));
        }
        amounts.retain(|name, _| scenario.ignored_resources.iter().all(|ignored| ignored != name));
        let with_ladder =
            |(name, amounts): (&str, Vec<_>)| (name.to_owned(), (Ladder::new(amounts.into_iter(), |it| -it), 0.0));
        Self { resources: amounts.into_iter().map(with_ladder).collect(), by_slot: HashMap::new(), fewest_hosts: 0 }
    }

    #[inline]
    pub fn fewest_hosts(&self) -> usize {
        self.fewest_hosts
    }

    pub fn add(&mut self, slot: u32, requests: &NamedAmounts) {
        if !requests.is_empty() {
            self.count(requests, 1.0);
            self.by_slot.insert(slot, requests.clone());
        }
    }

    pub fn remove(&mut self, slot: u32) {
        if !self.by_slot.is_empty()
            && let Some(requests) = self.by_slot.remove(&slot)
        {
            self.count(&requests, -1.0);
        }
    }

    fn count(&mut self, requests: &NamedAmounts, sign: f64) {
        self.fewest_hosts = 0;
        for (name, (hosts, sum)) in &mut self.resources {
            *sum += sign * requests.get(name);
            self.fewest_hosts = self.fewest_hosts.max(hosts.count_to_reach(*sum));
        }
    }
}
