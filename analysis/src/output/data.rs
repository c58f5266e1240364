//! JSON, CSV and Parquet, with every metric and no rounding.

use std::sync::Arc;

use arrow_array::{ArrayRef, BooleanArray, Float64Array, Int64Array, RecordBatch, StringArray};
use parquet::arrow::ArrowWriter;
use serde::Serialize;
use serde_json::{Map, Value, json};

use crate::Comparison;
use crate::comparison::Findings;
use crate::error::{Error, Result};

/// One table of a [`Comparison`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Part {
    /// Each policy's difference from the baseline, for each metric.
    Pairs,
    /// Each policy's mean of each metric.
    Means,
    /// Each policy's mean rank over the traces, for each metric.
    Ranks,
    /// Which policies are on the Pareto front.
    Pareto,
}

type Row = Map<String, Value>;

/// The rows, and a row that gives the columns even if there are none.
struct Data {
    model: Row,
    rows: Vec<Row>,
}

/// A spreadsheet would run such a cell as a formula.
fn as_text(text: &str) -> String {
    let is_formula = text.trim_start().starts_with(['=', '+', '-', '@']) || text.starts_with(['\t', '\r']);
    if is_formula { format!("'{text}") } else { text.to_owned() }
}

fn column<'a>(model: &Value, cells: impl Iterator<Item = &'a Value> + Clone) -> ArrayRef {
    let all = |holds: fn(&Value) -> bool| holds(model) && cells.clone().all(holds);
    if all(Value::is_i64) {
        Arc::new(cells.map(Value::as_i64).collect::<Int64Array>())
    } else if all(|cell| cell.is_number() || cell.is_null()) {
        Arc::new(cells.map(Value::as_f64).collect::<Float64Array>())
    } else if all(Value::is_boolean) {
        Arc::new(cells.map(Value::as_bool).collect::<BooleanArray>())
    } else {
        Arc::new(
            cells
                .map(|cell| Some(cell.as_str().map_or_else(|| cell.to_string(), String::from)))
                .collect::<StringArray>(),
        )
    }
}

impl<'a> Comparison<'a> {
    fn data_of<T: Serialize + Default>(&self, part: for<'f> fn(&'f Findings<'a>) -> &'f [T]) -> Data {
        let row_of = |found: &Findings<'_>, row: &T| {
            let swept = self.results.setting_keys.iter().cloned().zip(found.setting.values.iter().cloned());
            swept.chain(if let Value::Object(own) = json!(row) { own } else { Map::new() }).collect()
        };
        let rows = self.findings.iter().flat_map(|found| part(found).iter().map(move |row| row_of(found, row)));
        Data { model: row_of(&self.findings[0], &T::default()), rows: rows.collect() }
    }

    fn data(&self, part: Part) -> Data {
        match part {
            Part::Pairs => self.data_of(|found| &found.pairs),
            Part::Means => self.data_of(|found| &found.means),
            Part::Ranks => self.data_of(|found| &found.ranks),
            Part::Pareto => self.data_of(|found| &found.pareto),
        }
    }

    /// The verdict and all tables as one JSON object.
    pub fn to_json(&self) -> String {
        let lines = self.findings.iter().flat_map(|found| {
            Some(found.title.clone())
                .filter(|title| !title.is_empty())
                .into_iter()
                .chain(self.verdict(found).lines().collect::<Vec<_>>())
        });
        let verdict = lines.chain(self.general_cautions()).collect::<Vec<_>>().join("\n");
        let mut all = json!({ "baseline": self.baseline_name(), "verdict": verdict });
        for (name, part) in
            [("pairs", Part::Pairs), ("means", Part::Means), ("ranks", Part::Ranks), ("pareto", Part::Pareto)]
        {
            all[name] = self.data(part).rows.into();
        }
        all["capacity"] = json!(self.capacities());
        format!("{all:#}\n")
    }

    /// One table as CSV. Text that a spreadsheet would take for a formula starts with an apostrophe.
    pub fn to_csv(&self, part: Part) -> Result<Vec<u8>> {
        let (Data { model, rows }, mut writer) = (self.data(part), csv::Writer::from_writer(Vec::new()));
        let cell = |value: &Value| match value {
            Value::Null => String::new(),
            Value::String(text) => as_text(text),
            other => other.to_string(),
        };
        writer.write_record(model.keys().map(|name| as_text(name))).map_err(Error::of)?;
        rows.iter().try_for_each(|row| writer.write_record(row.values().map(cell))).map_err(Error::of)?;
        writer.into_inner().map_err(Error::of)
    }

    /// One table as a Parquet file.
    pub fn to_parquet(&self, part: Part) -> Result<Vec<u8>> {
        let Data { model, rows } = self.data(part);
        let columns = model.iter().map(|(name, model)| (name, column(model, rows.iter().map(|row| &row[name])), true));
        let batch = RecordBatch::try_from_iter_with_nullable(columns).map_err(Error::of)?;
        let mut writer = ArrowWriter::try_new(Vec::new(), batch.schema(), None).map_err(Error::of)?;
        writer.write(&batch).and_then(|()| writer.into_inner()).map_err(Error::of)
    }
}
