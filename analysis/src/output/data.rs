//! JSON, CSV and Parquet, with every metric and no rounding.

use std::sync::Arc;

use arrow_array::{ArrayRef, BooleanArray, Float64Array, Int64Array, RecordBatch, StringArray};
use parquet::arrow::ArrowWriter;
use serde::Serialize;
use serde_json::{Map, Value, json};

use crate::Comparison;
use crate::comparison::Findings;
use crate::error::{Error, Result};
use crate::recommendation::Recommendation;
use crate::rows::{JudgementRow, Mean, Pair, Rank, Standing, WarningRow};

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
    /// Each policy's outcome against the baseline.
    Judgements,
    /// The policy to take, and why.
    Recommended,
    /// What went wrong in the runs of each policy.
    Warnings,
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
        let text = |cell: &Value| cell.as_str().map_or_else(|| cell.to_string(), String::from);
        Arc::new(cells.map(|cell| (!cell.is_null()).then(|| text(cell))).collect::<StringArray>())
    }
}

impl<'a> Comparison<'a> {
    /// `model` is a row whose cells have the types of their columns.
    fn data_of(&self, model: impl Serialize, rows_at: impl Fn(&Findings<'a>) -> Value) -> Data {
        let row_of = |found: &Findings<'_>, own: Value| {
            let swept = self.results.setting_keys.iter().cloned().zip(found.setting.values.iter().cloned());
            let mut own = if let Value::Object(own) = own { own } else { Map::new() };
            self.name_policies_in(&mut own, found);
            swept.chain(own).collect()
        };
        let mut rows = Vec::new();
        for found in &self.findings {
            if let Value::Array(own) = rows_at(found) {
                rows.extend(own.into_iter().map(|own| row_of(found, own)));
            }
        }
        Data { model: row_of(&self.findings[0], json!(model)), rows }
    }

    /// Programs get the names that the tables have, and where there are oracles a column that says which.
    fn name_policies_in(&self, row: &mut Row, found: &Findings<'_>) {
        if self.findings.iter().flat_map(|found| &found.setting.samples).all(|sample| !sample.is_oracle) {
            return;
        }
        let mut policies = self.results.policies.iter().zip(&found.setting.samples);
        let is_oracle =
            policies.any(|(label, sample)| sample.is_oracle && row.get("policy").is_some_and(|it| it == label));
        row.insert("oracle".into(), is_oracle.into());
        for key in ["policy", "baseline"] {
            if let Some(Value::String(label)) = row.get_mut(key) {
                *label = self.results.name_of(label).to_owned();
            }
        }
    }

    fn data(&self, part: Part) -> Data {
        match part {
            Part::Pairs => self.data_of(Pair::default(), |found| json!(found.pairs)),
            Part::Means => self.data_of(Mean::default(), |found| json!(found.means)),
            Part::Ranks => self.data_of(Rank::default(), |found| json!(found.ranks)),
            Part::Pareto => self.data_of(Standing::default(), |found| json!(found.pareto)),
            Part::Judgements => self.data_of(JudgementRow::default(), |found| {
                let baseline = self.baseline_name();
                let rows =
                    found.judgements.iter().map(|(policy, it)| JudgementRow { policy, baseline, outcome: it.outcome });
                json!(rows.collect::<Vec<_>>())
            }),
            Part::Recommended => self.data_of(Recommendation::model(), |found| json!([found.recommendation])),
            Part::Warnings => self.data_of(WarningRow::default(), |found| {
                let rows =
                    found.warnings.iter().map(|it| WarningRow { policy: it.policy, kind: it.kind, text: it.text() });
                json!(rows.collect::<Vec<_>>())
            }),
        }
    }

    /// The verdict and all tables as one JSON object.
    pub fn to_json(&self) -> String {
        let mut all = json!({ "baseline": self.results.names[self.baseline], "verdict": self.to_words() });
        let parts = [
            ("recommended", Part::Recommended),
            ("judgements", Part::Judgements),
            ("warnings", Part::Warnings),
            ("pairs", Part::Pairs),
            ("means", Part::Means),
            ("ranks", Part::Ranks),
            ("pareto", Part::Pareto),
        ];
        for (name, part) in parts {
            all[name] = self.data(part).rows.into();
        }
        all["best_settings"] = json!(self.best_settings);
        all["capacity"] = json!(self.capacities());
        format!("{all:#}\n")
    }

    /// One table as CSV. Text that a spreadsheet would take for a formula starts with an apostrophe.
    pub fn to_csv(&self, part: Part) -> Result<Vec<u8>> {
        let Data { model, rows } = self.data(part);
        let mut writer = csv::Writer::from_writer(Vec::new());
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
