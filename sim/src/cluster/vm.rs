//! A VM during a run.

use std::sync::Arc;

use super::Use;
use super::extras::{self, Extras, Setback};
use crate::cache::prefetch_whole;
use crate::migration_model::Guest;
use crate::{Admission, Basis, Host, HostId, HostState, MigrationSettings, Resources, Size, VmId, VmSpec};

/// What a VM is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub enum VmState {
    /// In the queue for a host.
    Waiting,
    /// On a host, and served whenever that host is on.
    Running,
    /// On a host, holding memory and taking no CPU.
    Suspended,
    /// On no host, until a policy starts it.
    Stopped,
}

/// A VM during a run.
// What a change of demand touches comes first, to share a cache line.
#[derive(Clone)]
#[repr(C, align(64))]
pub struct Vm {
    since_s: f64,
    /// The demand that the trace gives it.
    pub(crate) trace_mhz: f64,
    pub(crate) served_mhz: f64,
    demand_mhz_s: f64,
    served_mhz_s: f64,
    pub(crate) core_mhz: f64,
    /// What its vCPUs can take on its present host.
    pub(crate) ceiling_mhz: f64,
    /// Set while it simply runs there, with no migration, cap, priority, pin, rule or task. A change of demand then
    /// takes a short cut.
    pub(crate) steady_on: Option<HostId>,

    pub(crate) memory_booked_mib: f64,
    memory_used_mib: f64,

    pub(crate) size: Size,
    pub(crate) id: VmId,
    /// False in a vacant slot. An `Option` would put its tag in another cache line.
    pub(crate) exists: bool,
    pub(crate) state: VmState,
    /// A suspension that takes effect when it gets a host.
    pub(crate) starts_suspended: bool,
    /// Whether transfers or applications need to know when it moves.
    pub(crate) is_watched: bool,
    has_reported_memory: bool,
    /// Whether it is monitored, and no reading of it has been seen yet.
    awaits_reading: bool,
    /// The share of `seen_mhz` that was served, in 65,535ths.
    seen_served: u16,
    pub(crate) host: Option<HostId>,
    pub(crate) spec: Arc<VmSpec>,
    extras: Option<Box<Extras>>,
    /// The demand that a policy sees. Not a number if it sees the present.
    seen_mhz: f64,
    pub(crate) history: History,
}

// With an even number of cache lines, the first ones would fall into only half of the cache.
const _: () = assert!(size_of::<Vm>() == 3 * 64);

/// What the VM's row of the results needs.
#[derive(Clone, serde::Serialize, serde::Deserialize)]
pub(crate) struct History {
    pub arrival_s: f64,
    /// Infinite until it has started.
    pub start_s: f64,
    pub waiting_since_s: f64,
    pub waited_s: f64,
    pub migrations: u32,
    pub evictions: u32,
}

impl Vm {
    pub(crate) fn new(id: VmId, spec: Arc<VmSpec>, default_core_mhz: f64, now_s: f64) -> Self {
        let core_mhz = spec.core_mhz.unwrap_or(default_core_mhz);
        let cap_mhz = spec.cpu_cap_cores.map_or(f64::INFINITY, |cores| cores * core_mhz);
        let cpu_priority = spec.cpu_priority;
        let extras = (cap_mhz.is_finite() || cpu_priority != 1.0)
            .then(|| Box::new(Extras { cap_mhz, cpu_priority, ..extras::NONE.clone() }));
        Self {
            since_s: now_s,
            trace_mhz: 0.0,
            served_mhz: 0.0,
            demand_mhz_s: 0.0,
            served_mhz_s: 0.0,
            core_mhz,
            ceiling_mhz: 0.0,
            steady_on: None,
            memory_booked_mib: spec.size.memory_mib,
            memory_used_mib: 0.0,
            has_reported_memory: false,
            awaits_reading: false,
            seen_served: u16::MAX,
            seen_mhz: f64::NAN,
            size: spec.size,
            id,
            exists: true,
            host: None,
            state: VmState::Waiting,
            starts_suspended: false,
            is_watched: false,
            extras,
            spec,
            history: History {
                arrival_s: now_s,
                start_s: f64::INFINITY,
                waiting_since_s: now_s,
                waited_s: 0.0,
                migrations: 0,
                evictions: 0,
            },
        }
    }

