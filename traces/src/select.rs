//! The part of a trace that a run replays.

use std::sync::Arc;

use restow_sim::units::Seconds;
use restow_sim::{Change, Event, SettingError, Size, VmSpec};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::error::Result;
use crate::{Replay, Trace};

/// What a sample draws.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum SampleBy {
    /// Single VMs.
    #[default]
    Vm,
    /// Whole jobs. A VM without one is a job of its own.
    Job,
}

/// What happens when a run is longer than its window of the trace.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum AtEnd {
    /// The run ends there.
    Stop,
    /// The VMs that are left keep their last demand.
    #[default]
    Hold,
    /// The window is played again and again.
    Repeat,
}

/// The `[workload.select]` table. Its times count from the start of the trace.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Selection {
    /// Where the window opens. VMs that are running then are carried in.
    pub start: Seconds,
    /// Where it closes. Left out, at the end of the trace.
    pub end: Option<Seconds>,
    /// The share of VMs or jobs to keep, drawn from the run's seed.
    pub sample: Option<f64>,
    /// What is drawn.
    pub sample_by: SampleBy,
    /// The lowest priority to keep.
    pub min_priority: Option<i64>,
    /// The highest priority to keep.
    pub max_priority: Option<i64>,
    /// The shortest life to keep, within the whole trace.
    pub min_lifetime: Option<Seconds>,
    /// The longest life to keep.
    pub max_lifetime: Option<Seconds>,
    /// Multiplies CPU demand, up to each VM's vCPUs.
    pub load_scale: Option<f64>,
    /// What follows the window.
    pub at_end: AtEnd,
}

impl Selection {
    /// Checks every value against a trace.
    pub fn validate(&self, trace: &Trace) -> std::result::Result<(), SettingError> {
        SettingError::fraction("sample", self.sample.unwrap_or(1.0))?;
        SettingError::not_negative("load_scale", self.load_scale.unwrap_or(1.0))?;
        if let Some(end) = self.end.filter(|end| end.0 > trace.duration_s()) {
            return Err(SettingError::new(
                "end",
                format!("is {end}, and the trace lasts only {}s", trace.duration_s()),
            ));
        }
        if self.length_s(trace) <= 0.0 && (self.start.0 > 0.0 || self.end.is_some()) {
            return Err(SettingError::new("start", format!("must be before the end, at {}s", self.end_s(trace))));
        }
        if self.at_end == AtEnd::Repeat && self.length_s(trace) < 1.0 {
            return Err(SettingError::new("at_end", "cannot repeat a window of less than a second"));
        }
        Ok(())
    }

    fn end_s(&self, trace: &Trace) -> f64 {
        self.end.map_or(trace.duration_s(), |end| end.0)
    }

    /// The length of the window.
    pub fn length_s(&self, trace: &Trace) -> f64 {
        self.end_s(trace) - self.start.0
    }

    /// The trace's host events in the window, with the earlier ones at its start. They are not repeated.
    pub fn host_events(&self, trace: &Trace) -> impl Iterator<Item = Event> {
        let end_s = self.end.map_or(f64::INFINITY, |end| end.0);
        let within = trace.host_events().iter().filter(move |event| event.time_s < end_s);
        within.map(|event| Event::new((event.time_s - self.start.0).max(0.0), event.change.clone()))
    }

    /// Whether it leaves a trace as it is.
    pub fn is_whole(&self) -> bool {
        (Self { at_end: self.at_end, ..Self::default() }) == *self && self.at_end != AtEnd::Repeat
    }

    /// The selected workload of one seed, from time 0.
    pub fn replay<'a>(&'a self, trace: &'a Trace, seed: u64) -> Result<Box<dyn Replay + 'a>> {
        if self.is_whole() {
            return trace.replay();
        }
        let filter = Filter {
            selection: self,
            trace,
            seed,
            slots: Vec::new(),
            round: 0,
            is_open: false,
            has_emitted: false,
            batch: Vec::new(),
        };
        Ok(Box::new(Selected { source: Some(trace.replay()?), filter }))
    }
}

