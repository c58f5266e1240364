//! How long overloads, migrations, requests and tasks last.

use statrs::statistics::{Data, OrderStatistics};

use plotters::style::Color;

use super::canvas::{Axis, axes, grid, line, mark, pixel, sheet};
use super::style::colour;
use super::{Chart, MOST_PANELS, Subject, Who};
use crate::error::Result;
use crate::sample::Sample;
use crate::text::rounded;

const MOST_RUNS: usize = 10;
const STEPS: usize = 200;

/// A panel's title, its table, and the columns whose difference it shows.
const KINDS: [(&str, &str, [&str; 2]); 4] = [
    ("Length of an overload", "violations", ["start_s", "end_s"]),
    ("Length of a migration", "migrations", ["start_s", "end_s"]),
    ("Response time", "requests", ["arrival_s", "end_s"]),
    ("Time of a task, with its wait", "tasks", ["arrival_s", "end_s"]),
];

/// The common logarithms of evenly spaced quantiles, from the least to the greatest. Empty if there are no values.
fn quantiles(subject: &Subject<'_>, sample: &Sample, table: &str, columns: [&str; 2]) -> Result<Vec<f64>> {
    let mut lengths = Vec::new();
    for &row in sample.rows.values().step_by(sample.rows.len().div_ceil(MOST_RUNS)) {
        let Some(table) = subject.comparison.results.table(table, row, &columns)? else { continue };
        let spans = table.numbers(columns[0])?.into_iter().zip(table.numbers(columns[1])?);
        lengths.extend(spans.filter_map(|(start, end)| Some((end? - start?).max(1e-3).log10())));
    }
    if lengths.is_empty() {
        return Ok(Vec::new());
    }
    let mut lengths = Data::new(lengths);
    Ok((0..=STEPS).map(|step| lengths.quantile(step as f64 / STEPS as f64)).collect())
}

fn power_of_ten(exponent: f64) -> String {
    if (exponent - exponent.round()).abs() < 1e-9 {
        rounded(10f64.powi(exponent.round() as i32), 1)
    } else {
        String::new()
    }
}

pub(super) fn charts(subject: &Subject<'_>) -> Result<Vec<Chart>> {
    let mut panels = Vec::new();
    for (title, table, columns) in KINDS {
        let curve_of = |(who, sample)| Ok((who, quantiles(subject, sample, table, columns)?));
        let mut curves = subject.policies().take(MOST_PANELS).map(curve_of).collect::<Result<Vec<(Who<'_>, _)>>>()?;
        curves.retain(|(_, curve)| !curve.is_empty());
        panels.extend((!curves.is_empty()).then_some((title, curves)));
    }
    if panels.is_empty() {
        return Ok(Vec::new());
    }
    let is_drawn = |who: &Who<'_>| panels.iter().flat_map(|panel| &panel.1).any(|curve| curve.0 == *who);
    let legend: Vec<Who<'_>> = subject.policies().map(|it| it.0).filter(is_drawn).collect();
    let svg = sheet(&legend, grid(panels.len()), 320, |panel, area| {
        let (title, curves) = &panels[panel];
        let low = curves.iter().map(|curve| curve.1[0]).fold(f64::INFINITY, f64::min).floor();
        let high = curves.iter().map(|curve| curve.1[STEPS]).fold(low, f64::max).floor() + 1.0;
        let x = Axis { ticks: (high - low) as usize + 1, format: &power_of_ten, ..Axis::new(low..high, "seconds") };
        let mut plot = axes(area, title, 56, x, Axis::new(0.0..100.0, "% that are no longer"))?;
        let share = |step: usize| 100.0 * step as f64 / STEPS as f64;
        for (index, (who, curve)) in curves.iter().enumerate() {
            line(
                &mut plot,
                curve.iter().enumerate().map(|(step, &at)| (at, share(step))),
                colour(who.0).stroke_width(2),
            )?;
            // At a height of its own, since curves often coincide.
            let step = STEPS * (index + 1) / (curves.len() + 1);
            mark(area, pixel(area, &plot, (curve[step], share(step))), who.0, true)?;
        }
        Ok(())
    })?;
    let caption = format!("Cumulative, over up to {MOST_RUNS} runs of each policy. Further left is shorter.");
    Ok(vec![Chart::new("distributions", "How long things take", caption, svg)])
}
