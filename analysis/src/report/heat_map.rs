//! The load of each group of hosts over time.

use plotters::prelude::*;
use plotters::style::text_anchor::HPos;

use super::canvas::{Area, Axis, Drawn, axes, grid, label, sheet_with_key, time_unit};
use super::style::anchored;
use super::{Chart, Subject};
use crate::error::Result;
use crate::frame::Frame;

/// Off, five steps of load that darken evenly, and overloaded.
const SHADES: [(RGBColor, &str); 7] = [
    (RGBColor(225, 225, 225), "mostly off"),
    (RGBColor(222, 235, 247), "0–20 % CPU"),
    (RGBColor(170, 205, 230), "20–40 %"),
    (RGBColor(107, 165, 208), "40–60 %"),
    (RGBColor(46, 116, 178), "60–80 %"),
    (RGBColor(8, 62, 128), "80–100 %"),
    (RGBColor(230, 159, 0), "overloaded a quarter of the time or more"),
];

const COLUMNS: [&str; 7] = ["start_s", "end_s", "first_host", "hosts", "cpu_load", "powered", "overloaded"];

struct Patch {
    start_s: f64,
    end_s: f64,
    first_host: f64,
    hosts: f64,
    shade: usize,
}

/// Neighbours in time that have one shade are joined, which keeps the file small.
fn patches(table: &Frame) -> Result<Vec<Patch>> {
    let columns = COLUMNS.iter().map(|name| table.numbers(name)).collect::<Result<Vec<_>>>()?;
    let patch_of = |row: usize| {
        let [start_s, end_s, first_host, hosts, load, powered, overloaded] =
            std::array::from_fn(|it| columns[it][row].unwrap_or(0.0));
        let shade = match () {
            () if overloaded >= 0.25 => 6,
            () if powered < 0.5 => 0,
            () => 1 + ((5.0 * load / powered) as usize).min(4),
        };
        Patch { start_s, end_s, first_host, hosts, shade }
    };
    let mut patches: Vec<Patch> = (0..table.len()).map(patch_of).collect();
    patches.sort_by(|a, b| a.first_host.total_cmp(&b.first_host));
    patches.dedup_by(|next, kept| {
        let joins = (next.first_host, next.shade) == (kept.first_host, kept.shade);
        kept.end_s = if joins { next.end_s } else { kept.end_s };
        joins
    });
    Ok(patches)
}

fn key(area: &Area<'_>) -> Drawn {
    let mut x = 10;
    SHADES.iter().try_for_each(|(shade, text)| {
        area.draw(&Rectangle::new([(x, 4), (x + 14, 18)], shade.filled()))?;
        area.draw_text(text, &anchored(HPos::Left), (x + 19, 12))?;
        x += 108;
        Ok(())
    })
}

pub(super) fn charts(subject: &Subject<'_>) -> Result<Vec<Chart>> {
    let tables = subject.tables("host_load", &COLUMNS)?;
    let maps = tables.iter().map(|(_, table)| patches(table)).collect::<Result<Vec<_>>>()?;
    let Some(first) = maps.first().and_then(|map| map.first()) else { return Ok(Vec::new()) };
    let most = |of: fn(&Patch) -> f64| maps.iter().flatten().map(of).fold(1e-9, f64::max);
    let duration_s = most(|patch| patch.end_s);
    let hosts = most(|patch| patch.first_host + patch.hosts);
    let (unit_s, unit) = time_unit(duration_s);
    let layout = grid(maps.len());
    let svg = sheet_with_key((26, &key), layout, 250, |panel, area| {
        let whole = |host: f64| if host.fract() == 0.0 { super::canvas::tick(host) } else { String::new() };
        let y =
            Axis { format: &whole, ..Axis::new(0.0..hosts, if panel % layout.1 == 0 { "host number" } else { "" }) };
        let mut plot = axes(area, &label(tables[panel].0.1), 62, Axis::new(0.0..duration_s / unit_s, unit), y)?;
        let rectangle = |patch: &Patch| {
            let corners =
                [(patch.start_s / unit_s, patch.first_host), (patch.end_s / unit_s, patch.first_host + patch.hosts)];
            Rectangle::new(corners, SHADES[patch.shade].0.filled())
        };
        plot.draw_series(maps[panel].iter().map(rectangle)).map(drop)
    })?;
    let rows = if first.hosts > 1.0 {
        format!("Each row is the mean of {} neighbouring hosts.", first.hosts)
    } else {
        "Each row is a host.".to_owned()
    };
    let svg = svg.replacen("<svg ", "<svg shape-rendering=\"crispEdges\" ", 1);
    Ok(vec![Chart::new("host-load", "Host heat map", format!("{} {rows}", subject.block_in_words()), svg)])
}
