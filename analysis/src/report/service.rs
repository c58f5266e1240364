//! Energy against unserved CPU, which is the choice that consolidation comes down to.

use plotters::prelude::*;
use plotters::style::text_anchor::HPos;

use super::canvas::{Area, Axis, Drawn, Plot, axes, label, label_width, line, mark, padded, pixel, sheet, tick};
use super::style::{GREY, INK, anchored, colour};
use super::{Chart, Subject, Who};
use crate::error::Result;
use crate::metrics::{ENERGY, Metric, UNSERVED};
use crate::rows::Mean;
use crate::words::amount;

/// The axis of unserved CPU is linear up to this share, and has a step for each power of ten from there.
const FIRST_STEP: f64 = 1e-4;
const LABEL_HEIGHT: i32 = 14;

fn position(share: f64) -> f64 {
    let steps = share.max(0.0) / FIRST_STEP;
    if steps < 1.0 { steps } else { 1.0 + steps.log10() }
}

fn step_in_words(position: f64) -> String {
    match position {
        0.0 => "0".to_owned(),
        _ if position.fract() == 0.0 && position > 0.0 => tick(100.0 * FIRST_STEP * 10f64.powf(position - 1.0)),
        _ => String::new(),
    }
}

struct Point<'a> {
    who: Who<'a>,
    unserved: &'a Mean<'a>,
    energy: &'a Mean<'a>,
}

fn ends(mean: &Mean<'_>) -> [f64; 2] {
    [mean.ci_low, mean.ci_high].map(|end| end.unwrap_or(mean.mean))
}

impl Point<'_> {
    fn place(&self) -> (f64, f64) {
        (position(self.unserved.mean), self.energy.mean)
    }
}

/// The lines that cross the chart.
struct Guides {
    unserved_limit: Option<f64>,
    energy_limit: Option<f64>,
    energy_bound: Option<f64>,
}

impl Guides {
    fn draw(&self, area: &Area<'_>, plot: &mut Plot<'_, '_>) -> Drawn {
        let x = plot.x_range();
        let y = plot.y_range();
        let levels = [(self.energy_bound, "lower bound", GREY), (self.energy_limit, "limit", INK)];
        for (kwh, name, colour) in levels {
            let Some(kwh) = kwh else { continue };
            plot.draw_series(DashedLineSeries::new([(x.start, kwh), (x.end, kwh)], 6, 4, colour.stroke_width(2)))?;
            let (left, height) = pixel(area, plot, (x.start, kwh));
            let text = format!("{name}, {}", amount(&ENERGY, kwh));
            area.draw_text(&text, &anchored(HPos::Left), (left + 6, height + 11))?;
        }
        let Some(share) = self.unserved_limit else { return Ok(()) };
        let at = position(share);
        plot.draw_series(DashedLineSeries::new([(at, y.start), (at, y.end)], 6, 4, INK.stroke_width(2)))?;
        let (left, top) = pixel(area, plot, (at, y.end));
        area.draw_text(&format!("limit, {}", amount(&UNSERVED, share)), &anchored(HPos::Left), (left + 6, top + 10))
    }
}

/// Names the points in turn, leaving out a name that would cover an earlier one or a marker. The legend has them all.
fn name_points(area: &Area<'_>, plot: &Plot<'_, '_>, named: &[(&Point<'_>, String)]) -> Drawn {
    let places: Vec<(i32, i32)> = named.iter().map(|(point, _)| pixel(area, plot, point.place())).collect();
    let mut taken: Vec<(i32, i32, i32)> = places.iter().map(|&(x, y)| (x - 6, x + 6, y)).collect();
    for ((_, name), &(x, y)) in named.iter().zip(&places) {
        let width = label_width("0") * name.chars().count() as i32;
        let spots = [(x + 12, y - 9), (x - 12 - width, y - 9), (x + 12, y + 11), (x - 12 - width, y + 11)];
        let is_free = |&(left, y): &(i32, i32)| {
            let covers = |it: &(i32, i32, i32)| left < it.1 && it.0 < left + width && (y - it.2).abs() < LABEL_HEIGHT;
            left > 80 && left + width < area.dim_in_pixel().0 as i32 && !taken.iter().any(covers)
        };
        if let Some((left, y)) = spots.into_iter().find(is_free) {
            taken.push((left, left + width, y));
            area.draw_text(name, &anchored(HPos::Left), (left, y))?;
        }
    }
    Ok(())
}

pub(super) fn charts(subject: &Subject<'_>) -> Result<Vec<Chart>> {
    let found = subject.found;
    let mean_of =
        |metric: &Metric, policy: &str| found.means.iter().find(|it| it.metric == metric.column && it.policy == policy);
    let point_of = |(who, _): (Who<'_>, _)| Some((who.0, mean_of(&UNSERVED, who.1)?, mean_of(&ENERGY, who.1)?));
    let points = subject.policies().filter_map(point_of);
    let points: Vec<Point<'_>> =
        points.map(|(number, unserved, energy)| Point { who: (number, energy.policy), unserved, energy }).collect();
    if points.is_empty() {
        return Ok(Vec::new());
    }
    let limit_on =
        |metric: Metric| subject.comparison.goal.finite_limits().find(|it| it.0 == metric.column).map(|it| it.1);
    let guides = Guides {
        unserved_limit: limit_on(UNSERVED),
        energy_limit: limit_on(ENERGY),
        energy_bound: points.iter().find_map(|point| point.energy.bound),
    };
    let is_recommended = |point: &Point<'_>| found.recommendation.policy == Some(point.who.1);

    let legend: Vec<Who<'_>> = points.iter().map(|point| point.who).collect();
    let svg = sheet(&legend, (1, 1), 420, |_, area| {
        let shares = points.iter().map(|point| ends(point.unserved)[1]).chain(guides.unserved_limit);
        let last_step = shares.map(position).fold(2.0, f64::max).min(position(1.0)).ceil();
        let x = Axis {
            ticks: last_step as usize + 2,
            format: &step_in_words,
            ..Axis::new(-0.15..last_step + 0.15, "unserved CPU %")
        };
        let energies =
            points.iter().flat_map(|point| ends(point.energy)).chain(guides.energy_bound).chain(guides.energy_limit);
        let mut plot = axes(area, "", 72, x, Axis::new(padded(energies), "energy kWh"))?;
        guides.draw(area, &mut plot)?;
        for point in &points {
            let (x, y) = point.place();
            let style = colour(point.who.0).stroke_width(1);
            line(&mut plot, ends(point.unserved).map(|share| (position(share), y)), style)?;
            line(&mut plot, ends(point.energy).map(|kwh| (x, kwh)), style)?;
            let centre = pixel(area, &plot, (x, y));
            mark(area, centre, point.who.0, true)?;
            if is_recommended(point) {
                area.draw(&Circle::new(centre, 10, INK.stroke_width(2)))?;
            }
        }
        let name = |point: &Point<'_>| label(point.who.1) + if is_recommended(point) { " (recommended)" } else { "" };
        let mut named: Vec<(&Point<'_>, String)> = points.iter().map(|point| (point, name(point))).collect();
        named.sort_by_key(|(point, _)| !is_recommended(point));
        name_points(area, &plot, &named)
    })?;
    let caption = "Means with 95 % intervals; lower left is better. Each step to the right is ten times as much. The lower \
                   bound is the least energy that could serve the whole workload.";
    Ok(vec![Chart::new("service", "Energy against unserved CPU", caption, svg)])
}
