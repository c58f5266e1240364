//! Means, differences and ranks, each as a dot on its interval.

use plotters::prelude::*;
use plotters::style::text_anchor::HPos;

use super::canvas::{Axis, axes, grid, label, label_width, line, mark, padded, pixel, sheet};
use super::style::{GREY, anchored, colour};
use super::{Chart, Subject};
use crate::error::Result;
use crate::metrics::{Metric, Role};
use crate::text::printable;

struct Dot<'a> {
    policy: &'a str,
    value: f64,
    interval: Option<(f64, f64)>,
    is_filled: bool,
}

struct Panel<'a> {
    title: String,
    dots: Vec<Dot<'a>>,
    /// Where to draw a vertical line.
    reference: Option<f64>,
    scale: f64,
}

fn draw(subject: &Subject<'_>, mut panels: Vec<Panel<'_>>) -> Result<Option<String>> {
    panels.retain(|panel| !panel.dots.is_empty());
    let dots = || panels.iter().flat_map(|panel| &panel.dots);
    let Some(left) = dots().map(|dot| label_width(dot.policy) + 14).max() else { return Ok(None) };
    let rows = panels.iter().map(|panel| panel.dots.len()).max().unwrap_or(0);
    let layout = if left > 120 { (panels.len(), panels.len().min(2)) } else { grid(panels.len()) };
    let svg = sheet(&[], layout, 70 + 20 * rows as u32, |index, area| {
        let Panel { title, dots, reference, scale } = &panels[index];
        let ends = dots.iter().flat_map(|dot| <[f64; 2]>::from(dot.interval.unwrap_or((dot.value, dot.value))));
        let x = Axis { ticks: 4, ..Axis::new(padded(ends.chain(*reference).map(|value| value * scale)), "") };
        let start = x.range.start;
        let top = dots.len() as f64;
        let mut plot = axes(area, title, left, x, Axis { ticks: 0, ..Axis::new(0.0..top, "") })?;
        if let Some(at) = reference {
            plot.draw_series(DashedLineSeries::new(
                [(at * scale, 0.0), (at * scale, top)],
                4,
                3,
                GREY.stroke_width(2),
            ))?;
        }
        for (row, dot) in dots.iter().enumerate() {
            let policy = subject.comparison.results.policies.iter().position(|name| name == dot.policy).unwrap_or(0);
            let y = top - row as f64 - 0.5;
            if let Some((low, high)) = dot.interval {
                line(&mut plot, [(low * scale, y), (high * scale, y)], colour(policy).stroke_width(2))?;
            }
            mark(area, pixel(area, &plot, (dot.value * scale, y)), policy, dot.is_filled)?;
            let (left, height) = pixel(area, &plot, (start, y));
            area.draw_text(&label(dot.policy), &anchored(HPos::Right), (left - 8, height))?;
        }
        Ok(())
    });
    svg.map(Some)
}

pub(super) fn charts<'a>(subject: &Subject<'a>) -> Result<Vec<Chart>> {
    let found = subject.found;
    let of_means = |metric: &Metric| Panel {
        title: metric.title(),
        dots: Vec::from_iter(found.means_of(metric).map(|it| Dot {
            policy: it.policy,
            value: it.mean,
            interval: it.ci_low.zip(it.ci_high),
            is_filled: true,
        })),
        reference: found.means_of(metric).find_map(|mean| mean.bound),
        scale: metric.scale(),
    };
    let of_pairs = |metric: &Metric| Panel {
        title: metric.title(),
        dots: Vec::from_iter(found.pairs_of(metric).map(|it| Dot {
            policy: it.policy,
            value: it.mean_difference,
            interval: it.ci_low.zip(it.ci_high),
            is_filled: found.difference(it.policy, metric).map_or(it.is_clear(), |it| it.is_sure && it.is_material()),
        })),
        reference: Some(0.0),
        scale: metric.scale(),
    };
    let of_ranks = |metric: &Metric| Panel {
        title: metric.noun.to_owned(),
        dots: Vec::from_iter(found.ranks_of(metric).map(|it| Dot {
            policy: it.policy,
            value: it.mean_rank,
            interval: Some((it.mean_rank - it.critical_difference / 2.0, it.mean_rank + it.critical_difference / 2.0)),
            is_filled: true,
        })),
        reference: None,
        scale: 1.0,
    };
    let chart = |name: &str, title: &str, caption: &str, panel_of: &dyn Fn(&Metric) -> Panel<'a>| {
        let svg = draw(subject, subject.comparison.metrics_for(Role::Table).map(panel_of).collect())?;
        Ok(svg.map(|svg| Chart::new(name, title, caption, svg)))
    };
    let charts = [
        chart(
            "differences",
            &format!("Differences from {}", printable(subject.comparison.baseline_name())),
            "Paired by seed and trace, with 95 % intervals. Left of the dashed line is less. A hollow marker is negligible, or could be chance.",
            &of_pairs,
        )?,
        chart(
            "means",
            "Means",
            "With 95 % intervals. A dashed line is the least that could serve the whole workload; a policy gets \
             below it only by serving less, or by letting memory overflow.",
            &of_means,
        )?,
        chart(
            "ranks",
            "Ranks across traces",
            "1 is best. Each bar is one critical difference long, so two policies differ clearly if their bars do not overlap.",
            &of_ranks,
        )?,
    ];
    Ok(charts.into_iter().flatten().collect())
}