    #[inline]
    pub(crate) fn extras(&self) -> &Extras {
        self.extras.as_deref().unwrap_or(&extras::NONE)
    }

    pub(crate) fn extras_mut(&mut self) -> &mut Extras {
        self.extras.get_or_insert_with(|| Box::new(extras::NONE.clone()))
    }

    /// A copy to keep the accounts of a VM with, once it has left the cluster.
    pub(crate) fn detached(&self) -> Self {
        Self { spec: self.spec.clone(), extras: None, history: self.history.clone(), ..*self }
    }

    /// Lets go of extras that say nothing. A VM that has had tasks keeps their list for the next.
    #[inline]
    pub(crate) fn tidy(&mut self) {
        self.extras.take_if(|extras| **extras == extras::NONE);
    }

    pub(crate) fn memory_used_mib(&self) -> Option<f64> {
        self.has_reported_memory.then_some(self.memory_used_mib)
    }

    pub(crate) fn report_memory(&mut self, used_mib: Option<f64>) {
        if let Some(used_mib) = used_mib {
            self.memory_used_mib = used_mib;
            self.has_reported_memory = true;
        }
    }

    /// What it uses now, whatever is seen of it.
    pub(crate) fn present_use(&self) -> Use {
        let memory_mib = self.memory_used_mib().unwrap_or(self.size.memory_mib);
        Use { demand_mhz: self.present_mhz(), served_mhz: self.served_mhz, memory_mib }
    }

    /// From now on it is seen as using what it requests, until it has a reading.
    pub(super) fn await_reading(&mut self) {
        self.awaits_reading = true;
        self.seen_mhz = self.size.cpu_request_cores * self.core_mhz;
    }

    #[inline]
    pub(super) fn show(&mut self, reading: Use) {
        let is_short = reading.served_mhz < reading.demand_mhz;
        let share = if is_short { reading.served_mhz / reading.demand_mhz } else { 1.0 };
        self.seen_served = (share * f64::from(u16::MAX) + 0.5) as u16;
        self.seen_mhz = reading.demand_mhz;
        self.awaits_reading = false;
    }

    /// Tasks ask for no more than the vCPUs that the trace leaves.
    #[inline]
    pub(super) fn update_task_demand(&mut self, hosts: &[Host]) {
        if !self.extras().tasks.is_empty() || self.extras().task_mhz > 0.0 {
            let core_mhz = self.host.map_or(0.0, |host| hosts[host.index()].core_mhz);
            let left_mhz = (self.size.vcpus * core_mhz - self.trace_mhz).max(0.0);
            self.extras_mut().task_mhz = (self.busy_vcpus() * core_mhz).min(left_mhz);
        }
    }

    #[inline]
    pub(crate) fn prefetch(&self) {
        prefetch_whole(self);
    }

    /// Notes whether a change of its demand on this host, where it is, can take the short cut.
    pub(crate) fn review_steadiness(&mut self, host: &Host) {
        let is_steady = host.state == HostState::On && self.state == VmState::Running && self.extras().is_plain();
        self.steady_on = is_steady.then_some(host.id);
        self.ceiling_mhz = self.size.vcpus * host.core_mhz;
    }

    /// Its handle.
    pub fn id(&self) -> VmId {
        self.id
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.spec.name
    }

    /// The job, deployment or application that it belongs to.
    pub fn job(&self) -> Option<&str> {
        self.spec.job.as_deref()
    }

    /// Its importance on the trace's own scale.
    pub fn priority(&self) -> Option<i64> {
        self.spec.priority
    }

    /// The host where the traced cluster ran it.
    pub fn recorded_host(&self) -> Option<&str> {
        self.spec.recorded_host.as_deref()
    }

    /// When it arrived.
    pub fn arrival_s(&self) -> f64 {
        self.history.arrival_s
    }

    /// How long the workload says that it is expected to live, from its arrival.
    pub fn predicted_lifetime_s(&self) -> Option<f64> {
        self.spec.predicted_lifetime_s
    }

