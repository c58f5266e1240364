//! The totals of a run.

use super::{Tally, WorkSummary};
use crate::Refusal;

/// What a run has used up to some time, its warm-up included.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Consumption {
    /// Of all hosts in all states.
    pub energy_kwh: f64,
    /// Time on a host, summed over VMs.
    pub vm_hours: f64,
    /// CPU that was demanded and not served.
    pub unserved_mhz_s: f64,
    /// Time with more CPU demanded than offered, summed over hosts.
    pub violation_host_s: f64,
    /// Time with more memory booked than offered, summed over hosts.
    pub memory_overload_host_s: f64,
    /// Time in the queue, summed over VMs.
    pub waited_vm_s: f64,
}

/// The totals of a run, after any warm-up.
#[derive(Clone, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Summary {
    /// Simulated time, with the warm-up.
    pub duration_s: f64,
    /// Of all hosts in all states.
    pub energy_kwh: f64,
    /// Migrations started.
    pub migrations: u64,
    /// Migrations given up.
    pub migrations_aborted: u64,
    /// Migrations under way at the end.
    pub migrations_unfinished: u64,
    /// Migrations that stalled, or were cut off with no prospect of completing.
    pub migrations_endless: u64,
    /// Sent by all migrations.
    pub migrated_gib: f64,
    /// Pauses of all migrations.
    pub downtime_s: f64,
    /// Time that migrations queued because of a limit, summed over them.
    pub migration_wait_s: f64,
    /// Time from closing hosts for maintenance until all were empty, summed over windows. None if there are none.
    pub evacuation_s: Option<f64>,
    /// VMs that were on a host when its maintenance began. None if there are no windows.
    pub vms_not_evacuated: Option<u64>,
    /// Time with more CPU demanded than offered, summed over hosts.
    pub violation_host_s: f64,
    /// Time with more memory booked than offered, summed over hosts.
    pub memory_overload_host_s: f64,
    /// Summed over VMs, each in its own cores.
    pub cpu_demand_core_s: f64,
    /// Summed over VMs, each in its own cores.
    pub cpu_served_core_s: f64,
    /// The demand in MHz·s, which `pdm` and `unserved_cpu` are shares of.
    pub(crate) demand_mhz_s: f64,
    /// The share of active host time that was spent in violation.
    pub slatah: f64,
    /// CPU that VMs were denied while migrating, as a share of all CPU demanded.
    pub pdm: f64,
    /// `slatah` times `pdm`.
    pub slav: f64,
    /// The share of all CPU demanded that was not served, in MHz.
    pub unserved_cpu: f64,
    /// The share of all CPU demanded that VMs could not get because their hosts' cores are slower than their own.
    pub unserved_on_slow_cores: f64,
    /// Time that a rule was broken, summed over rules.
    pub rules_broken_s: f64,
    /// Times a host crashed.
    pub host_crashes: u64,
    /// Times a host was switched off.
    pub host_shutdowns: u64,
    /// Times a host was switched on.
    pub host_boots: u64,
    /// Hosts that are on with a VM on them or moving to them, averaged over time.
    pub mean_active_hosts: f64,
    /// Hosts that are on, averaged over time.
    pub mean_powered_hosts: f64,
    /// VMs that arrived, also during the warm-up.
    pub vms: u64,
    /// VMs that waited and were never placed.
    pub vms_rejected: u64,
    /// Times a VM lost its host and was placed again.
    pub vms_evicted: u64,
    /// VMs that could not start on the host that their trace names.
    pub vms_redirected: u64,
    /// Time in the queue, summed over VMs.
    pub waited_vm_s: f64,
    /// Time for which the policy had a VM of the workload shut down, suspended or destroyed, summed over VMs.
    pub stopped_vm_s: f64,
    /// Time on a host, summed over VMs.
    pub vm_hours: f64,
    /// Sent between hosts by all but migrations.
    pub traffic_gib: f64,
    /// The highest [load](super::LinkRecord::load) of a link, with the warm-up.
    pub busiest_link_load: f64,
    /// The CPU that VMs request over the CPU of the hosts that have any, both summed over time.
    pub packing_density: Option<f64>,
    /// The most hosts that were active at once. None in a partitioned run.
    pub peak_active_hosts: Option<u64>,
    /// The share of those hosts' CPU that is free and cannot be used for lack of memory. None if requests were
    /// overcommitted, and so did not decide what fits.
    pub stranded_cpu: Option<f64>,
    /// The same of memory, for lack of CPU.
    pub stranded_memory: Option<f64>,
    /// The same of each named resource, for lack of either.
    pub stranded_resources: Vec<(String, Option<f64>)>,
    pub(crate) packing: crate::cluster::PackingSums,
    /// Under admission by peak, the share of active host time in which a host's VMs demanded more than was predicted.
    pub peak_exceeded: Option<f64>,
    /// The mean of the VMs' [slowdowns](super::VmRecord::slowdown).
    pub slowdown_mean: Option<f64>,
    /// The highest.
    pub slowdown_max: Option<f64>,
    /// Under [`Progress::Work`](crate::Progress::Work), VMs that their trace had ended and that were not done at the end.
    pub vms_overdue: Option<u64>,
    /// Of applications and request workflows.
    pub work: WorkSummary,
    /// In its place, in the totals of one part of a run.
    pub(crate) tally: Option<Tally>,
    /// Requests that were refused, by reason.
    pub refusals: Vec<(Refusal, u64)>,
    /// Events of the workload and of the kernel that were handled.
    pub events: u64,
    /// A hash of what happened to every VM, host and migration.
    pub digest: u64,
}

