//! The columns of `runs.parquet` that are compared, and how to speak of them.

/// How much room a metric gets, unless it is asked for.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(crate) enum Role {
    /// Only in the data formats.
    Data,
    /// Also in tables for people.
    Table,
    /// Also in the verdict.
    Verdict,
}

#[derive(Clone, Copy)]
pub(crate) struct Metric {
    pub column: &'static str,
    pub noun: &'static str,
    /// Empty for a count, and `%` for a fraction.
    pub unit: &'static str,
    pub role: Role,
    pub is_gain: bool,
    /// The column of the least that the workload allows.
    pub bound: Option<&'static str>,
}

const fn cost(column: &'static str, noun: &'static str, unit: &'static str, role: Role) -> Metric {
    Metric { column, noun, unit, role, is_gain: false, bound: None }
}

const fn gain(column: &'static str, noun: &'static str, unit: &'static str) -> Metric {
    Metric { is_gain: true, ..cost(column, noun, unit, Role::Data) }
}

/// The first three make the Pareto front.
pub(crate) const METRICS: &[Metric] = &[
    Metric { bound: Some("energy_bound_kwh"), ..cost("energy_kwh", "energy", "kWh", Role::Verdict) },
    cost("violation_host_s", "overload", "host·s", Role::Verdict),
    cost("migrations", "migrations", "", Role::Verdict),
    cost("response_mean_s", "response time", "s", Role::Verdict),
    cost("response_p95_s", "p95 response", "s", Role::Table),
    Metric { role: Role::Table, ..gain("throughput_per_s", "throughput", "/s") },
    cost("unserved_cpu", "unserved CPU", "%", Role::Table),
    Metric { bound: Some("active_hosts_bound"), ..cost("mean_active_hosts", "active hosts", "", Role::Table) },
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
    cost("memory_overload_host_s", "memory overload", "host·s", Role::Data),
    cost("rules_broken_s", "time with a rule broken", "s", Role::Data),
    cost("vms_rejected", "rejected VMs", "", Role::Data),
    cost("vms_evicted", "evictions", "", Role::Data),
    cost("waited_vm_s", "waiting", "VM·s", Role::Data),
    cost("requests_refused", "refused requests", "", Role::Data),
    cost("response_p50_s", "median response", "s", Role::Data),
    cost("response_p99_s", "p99 response", "s", Role::Data),
    gain("responses_in_limit", "responses in the limit", "%"),
    gain("requests_completed", "completed requests", ""),
    cost("requests_failed", "failed requests", "", Role::Verdict),
    cost("requests_unfinished", "unfinished requests", "", Role::Data),
    cost("task_mean_s", "task time", "s", Role::Data),
    cost("traffic_gib", "traffic", "GiB", Role::Data),
    cost("busiest_link_load", "load of the busiest link", "%", Role::Data),
    gain("vm_hours", "VM time", "h"),
    cost("facility_energy_kwh", "facility energy", "kWh", Role::Data),
    gain("revenue", "revenue", "money"),
    gain("profit", "profit", "money"),
];

/// The columns of `runs.parquet` that can be compared.
pub fn metric_names() -> impl Iterator<Item = &'static str> {
    METRICS.iter().map(|metric| metric.column)
}

impl Metric {
    /// What its values are multiplied by for people.
    pub fn scale(&self) -> f64 {
        if self.unit == "%" { 100.0 } else { 1.0 }
    }

    /// Money is in whatever currency the prices were.
    pub fn title(&self) -> String {
        if matches!(self.unit, "" | "money") { self.noun.to_owned() } else { format!("{} {}", self.noun, self.unit) }
    }
}