    /// When its trace will end it. No operator knows this, so only an oracle may ask.
    #[doc(hidden)]
    pub fn true_end_s(&self) -> Option<f64> {
        self.spec.end_s
    }

    /// Its time so far, over the time that its work so far would have taken unhindered.
    pub(crate) fn slowdown(&self, now_s: f64) -> Option<f64> {
        let life_s = now_s - self.history.arrival_s;
        let progress_s = life_s - self.extras().pace?.lag_at(now_s);
        (progress_s > 1e-9 * life_s).then(|| life_s / progress_s)
    }

    /// What it is doing.
    pub fn state(&self) -> VmState {
        self.state
    }

    /// Its present size.
    pub fn size(&self) -> Size {
        self.size
    }

    /// The speed of the cores that its size and demand are counted in.
    pub fn core_mhz(&self) -> f64 {
        self.core_mhz
    }

    /// The host that it is on: during a migration the source, until any switch to post-copy.
    pub fn host(&self) -> Option<HostId> {
        self.host
    }

    /// The destination of its migration, if one is under way and it is not there yet.
    pub fn destination(&self) -> Option<HostId> {
        self.other_host().filter(|_| !self.is_in_post_copy())
    }

    /// The host that its migration, under way or planned, is to free. Until any switch to post-copy that is its own.
    pub fn source(&self) -> Option<HostId> {
        if self.is_in_post_copy() { self.other_host() } else { self.host }
    }

    #[inline]
    pub(crate) fn other_host(&self) -> Option<HostId> {
        self.extras().moving.and_then(|moving| moving.other_host)
    }

    pub(crate) fn is_in_post_copy(&self) -> bool {
        self.extras().moving.is_some_and(|moving| moving.is_post_copy)
    }

    /// Whether it is on a host, not saved, with no migration under way or planned.
    pub fn is_movable(&self) -> bool {
        self.host.is_some()
            && self.extras().open_moves == 0
            && self.extras().moving.is_none()
            && self.extras().image.is_none()
    }

    /// None unless its last migration stalled or ran out of time.
    #[doc(hidden)]
    pub fn setback(&self) -> Option<Setback> {
        self.extras().setback
    }

    /// Whether it is saved, or is being saved or restored. It then counts as suspended.
    pub fn is_saved(&self) -> bool {
        self.extras().image.is_some()
    }

    /// Its host, unless it is suspended or in the pause of a migration.
    pub(crate) fn runs_on(&self) -> Option<HostId> {
        self.host.filter(|_| {
            self.state == VmState::Running && self.extras().moving.is_none_or(|moving| moving.throttle < 1.0)
        })
    }

    /// What it adds to a host's [load](Host::load): its demand up to its cap, or no CPU while it is
    /// suspended, and the memory that admission books for it.
    #[inline]
    pub fn load(&self) -> Resources {
        Resources::new(self.allowed_mhz(self.demand_mhz()), self.memory_booked_mib)
    }

    /// The CPU of its load, whatever is seen of it.
    #[inline]
    pub(crate) fn claim_mhz(&self) -> f64 {
        self.allowed_mhz(self.present_mhz())
    }

    #[inline]
    fn allowed_mhz(&self, demand_mhz: f64) -> f64 {
        if self.state == VmState::Suspended { 0.0 } else { demand_mhz.min(self.extras().cap_mhz) }
    }

    /// Its load, or more where a `preserve` rule keeps more for it.
    #[inline]
    pub fn need(&self) -> Resources {
        Resources::new(self.load().cpu_mhz.max(self.extras().cpu_floor_mhz), self.memory_booked_mib)
    }

    /// The MiB/s that a fully used core of it dirties, and the fastest that it may be migrated in Mbit/s.
    pub fn migration_traits(&self, settings: &MigrationSettings) -> (f64, f64) {
        let cap_mbit_s = self.spec.migration_mbit_s.or(settings.mbit_s).unwrap_or(f64::INFINITY);
        (self.spec.dirty_mib_s.unwrap_or(settings.dirty_mib_s), cap_mbit_s)
    }

