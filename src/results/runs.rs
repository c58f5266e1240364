//! `runs.parquet`: a row for each run.

use std::collections::{BTreeSet, HashMap};

use toml::Value;

use super::receipt::cells_of;
use super::table::{Cell, TableWriter};
use super::tables::cells;
use super::{Folder, Manifest, Receipt, Totals};
use crate::error::Result;
use crate::experiment::plain_text;

/// A swept key keeps its type if all its values share one, and is text otherwise.
fn swept_column<'a>(values: &[Value], texts: &'a [String]) -> Vec<Cell<'a>> {
    let number = |value: &Value| value.as_float().or(value.as_integer().map(|whole| whole as f64));
    if values.iter().all(Value::is_integer) {
        values.iter().map(|value| Cell::Integer(value.as_integer())).collect()
    } else if values.iter().all(|value| number(value).is_some()) {
        values.iter().map(|value| number(value).into()).collect()
    } else if values.iter().all(Value::is_bool) {
        values.iter().map(|value| value.as_bool().into()).collect()
    } else {
        texts.iter().map(|text| text.as_str().into()).collect()
    }
}

fn positions<'a>(names: impl Iterator<Item = &'a String>) -> HashMap<&'a String, usize> {
    names.zip(0..).collect()
}

pub(super) fn write_runs(folder: &Folder, manifest: &Manifest, mut receipts: Vec<Receipt>) -> Result {
    let combinations = positions(manifest.combinations.iter().map(|combination| &combination.id));
    let policies = positions(manifest.policies.iter());
    receipts.retain(|run| combinations.contains_key(&run.combination));
    receipts.sort_by_cached_key(|run| (combinations[&run.combination], policies.get(&run.policy), run.seed));

    let parse = |text: &String| text.parse().unwrap_or_else(|_| Value::from(text.as_str()));
    let values_of = |key: usize| manifest.combinations.iter().map(|it| parse(&it.values[key])).collect();
    let values: Vec<Vec<Value>> = (0..manifest.swept_keys.len()).map(values_of).collect();
    let texts: Vec<Vec<String>> = values.iter().map(|column| column.iter().map(plain_text).collect()).collect();
    let swept: Vec<_> = values.iter().zip(&texts).map(|(values, texts)| swept_column(values, texts)).collect();

    let mut model = cells_of(&Totals::default(), "");
    // The figures of named resources are those of whichever the runs had.
    let named: BTreeSet<&String> = receipts.iter().flat_map(|run| run.figures.keys()).collect();
    let named: Vec<&String> = named.into_iter().filter(|&name| model.iter().all(|known| known.0 != name)).collect();
    model.extend(named.into_iter().map(|name| (name.as_str(), Cell::Float(None))));
    let mut writer = None;
    for run in &receipts {
        let mut row = Vec::from(cells!(run: policy = &*run.policy, kind = &*run.kind, seed));
        let position = combinations[&run.combination];
        row.extend(manifest.swept_keys.iter().zip(&swept).map(|(key, column)| (key.as_str(), column[position])));
        row.push(("status", if run.error.is_none() { "ok" } else { "failed" }.into()));
        row.extend(model.iter().map(|&(name, cell)| (name, cell.with_json(run.figures.get(name)))));
        row.push(("sees", if run.is_measured { "measured" } else { "present" }.into()));
        row.extend(cells!(run: oracle = run.is_oracle, repeatable, wall_s, error = run.error.as_deref(), restow_version = run.version()));
        match &mut writer {
            Some(writer) => writer,
            None => writer.insert(TableWriter::create(folder, "runs.parquet".into(), &row)?),
        }
        .push(&run.run, &row);
    }
    writer.map_or(Ok(()), |writer| writer.close()?.publish().map(drop))
}
