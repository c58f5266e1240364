//! What a run leaves for `runs.parquet`.

use std::collections::BTreeMap;
use std::path::Path;

use restow_analysis::{Figure, Totals, figures_of};
use restow_sim::{Refusal, Summary};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use xxhash_rust::xxh3::xxh3_64;

use super::manifest::FIRST_RELEASE;
use super::table::Cell;
use super::tables::{Table, table_file};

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
    #[serde(default)]
    pub is_oracle: bool,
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

/// What a run that succeeded has in `runs.parquet`.
pub(super) fn cells_of<'a>(totals: &Totals, digest: &'a str) -> Vec<(&'static str, Cell<'a>)> {
    let mut cells = Vec::new();
    for (column, figure) in figures_of(totals) {
        cells.push(match figure {
            Figure::Real(value) => (column, value.into()),
            Figure::Count(value) => (column, value.into()),
        });
    }
    // A step that fails takes the rest of its plan with it, and it is the first that has the cause.
    let by_weight = |&&(why, count): &&(Refusal, u64)| (why != Refusal::EarlierStepFailed, count);
    let main_refusal = totals.summary.refusals.iter().max_by_key(by_weight).map(|(why, _)| why.reason());
    cells.extend([("main_refusal", main_refusal.into()), ("digest", digest.into())]);
    cells
}

fn warnings_of(run: &Summary) -> BTreeMap<String, u64> {
    let counts = [
        ("VMs found no host and never ran", run.vms_rejected),
        ("VMs did not fit the host that the trace names, and were placed by the policy", run.vms_redirected),
        ("submissions failed; the `requests` table has each cause", run.work.requests_failed.unwrap_or(0)),
        ("VMs had work left at the end; give a longer `duration`, or none", run.vms_overdue.unwrap_or(0)),
        ("seconds passed with a rule broken", run.rules_broken_s.ceil() as u64),
    ];
    let refusals = run.refusals.iter().map(|&(why, count)| (format!("requests were refused because {why}"), count));
    let all = counts.into_iter().map(|(what, count)| (what.to_owned(), count)).chain(refusals);
    all.filter(|&(_, count)| count > 0).collect()
}

impl Receipt {
    pub fn version(&self) -> &str {
        self.version.as_deref().unwrap_or(FIRST_RELEASE)
    }

    pub fn has_playback(&self) -> bool {
        self.table_bytes.contains_key(&table_file(Table::Playback.name(), &self.run, None))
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
    pub fn fill_in(&mut self, figures: &Totals, table_bytes: BTreeMap<String, u64>) {
        let digest = format!("{:016x}", figures.summary.digest);
        for (name, cell) in cells_of(figures, &digest) {
            if let Cell::Float(Some(value)) = cell
                && !value.is_finite()
            {
                self.error = Some(format!("`{name}` came out as {value}; some input is too large to calculate with"));
                return;
            }
        }
        self.table_bytes = table_bytes;
        self.figures =
            cells_of(figures, &digest).into_iter().map(|(name, cell)| (name.to_owned(), cell.to_json())).collect();
        self.warnings = warnings_of(&figures.summary);
    }
}