    pub(crate) fn as_guest(&self, settings: &MigrationSettings, peak_mib: Option<f64>) -> Guest {
        Guest {
            memory_mib: self.size.memory_mib,
            used_mib: peak_mib.unwrap_or(f64::INFINITY).min(self.size.memory_mib),
            dirty_mib_s: self.migration_traits(settings).0,
            working_set: self.extras().working_set.unwrap_or(settings.working_set),
        }
    }

    pub(crate) fn waited_s(&self, now_s: f64) -> f64 {
        self.history.waited_s + if self.state == VmState::Waiting { now_s - self.history.waiting_since_s } else { 0.0 }
    }

    /// The CPU that it asks for: now, or under [`Monitoring`](crate::Monitoring) by its latest reading.
    #[inline]
    pub fn demand_mhz(&self) -> f64 {
        if self.seen_mhz.is_nan() { self.present_mhz() } else { self.seen_mhz }
    }

    /// Its demand, whatever is seen of it.
    #[inline]
    pub(crate) fn present_mhz(&self) -> f64 {
        self.trace_mhz + self.extras().task_mhz
    }

    /// The CPU that it gets, seen as its demand is. Changes made in this very instant may not show yet.
    pub fn served_mhz(&self) -> f64 {
        if self.seen_mhz.is_nan() {
            return self.served_mhz;
        }
        self.seen_mhz * (f64::from(self.seen_served) / f64::from(u16::MAX))
    }

    /// False while [`Monitoring`](crate::Monitoring) has no reading of it to show, and its request stands in for its use.
    #[inline]
    pub fn is_measured(&self) -> bool {
        !self.awaits_reading
    }

    pub(crate) fn booking(&self, admission: &Admission) -> Resources {
        let cpu_mhz = match admission.cpu {
            Basis::Use => self.load().cpu_mhz,
            Basis::Request => self.size.cpu_request_cores * self.core_mhz,
            Basis::Peak => self.extras().predicted_peak_mhz.min(self.size.cpu_request_cores * self.core_mhz),
        };
        Resources::new(cpu_mhz.max(self.extras().cpu_floor_mhz), self.memory_booked_mib)
    }

    /// The most that it would take on `host` now.
    pub(crate) fn bound_mhz(&self, host: &Host) -> f64 {
        let allowed = 1.0 - self.extras().moving.map_or(0.0, |moving| moving.throttle);
        self.claim_mhz().min(self.size.vcpus * host.core_mhz * allowed)
    }

    /// Its weight on a host. With only tasks to run, idle vCPUs do not count.
    pub(crate) fn weight(&self) -> f64 {
        let only_tasks = self.trace_mhz == 0.0 && !self.extras().tasks.is_empty();
        self.extras().cpu_priority * if only_tasks { self.busy_vcpus() } else { self.size.vcpus }
    }

    pub(crate) fn busy_vcpus(&self) -> f64 {
        self.size.vcpus.min(self.extras().tasks.len() as f64)
    }

    /// Brings the integrals up to now. Must precede any change of demand or of the rate served.
    pub(crate) fn settle(&mut self, now_s: f64) {
        (self.demand_mhz_s, self.served_mhz_s) = self.integrals_mhz_s(now_s);
        self.since_s = now_s;
    }

    /// `settle` for a steady VM, which has no tasks, without touching a second cache line.
    pub(crate) fn settle_steady(&mut self, now_s: f64) {
        let elapsed_s = now_s - std::mem::replace(&mut self.since_s, now_s);
        self.demand_mhz_s += self.trace_mhz * elapsed_s;
        self.served_mhz_s += self.served_mhz * elapsed_s;
    }

    /// Goes on from what it was given elsewhere.
    pub(crate) fn resume_integrals(&mut self, integrals_mhz_s: (f64, f64)) {
        (self.demand_mhz_s, self.served_mhz_s) = integrals_mhz_s;
    }

    /// CPU demanded and CPU served up to now.
    pub(crate) fn integrals_mhz_s(&self, now_s: f64) -> (f64, f64) {
        let elapsed_s = now_s - self.since_s;
        (self.demand_mhz_s + self.present_mhz() * elapsed_s, self.served_mhz_s + self.served_mhz * elapsed_s)
    }
}
