//! What a run leaves for `runs.parquet`.

use std::collections::BTreeMap;
use std::path::Path;

use restow_sim::{Refusal, Summary};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use xxhash_rust::xxh3::xxh3_64;

use super::manifest::FIRST_RELEASE;
use super::table::Cell;
use super::tables::cells;

/// The outcome of a run that succeeded.
#[derive(Default)]
pub(crate) struct Figures {
    pub summary: Summary,
    pub active_hosts_bound: Option<f64>,
    pub energy_bound_kwh: Option<f64>,
    pub money: Money,
}

/// Each is missing unless the experiment gives what it needs.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Money {
    pub facility_energy_kwh: Option<f64>,
    pub energy_cost: Option<f64>,
    pub carbon_kg: Option<f64>,
    pub revenue: Option<f64>,
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Receipt {
    pub run: String,
    pub combination: String,
    pub policy: String,
    pub kind: String,
    pub seed: u64,
    pub repeatable: bool,
    pub audited: bool,
    /// Whether the policy saw measurements, and not the present.
    #[serde(default)]
    pub is_measured: bool,
    pub wall_s: f64,
    pub error: Option<String>,
    /// By column.
    pub figures: Map<String, Value>,
    /// What happened that the means do not show, and how often.
    pub warnings: BTreeMap<String, u64>,
    /// The size of each of its files, by its path within the folder.
    pub table_bytes: BTreeMap<String, u64>,
    /// The hash of each of those. Receipts of the first release have none.
    #[serde(default)]
    pub table_checksums: BTreeMap<String, String>,
    /// Of the restow that did the run. Receipts of the first release have none.
    pub version: Option<String>,
}

/// What ends a receipt's file: a hash of all that comes before.
fn seal(open_json: &[u8]) -> String {
    format!(",\"checksum\":\"{:016x}\"}}", xxh3_64(open_json))
}

impl Money {
    pub fn add(&mut self, other: &Self) {
        let sum = |own: Option<f64>, other: Option<f64>| Some(own? + other?);
        *self = Self {
            facility_energy_kwh: sum(self.facility_energy_kwh, other.facility_energy_kwh),
            energy_cost: sum(self.energy_cost, other.energy_cost),
            carbon_kg: sum(self.carbon_kg, other.carbon_kg),
            revenue: sum(self.revenue, other.revenue),
        };
    }
}

impl Figures {
    pub(super) fn cells<'a>(&self, digest: &'a str) -> Vec<(&'static str, Cell<'a>)> {
        let (summary, money, work) = (&self.summary, &self.money, &self.summary.work);
        let refused: u64 = summary.refusals.iter().map(|&(_, count)| count).sum();
        let profit = money.revenue.zip(money.energy_cost).map(|(revenue, cost)| revenue - cost);
        let simulated = cells!(summary:
            energy_kwh, migrations, migrated_gib, violation_host_s, cpu_demand_core_s, cpu_served_core_s, slatah, pdm,
            host_shutdowns, mean_active_hosts, vms_rejected, slav, unserved_cpu, rules_broken_s, host_crashes,
            migrations_aborted, migrations_unfinished, downtime_s, memory_overload_host_s, host_boots,
            mean_powered_hosts, vms, vms_evicted, vms_redirected, waited_vm_s, vm_hours, traffic_gib, busiest_link_load, requests_refused = refused
        );
        // A step that fails takes the rest of its plan with it, and it is the first that has the cause.
        let by_weight = |&&(why, count): &&(Refusal, u64)| (why != Refusal::EarlierStepFailed, count);
        let main_refusal = summary.refusals.iter().max_by_key(by_weight).map(|(why, _)| why.reason());
        [
            &simulated[..],
            &cells!(summary: stopped_vm_s, unserved_on_slow_cores, migrations_endless, main_refusal = main_refusal),
            &cells!(work:
                requests_completed, requests_failed, requests_unfinished, throughput_per_s, response_mean_s,
                response_p50_s, response_p95_s, response_p99_s, responses_in_limit, task_mean_s
            ),
            &cells!(self: active_hosts_bound, energy_bound_kwh),
            &cells!(money: facility_energy_kwh, energy_cost, carbon_kg, revenue, profit = profit),
            &cells!(summary: duration_s, events, digest = digest),
        ]
        .concat()
    }

    fn warnings(&self) -> BTreeMap<String, u64> {
        let run = &self.summary;
        let counts = [
            ("VMs found no host and never ran", run.vms_rejected),
            ("VMs did not fit the host that the trace names, and were placed by the policy", run.vms_redirected),
            ("submissions failed; the `requests` table has each cause", run.work.requests_failed.unwrap_or(0)),
            ("seconds passed with a rule broken", run.rules_broken_s.ceil() as u64),
        ];
        let refusals = run.refusals.iter().map(|&(why, count)| (format!("requests were refused because {why}"), count));
        let all = counts.into_iter().map(|(what, count)| (what.to_owned(), count)).chain(refusals);
        all.filter(|&(_, count)| count > 0).collect()
    }
}

impl Receipt {
    pub fn version(&self) -> &str {
        self.version.as_deref().unwrap_or(FIRST_RELEASE)
    }

    pub(super) fn to_file(&self) -> String {
        let mut json = serde_json::json!(self).to_string();
        json.pop();
        let seal = seal(json.as_bytes());
        json + &seal
    }

    /// None if the file is missing or damaged.
    pub(super) fn read(path: &Path) -> Option<Self> {
        let bytes = std::fs::read(path).ok()?;
        let receipt: Self = serde_json::from_slice(&bytes).ok()?;
        let (open_json, ending) = bytes.split_at(bytes.len().checked_sub(seal(&[]).len())?);
        let is_of_first_release = receipt.version.is_none() && receipt.table_checksums.is_empty();
        (is_of_first_release || ending == seal(open_json).as_bytes()).then_some(receipt)
    }

    /// A figure that is not a finite number fails the run, since it would otherwise pass for a missing one.
    pub fn fill_in(&mut self, figures: &Figures, table_bytes: BTreeMap<String, u64>) {
        let digest = format!("{:016x}", figures.summary.digest);
        for (name, cell) in figures.cells(&digest) {
            if let Cell::Float(Some(value)) = cell
                && !value.is_finite()
            {
                self.error = Some(format!("`{name}` came out as {value}; some input is too large to calculate with"));
                return;
            }
        }
        self.table_bytes = table_bytes;
        self.figures =
            figures.cells(&digest).into_iter().map(|(name, cell)| (name.to_owned(), cell.to_json())).collect();
        self.warnings = figures.warnings();
    }
}
