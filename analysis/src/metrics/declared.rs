//! Every figure of a run. Those that other code speaks of have names.

use super::Role::{Data, Goal, Table, Verdict};
use super::{Metric, Whole, figure};

pub(crate) const ENERGY: Metric = figure("energy_kwh", "energy", "kWh")
    .means("Drawn by all hosts in all states")
    .real(|run| Some(run.summary.energy_kwh))
    .shown_in(Verdict)
    .at_least("energy_bound_kwh");

pub(crate) const OVERLOAD: Metric = figure("violation_host_s", "overload", "host·s")
    .means("Time in which a host's running VMs demand more CPU than it offers, summed over hosts")
    .real(|run| Some(run.summary.violation_host_s))
    .shown_in(Verdict)
    .part_of(Whole::HostTime);

pub(crate) const MIGRATIONS: Metric = figure("migrations", "migrations", "")
    .means("All that were started")
    .count(|run| Some(run.summary.migrations))
    .shown_in(Verdict);

pub(crate) const UNSERVED: Metric = figure("unserved_cpu", "unserved CPU", "%")
    .means("The share of all CPU demanded, in MHz, that was not served")
    .real(|run| Some(run.summary.unserved_cpu))
    .service()
    .part_of(Whole::One);

pub(crate) const ACTIVE_HOSTS: Metric = figure("mean_active_hosts", "active hosts", "")
    .means("Hosts that are on and have a VM on them or moving to them, averaged over time")
    .real(|run| Some(run.summary.mean_active_hosts))
    .shown_in(Table)
    .at_least("active_hosts_bound");

pub(crate) const MEMORY_OVERLOAD: Metric = figure("memory_overload_host_s", "memory overload", "host·s")
    .means("Time in which a host has more memory booked than it offers, which takes admission by use")
    .real(|run| Some(run.summary.memory_overload_host_s))
    .service()
    .rare()
    .part_of(Whole::HostTime);

pub(crate) const REJECTED: Metric = figure("vms_rejected", "rejected VMs", "")
    .means("VMs that waited and were never placed")
    .count(|run| Some(run.summary.vms_rejected))
    .service()
    .rare()
    .part_of(Whole::Vms);

pub(crate) const WAITING: Metric = figure("waited_vm_s", "waiting", "VM·s")
    .means("Time in the queue, summed over VMs")
    .real(|run| Some(run.summary.waited_vm_s))
    .service()
    .rare()
    .part_of(Whole::VmTime);

pub(crate) const STOPPED: Metric = figure("stopped_vm_s", "time stopped", "VM·s")
    .means("Time for which the policy had a VM of the workload shut down, suspended or destroyed, summed over VMs")
    .real(|run| Some(run.summary.stopped_vm_s))
    .service()
    .rare()
    .part_of(Whole::VmTime);

pub(crate) const NOT_EVACUATED: Metric = figure("vms_not_evacuated", "VMs not evacuated", "")
    .means("VMs that were still on a host when a timed `offline` rule came into force")
    .count(|run| run.summary.vms_not_evacuated)
    .service()
    .part_of(Whole::Vms);

