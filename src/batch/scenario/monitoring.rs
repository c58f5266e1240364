//! Fills in what `[monitoring]` leaves to the workload.

use std::collections::BTreeMap;

use restow_sim::units::Seconds;
use restow_sim::{Change, Monitoring, Settings};
use restow_traces::{Note, Trace, has_only_requests};

use super::Workload;
use crate::batch::inputs::Inputs;
use crate::error::Result;
use crate::experiment::{Point, Sees, Simulator};

/// How many of a trace's first intervals between samples its usual one is taken from.
const INTERVALS_LOOKED_AT: u64 = 100_000;

/// None if policies see the present.
pub(super) fn resolve(
    point: &Point,
    workload: &Workload<'_>,
    inputs: &Inputs,
    notes: &mut Vec<Note>,
) -> Result<Option<Monitoring>> {
    let keys = point.spec.monitoring;
    let trace = if let Workload::Trace(trace) = workload { Some(&**trace) } else { None };
    let format = trace.map(|trace| trace.facts().imported_from.as_ref().unwrap_or(&trace.facts().format).as_str());
    let is_cloudsim = point.spec.engine == Simulator::CloudSim;
    match keys.asked_for() {
        Some(Sees::Measured) if is_cloudsim => {
            return Err(point.document.error("monitoring", "the CloudSim engine sees the present, as CloudSim does"));
        }
        Some(Sees::Measured) => {}
        None if inputs.sees_present_by_default => return Ok(None),
        None if !is_cloudsim && format.is_some_and(|format| format != "plain" && !has_only_requests(format)) => {}
        _ => return Ok(None),
    }
    let window = match (keys.window, format.and_then(published_interval_s), workload) {
        (Some(window), ..) => Some(window),
        (_, Some(interval_s), _) => Some(Seconds(interval_s)),
        (.., Workload::Trace(trace)) => {
            usual_interval(trace)?.or(format.filter(|&it| it != "plain").map(|_| Seconds(300.0)))
        }
        (.., Workload::Generated(generator)) => Some(generator.load_period),
        (.., Workload::Empty) => None,
    };
    let no_window = || point.document.error("monitoring", "the workload has no sampling interval; give a `window`");
    let monitoring = Monitoring::new(window.ok_or_else(no_window)?, keys.delay.unwrap_or(Seconds(0.0)));
    let mut settings = Settings::default();
    settings.monitoring = Some(monitoring);
    settings.validate().map_err(|error| point.document.invalid("", error))?;
    if keys.asked_for().is_none() {
        let text = format!(
            "trace is sampled, so policies see the mean over the last {}; `monitoring.sees = \"present\"` shows them \
             each sample from its start",
            monitoring.window
        );
        notes.push(Note::assumption("monitoring", 1, text));
    }
    Ok(Some(monitoring))
}

fn published_interval_s(format: &str) -> Option<f64> {
    match format {
        "plain" | "opendc" => None,
        "alibaba-2018" => Some(10.0),
        _ => Some(300.0),
    }
}

/// The commonest time between two samples of a VM, to the millisecond, and of equally common ones the shortest.
fn usual_interval(trace: &Trace) -> Result<Option<Seconds>> {
    let mut replay = trace.replay()?;
    let mut last_sample_s: BTreeMap<u32, f64> = BTreeMap::new();
    let mut counts: BTreeMap<u64, u64> = BTreeMap::new();
    let mut intervals = 0;
    while intervals < INTERVALS_LOOKED_AT {
        let events = replay.next_batch()?;
        if events.is_empty() {
            break;
        }
        for event in events {
            let earlier_s = match event.change {
                Change::Cpu { slot, .. } | Change::Usage { slot, .. } => last_sample_s.insert(slot, event.time_s),
                Change::End { slot } => last_sample_s.remove(&slot).and(None),
                _ => None,
            };
            let milliseconds = earlier_s.map_or(0, |earlier_s| (1000.0 * (event.time_s - earlier_s)).round() as u64);
            if milliseconds > 0 {
                *counts.entry(milliseconds).or_default() += 1;
                intervals += 1;
            }
        }
    }
    let commonest = counts.into_iter().rev().max_by_key(|&(_, count)| count);
    Ok(commonest.map(|(milliseconds, _)| Seconds(milliseconds as f64 / 1000.0)))
}