impl Summary {
    /// The totals of a partitioned run, from those of its parts.
    #[doc(hidden)]
    pub fn of_parts<'a>(parts: impl Iterator<Item = &'a Self>) -> Self {
        let mut whole = Self::default();
        let mut refusals = std::collections::BTreeMap::new();
        for part in parts {
            macro_rules! add {
                ($($field:ident),*) => { $(whole.$field += part.$field;)* };
            }
            add!(energy_kwh, migrations, migrations_aborted, migrations_unfinished, migrated_gib, downtime_s);
            add!(violation_host_s, memory_overload_host_s, cpu_demand_core_s, cpu_served_core_s, demand_mhz_s);
            add!(host_crashes, host_shutdowns, host_boots, mean_active_hosts, mean_powered_hosts, traffic_gib, events);
            add!(vms, vms_rejected, vms_evicted, vms_redirected, waited_vm_s, vm_hours, rules_broken_s);
            add!(migrations_endless, stopped_vm_s, migration_wait_s);
            whole.packing.add(&part.packing, 1.0);
            for tally in part.tally.iter() {
                whole.tally.get_or_insert_default().add(tally);
            }
            whole.slatah += part.slatah * part.mean_active_hosts;
            whole.pdm += part.pdm * part.demand_mhz_s;
            whole.unserved_cpu += part.unserved_cpu * part.demand_mhz_s;
            whole.unserved_on_slow_cores += part.unserved_on_slow_cores * part.demand_mhz_s;
            whole.duration_s = whole.duration_s.max(part.duration_s);
            whole.digest = whole.digest.wrapping_add(part.digest);
            for &(why, count) in part.refusals.iter() {
                *refusals.entry(why).or_default() += count;
            }
        }
        let share = |part: f64, all: f64| if all > 0.0 { part / all } else { 0.0 };
        let slatah = share(whole.slatah, whole.mean_active_hosts);
        let pdm = share(whole.pdm, whole.demand_mhz_s);
        let unserved_cpu = share(whole.unserved_cpu, whole.demand_mhz_s);
        whole.unserved_on_slow_cores = share(whole.unserved_on_slow_cores, whole.demand_mhz_s);
        std::mem::take(&mut whole.packing).fill_in(&mut whole, &[]);
        let work = whole.tally.take().map(Tally::summary).unwrap_or_default();
        Self { work, slatah, pdm, slav: slatah * pdm, unserved_cpu, refusals: refusals.into_iter().collect(), ..whole }
    }
}
