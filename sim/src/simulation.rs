//! An engine with a policy that answers its prompts.

use crate::engine::{Dispatcher, Outside};
use crate::subsystems::applications::Drivers;
use crate::world::World;
use crate::{
    Cluster, Consumption, Engine, Event, HostId, HostRecord, HostSpec, Policy, Recorder, Settings, SimError, Summary,
};

/// One run: feed it the workload in time order, then finish it.
pub struct Simulation<'a> {
    engine: Engine,
    policy: &'a mut dyn Policy,
    outside: Outside<'a>,
}

impl<'a> Simulation<'a> {
    /// A run at time 0, with no VMs yet but those of its applications.
    pub fn new(
        hosts: &[HostSpec],
        settings: &Settings,
        policy: &'a mut dyn Policy,
        recorder: &'a mut dyn Recorder,
    ) -> Result<Self, SimError> {
        Self::in_world(World::new(hosts, settings)?, hosts, settings, policy, recorder)
    }

    pub(crate) fn in_world(
        world: World,
        all_hosts: &[HostSpec],
        settings: &Settings,
        policy: &'a mut dyn Policy,
        recorder: &'a mut dyn Recorder,
    ) -> Result<Self, SimError> {
        let engine = Engine::in_world(world, all_hosts, settings, policy.period_s())?;
        Ok(Self { engine, policy, outside: Outside { recorder, drivers: Drivers::new(settings) } })
    }

    /// Sets memory aside for so many VMs at once, which spares a large run the copying as it grows.
    pub fn expect_vms(&mut self, count: usize) {
        let vms = &mut self.engine.cluster_mut().vms;
        // It is only a hint, and what is never used is never touched.
        vms.try_reserve_exact(count.saturating_sub(vms.len())).ok();
    }

    /// The cluster as it is now.
    pub fn cluster(&self) -> &Cluster {
        self.engine.cluster()
    }

    /// For taking readings. Only the simulation may advance it.
    #[doc(hidden)]
    pub fn engine_mut(&mut self) -> &mut Engine {
        &mut self.engine
    }

    /// What the run has used so far.
    pub fn consumed(&self) -> Consumption {
        self.engine.consumed()
    }

    /// What a host has served and drawn so far.
    ///
    /// # Panics
    /// If the platform has no such host.
    pub fn host_record(&self, host: HostId) -> HostRecord<'_> {
        self.engine.host_record(host)
    }

    /// Leaves everything before now out of the [`Summary`], with the migrations that have started. The records and the
    /// digest still cover the whole run.
    pub fn end_warm_up(&mut self) {
        self.engine.end_warm_up();
    }

    /// Runs up to each event in turn and applies it.
    pub fn feed(&mut self, events: &[Event]) -> Result<(), SimError> {
        let outcome = self.feed_unwatched(events);
        self.engine.cluster_mut().show_changes();
        outcome
    }

    /// As [`Self::feed`], for a caller that reads none of the cluster's lists and indexes, which then cost nothing.
    #[doc(hidden)]
    pub fn feed_unwatched(&mut self, mut events: &[Event]) -> Result<(), SimError> {
        while let Some(next) = events.first() {
            self.run_unwatched_until(next.time_s)?;
            events = &events[self.engine.apply(events, &mut self.outside)?..];
        }
        Ok(())
    }

    /// Does everything that is due before `time_s`, and sets the clock to it.
    pub fn run_until(&mut self, time_s: f64) -> Result<(), SimError> {
        let outcome = self.run_unwatched_until(time_s);
        self.engine.cluster_mut().show_changes();
        outcome
    }

    /// As [`Self::run_until`], for the callers of [`Self::feed_unwatched`].
    #[doc(hidden)]
    #[inline]
    pub fn run_unwatched_until(&mut self, time_s: f64) -> Result<(), SimError> {
        self.engine.follow_the_record(self.policy.follows_the_record());
        while self.engine.run_until(time_s, &mut self.outside)? {
            self.engine.ask(self.policy)?;
        }
        Ok(())
    }

    /// Runs until `end_s`, records what is still open, and returns the totals.
    pub fn finish(mut self, end_s: f64) -> Result<Summary, SimError> {
        self.run_unwatched_until(end_s)?;
        self.engine.close(&mut self.outside)
    }

    /// Does all that is due now.
    pub(crate) fn settle(&mut self) -> Result<(), SimError> {
        self.engine.follow_the_record(self.policy.follows_the_record());
        while self.engine.settle(&mut self.outside)? {
            self.engine.ask(self.policy)?;
        }
        Ok(())
    }

    pub(crate) fn next_due_s(&self) -> f64 {
        self.engine.next_due_s()
    }

    pub(crate) fn dispatcher(&mut self) -> Dispatcher<'_> {
        self.engine.dispatcher(&mut self.outside)
    }
}
