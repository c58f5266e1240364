//! Takes what a reader finds, in any order, and makes a time-ordered trace of it.

mod merge;
mod tally;

use std::collections::BTreeMap;
use std::sync::Arc;

use restow_sim::{Change, Event, HostSpec, Size, VmSpec};

use crate::error::Result;
use crate::notes::Notes;
use crate::{Facts, Location, Trace};
use merge::Merger;
use tally::Tally;

/// From here on, a time is taken to be Unix time: this is in 1973.
pub(crate) const FIRST_UNIX_TIME_S: f64 = 1e8;

/// Identifies a VM among those of one trace.
pub(crate) type Key = u64;

pub(crate) struct VmRow {
    pub key: Key,
    /// None for a VM that is there from the start of the trace.
    pub start_s: Option<f64>,
    pub end_s: Option<f64>,
    pub spec: VmSpec,
}

#[derive(Clone, Copy)]
pub(crate) struct Sample {
    pub time_s: f64,
    pub key: Key,
    pub cores: f64,
    /// NaN where it is not known. An `Option` would make the row a quarter larger.
    memory_mib: f64,
}

impl Sample {
    pub fn new(time_s: f64, key: Key, cores: f64, memory_mib: Option<f64>) -> Self {
        Self { time_s, key, cores, memory_mib: memory_mib.unwrap_or(f64::NAN) }
    }

    pub fn memory_mib(&self) -> Option<f64> {
        (!self.memory_mib.is_nan()).then_some(self.memory_mib)
    }
}

#[derive(Clone, Copy)]
pub(crate) enum VmChange {
    Resize(Size),
    Suspend,
    Resume,
}

pub(crate) struct VmEvent {
    pub time_s: f64,
    pub key: Key,
    pub change: VmChange,
}

/// Times are on the trace's own clock. A VM's samples and events must lie within its life.
#[derive(Default)]
pub(crate) struct Assembly {
    pub notes: Notes,
    pub hosts: Vec<HostSpec>,
    pub host_events: Vec<Event>,
    /// The first mention of each host that a VM is to start on.
    pub start_hosts: Vec<(Arc<str>, Location)>,
    /// Rows of usage in the files.
    pub samples_read: u64,
    /// Figures that let a user check the reading against the publisher's.
    pub figures: BTreeMap<String, f64>,
    /// The time at which a run starts, where the format fixes it.
    pub origin_s: Option<f64>,
    /// What estimates of CPU and of memory are multiplied by. A reader may learn that only at its end.
    pub estimate_factors: (f64, f64),
    span_s: Option<(f64, f64)>,
    vms: Vec<VmRow>,
    samples: Vec<Sample>,
    estimates: Vec<Sample>,
    vm_events: Vec<VmEvent>,
}

impl Assembly {
    /// Notes that the trace covers this time.
    #[inline]
    pub fn cover(&mut self, time_s: f64) {
        let (start_s, end_s) = self.span_s.get_or_insert((time_s, time_s));
        (*start_s, *end_s) = (start_s.min(time_s), end_s.max(time_s));
    }

    pub fn add_vm(&mut self, vm: VmRow) -> Result<()> {
        [vm.start_s, vm.end_s].into_iter().flatten().for_each(|time_s| self.cover(time_s));
        self.vms.push(vm);
        Ok(())
    }

    #[inline]
    pub fn add_sample(&mut self, sample: Sample) -> Result<()> {
        self.cover(sample.time_s);
        self.samples.push(sample);
        Ok(())
    }

    /// A sample that is still to be multiplied by `estimate_factors`.
    pub fn add_estimate(&mut self, sample: Sample) -> Result<()> {
        self.estimates.push(sample);
        Ok(())
    }

    pub fn add_vm_event(&mut self, event: VmEvent) -> Result<()> {
        self.cover(event.time_s);
        self.vm_events.push(event);
        Ok(())
    }

    pub fn finish(mut self, format: &str, hash: String) -> Result<Trace> {
        let (first_s, end_s) = self.span_s.unwrap_or_default();
        let origin_s = self.origin_s.unwrap_or(if first_s >= FIRST_UNIX_TIME_S { first_s } else { 0.0 });
        let clock = Clock { origin_s };

        let (cpu_factor, memory_factor) = self.estimate_factors;
        let scaled = |estimate: Sample| Sample {
            cores: estimate.cores * cpu_factor,
            memory_mib: estimate.memory_mib * memory_factor,
            ..estimate
        };
        self.samples.extend(self.estimates.into_iter().map(scaled));
        self.samples.sort_by(|a, b| a.time_s.total_cmp(&b.time_s));
        self.vm_events.sort_by(|a, b| a.time_s.total_cmp(&b.time_s));
        self.vms.sort_by(|a, b| {
            a.start_s.unwrap_or(origin_s).total_cmp(&b.start_s.unwrap_or(origin_s)).then(a.key.cmp(&b.key))
        });
        self.host_events.sort_by(|a, b| a.time_s.total_cmp(&b.time_s));
        self.host_events.iter_mut().for_each(|event| event.time_s = clock.run_time(event.time_s));

        let mut events = Vec::with_capacity(self.samples.len() + 2 * self.vms.len() + self.vm_events.len());
        let (vms, samples, vm_events) =
            (self.vms.into_iter().map(Ok), self.samples.into_iter().map(Ok), self.vm_events.into_iter().map(Ok));
        Merger::new(vms, samples, vm_events, clock)?.fill(&mut events, usize::MAX)?;
        let mut tally = Tally::default();
        events.iter().for_each(|event| tally.add(event));
        let totals = tally.close(clock.run_time(end_s), &mut self.notes);

        let facts = Facts {
            format: format.to_owned(),
            vms: totals.vms,
            hosts: self.hosts.len() as u64,
            samples: self.samples_read,
            start_s: origin_s,
            end_s: end_s.max(origin_s),
            cpu_demand_core_s: totals.cpu_demand_core_s,
            cpu_demand_mhz_s: totals.cpu_demand_mhz_s,
            vms_without_dirty_rate: totals.vms_without_dirty_rate,
            figures: self.figures,
            notes: self.notes.0,
            hash,
        };
        Ok(Trace {
            facts,
            hosts: self.hosts,
            host_events: self.host_events,
            start_hosts: self.start_hosts,
            events: Arc::new(events),
        })
    }
}

/// Converts the trace's times to those of a run.
#[derive(Clone, Copy)]
pub(crate) struct Clock {
    pub origin_s: f64,
}

impl Clock {
    #[inline]
    pub fn run_time(self, time_s: f64) -> f64 {
        // Digits below a microsecond would only be the rounding of the subtraction.
        if self.origin_s == 0.0 { time_s } else { ((time_s - self.origin_s).max(0.0) * 1e6).round() / 1e6 }
    }
}

impl VmChange {
    fn in_slot(self, slot: u32) -> Change {
        match self {
            Self::Resize(size) => Change::Resize { slot, size: Arc::new(size) },
            Self::Suspend => Change::Suspend { slot },
            Self::Resume => Change::Resume { slot },
        }
    }
}
