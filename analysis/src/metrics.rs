//! The columns of `runs.parquet` that are compared, and how to speak of them.

/// How much room a metric gets, unless it is asked for.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(crate) enum Role {
    /// None, but a goal can name it.
    Goal,
    /// Only in the data formats.
    Data,
    /// Also in tables for people.
    Table,
    /// Also in the verdict.
    Verdict,
}

/// What a metric of service is a part of. That makes different failings comparable, and sets their floors.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Whole {
    /// It is a share already.
    One,
    HostTime,
    VmTime,
    Vms,
    Requests,
    /// It is a part of nothing, and is held against its own size.
    Itself,
}

#[derive(Clone, Copy)]
pub(crate) struct Metric {
    pub column: &'static str,
    pub noun: &'static str,
    /// Empty for a count, and `%` for a fraction.
    pub unit: &'static str,
    pub role: Role,
    pub is_gain: bool,
    /// Whether it says how well the workload was served. Such a metric is in every judgement.
    pub is_service: bool,
    /// Whether it is usually zero, and then left out of tables.
    pub is_rare: bool,
    pub whole: Whole,
    /// The column of the least that the workload allows.
    pub bound: Option<&'static str>,
}

const fn cost(column: &'static str, noun: &'static str, unit: &'static str, role: Role) -> Metric {
    Metric {
        column,
        noun,
        unit,
        role,
        is_gain: false,
        is_service: false,
        is_rare: false,
        whole: Whole::Itself,
        bound: None,
    }
}

const fn gain(column: &'static str, noun: &'static str, unit: &'static str) -> Metric {
    Metric { is_gain: true, ..cost(column, noun, unit, Role::Data) }
}

const fn service(column: &'static str, noun: &'static str, unit: &'static str, whole: Whole) -> Metric {
    Metric { is_service: true, whole, ..cost(column, noun, unit, Role::Verdict) }
}

const fn failing(column: &'static str, noun: &'static str, unit: &'static str, whole: Whole) -> Metric {
    Metric { is_rare: true, ..service(column, noun, unit, whole) }
}

pub(crate) const ENERGY: Metric =
    Metric { bound: Some("energy_bound_kwh"), ..cost("energy_kwh", "energy", "kWh", Role::Verdict) };
pub(crate) const OVERLOAD: Metric =
    Metric { whole: Whole::HostTime, ..cost("violation_host_s", "overload", "host·s", Role::Verdict) };
pub(crate) const MIGRATIONS: Metric = cost("migrations", "migrations", "", Role::Verdict);
pub(crate) const UNSERVED: Metric = service("unserved_cpu", "unserved CPU", "%", Whole::One);
pub(crate) const ACTIVE_HOSTS: Metric =
    Metric { bound: Some("active_hosts_bound"), ..cost("mean_active_hosts", "active hosts", "", Role::Table) };
pub(crate) const MEMORY_OVERLOAD: Metric =
    failing("memory_overload_host_s", "memory overload", "host·s", Whole::HostTime);
pub(crate) const REJECTED: Metric = failing("vms_rejected", "rejected VMs", "", Whole::Vms);
pub(crate) const WAITING: Metric = failing("waited_vm_s", "waiting", "VM·s", Whole::VmTime);
pub(crate) const STOPPED: Metric = failing("stopped_vm_s", "time stopped", "VM·s", Whole::VmTime);

