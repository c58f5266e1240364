//! A trace that has been read.

use std::sync::Arc;

use restow_sim::{Change, Event, HostSpec};
use rustc_hash::FxHashSet;

use crate::assemble::Clock;
use crate::error::{Result, excerpt};
use crate::replay::InMemory;
use crate::{Facts, Filter, Location, Replay, did_you_mean, stored};

/// A trace of up to this many samples and VMs takes a few hundred MiB in memory.
const MAX_SHARED_SAMPLES: u64 = 4_000_000;

/// A trace that any number of runs can replay at once.
pub struct Trace {
    pub(crate) facts: Facts,
    pub(crate) hosts: Arc<[HostSpec]>,
    pub(crate) host_events: Vec<Event>,
    pub(crate) start_hosts: Vec<(Arc<str>, Location)>,
    pub(crate) body: Body,
}

pub(crate) enum Body {
    Memory(Arc<Vec<Event>>),
    /// An imported trace, and what removes it afterwards if it is only temporary.
    Stored(stored::Tables, #[expect(dead_code, reason = "it is held for its drop")] Option<tempfile::TempDir>),
}

impl Trace {
    /// Loads a trace that is small enough into memory, so that several runs decode it only once.
    #[doc(hidden)]
    pub fn prepare_for_many_runs(&mut self) -> Result<()> {
        if matches!(self.body, Body::Stored(..)) && self.facts.samples + 8 * self.facts.vms <= MAX_SHARED_SAMPLES {
            let mut events = Vec::new();
            let mut replay = self.replay()?;
            while let batch @ [_, ..] = replay.next_batch()? {
                events.extend_from_slice(batch);
            }
            drop(replay);
            self.body = Body::Memory(Arc::new(events));
        }
        Ok(())
    }

    /// Lets a replay from disk leave out the memory that VMs use, for runs that book what they request.
    #[doc(hidden)]
    pub fn skip_memory_use(&mut self) {
        if let Body::Stored(tables, _) = &mut self.body {
            tables.skips_memory = true;
        }
    }

    /// Its size, and what was done to read it.
    pub fn facts(&self) -> &Facts {
        &self.facts
    }

    /// The length of a run that covers all of it.
    pub fn duration_s(&self) -> f64 {
        Clock { origin_s: self.facts.start_s }.run_time(self.facts.end_s)
    }

    /// Its own machines, if it has any.
    pub fn hosts(&self) -> &Arc<[HostSpec]> {
        &self.hosts
    }

    /// What happens to its own machines, in time order.
    pub fn host_events(&self) -> &[Event] {
        &self.host_events
    }

    /// What happens to its VMs.
    pub fn replay(&self) -> Result<Box<dyn Replay + '_>> {
        Ok(match &self.body {
            Body::Memory(events) => Box::new(InMemory { events: events.clone(), next: 0 }),
            Body::Stored(tables, _) => Box::new(stored::replay(tables, None)?),
        })
    }

    /// The same for some of them, if it is streamed from disk, where that saves most of the work for the others.
    #[doc(hidden)]
    pub fn replay_some<'a>(&self, keeps: Filter<'a>) -> Result<Option<Box<dyn Replay + 'a>>> {
        let Body::Stored(tables, _) = &self.body else { return Ok(None) };
        Ok(Some(Box::new(stored::replay(tables, Some(keeps))?)))
    }

    /// The names of all its VMs.
    pub fn vm_names(&self) -> Result<Vec<Arc<str>>> {
        let mut replay = self.replay()?;
        let mut names = Vec::new();
        while let batch @ [_, ..] = replay.next_batch()? {
            for event in batch {
                if let Change::Arrive { spec, .. } = &event.change {
                    names.push(spec.name.clone());
                }
            }
        }
        Ok(names)
    }

    /// Checks that a platform has every host that a VM is to start on.
    #[doc(hidden)]
    pub fn check_start_hosts(&self, platform: &[HostSpec]) -> Result<()> {
        let names = || platform.iter().map(|host| &*host.name);
        let known: FxHashSet<&str> = names().collect();
        match self.start_hosts.iter().find(|(name, _)| !known.contains(&**name)) {
            Some((name, at)) => {
                Err(at.error(format_args!("the platform has no host {}{}", excerpt(name), did_you_mean(name, names()))))
            }
            None => Ok(()),
        }
    }
}
