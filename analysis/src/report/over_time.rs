//! Load, active hosts, power and migrations in the course of one run of each policy.

use plotters::prelude::*;
use plotters::style::text_anchor::HPos;

use super::canvas::{Axis, axes, from_zero, grid, label, label_width, line, padded, pixel, sheet, time_unit};
use super::style::{GREY, anchored, colour};
use super::{Chart, Subject, Who};
use crate::error::Result;
use crate::frame::Frame;
use crate::text::{counted, grouped};

const MOST_POINTS: usize = 250;
/// More lines than this in one panel cannot be told apart.
const MOST_LINES: usize = 4;
const MIGRATION_BINS: usize = 180;

type Series = Vec<(f64, f64)>;

fn duration_s(timelines: &[(Who<'_>, Frame)]) -> Result<f64> {
    let ends = timelines.iter().map(|(_, timeline)| timeline.numbers("end_s")).collect::<Result<Vec<_>>>()?;
    Ok(ends.into_iter().flatten().flatten().fold(1e-9, f64::max))
}

/// Means over neighbouring rows, each at the middle of their time.
fn series(timeline: &Frame, column: &str, scale: f64, unit_s: f64) -> Result<Series> {
    let starts = timeline.numbers("start_s")?;
    let ends = timeline.numbers("end_s")?;
    let values = timeline.numbers(column)?;
    let rows: Vec<_> = (0..timeline.len()).filter_map(|row| Some((starts[row]?, ends[row]?, values[row]?))).collect();
    let point = |rows: &[(f64, f64, f64)]| {
        let start_s = rows[0].0;
        let end_s = rows[rows.len() - 1].1;
        let integral: f64 = rows.iter().map(|(start_s, end_s, value)| (end_s - start_s) * value).sum();
        ((start_s + end_s) / 2.0 / unit_s, scale * integral / (end_s - start_s))
    };
    Ok(rows.chunks(rows.len().div_ceil(MOST_POINTS).max(1)).map(point).collect())
}

pub(super) fn charts(subject: &Subject<'_>) -> Result<Vec<Chart>> {
    let columns = ["start_s", "end_s", "cpu_demand_mhz", "cpu_served_mhz", "active_hosts", "power_w"];
    let timelines = subject.tables("timeline", &columns)?;
    let Some(baseline) = timelines.iter().find(|(who, _)| who.0 == subject.comparison.baseline).or(timelines.first())
    else {
        return Ok(Vec::new());
    };
    let duration_s = duration_s(&timelines)?;
    let (unit_s, unit) = time_unit(duration_s);
    let is_split = timelines.len() > MOST_LINES;
    let kinds = [
        ("load", "Load over time", "CPU served, GHz", "cpu_served_mhz", 1e-3),
        ("active-hosts", "Active hosts over time", "active hosts", "active_hosts", 1.0),
        ("power", "Power over time", "power, kW", "power_w", 1e-3),
    ];
    let chart = |(name, title, axis_title, column, scale): (&str, &str, &str, &str, f64)| {
        let lines = timelines
            .iter()
            .map(|(_, timeline)| series(timeline, column, scale, unit_s))
            .collect::<Result<Vec<_>>>()?;
        let (reference, in_words) = match name {
            "load" => (series(&baseline.1, "cpu_demand_mhz", scale, unit_s)?, " Grey is the CPU demanded.".to_owned()),
            _ if is_split => {
                (series(&baseline.1, column, scale, unit_s)?, format!(" Grey is {}.", label(baseline.0.1)))
            }
            _ => Default::default(),
        };
        let range = padded(lines.iter().flatten().chain(&reference).map(|point| point.1));
        let legend: Vec<Who<'_>> = timelines.iter().map(|it| it.0).filter(|_| !is_split).collect();
        let (layout, height) = if is_split { (grid(timelines.len()), 170) } else { ((1, 1), 260) };
        let svg = sheet(&legend, layout, height, |panel, area| {
            let heading = if is_split { label(timelines[panel].0.1) } else { String::new() };
            let x = Axis { ticks: if is_split { 5 } else { 10 }, ..Axis::new(0.0..duration_s / unit_s, unit) };
            let y = Axis { ticks: 5, ..Axis::new(range.clone(), if panel % layout.1 == 0 { axis_title } else { "" }) };
            let mut plot = axes(area, &heading, 66, x, y)?;
            line(&mut plot, reference.iter().copied(), GREY.stroke_width(if is_split { 2 } else { 4 }))?;
            for (index, ((who, _), points)) in
                timelines.iter().zip(&lines).enumerate().filter(|it| !is_split || it.0 == panel)
            {
                // Lines often coincide, so each is thinner than those beneath it.
                let width = if is_split || index + 1 == lines.len() && index > 0 { 1 } else { 2 };
                // A panel of its own needs only to stand out from the grey.
                let ink = colour(if is_split { 1 } else { who.0 });
                line(&mut plot, points.iter().copied(), ink.stroke_width(width))?;
            }
            Ok(())
        })?;
        Ok(Chart::new(name, title, subject.block_in_words() + &in_words, svg))
    };
    kinds.into_iter().map(chart).collect()
}

pub(super) fn migration_charts(subject: &Subject<'_>) -> Result<Vec<Chart>> {
    let tables = subject.tables("migrations", &["start_s"])?;
    let starts = tables.iter().map(|(_, table)| table.numbers("start_s")).collect::<Result<Vec<_>>>()?;
    let Some(left) = tables.iter().map(|(who, _)| label_width(who.1).max(100) + 14).max() else {
        return Ok(Vec::new());
    };
    let of_run = duration_s(&subject.tables("timeline", &["end_s"])?)?;
    let duration_s = starts.iter().flatten().flatten().copied().fold(of_run, f64::max);
    let (unit_s, unit) = time_unit(duration_s);
    let lanes = tables.len() as f64;
    let width = duration_s / unit_s / MIGRATION_BINS as f64;
    let svg = sheet(&[], (1, 1), 56 + 48 * tables.len() as u32, |_, area| {
        let x = Axis { ticks: 10, ..Axis::new(0.0..duration_s / unit_s, unit) };
        let mut plot = axes(area, "", left, x, Axis { ticks: 0, ..Axis::new(0.0..lanes, "") })?;
        for (lane, ((who, _), starts)) in tables.iter().zip(&starts).enumerate() {
            let floor = lanes - lane as f64 - 1.0;
            let mut counts = [0.0; MIGRATION_BINS];
            for start_s in starts.iter().flatten() {
                counts[((start_s / unit_s / width) as usize).min(MIGRATION_BINS - 1)] += 1.0;
            }
            let top = from_zero(counts).end / 0.9;
            let bar = |(bin, count): (usize, f64)| {
                let corners =
                    [(bin as f64 * width, floor), ((bin as f64 + 0.8) * width, floor + (count / top).max(0.04))];
                Rectangle::new(corners, colour(who.0).filled())
            };
            line(&mut plot, [(0.0, floor), (duration_s / unit_s, floor)], GREY)?;
            plot.draw_series(counts.into_iter().enumerate().filter(|it| it.1 > 0.0).map(bar))?;
            let (x, y) = pixel(area, &plot, (0.0, floor + 0.5));
            area.draw_text(&label(who.1), &anchored(HPos::Right), (x - 8, y - 8))?;
            let total = format!("{} in all", grouped(starts.len() as f64, 0));
            area.draw_text(&total, &anchored(HPos::Right), (x - 8, y + 8))?;
        }
        Ok(())
    })?;
    let still = subject.policies().count().min(super::MOST_PANELS) - tables.len();
    let rest = if still > 0 { format!(" {} made none.", counted(still, "other policy")) } else { String::new() };
    let caption =
        format!("{} Migrations by when they started. Each lane has its own scale.{rest}", subject.block_in_words());
    Ok(vec![Chart::new("migrations", "Migrations on a time line", caption, svg)])
}
