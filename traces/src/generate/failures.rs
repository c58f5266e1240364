//! Host crashes and VM suspensions at Poisson times, as VMPlaceS injects them.
//!
//! A host or VM that is hit while it is down stays down until a full duration after that hit.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rand::RngExt;
use restow_sim::random::{Stream, stream};
use restow_sim::units::Seconds;
use restow_sim::{Change, Event, HostId, HostSpec, SettingError};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::exponential;
use crate::Replay;
use crate::replay::BATCH;

const MAX_CRASHES: f64 = 1e7;

/// What becomes of the VMs on a host that crashes.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum CrashedVms {
    /// They come back with it.
    Stay,
    /// They are placed again.
    Restart,
}

/// The `[failures]` table. Nothing fails unless it has a period.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Failures {
    /// The mean time between crashes of one host.
    pub crash_period: Option<Seconds>,
    /// The first service node crashes at each multiple of this.
    pub leader_crash_period: Option<Seconds>,
    /// A service node, drawn uniformly, crashes at each multiple of this.
    pub service_crash_period: Option<Seconds>,
    /// How long a host stays down.
    pub crash_duration: Seconds,
    /// What becomes of its VMs.
    pub crashed_vms: CrashedVms,
    /// The mean time between suspensions of one VM.
    pub suspend_period: Option<Seconds>,
    /// How long a VM stays suspended.
    pub suspend_duration: Seconds,
}

impl Default for Failures {
    fn default() -> Self {
        Self {
            crash_period: None,
            leader_crash_period: None,
            service_crash_period: None,
            crash_duration: Seconds(300.0),
            crashed_vms: CrashedVms::Stay,
            suspend_period: None,
            suspend_duration: Seconds(300.0),
        }
    }
}

impl Failures {
    /// Checks every value, for a run of this length on this platform.
    pub fn validate(&self, hosts: &[HostSpec], duration_s: f64) -> Result<(), SettingError> {
        let services = hosts.iter().filter(|host| !host.takes_vms).count();
        let crashes = [
            ("crash_period", self.crash_period, hosts.len()),
            ("leader_crash_period", self.leader_crash_period, services.min(1)),
            ("service_crash_period", self.service_crash_period, services.min(1)),
        ];
        for (key, period, victims) in
            crashes.into_iter().filter_map(|(key, period, victims)| Some((key, period?, victims)))
        {
            SettingError::period(key, period.0)?;
            if victims == 0 {
                return Err(SettingError::new(key, "needs a platform with service nodes"));
            } else if victims as f64 * duration_s / period.0 > MAX_CRASHES {
                return Err(SettingError::new(key, format!("makes more crashes than the limit of {MAX_CRASHES}")));
            }
        }
        SettingError::period("crash_duration", self.crash_duration.0)?;
        SettingError::period("suspend_period", self.suspend_period.map_or(1.0, |period| period.0))?;
        SettingError::period("suspend_duration", self.suspend_duration.0)
    }

    /// The crashes and recoveries of one seed, in time order.
    pub fn crashes(&self, hosts: &[HostSpec], duration_s: f64, seed: u64) -> Vec<Event> {
        let [mut gaps, mut victims] = ["gaps", "victims"].map(|purpose| stream(seed, &format!("crashes/{purpose}")));
        let mut hits = Vec::new();
        let mut time_s = 0.0;
        while let Some(period) = self.crash_period {
            time_s += exponential(&mut gaps, period.0 / hosts.len() as f64);
            if time_s >= duration_s {
                break;
            }
            hits.push((victims.random_range(0..hosts.len() as u32) as usize, time_s));
        }
        let services: Vec<usize> = (0..hosts.len()).filter(|&host| !hosts[host].takes_vms).collect();
        let multiples = |period: Option<Seconds>| {
            (1..).map_while(move |count: u32| Some(f64::from(count) * period?.0).filter(|&time_s| time_s < duration_s))
        };
        hits.extend(multiples(self.leader_crash_period).map(|time_s| (services[0], time_s)));
        hits.extend(
            multiples(self.service_crash_period)
                .map(|time_s| (services[victims.random_range(0..services.len() as u32) as usize], time_s)),
        );

        hits.sort_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
        let mut events = Vec::new();
        let keeps_vms = self.crashed_vms == CrashedVms::Stay;
        for outage in hits.chunk_by(|a, b| a.0 == b.0 && b.1 <= a.1 + self.crash_duration.0) {
            let host = HostId::new(outage[0].0);
            events.push(Event::new(outage[0].1, Change::HostFail { host, keeps_vms }));
            events.push(Event::new(outage[outage.len() - 1].1 + self.crash_duration.0, Change::HostRecover { host }));
        }
        events.sort_by(|a, b| a.time_s.total_cmp(&b.time_s));
        events
    }

