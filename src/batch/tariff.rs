//! What a run's energy costs and emits, and what its VMs earn.

use std::sync::Arc;

use restow_sim::Summary;
use restow_traces::{Note, read_series};

use super::inputs::{Inputs, must_exist};
use crate::error::Result;
use crate::experiment::{Point, Rate};
use crate::results::Money;

/// A value from each of some times on. The first is at or before 0.
#[derive(Clone)]
struct Steps {
    rows: Arc<[(f64, f64)]>,
    period_s: Option<f64>,
}

const MAX_CHANGES: f64 = 1e7;

impl Steps {
    /// The changes up to `end_s`, in order.
    fn unrolled(&self, end_s: f64) -> impl Iterator<Item = (f64, f64)> {
        let periods = self.period_s.map_or(1, |period_s| (end_s / period_s).ceil() as u64);
        (0..periods).flat_map(move |period| {
            let offset_s = period as f64 * self.period_s.unwrap_or(0.0);
            let rows = self.rows.iter().map(move |&(time_s, value)| (time_s.max(0.0) + offset_s, value));
            rows.take_while(move |&(time_s, _)| time_s < end_s)
        })
    }
}

#[derive(Clone, Default)]
pub(crate) struct Tariff {
    /// Of the electricity price and of the carbon intensity.
    steps: [Option<Steps>; 2],
    pue: Option<f64>,
    price_per_vm_hour: Option<f64>,
}

impl Tariff {
    /// `origin_s` is the time on the trace's own clock at which the run starts.
    pub(super) fn prepare(
        point: &Point,
        origin_s: f64,
        duration_s: f64,
        inputs: &mut Inputs,
        notes: &mut Vec<Note>,
    ) -> Result<Self> {
        let cost = &point.spec.cost;
        let mut steps_of = |column: &'static str, rate: &Option<Rate>| {
            let key = format!("cost.{column}");
            let (rows, period_s) = match rate {
                None => return Ok(None),
                Some(Rate::Constant(value)) => (vec![(0.0, *value)], None),
                Some(Rate::Steps(steps)) => (steps.iter().map(|step| (step.from.0, step.value)).collect(), cost.period),
                Some(Rate::File(path)) => {
                    must_exist(path, point, &key)?;
                    inputs.hash_file(path)?;
                    let (rows, assumed) = read_series(path, column, column == "price_per_kwh", origin_s)?;
                    notes.extend(assumed);
                    if rows.len() > 1 && cost.period.is_none() && rows.iter().all(|row| row.0 < 0.0) {
                        let text = format!("table of `{column}` ends before the run starts, and its last value holds");
                        notes.push(Note::assumption("rate_before_the_run", 1, text));
                    }
                    (rows, cost.period)
                }
            };
            let period_s = period_s.map(|period| period.0);
            let last_s = rows.last().map_or(0.0, |row| row.0);
            let fault = match period_s {
                Some(period_s) if last_s >= period_s => {
                    format!("`{column}` changes at {last_s} s, which is not within `period`")
                }
                Some(period_s) if duration_s / period_s * rows.len() as f64 > MAX_CHANGES => {
                    format!("`{column}` would change more often than the limit of {MAX_CHANGES} times")
                }
                _ => return Ok(Some(Steps { rows: rows.into(), period_s })),
            };
            Err(point.document.error(&key, fault))
        };
        let steps =
            [steps_of("price_per_kwh", &cost.price_per_kwh)?, steps_of("carbon_g_per_kwh", &cost.carbon_g_per_kwh)?];
        Ok(Self { steps, pue: cost.pue, price_per_vm_hour: cost.price_per_vm_hour })
    }
}

/// Reads the meter whenever a rate changes, so that the sums are exact.
#[derive(Clone)]
pub(crate) struct Bill {
    tariff: Tariff,
    /// Each with its time, which rate it is of, and the new value. The next is last.
    changes: Vec<(f64, usize, f64)>,
    rates: [f64; 2],
    sums: [f64; 2],
    last_kwh: f64,
}

impl Bill {
    pub fn new(tariff: &Tariff, start_s: f64, end_s: f64) -> Self {
        let mut changes = Vec::new();
        for (which, steps) in tariff.steps.iter().enumerate() {
            let Some(steps) = steps else { continue };
            changes.extend(steps.unrolled(end_s).map(|(time_s, value)| (time_s.max(start_s), which, value)));
            // It changes nothing, and has the meter read at the end.
            changes.extend(changes.last().map(|&(_, which, value)| (end_s, which, value)));
        }
        changes.sort_by(|a, b| a.0.total_cmp(&b.0));
        changes.reverse();
        Self { tariff: tariff.clone(), changes, rates: [0.0; 2], sums: [0.0; 2], last_kwh: 0.0 }
    }

    pub fn next_s(&self) -> f64 {
        self.changes.last().map_or(f64::INFINITY, |change| change.0)
    }

    /// `energy_kwh` is what has been used by [`Self::next_s`].
    pub fn read(&mut self, energy_kwh: f64) {
        let used_kwh = energy_kwh - std::mem::replace(&mut self.last_kwh, energy_kwh);
        for (sum, rate) in self.sums.iter_mut().zip(self.rates) {
            *sum += rate * used_kwh;
        }
        if let Some((_, which, value)) = self.changes.pop() {
            self.rates[which] = value;
        }
    }

    pub fn total(&self, summary: &Summary) -> Money {
        let Tariff { steps, pue, price_per_vm_hour } = &self.tariff;
        let sum = |which: usize| steps[which].as_ref().map(|_| self.sums[which] * pue.unwrap_or(1.0));
        Money {
            facility_energy_kwh: pue.map(|pue| pue * summary.energy_kwh),
            energy_cost: sum(0),
            carbon_kg: sum(1).map(|grams| grams / 1000.0),
            revenue: price_per_vm_hour.map(|price| price * summary.vm_hours),
        }
    }
}
