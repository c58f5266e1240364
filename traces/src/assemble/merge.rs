//! Merges sorted VMs, samples and VM events into the simulator's events, giving each VM a slot.

use std::iter::Fuse;

use restow_sim::{Change, Event};

use super::endings::Endings;
use super::slots::Slots;
use super::{Sample, VmEvent, VmRow};
use crate::Replay;
use crate::error::Result;
use crate::replay::BATCH;

/// A sorted source with its next item read ahead.
struct Ahead<T, I> {
    next: Option<T>,
    rest: I,
}

impl<T, I: Iterator<Item = Result<T>>> Ahead<T, I> {
    fn new(mut rest: I) -> Result<Self> {
        Ok(Self { next: rest.next().transpose()?, rest })
    }

    #[inline]
    fn take_if(&mut self, is_due: impl FnOnce(&T) -> bool) -> Result<Option<T>> {
        if !self.next.as_ref().is_some_and(is_due) {
            return Ok(None);
        }
        Ok(std::mem::replace(&mut self.next, self.rest.next().transpose()?))
    }
}

/// Its sources are on the clock of a run. Samples come many at a time.
pub(crate) struct Merger<V, S, E> {
    vms: Ahead<VmRow, V>,
    samples: Vec<Sample>,
    next_sample: usize,
    later_samples: Fuse<S>,
    /// Scratch: the samples whose VM is alive, and its slot.
    found: Vec<(usize, u32)>,
    vm_events: Ahead<VmEvent, E>,
    batch: Vec<Event>,
    slots: Slots,
    ends: Endings,
}

impl<V, S, E> Merger<V, S, E>
where
    V: Iterator<Item = Result<VmRow>>,
    S: Iterator<Item = Result<Vec<Sample>>>,
    E: Iterator<Item = Result<VmEvent>>,
{
    pub fn new(vms: V, samples: S, vm_events: E) -> Result<Self> {
        Ok(Self {
            vms: Ahead::new(vms)?,
            samples: Vec::new(),
            next_sample: 0,
            later_samples: samples.fuse(),
            found: Vec::new(),
            vm_events: Ahead::new(vm_events)?,
            batch: Vec::new(),
            slots: Slots::default(),
            ends: Endings::default(),
        })
    }

    /// Appends events until there are `limit` or no more. At one instant VMs end, then arrive, then
    /// change, then get their samples.
    fn fill(&mut self, events: &mut Vec<Event>, limit: usize) -> Result<()> {
        while events.len() < limit {
            let end_s = self.ends.next_s();
            let arrival_s = self.vms.next.as_ref().map_or(f64::INFINITY, |vm| vm.start_s.unwrap_or(0.0));
            let change_s = self.vm_events.next.as_ref().map_or(f64::INFINITY, |event| event.time_s);
            let time_s = end_s.min(arrival_s).min(change_s);
            self.add_usage(time_s, events, limit)?;
            let change = if time_s.is_infinite() || events.len() >= limit {
                return Ok(());
            } else if time_s == end_s {
                self.end()
            } else if let Some(vm) = self.vms.take_if(|_| time_s == arrival_s)? {
                Some(self.arrive(vm, time_s))
            } else {
                let event = self.vm_events.take_if(|_| true)?;
                event.and_then(|event| Some(event.change.in_slot(self.slots.of(event.key)?)))
            };
            events.extend(change.map(|change| Event::new(time_s, change)));
        }
        Ok(())
    }

    /// Appends the samples before a time, up to `limit` events in all.
    fn add_usage(&mut self, before_s: f64, events: &mut Vec<Event>, limit: usize) -> Result<()> {
        while events.len() < limit {
            let rest = &self.samples[self.next_sample..];
            if rest.is_empty() {
                let Some(samples) = self.later_samples.next().transpose()? else { break };
                self.samples = samples;
                self.next_sample = 0;
                continue;
            }
            let count = rest.iter().take(limit - events.len()).take_while(|sample| sample.time_s < before_s).count();
            if count == 0 {
                break;
            }
            self.next_sample += count;
            self.found.clear();
            self.found.extend((0..count).filter_map(|row| Some((row, self.slots.of(rest[row].key)?))));
            // With their number known they are built in place, which is several times as fast as pushing each.
            events.extend(self.found.iter().map(|&(row, slot)| {
                let Sample { time_s, cores, .. } = rest[row];
                match rest[row].memory_mib() {
                    Some(memory_mib) => Event { time_s, change: Change::Usage { slot, cores, memory_mib } },
                    None => Event { time_s, change: Change::Cpu { slot, cores } },
                }
            }));
        }
        Ok(())
    }

    fn arrive(&mut self, mut vm: VmRow, time_s: f64) -> Change {
        let slot = self.slots.take(vm.key);
        if let Some(end_s) = vm.end_s.map(|end_s| end_s.max(time_s)) {
            self.ends.push(end_s, vm.key);
            vm.spec.end_s = Some(end_s);
        }

        Change::arrive(slot, vm.spec)
    }

    fn end(&mut self) -> Option<Change> {
        self.slots.release(self.ends.pop()?).map(|slot| Change::End { slot })
    }
}

impl<V, S, E> Replay for Merger<V, S, E>
where
    V: Iterator<Item = Result<VmRow>>,
    S: Iterator<Item = Result<Vec<Sample>>>,
    E: Iterator<Item = Result<VmEvent>>,
{
    fn next_batch(&mut self) -> Result<&[Event]> {
        let mut batch = std::mem::take(&mut self.batch);
        batch.clear();
        self.fill(&mut batch, BATCH)?;
        self.batch = batch;
        Ok(&self.batch)
    }
}
