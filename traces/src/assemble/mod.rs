//! Takes what a reader finds, in any order, and makes a time-ordered trace of it.

mod endings;
mod merge;
mod slots;
mod sorter;
mod tally;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use restow_sim::{Change, Event, HostSpec, Size, VmSpec};
use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::notes::{Assumption, Notes};
use crate::replay::BATCH;
use crate::{Facts, Location, Replay};
pub(crate) use merge::Merger;
pub(crate) use sorter::{Sortable, Sorter};
use tally::Tally;

/// From here on, a time is taken to be Unix time: this is in 1973.
pub(crate) const FIRST_UNIX_TIME_S: f64 = 1e8;

const NO_USAGE: Assumption =
    Assumption("usage_is_request", "VMs have no usage, and demand all that they request throughout");

/// Tells a VM from the others. Readers count them up from 0.
pub(crate) type Key = u64;

/// Set in the key of a sample that is an estimate.
const ESTIMATE: Key = 1 << 63;

#[derive(Serialize, Deserialize)]
pub(crate) struct VmRow {
    pub key: Key,
    /// None for a VM that is there from the start of the trace.
    pub start_s: Option<f64>,
    pub end_s: Option<f64>,
    pub spec: VmSpec,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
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

    pub fn set_memory_mib(&mut self, memory_mib: Option<f64>) {
        self.memory_mib = memory_mib.unwrap_or(f64::NAN);
    }

