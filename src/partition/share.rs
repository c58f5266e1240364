//! Picks one part's share out of the workload's events. Every part sees each VM arrive, and decides alike.

use std::collections::HashMap;

use restow_sim::{Change, Event, HostId, HostSpec};

use crate::batch::Cut;

/// Multiples of this fall evenly between 0 and 1, however many are taken.
const GOLDEN_RATIO: f64 = 0.618_033_988_749_894_9;

#[derive(Clone)]
pub(super) struct Share<'a> {
    cut: &'a Cut,
    part: usize,
    hosts: &'a [HostSpec],
    /// Built when a VM first names a host.
    by_name: Option<HashMap<&'a str, HostId>>,
    follows_the_record: bool,
    unplaced_arrivals: f64,
    /// For each slot of the workload, whether its VM is here.
    is_here: Vec<bool>,
}

impl<'a> Share<'a> {
    pub fn new(cut: &'a Cut, part: usize, hosts: &'a [HostSpec], follows_the_record: bool) -> Self {
        Self { cut, part, hosts, by_name: None, follows_the_record, unplaced_arrivals: 0.0, is_here: Vec::new() }
    }

    pub fn set_here(&mut self, slot: u32, is_here: bool) {
        self.is_here.resize(self.is_here.len().max(slot as usize + 1), false);
        self.is_here[slot as usize] = is_here;
    }

    /// That of the host named, or else each in turn, as often as its CPU warrants.
    fn part_for(&mut self, host: Option<&str>) -> usize {
        let hosts = self.hosts;
        let all = || hosts.iter().enumerate().map(|(index, host)| (&*host.name, HostId::new(index))).collect();
        if let Some(part) = host.and_then(|name| self.cut.part_of(*self.by_name.get_or_insert_with(all).get(name)?)) {
            return part;
        }
        self.unplaced_arrivals += 1.0;
        let mut left_mhz = (self.unplaced_arrivals * GOLDEN_RATIO).fract() * self.cut.mhz.iter().sum::<f64>();
        let holds = |mhz: &f64| {
            left_mhz -= mhz;
            left_mhz < 0.0
        };
        self.cut.mhz.iter().position(holds).unwrap_or(0)
    }

    /// Whether the next VM to arrive, with these hosts to start on and on record, comes here.
    pub fn takes(&mut self, host: Option<&str>, recorded_host: Option<&str>) -> bool {
        self.part_for(host.or(recorded_host.filter(|_| self.follows_the_record))) == self.part
    }

    /// The event as this part takes it, if it does.
    #[inline]
    pub fn pick(&mut self, event: &Event) -> Option<Event> {
        match event.change {
            Change::Cpu { slot, .. }
            | Change::Usage { slot, .. }
            | Change::Resize { slot, .. }
            | Change::Suspend { slot }
            | Change::Resume { slot }
            | Change::End { slot } => {
                self.is_here.get(slot as usize).is_some_and(|&is_here| is_here).then(|| event.clone())
            }
            _ => self.pick_rare(event),
        }
    }

    fn pick_rare(&mut self, event: &Event) -> Option<Event> {
        let mut event = event.clone();
        let is_ours = match &mut event.change {
            Change::Arrive { slot, spec } => {
                let is_here = self.takes(spec.host.as_deref(), spec.recorded_host.as_deref());
                self.set_here(*slot, is_here);
                is_here
            }
            Change::HostJoin { host }
            | Change::HostLeave { host }
            | Change::HostFail { host, .. }
            | Change::HostRecover { host }
            | Change::HostResize { host, .. }
            | Change::HostSpeed { host, .. }
            | Change::DiskSpeed { host, .. } => {
                let is_ours = self.cut.part_of(*host) == Some(self.part);
                *host = self.cut.as_seen_by(self.part, *host);
                is_ours
            }
            // Every part has its own copy of each link.
            _ => true,
        };
        is_ours.then_some(event)
    }
}
