//! Each metric against each swept key.

use plotters::prelude::*;
use plotters::style::text_anchor::HPos;
use serde_json::Value;

use super::canvas::{Axis, axes, label, line, mark, padded, pixel, sheet};
use super::style::{CHARACTER_WIDTH, anchored, colour};
use super::{Chart, MOST_PANELS, Who};
use crate::Comparison;
use crate::error::Result;
use crate::metrics::Role;
use crate::results::TRACE_KEY;
use crate::stats::Estimate;
use crate::text::{plain, printable};

pub(super) const MOST_KEYS: usize = 6;
/// With more values than this, markers and intervals would hide the curves.
const MOST_MARKED: usize = 20;
const MOST_POINTS: usize = 200;

/// One value of a key: what it is called, where it stands, and the rows that have it for each policy.
struct Stop {
    name: String,
    at: f64,
    rows: Vec<Vec<usize>>,
}

/// The stops of a key, with the other keys at their first values, and whether they stand on a scale of numbers.
fn stops(comparison: &Comparison<'_>, key: &str) -> (Vec<Stop>, bool) {
    let results = comparison.results;
    let first = &comparison.findings[0].setting.values;
    let others_are_first =
        |values: &[Value]| results.setting_keys.iter().zip(values).zip(first).all(|((it, a), b)| it == key || a == b);
    let mut found: Vec<(Value, Vec<Vec<usize>>)> = Vec::new();
    for setting in comparison.findings.iter().map(|it| &it.setting).filter(|setting| others_are_first(&setting.values))
    {
        let traces: Vec<Option<usize>> =
            if key == TRACE_KEY { setting.traces().into_iter().map(Some).collect() } else { vec![None] };
        for trace in traces {
            let rows_of = |sample: &crate::sample::Sample| {
                sample
                    .rows
                    .iter()
                    .filter(|(block, _)| trace.is_none_or(|trace| trace == block.0))
                    .map(|it| *it.1)
                    .collect()
            };
            let rows: Vec<Vec<usize>> = setting.samples.iter().map(rows_of).collect();
            if let Some(&row) = rows.iter().flatten().next() {
                found.push((results.runs.value(key, row), rows));
            }
        }
    }
    let is_scale = found.iter().all(|(value, _)| value.is_number());
    let stop = |(index, (value, rows)): (usize, (Value, _))| {
        let text = plain(&value);
        let name = if key == TRACE_KEY { text.rsplit(['/', '\\']).next().unwrap_or_default().to_owned() } else { text };
        Stop { name, at: value.as_f64().filter(|_| is_scale).unwrap_or(index as f64), rows }
    };
    let mut stops: Vec<Stop> = found.into_iter().enumerate().map(stop).collect();
    stops.sort_by(|a, b| a.at.total_cmp(&b.at));
    let every = stops.len().div_ceil(MOST_POINTS).max(1);
    (stops.into_iter().step_by(every).collect(), is_scale)
}

fn draw(comparison: &Comparison<'_>, key: &str, stops: &[Stop], is_scale: bool) -> Result<String> {
    let legend: Vec<Who<'_>> =
        comparison.results.policies.iter().map(String::as_str).enumerate().take(MOST_PANELS).collect();
    let metrics: Vec<_> = comparison.metrics_for(Role::Table).collect();
    let columns =
        metrics.iter().map(|metric| comparison.results.runs.numbers(metric.column)).collect::<Result<Vec<_>>>()?;
    let longest = stops.iter().map(|stop| label(&stop.name).chars().count()).max().unwrap_or(0) as i32;
    let room = stops.len() as i32 * (longest + 2) * CHARACTER_WIDTH;
    let title = printable(key);
    let layout = (metrics.len().max(1), if is_scale || room < 250 { metrics.len().clamp(1, 3) } else { 1 });
    sheet(&legend, layout, 270, |panel, area| {
        let Some(metric) = metrics.get(panel) else { return Ok(()) };
        let point = |stop: &Stop, policy: usize| {
            let values: Vec<f64> =
                stop.rows[policy].iter().filter_map(|&row| Some(columns[panel][row]? * metric.scale())).collect();
            Estimate::of(&values).map(|estimate| (stop.at, estimate.mean, estimate.margin().unwrap_or(0.0)))
        };
        let curves: Vec<Vec<_>> =
            legend.iter().map(|who| stops.iter().filter_map(|stop| point(stop, who.0)).collect()).collect();
        let y =
            Axis::new(padded(curves.iter().flatten().flat_map(|(_, mean, margin)| [mean - margin, mean + margin])), "");
        let x = match is_scale {
            true => Axis::new(padded(stops.iter().map(|stop| stop.at)), &title),
            false => Axis { ticks: 0, ..Axis::new(-0.5..stops[stops.len() - 1].at + 0.5, &title) },
        };
        let floor = y.range.start;
        let mut plot = axes(area, &metric.title(), 68, x, y)?;
        for stop in stops.iter().step_by((room as usize).div_ceil(900).max(1)).filter(|_| !is_scale) {
            let (x, y) = pixel(area, &plot, (stop.at, floor));
            area.draw_text(&label(&stop.name), &anchored(HPos::Center), (x, y + 13))?;
        }
        for (who, curve) in legend.iter().zip(&curves) {
            line(&mut plot, curve.iter().map(|point| (point.0, point.1)), colour(who.0).stroke_width(1))?;
            for &(at, mean, margin) in curve.iter().filter(|_| stops.len() <= MOST_MARKED) {
                line(&mut plot, [(at, mean - margin), (at, mean + margin)], colour(who.0).stroke_width(2))?;
                mark(area, pixel(area, &plot, (at, mean)), who.0, true)?;
            }
        }
        Ok(())
    })
}

pub(super) fn charts(comparison: &Comparison<'_>) -> Result<Vec<Chart>> {
    let results = comparison.results;
    let keys = results.setting_keys.iter().map(String::as_str).chain(results.runs.has(TRACE_KEY).then_some(TRACE_KEY));
    let curves = keys.map(|key| (key, stops(comparison, key))).filter(|(_, (stops, _))| stops.len() > 1);
    let chart = |(index, (key, (stops, is_scale))): (usize, (&str, (Vec<Stop>, bool)))| {
        let others = if results.setting_keys.iter().any(|other| other != key) {
            " The other swept keys have their first values."
        } else {
            ""
        };
        let name = format!("sweep-{}", index + 1);
        let title = format!("Sweep over {}", printable(key));
        Ok(Chart::new(
            &name,
            &title,
            format!("Means with 95 % intervals.{others}"),
            draw(comparison, key, &stops, is_scale)?,
        ))
    };
    curves.take(MOST_KEYS).enumerate().map(chart).collect()
}
