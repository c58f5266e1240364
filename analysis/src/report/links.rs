//! The busiest links.

use super::canvas::{Axis, axes, from_zero, line, mark, pixel, sheet};
use super::style::colour;
use super::{Chart, Subject, Who};
use crate::error::Result;
use crate::text::printable;

const MOST_LINKS: usize = 24;

pub(super) fn charts(subject: &Subject<'_>) -> Result<Vec<Chart>> {
    let tables = subject.tables("links", &["link", "load"])?;
    let mut curves = Vec::new();
    let mut busiest = Vec::new();
    for (who, table) in &tables {
        let loads = table.numbers("load")?.into_iter().zip(table.texts("link")?);
        let mut loads: Vec<(f64, &str)> = loads.filter_map(|(load, name)| Some((100.0 * load?, name))).collect();
        loads.sort_by(|a, b| b.0.total_cmp(&a.0));
        busiest.extend(loads.first().map(|(_, link)| format!("{} under {}", printable(link), printable(who.1))));
        curves.push((1..=MOST_LINKS).zip(loads).map(|(rank, (load, _))| (rank as f64, load)).collect::<Vec<_>>());
    }
    if busiest.is_empty() {
        return Ok(Vec::new());
    }
    let legend: Vec<Who<'_>> = tables.iter().map(|table| table.0).collect();
    let svg = sheet(&legend, (1, 1), 260, |_, area| {
        let x = Axis { ticks: MOST_LINKS + 1, ..Axis::new(0.5..MOST_LINKS as f64 + 0.5, "links, the busiest first") };
        let mut plot =
            axes(area, "", 66, x, Axis::new(from_zero(curves.iter().flatten().map(|point| point.1)), "load, %"))?;
        for (who, curve) in legend.iter().zip(&curves) {
            line(&mut plot, curve.iter().copied(), colour(who.0))?;
            curve.iter().try_for_each(|&point| mark(area, pixel(area, &plot, point), who.0, true))?;
        }
        Ok(())
    })?;
    let caption = format!("{} Means over the run. The busiest is {}.", subject.block_in_words(), busiest.join("; "));
    Ok(vec![Chart::new("links", "Link load", caption, svg)])
}
