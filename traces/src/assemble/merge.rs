//! Merges sorted VMs, samples and VM events into the simulator's events, giving each VM a slot.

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

/// Its sources are on the clock of a run.
pub(crate) struct Merger<V, S, E> {
    vms: Ahead<VmRow, V>,
    samples: Ahead<Sample, S>,
    vm_events: Ahead<VmEvent, E>,
    batch: Vec<Event>,
    slots: Slots,
    ends: Endings,
}

impl<V, S, E> Merger<V, S, E>
where
    V: Iterator<Item = Result<VmRow>>,
    S: Iterator<Item = Result<Sample>>,
    E: Iterator<Item = Result<VmEvent>>,
{
    pub fn new(vms: V, samples: S, vm_events: E) -> Result<Self> {
        Ok(Self {
            vms: Ahead::new(vms)?,
            samples: Ahead::new(samples)?,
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
            while let Some(sample) = self.samples.take_if(|sample| sample.time_s < time_s)? {
                self.add_usage(sample, events);
                if events.len() >= limit {
                    return Ok(());
                }
            }
            let change = if time_s.is_infinite() {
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

    #[inline]
    fn add_usage(&self, sample @ Sample { time_s, key, cores, .. }: Sample, events: &mut Vec<Event>) {
        match (self.slots.of(key), sample.memory_mib()) {
            (Some(slot), Some(memory_mib)) => {
                events.push(Event::new(time_s, Change::Usage { slot, cores, memory_mib }))
            }
            (Some(slot), None) => events.push(Event::new(time_s, Change::Cpu { slot, cores })),
            (None, _) => {}
        }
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
    S: Iterator<Item = Result<Sample>>,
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
