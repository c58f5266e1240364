//! Works out, from what they do hold, the figures that the results of restow 0.1.0 lack.

use std::collections::{BTreeMap, HashMap};

use crate::Results;
use crate::error::Result;
use crate::metrics::{STOPPED, WAITING};
use crate::results::TRACE_KEY;

/// A migration that was cut off after sending the VM's memory this many times over is taken to have been endless.
const ENDLESS_COPIES: f64 = 4.0;

/// The values of a column, with those filled in that can be.
pub(crate) fn completed(results: &Results, column: &str, mut values: Vec<Option<f64>>) -> Result<Vec<Option<f64>>> {
    if !values.contains(&None) {
        return Ok(values);
    }
    let derived = match column {
        _ if column == STOPPED.column => stopped_vm_s(results)?,
        "migrations_endless" => endless_migrations(results, &values)?,
        _ => return Ok(values),
    };
    for (value, derived) in values.iter_mut().zip(derived) {
        *value = value.or(derived);
    }
    Ok(values)
}

/// A VM that is neither on a host nor waiting for one is stopped. The run with the most of those two, among those that
/// met the same workload, is taken to have stopped none.
fn stopped_vm_s(results: &Results) -> Result<Vec<Option<f64>>> {
    let hours = results.column("vm_hours")?;
    let waited_s = results.column(WAITING.column)?;
    let present_s: Vec<Option<f64>> =
        hours.iter().zip(waited_s).map(|(&hours, waited_s)| Some(3600.0 * hours? + waited_s?)).collect();
    let mut keys = results.setting_keys.clone();
    keys.extend([TRACE_KEY, "seed", "vms"].into_iter().filter(|key| results.runs.has(key)).map(String::from));
    let mut stopped_s = vec![None; present_s.len()];
    for rows in results.runs.groups(&keys)? {
        let most_s = rows.iter().filter_map(|&row| present_s[row]).fold(0.0, f64::max);
        for row in rows {
            stopped_s[row] =
                present_s[row].map(|own_s| if own_s < (1.0 - 1e-6) * most_s { most_s - own_s } else { 0.0 });
        }
    }
    Ok(stopped_s)
}

fn endless_migrations(results: &Results, known: &[Option<f64>]) -> Result<Vec<Option<f64>>> {
    let aborted = results.column("migrations_aborted")?;
    let unfinished = results.column("migrations_unfinished")?;
    let count_in = |row: usize| match aborted[row].zip(unfinished[row]).filter(|_| known[row].is_none()) {
        None => None,
        Some((0.0, 0.0)) => Some(0.0),
        // The verdict does not depend on the other tables, which a copy of the folder may lack.
        Some(_) => endless_migrations_of(results, row).ok().flatten(),
    };
    Ok((0..known.len()).map(count_in).collect())
}

fn endless_migrations_of(results: &Results, row: usize) -> Result<Option<f64>> {
    let moves = results.table("migrations", row, &["vm", "outcome", "bytes"])?;
    let Some((moves, vms)) = moves.zip(results.table("vms", row, &["vm", "memory_mib"])?) else { return Ok(None) };
    let mut sent_mib: BTreeMap<&str, Vec<f64>> = BTreeMap::new();
    for ((vm, outcome), bytes) in
        moves.texts("vm")?.into_iter().zip(moves.texts("outcome")?).zip(moves.numbers("bytes")?)
    {
        if outcome != "completed" {
            sent_mib.entry(vm).or_default().extend(bytes.map(|bytes| bytes / f64::from(1 << 20)));
        }
    }
    let sizes: HashMap<&str, Option<f64>> = vms.texts("vm")?.into_iter().zip(vms.numbers("memory_mib")?).collect();
    let mut count = 0;
    for (vm, sent_mib) in sent_mib {
        let memory_mib = sizes.get(vm).copied().flatten().unwrap_or(f64::INFINITY);
        count += sent_mib.into_iter().filter(|&mib| mib >= ENDLESS_COPIES * memory_mib).count();
    }
    Ok(Some(count as f64))
}

impl Results {
    /// Whether any run has this figure.
    #[doc(hidden)]
    pub fn has_values_of(&self, column: &str) -> bool {
        let values = self.column(column).and_then(|values| completed(self, column, values));
        values.is_ok_and(|values| values.iter().any(Option::is_some))
    }
}
