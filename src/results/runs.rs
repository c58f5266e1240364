//! `runs.parquet`: a row for each run.

use restow_sim::Summary;
use toml::Value;

use super::Folder;
use super::table::{Cell, TableWriter};
use super::tables::cells;
use crate::error::Result;

pub(crate) struct RunRow<'a> {
    pub run: &'a str,
    pub policy: &'a str,
    pub kind: &'a str,
    pub seed: u64,
    /// One for each swept key.
    pub swept: &'a [Value],
    pub repeatable: bool,
    pub outcome: &'a std::result::Result<Summary, String>,
    pub wall_s: f64,
}

fn metrics<'a>(summary: &Summary, digest: &'a str) -> Vec<(&'static str, Cell<'a>)> {
    let refused: u64 = summary.refusals.iter().map(|&(_, count)| count).sum();
    Vec::from(cells!(summary:
        energy_kwh, migrations, migrated_gib, violation_host_s, cpu_demand_core_s, cpu_served_core_s, slatah, pdm,
        host_shutdowns, mean_active_hosts, vms_rejected, slav, unserved_cpu, rules_broken_s, host_crashes,
        migrations_aborted, migrations_unfinished, downtime_s,
        memory_overload_host_s, host_boots, mean_powered_hosts, vms, vms_evicted, vms_redirected, waited_vm_s,
        requests_refused = refused, duration_s, events, digest = digest
    ))
}

/// A swept key keeps its type if all its values share one, and is text otherwise.
fn swept_cell<'a>(all: &[&Value], value: &Value, text: &'a str) -> Cell<'a> {
    if all.iter().all(|value| value.is_integer()) {
        Cell::Integer(value.as_integer())
    } else if all.iter().all(|value| value.is_integer() || value.is_float()) {
        value.as_float().or(value.as_integer().map(|whole| whole as f64)).into()
    } else if all.iter().all(|value| value.is_bool()) {
        value.as_bool().into()
    } else {
        text.into()
    }
}

pub(crate) fn write_runs(folder: &Folder, swept_keys: &[String], rows: &[RunRow<'_>]) -> Result {
    let one_of_each_type = |key: usize| {
        let mut values: Vec<&Value> = rows.iter().map(|row| &row.swept[key]).collect();
        values.sort_by_key(|value| value.type_str());
        values.dedup_by_key(|value| value.type_str());
        values
    };
    let types: Vec<Vec<&Value>> = (0..swept_keys.len()).map(one_of_each_type).collect();
    let (mut writer, no_summary) = (None, Summary::default());
    for row in rows {
        let summary = row.outcome.as_ref().unwrap_or(&no_summary);
        let digest = format!("{:016x}", summary.digest);
        let texts: Vec<String> =
            row.swept.iter().map(|value| value.as_str().map_or_else(|| value.to_string(), String::from)).collect();

        let mut cells = Vec::from(cells!(row: policy, kind, seed));
        cells.extend(
            swept_keys
                .iter()
                .enumerate()
                .map(|(index, key)| (key.as_str(), swept_cell(&types[index], &row.swept[index], &texts[index]))),
        );
        cells.push(("status", if row.outcome.is_ok() { "ok" } else { "failed" }.into()));
        cells.extend(
            metrics(summary, &digest)
                .into_iter()
                .map(|(name, cell)| (name, if row.outcome.is_ok() { cell } else { cell.missing() })),
        );
        cells.extend(cells!(row: repeatable, wall_s, error = row.outcome.as_ref().err().map(String::as_str)));
        match &mut writer {
            Some(writer) => writer,
            None => writer.insert(TableWriter::create(folder, "runs.parquet".into(), &cells)?),
        }
        .push(row.run, &cells);
    }
    writer.map_or(Ok(()), |writer| writer.close()?.publish())
}