pub(crate) const METRICS: &[Metric] = &[
    ENERGY,
    OVERLOAD,
    MIGRATIONS,
    service("response_mean_s", "response time", "s", Whole::Itself),
    cost("response_p95_s", "p95 response", "s", Role::Table),
    Metric { role: Role::Table, ..gain("throughput_per_s", "throughput", "/s") },
    UNSERVED,
    ACTIVE_HOSTS,
    cost("energy_cost", "energy cost", "money", Role::Table),
    cost("carbon_kg", "carbon", "kg", Role::Table),
    cost("migrated_gib", "migrated memory", "GiB", Role::Data),
    cost("slatah", "SLATAH", "%", Role::Data),
    cost("pdm", "PDM", "%", Role::Data),
    cost("slav", "SLAV", "%", Role::Data),
    cost("cpu_demand_core_s", "CPU demanded", "core·s", Role::Data),
    gain("cpu_served_core_s", "CPU served", "core·s"),
    cost("host_shutdowns", "shutdowns", "", Role::Data),
    cost("host_boots", "boots", "", Role::Data),
    cost("mean_powered_hosts", "powered hosts", "", Role::Data),
    cost("downtime_s", "downtime", "s", Role::Data),
    cost("migrations_aborted", "aborted migrations", "", Role::Data),
    MEMORY_OVERLOAD,
    cost("rules_broken_s", "time with a rule broken", "s", Role::Data),
    REJECTED,
    cost("vms_evicted", "evictions", "", Role::Data),
    WAITING,
    cost("requests_refused", "refused requests", "", Role::Data),
    cost("response_p50_s", "median response", "s", Role::Data),
    cost("response_p99_s", "p99 response", "s", Role::Data),
    gain("responses_in_limit", "responses in the limit", "%"),
    Metric { is_service: true, whole: Whole::Requests, ..gain("requests_completed", "completed requests", "") },
    failing("requests_failed", "failed requests", "", Whole::Requests),
    cost("requests_unfinished", "unfinished requests", "", Role::Data),
    cost("task_mean_s", "task time", "s", Role::Data),
    cost("traffic_gib", "traffic", "GiB", Role::Data),
    cost("busiest_link_load", "load of the busiest link", "%", Role::Data),
    gain("vm_hours", "VM time", "h"),
    cost("facility_energy_kwh", "facility energy", "kWh", Role::Data),
    gain("revenue", "revenue", "money"),
    gain("profit", "profit", "money"),
    STOPPED,
    cost("unserved_on_slow_cores", "CPU lost to slow cores", "%", Role::Data),
    cost("migrations_endless", "endless migrations", "", Role::Data),
    cost("migrations_unfinished", "unfinished migrations", "", Role::Goal),
    cost("host_crashes", "crashed hosts", "", Role::Goal),
    cost("vms", "VMs", "", Role::Goal),
    cost("vms_redirected", "redirected VMs", "", Role::Goal),
    cost("active_hosts_bound", "bound on active hosts", "hosts", Role::Goal),
    cost("energy_bound_kwh", "bound on energy", "kWh", Role::Goal),
    cost("duration_s", "simulated time", "s", Role::Goal),
    cost("events", "events", "", Role::Goal),
    cost("wall_s", "real time", "s", Role::Goal),
];

/// The columns of `runs.parquet` that can be compared.
pub fn metric_names() -> impl Iterator<Item = &'static str> {
    METRICS.iter().filter(|metric| metric.role > Role::Goal).map(|metric| metric.column)
}

impl Metric {
    pub fn named(column: &str) -> Option<&'static Self> {
        METRICS.iter().find(|metric| metric.column == column)
    }

    pub fn is_count(&self) -> bool {
        self.unit.is_empty()
    }

    /// What its values are multiplied by for people.
    pub fn scale(&self) -> f64 {
        if self.unit == "%" { 100.0 } else { 1.0 }
    }

    /// The difference that is negligible even between figures near zero, given the size of the whole.
    pub fn floor(&self, whole: f64) -> f64 {
        match self.whole {
            Whole::One | Whole::HostTime | Whole::VmTime => 0.001 * whole,
            // Once in ten runs.
            _ if self.is_count() => 0.1,
            _ => 1e-9,
        }
    }

    /// Money is in whatever currency the prices were.
    pub fn title(&self) -> String {
        if matches!(self.unit, "" | "money") { self.noun.to_owned() } else { format!("{} {}", self.noun, self.unit) }
    }
}