    /// A workload with the suspensions of one seed added.
    pub fn suspend<'a>(&self, workload: Box<dyn Replay + 'a>, duration_s: f64, seed: u64) -> Box<dyn Replay + 'a> {
        let Some(period) = self.suspend_period else { return workload };
        let random = stream(seed, "suspensions");
        let pause_s = self.suspend_duration.0;
        let schedule =
            Schedule { period_s: period.0, pause_s, duration_s, random, due: BinaryHeap::new(), lives: Vec::new() };
        Box::new(Suspending { workload, schedule, batch: Vec::new() })
    }
}

struct Schedule {
    period_s: f64,
    pause_s: f64,
    duration_s: f64,
    random: Stream,
    /// The bits of the time, the slot, which life of that slot, and whether it is a resumption.
    due: BinaryHeap<Reverse<(u64, u32, u32, bool)>>,
    /// By slot: how many VMs have ended in it.
    lives: Vec<u32>,
}

impl Schedule {
    fn plan(&mut self, after_s: f64, slot: u32) {
        let time_s = after_s + exponential(&mut self.random, self.period_s);
        self.due.push(Reverse((time_s.to_bits(), slot, self.lives[slot as usize], false)));
    }

    fn next_before(&mut self, limit_s: f64) -> Option<Event> {
        loop {
            let &Reverse((bits, slot, life, resumes)) =
                self.due.peek().filter(|next| f64::from_bits(next.0.0) < limit_s)?;
            let time_s = f64::from_bits(bits);
            self.due.pop();
            if life != self.lives[slot as usize] {
                continue;
            } else if resumes {
                self.plan(time_s, slot);
                return Some(Event::new(time_s, Change::Resume { slot }));
            }
            let mut last_hit_s = time_s;
            while let Some(gap_s) = Some(exponential(&mut self.random, self.period_s))
                .filter(|&gap_s| gap_s < self.pause_s && last_hit_s < self.duration_s)
            {
                last_hit_s += gap_s;
            }
            self.due.push(Reverse(((last_hit_s + self.pause_s).to_bits(), slot, life, true)));
            return Some(Event::new(time_s, Change::Suspend { slot }));
        }
    }
}

struct Suspending<'a> {
    workload: Box<dyn Replay + 'a>,
    schedule: Schedule,
    batch: Vec<Event>,
}

impl Replay for Suspending<'_> {
    fn next_batch(&mut self) -> crate::error::Result<&[Event]> {
        let schedule = &mut self.schedule;
        let events = self.workload.next_batch()?;
        self.batch.clear();
        for event in events {
            self.batch.extend(std::iter::from_fn(|| schedule.next_before(event.time_s.min(schedule.duration_s))));
            match event.change {
                Change::Arrive { slot, .. } => {
                    schedule.lives.resize(schedule.lives.len().max(slot as usize + 1), 0);
                    schedule.plan(event.time_s, slot);
                }
                Change::End { slot } => schedule.lives[slot as usize] += 1,
                _ => {}
            }
            self.batch.push(event.clone());
        }
        if events.is_empty() {
            self.batch.extend(std::iter::from_fn(|| schedule.next_before(schedule.duration_s)).take(BATCH));
        }
        Ok(&self.batch)
    }
}