/// A selected VM that is alive in the source.
#[derive(Clone)]
struct Alive {
    spec: Arc<VmSpec>,
    arrival_s: f64,
    size: Size,
    usage: Option<Change>,
    is_suspended: bool,
    /// It is there for the whole window, and so lives on through every repetition.
    spans_window: bool,
}

struct Filter<'a> {
    selection: &'a Selection,
    trace: &'a Trace,
    seed: u64,
    slots: Vec<Option<Alive>>,
    round: u32,
    is_open: bool,
    has_emitted: bool,
    batch: Vec<Event>,
}

impl Filter<'_> {
    fn keeps(&self, vm: &VmSpec, arrival_s: f64) -> bool {
        let it = self.selection;
        let lifetime = Seconds(vm.end_s.unwrap_or(self.trace.duration_s()) - arrival_s);
        let drawn = vm.job.as_ref().filter(|_| it.sample_by == SampleBy::Job).unwrap_or(&vm.name);
        it.min_priority.is_none_or(|least| vm.priority.is_some_and(|priority| priority >= least))
            && it.max_priority.is_none_or(|most| vm.priority.is_some_and(|priority| priority <= most))
            && it.min_lifetime.is_none_or(|least| lifetime >= least)
            && it.max_lifetime.is_none_or(|most| lifetime <= most)
            && it.sample.is_none_or(|share| {
                ((xxh3_64_with_seed(drawn.as_bytes(), self.seed) >> 11) as f64) < share * (1u64 << 53) as f64
            })
    }

    fn emit(&mut self, trace_time_s: f64, change: Change) {
        let length_s = self.selection.length_s(self.trace);
        let into_window_s = trace_time_s - self.selection.start.0;
        // Rounding must not carry an event past the start of the next round.
        let time_s = (f64::from(self.round) * length_s + into_window_s).min(f64::from(self.round + 1) * length_s);
        self.batch.push(Event::new(time_s, change));
    }

    fn arrival(&self, slot: u32, vm: &Alive) -> Change {
        let Selection { start, at_end, .. } = *self.selection;
        if start.0 == 0.0 && at_end != AtEnd::Repeat && self.selection.end.is_none() && vm.size == vm.spec.size {
            return Change::Arrive { slot, spec: vm.spec.clone() };
        }
        let mut spec = (*vm.spec).clone();
        spec.size = vm.size;
        spec.end_s = self.end_on_the_runs_clock(vm);
        let age_s = (start.0 - vm.arrival_s).max(0.0);
        spec.predicted_lifetime_s = spec.predicted_lifetime_s.map(|lifetime_s| (lifetime_s - age_s).max(0.0));
        spec.name = if self.round == 0 { spec.name } else { format!("{}#{}", spec.name, self.round + 1).into() };
        Change::arrive(slot, spec)
    }

    fn end_on_the_runs_clock(&self, vm: &Alive) -> Option<f64> {
        let Selection { start, at_end, .. } = *self.selection;
        let window_end_s = self.selection.end_s(self.trace);
        let end_s = match vm.spec.end_s {
            Some(end_s) if end_s < window_end_s => end_s,
            _ if at_end == AtEnd::Repeat && vm.arrival_s > start.0 => window_end_s,
            end_s => end_s.filter(|_| at_end != AtEnd::Repeat && self.selection.end.is_none())?,
        };
        Some(f64::from(self.round) * self.selection.length_s(self.trace) + end_s - start.0)
    }

    /// Starts, or in a later round resets, the VMs that are alive as the window opens.
    fn open_window(&mut self) {
        self.is_open = true;
        let start_s = self.selection.start.0;
        let end_s = self.selection.end_s(self.trace);
        for slot in 0..self.slots.len() as u32 {
            let Some(vm) = &mut self.slots[slot as usize] else { continue };
            vm.spans_window = vm.spec.end_s.is_none_or(|vm_end_s| vm_end_s >= end_s);
            let vm = vm.clone();
            let first = if vm.spans_window && self.round > 0 {
                Change::Resize { slot, size: Arc::new(vm.size) }
            } else {
                self.arrival(slot, &vm)
            };
            let state = if vm.is_suspended {
                Some(Change::Suspend { slot })
            } else {
                (self.round > 0).then_some(Change::Resume { slot })
            };
            let usage = vm.usage.or((self.round > 0).then_some(Change::Cpu { slot, cores: 0.0 }));
            for change in [Some(first), state, usage].into_iter().flatten() {
                self.emit(start_s, change);
            }
        }
    }

    fn close_round(&mut self) {
        for (slot, vm) in (0..).zip(std::mem::take(&mut self.slots)) {
            if vm.is_some_and(|vm| !vm.spans_window) {
                self.emit(self.selection.end_s(self.trace), Change::End { slot });
            }
        }
        self.round += 1;
        self.is_open = false;
    }

    fn take(&mut self, event: &Event) {
        if !self.is_open && event.time_s > self.selection.start.0 {
            self.open_window();
        }
        if let Some(change) = self.follow(event).filter(|_| self.is_open) {
            self.emit(event.time_s, change);
        }
    }

    /// Keeps track of the selected VMs, and returns the change as the run is to see it.
    fn follow(&mut self, event: &Event) -> Option<Change> {
        let mut change = event.change.clone();
        match &mut change {
            &mut Change::Arrive { slot, ref spec } if self.keeps(spec, event.time_s) => {
                let vm = Alive {
                    spec: spec.clone(),
                    arrival_s: event.time_s,
                    size: spec.size,
                    usage: None,
                    is_suspended: false,
                    spans_window: false,
                };
                let arrival = self.arrival(slot, &vm);
                self.slots.resize(self.slots.len().max(slot as usize + 1), None);
                self.slots[slot as usize] = Some(vm);
                return Some(arrival);
            }
            Change::Cpu { slot, cores } | Change::Usage { slot, cores, .. } => {
                let vm = self.slots.get_mut(*slot as usize)?.as_mut()?;
                *cores = (*cores * self.selection.load_scale.unwrap_or(1.0)).min(vm.size.vcpus.max(*cores));
                vm.usage = Some(change.clone());
            }
            Change::Resize { slot, size } => self.slots.get_mut(*slot as usize)?.as_mut()?.size = **size,
            Change::Suspend { slot } => self.slots.get_mut(*slot as usize)?.as_mut()?.is_suspended = true,
            Change::Resume { slot } => self.slots.get_mut(*slot as usize)?.as_mut()?.is_suspended = false,
            Change::End { slot } => _ = self.slots.get_mut(*slot as usize)?.take()?,
            _ => return None,
        }
        Some(change)
    }
}

struct Selected<'a> {
    /// None after the last round.
    source: Option<Box<dyn Replay + 'a>>,
    filter: Filter<'a>,
}

impl Replay for Selected<'_> {
    fn next_batch(&mut self) -> Result<&[Event]> {
        let filter = &mut self.filter;
        filter.batch.clear();
        let repeats = filter.selection.at_end == AtEnd::Repeat;
        let end_s = if repeats || filter.selection.end.is_some() {
            filter.selection.end_s(filter.trace)
        } else {
            f64::INFINITY
        };
        while filter.batch.is_empty()
            && let Some(source) = &mut self.source
        {
            let events = source.next_batch()?;
            let within = events.partition_point(|event| event.time_s < end_s);
            for event in events[..within].iter() {
                filter.take(event);
            }
            if events.is_empty() || within < events.len() {
                if !filter.is_open {
                    filter.open_window();
                }
                // A selection of nothing would repeat for ever without an event.
                let goes_on = repeats && (filter.has_emitted || !filter.batch.is_empty());
                self.source = goes_on.then(|| filter.trace.replay()).transpose()?;
                if goes_on {
                    filter.close_round();
                }
            }
        }
        filter.has_emitted |= !filter.batch.is_empty();
        Ok(&filter.batch)
    }
}