/// In the order in which they are shown.
pub(crate) const METRICS: &[Metric] = &[
    ENERGY,
    OVERLOAD,
    MIGRATIONS,
    figure("response_mean_s", "response time", "s")
        .means("From the arrival of a submission to its completion")
        .real(|run| run.summary.work.response_mean_s)
        .service(),
    figure("response_p95_s", "p95 response", "s")
        .means("The 95th percentile of the response times")
        .real(|run| run.summary.work.response_p95_s)
        .shown_in(Table),
    figure("throughput_per_s", "throughput", "/s")
        .means("Completed submissions for each second")
        .real(|run| run.summary.work.throughput_per_s)
        .shown_in(Table)
        .more_is_better(),
    UNSERVED,
    ACTIVE_HOSTS,
    figure("energy_cost", "energy cost", "money")
        .means("What the energy costs, with any PUE")
        .real(|run| run.money.energy_cost)
        .shown_in(Table),
    figure("carbon_kg", "carbon", "kg")
        .means("What the energy emits, with any PUE")
        .real(|run| run.money.carbon_kg)
        .shown_in(Table),
    figure("migrated_gib", "migrated memory", "GiB")
        .means("Sent by all migrations in all their rounds")
        .real(|run| Some(run.summary.migrated_gib)),
    figure("slatah", "SLATAH", "%")
        .means("`violation_host_s` as a share of active host time")
        .real(|run| Some(run.summary.slatah)),
    figure("pdm", "PDM", "%")
        .means("CPU denied to VMs while they migrate, as a share of all CPU demanded")
        .real(|run| Some(run.summary.pdm)),
    figure("slav", "SLAV", "%").means("`slatah` times `pdm`").real(|run| Some(run.summary.slav)),
    figure("cpu_demand_core_s", "CPU demanded", "core·s")
        .means("Each VM in its own cores, also while it waits or is capped, suspended, shut down or destroyed")
        .real(|run| Some(run.summary.cpu_demand_core_s)),
    figure("cpu_served_core_s", "CPU served", "core·s")
        .means("Each VM in its own cores")
        .real(|run| Some(run.summary.cpu_served_core_s))
        .more_is_better(),
    figure("host_shutdowns", "shutdowns", "")
        .means("Times that a host was switched off")
        .count(|run| Some(run.summary.host_shutdowns)),
    figure("host_boots", "boots", "")
        .means("Times that a host was switched on")
        .count(|run| Some(run.summary.host_boots)),
    figure("mean_powered_hosts", "powered hosts", "")
        .means("Hosts that are on, averaged over time")
        .real(|run| Some(run.summary.mean_powered_hosts)),
    figure("downtime_s", "downtime", "s")
        .means("The pauses of all migrations")
        .real(|run| Some(run.summary.downtime_s)),
    figure("migrations_aborted", "aborted migrations", "")
        .means("Migrations that were given up")
        .count(|run| Some(run.summary.migrations_aborted)),
    MEMORY_OVERLOAD,
    figure("rules_broken_s", "time with a rule broken", "s")
        .means("Summed over rules")
        .real(|run| Some(run.summary.rules_broken_s)),
    REJECTED,
    figure("vms_evicted", "evictions", "")
        .means("Times that a VM was placed again because its host left or no longer held it")
        .count(|run| Some(run.summary.vms_evicted)),
    WAITING,
    figure("requests_refused", "refused requests", "")
        .means("Requests of the policy that were impossible")
        .count(|run| Some(run.summary.refusals.iter().map(|&(_, count)| count).sum())),
    figure("response_p50_s", "median response", "s")
        .means("The median of the response times")
        .real(|run| run.summary.work.response_p50_s),
    figure("response_p99_s", "p99 response", "s")
        .means("Their 99th percentile")
        .real(|run| run.summary.work.response_p99_s),
    figure("responses_in_limit", "responses in the limit", "%")
        .means("The share within `work.response_limit`, of those that completed, failed or are overdue")
        .real(|run| run.summary.work.responses_in_limit)
        .more_is_better(),
    figure("requests_completed", "completed requests", "")
        .means("Submissions that completed")
        .count(|run| run.summary.work.requests_completed)
        .service()
        .shown_in(Data)
        .more_is_better()
        .part_of(Whole::Requests),
    figure("requests_failed", "failed requests", "")
        .means("Submissions that failed")
        .count(|run| run.summary.work.requests_failed)
        .service()
        .rare()
        .part_of(Whole::Requests),
    figure("requests_unfinished", "unfinished requests", "")
        .means("Submissions that were under way at the end")
        .count(|run| run.summary.work.requests_unfinished),
    figure("task_mean_s", "task time", "s")
        .means("From the arrival of a task's submission to the task's completion")
        .real(|run| run.summary.work.task_mean_s),
    figure("traffic_gib", "traffic", "GiB")
        .means("Sent between hosts by all but migrations")
        .real(|run| Some(run.summary.traffic_gib)),
    figure("busiest_link_load", "load of the busiest link", "%")
        .means("The highest `load` in `links`, with any warm-up")
        .real(|run| Some(run.summary.busiest_link_load)),
    figure("vm_hours", "VM time", "h")
        .means("Time on a host, summed over VMs")
        .real(|run| Some(run.summary.vm_hours))
        .more_is_better(),
    figure("facility_energy_kwh", "facility energy", "kWh")
        .means("`energy_kwh` times the PUE")
        .real(|run| run.money.facility_energy_kwh),
    figure("revenue", "revenue", "money")
        .means("`vm_hours` times their price")
        .real(|run| run.money.revenue)
        .more_is_better(),
    figure("profit", "profit", "money")
        .means("`revenue` less `energy_cost`")
        .real(|run| Some(run.money.revenue? - run.money.energy_cost?))
        .more_is_better(),
    STOPPED,
    figure("unserved_on_slow_cores", "CPU lost to slow cores", "%")
        .means("The part of `unserved_cpu` that VMs lost because their hosts' cores are slower than their own")
        .real(|run| Some(run.summary.unserved_on_slow_cores)),
    figure("migrations_endless", "endless migrations", "")
        .means("Migrations that stalled, or were cut off with no prospect of completing")
        .count(|run| Some(run.summary.migrations_endless)),
    NOT_EVACUATED,
    figure("evacuation_s", "evacuation time", "s")
        .means("From closing hosts for maintenance until all are empty, or the window is over, summed over windows")
        .real(|run| run.summary.evacuation_s)
        .shown_in(Table),
    figure("migration_wait_s", "queueing of migrations", "s")
        .means("Time that migrations waited because of a limit on how many run at once, summed over them")
        .real(|run| Some(run.summary.migration_wait_s)),
    figure("packing_density", "packing density", "%")
        .means("The CPU that VMs request, over the CPU of the hosts that have any VM")
        .real(|run| run.summary.packing_density)
        .more_is_better()
        .packing(),
    figure("peak_active_hosts", "peak hosts", "")
        .means("The most hosts that were active at once. A partitioned run has none.")
        .count(|run| run.summary.peak_active_hosts)
        .packing(),
    figure("stranded_cpu", "stranded CPU", "%")
        .means("The share of those hosts' CPU that is free and [cannot be used](models.md#packing) for lack of memory")
        .real(|run| run.summary.stranded_cpu)
        .part_of(Whole::One)
        .packing(),
    figure("stranded_memory", "stranded memory", "%")
        .means("The same of memory, for lack of CPU. Each named resource has a `stranded_NAME` too.")
        .real(|run| run.summary.stranded_memory)
        .part_of(Whole::One)
        .packing(),
    figure("peak_exceeded", "time above the predicted peak", "%")
        .means(
            "Under admission by peak, the share of active host time in which a host's VMs demand more than is booked",
        )
        .real(|run| run.summary.peak_exceeded)
        .part_of(Whole::One)
        .shown_in(Table),
    figure("slowdown_mean", "slowdown", "×")
        .means("Under `progress = \"work\"`, the mean `slowdown` of the VMs that made any progress")
        .real(|run| run.summary.slowdown_mean)
        .service(),
    figure("slowdown_max", "worst slowdown", "×").means("The highest of those").real(|run| run.summary.slowdown_max),
    figure("vms_overdue", "overdue VMs", "")
        .means("Under the same, VMs that their trace had ended and that still had work to do at the end")
        .count(|run| run.summary.vms_overdue)
        .service()
        .rare()
        .part_of(Whole::Vms),
    figure("migrations_unfinished", "unfinished migrations", "")
        .means("Migrations that were under way at the end")
        .count(|run| Some(run.summary.migrations_unfinished))
        .shown_in(Goal),
    figure("host_crashes", "crashed hosts", "")
        .means("Times that a host crashed")
        .count(|run| Some(run.summary.host_crashes))
        .shown_in(Goal),
    figure("vms", "VMs", "")
        .means("VMs that arrived, with any warm-up")
        .count(|run| Some(run.summary.vms))
        .shown_in(Goal),
    figure("vms_redirected", "redirected VMs", "")
        .means("VMs that could not start on the host that their trace names")
        .count(|run| Some(run.summary.vms_redirected))
        .shown_in(Goal),
    figure("active_hosts_bound", "bound on active hosts", "hosts")
        .means("The fewest active hosts that could serve the workload")
        .real(|run| run.active_hosts_bound)
        .shown_in(Goal),
    figure("energy_bound_kwh", "bound on energy", "kWh")
        .means("The least energy that could serve the workload")
        .real(|run| run.energy_bound_kwh)
        .shown_in(Goal),
    figure("duration_s", "simulated time", "s")
        .means("Simulated time, with any warm-up")
        .real(|run| Some(run.summary.duration_s))
        .shown_in(Goal),
    figure("events", "events", "")
        .means("Events handled, with any warm-up")
        .count(|run| Some(run.summary.events))
        .shown_in(Goal),
    // The batch measures this one itself.
    figure("wall_s", "real time", "s").means("The real time that the run took, even if it failed").shown_in(Goal),
];