    pub fn memory_mib(&self) -> Option<f64> {
        (!self.memory_mib.is_nan()).then_some(self.memory_mib)
    }
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) enum VmChange {
    Resize(Size),
    Suspend,
    Resume,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct VmEvent {
    pub time_s: f64,
    pub key: Key,
    pub change: VmChange,
}

impl Sortable for VmRow {
    fn rank(&self) -> (f64, u64) {
        (self.start_s.unwrap_or(0.0), self.key)
    }
}

impl Sortable for Sample {
    fn rank(&self) -> (f64, u64) {
        (self.time_s, 0)
    }
}

impl Sortable for VmEvent {
    fn rank(&self) -> (f64, u64) {
        (self.time_s, 0)
    }
}

/// Times are on the trace's own clock. A VM's samples and events must lie within its life.
pub(crate) struct Assembly {
    pub format: &'static str,
    /// Why the trace cannot be replayed, although it can be described.
    pub problem: Option<String>,
    /// Where temporary files may go.
    pub scratch: PathBuf,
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
    /// The time at which it ends, where the format knows of ends after that.
    pub end_s: Option<f64>,
    /// What estimates of CPU and of memory are multiplied by. A reader may learn that only at its end.
    pub estimate_factors: (f64, f64),
    span_s: Option<(f64, f64)>,
    vms_with_predicted_lifetime: u64,
    resources: BTreeMap<String, u64>,
    vms: Sorter<VmRow>,
    samples: Sorter<Sample>,
    vm_events: Sorter<VmEvent>,
}

/// A trace whose events are ready to be drawn off once. Its facts are complete after that.
pub(crate) struct Assembled {
    pub facts: Facts,
    pub hosts: Vec<HostSpec>,
    pub host_events: Vec<Event>,
    pub start_hosts: Vec<(Arc<str>, Location)>,
    /// Whether it did not fit in memory.
    pub is_large: bool,
    events: Box<dyn Replay>,
}

impl Assembled {
    pub fn drain(&mut self, mut take: impl FnMut(&[Event])) -> Result<()> {
        let mut tally = Tally::default();
        let end_s = Clock { origin_s: self.facts.start_s }.run_time(self.facts.end_s);
        while let batch @ [_, ..] = self.events.next_batch()? {
            for event in batch.iter().filter(|event| event.time_s <= end_s) {
                tally.add(event);
            }
            take(batch);
        }
        tally.close(end_s, &mut self.facts);
        if self.facts.vms == 0 {
            self.facts.problem.get_or_insert_with(|| "there are no VMs in these files".to_owned());
        }
        Ok(())
    }
}

impl Assembly {
    pub fn new(format: &'static str, scratch: &Path) -> Self {
        Self {
            format,
            problem: None,
            scratch: scratch.to_owned(),
            notes: Notes::default(),
            hosts: Vec::new(),
            host_events: Vec::new(),
            start_hosts: Vec::new(),
            samples_read: 0,
            figures: BTreeMap::new(),
            origin_s: None,
            estimate_factors: (1.0, 1.0),
            end_s: None,
            span_s: None,
            vms_with_predicted_lifetime: 0,
            resources: BTreeMap::new(),
            vms: Sorter::new(scratch),
            samples: Sorter::new(scratch),
            vm_events: Sorter::new(scratch),
        }
    }

    /// Notes that the trace covers this time.
    #[inline]
    pub fn cover(&mut self, time_s: f64) {
        let (start_s, end_s) = self.span_s.get_or_insert((time_s, time_s));
        *start_s = start_s.min(time_s);
        *end_s = end_s.max(time_s);
    }

    /// The first and last time that it covers so far.
    pub fn span_s(&self) -> Option<(f64, f64)> {
        self.span_s
    }

    pub fn add_vm(&mut self, vm: VmRow) -> Result<()> {
        for time_s in [vm.start_s, vm.end_s].into_iter().flatten() {
            self.cover(time_s);
        }
        self.vms_with_predicted_lifetime += u64::from(vm.spec.predicted_lifetime_s.is_some());
        for (name, _) in vm.spec.resources.iter() {
            match self.resources.get_mut(name) {
                Some(count) => *count += 1,
                None => _ = self.resources.insert(name.to_owned(), 1),
            }
        }
        self.vms.push(vm)
    }

    /// A VM of a trace that has no usage.
    pub fn add_request(&mut self, vm: VmRow) -> Result<()> {
        self.notes.assumption(&NO_USAGE);
        self.add_sample(Sample::new(vm.start_s.unwrap_or(0.0), vm.key, vm.spec.size.vcpus, None))?;
        self.add_vm(vm)
    }

    #[inline]
    pub fn add_sample(&mut self, sample: Sample) -> Result<()> {
        self.cover(sample.time_s);
        self.samples.push(sample)
    }

    /// A sample that is still to be multiplied by `estimate_factors`.
    pub fn add_estimate(&mut self, sample: Sample) -> Result<()> {
        self.samples.push(Sample { key: sample.key | ESTIMATE, ..sample })
    }

    pub fn add_vm_event(&mut self, event: VmEvent) -> Result<()> {
        self.cover(event.time_s);
        self.vm_events.push(event)
    }

    pub fn finish(mut self, hash: String) -> Result<Assembled> {
        let (first_s, end_s) = self.span_s.unwrap_or_default();
        let origin_s = self.origin_s.unwrap_or(if first_s >= FIRST_UNIX_TIME_S { first_s } else { 0.0 });
        let clock = Clock { origin_s };

        self.host_events.sort_by(|a, b| a.time_s.total_cmp(&b.time_s));
        for event in &mut self.host_events {
            event.time_s = clock.run_time(event.time_s);
        }

        let is_large = self.samples.has_spilt() || self.vms.has_spilt() || self.vm_events.has_spilt();
        let on_run_clock = move |time_s: Option<f64>| time_s.map(|time_s| clock.run_time(time_s));
        let vms = self.vms.finish()?.map(move |vm| {
            vm.map(|vm| VmRow { start_s: on_run_clock(vm.start_s), end_s: on_run_clock(vm.end_s), ..vm })
        });
        let vm_events = self
            .vm_events
            .finish()?
            .map(move |event| event.map(|event| VmEvent { time_s: clock.run_time(event.time_s), ..event }));
        let estimate_factors = self.estimate_factors;
        let mut samples = self.samples.finish()?.map(move |sample| {
            let Sample { time_s, key, cores, memory_mib } = sample?;
            let (cpu, memory) = if key & ESTIMATE == 0 { (1.0, 1.0) } else { estimate_factors };
            Ok(Sample {
                time_s: clock.run_time(time_s),
                key: key & !ESTIMATE,
                cores: cores * cpu,
                memory_mib: memory_mib * memory,
            })
        });
        let samples = std::iter::from_fn(move || {
            let mut batch = Vec::with_capacity(BATCH);
            let outcome =
                samples.by_ref().take(BATCH).try_for_each(|sample: Result<_>| sample.map(|it| batch.push(it)));
            outcome.map(|()| Some(batch).filter(|batch| !batch.is_empty())).transpose()
        });
        let facts = Facts {
            format: self.format.to_owned(),
            problem: self.problem,
            hosts: self.hosts.len() as u64,
            samples: self.samples_read,
            start_s: origin_s,
            end_s: self.end_s.unwrap_or(end_s).max(origin_s),
            vms_with_predicted_lifetime: self.vms_with_predicted_lifetime,
            resources: self.resources,
            figures: self.figures,
            notes: self.notes.0,
            hash,
            ..Facts::default()
        };
        let events = Box::new(Merger::new(vms, samples, vm_events)?);
        Ok(Assembled {
            facts,
            hosts: self.hosts,
            host_events: self.host_events,
            start_hosts: self.start_hosts,
            is_large,
            events,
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
