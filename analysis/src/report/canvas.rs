//! What all charts share: the sheet, a grid of panels, axes and a legend.

use std::ops::Range;

use plotters::coord::Shift;
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;
use plotters::style::text_anchor::HPos;

use super::Who;
use super::style::{CHARACTER_WIDTH, GREY, GRID, anchored, colour, font, title_font};
use crate::error::{Error, Result};
use crate::text::{decimals_for, grouped, printable};

pub(super) type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
pub(super) type Plot<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<RangedCoordf64, RangedCoordf64>>;
pub(super) type Drawn<T = ()> = std::result::Result<T, DrawingAreaErrorKind<std::io::Error>>;

pub(super) const WIDTH: u32 = 1000;
const LEGEND_ROW: i32 = 22;

/// A legend of policies, and below it a grid of panels of this height, each drawn by `draw`.
pub(super) fn sheet(
    legend: &[Who<'_>],
    layout: (usize, usize),
    height: u32,
    draw: impl FnMut(usize, &Area<'_>) -> Drawn,
) -> Result<String> {
    let places = legend_places(legend);
    let draw_legend = |area: &Area<'_>| {
        legend.iter().zip(&places).try_for_each(|(&(policy, name), &(x, y))| {
            area.draw(&PathElement::new([(x, y), (x + 24, y)], colour(policy)))?;
            mark(area, (x + 12, y), policy, true)?;
            area.draw_text(&label(name), &anchored(HPos::Left), (x + 30, y))
        })
    };
    sheet_with_key((places.last().map_or(0, |(_, y)| y + LEGEND_ROW) as u32, &draw_legend), layout, height, draw)
}

pub(super) fn sheet_with_key(
    (top, draw_key): (u32, &dyn Fn(&Area<'_>) -> Drawn),
    (panels, columns): (usize, usize),
    height: u32,
    mut draw: impl FnMut(usize, &Area<'_>) -> Drawn,
) -> Result<String> {
    let mut svg = String::new();
    let rows = panels.div_ceil(columns);
    let root = SVGBackend::with_string(&mut svg, (WIDTH, top + rows as u32 * height)).into_drawing_area();
    let mut paint = || {
        root.fill(&WHITE)?;
        draw_key(&root)?;
        let grid = root.margin(top, 0, 0, 0).split_evenly((rows, columns));
        grid.iter().take(panels).enumerate().try_for_each(|(index, area)| draw(index, area))?;
        root.present()
    };
    paint().map_err(|cause| Error(format!("a chart cannot be drawn: {cause}")))?;
    drop(root);
    Ok(svg.replace(" opacity=\"1\"", "").replace(" stroke=\"none\"", ""))
}

fn legend_places(legend: &[Who<'_>]) -> Vec<(i32, i32)> {
    let mut x = 10;
    let mut y = LEGEND_ROW / 2;
    let place = |(_, name): &Who<'_>| {
        let width = 48 + label_width(name);
        if x + width > WIDTH as i32 {
            x = 10;
            y += LEGEND_ROW;
        }
        x += width;
        (x - width, y)
    };
    legend.iter().map(place).collect()
}

/// A name, cut short in the middle if need be, since names often differ at either end.
pub(super) fn label(name: &str) -> String {
    match &printable(name).chars().collect::<Vec<_>>()[..] {
        all if all.len() > 28 => all[..12].iter().chain(&['…']).chain(&all[all.len() - 15..]).collect(),
        all => all.iter().collect(),
    }
}

pub(super) fn label_width(name: &str) -> i32 {
    CHARACTER_WIDTH * label(name).chars().count() as i32
}

/// So many panels in as few rows as three columns allow, with no lone one in the last.
pub(super) fn grid(panels: usize) -> (usize, usize) {
    (panels, if panels == 4 { 2 } else { panels.clamp(1, 3) })
}

/// A range a little wider than the values, and never empty.
pub(super) fn padded(values: impl IntoIterator<Item = f64>) -> Range<f64> {
    let finite = values.into_iter().filter(|value| value.abs() < 1e300);
    let (low, high) = finite
        .fold(None, |known, value| {
            Some(known.map_or((value, value), |(low, high): (f64, f64)| (low.min(value), high.max(value))))
        })
        .unwrap_or_default();
    let size = low.abs().max(high.abs());
    let margin = if size < 1e-9 {
        1.0
    } else if high - low < 1e-6 * size {
        0.01 * size
    } else {
        0.08 * (high - low)
    };
    low - margin..high + margin
}

pub(super) fn from_zero(values: impl IntoIterator<Item = f64>) -> Range<f64> {
    0.0..padded(values.into_iter().chain([0.0])).end
}

pub(super) fn tick(value: f64) -> String {
    let large = [(1e9, "G"), (1e6, "M")].into_iter().find(|(unit, _)| value.abs() >= *unit);
    let (value, suffix) = large.map_or((value, ""), |(unit, suffix)| (value / unit, suffix));
    let text = grouped(value, decimals_for(value, 7));
    (if text.contains('.') { text.trim_end_matches('0').trim_end_matches('.') } else { &text }).to_owned() + suffix
}

/// The seconds in a unit that suits a run of this length, and the title of an axis in that unit.
pub(super) fn time_unit(duration_s: f64) -> (f64, &'static str) {
    let units = [(86_400.0, "days"), (3600.0, "hours"), (60.0, "minutes")];
    units.into_iter().find(|(unit_s, _)| duration_s >= 4.0 * unit_s).unwrap_or((1.0, "seconds"))
}

pub(super) struct Axis<'a> {
    pub range: Range<f64>,
    pub title: &'a str,
    /// At most. With none, the caller labels the axis.
    pub ticks: usize,
    pub format: &'a dyn Fn(f64) -> String,
}

impl<'a> Axis<'a> {
    pub fn new(range: Range<f64>, title: &'a str) -> Self {
        Self { range, title, ticks: 6, format: &tick }
    }
}

/// Draws a panel's title, grid and axes. `left` is the room for the labels of the vertical one.
pub(super) fn axes<'a, 'b>(
    area: &'a Area<'b>,
    title: &str,
    left: i32,
    x: Axis<'_>,
    y: Axis<'_>,
) -> Drawn<Plot<'a, 'b>> {
    area.draw_text(title, &title_font(), (left + 4, 13))?;
    let mut builder = ChartBuilder::on(area);
    builder.margin(4).margin_right(20).margin_top(if title.is_empty() { 8 } else { 26 });
    builder.x_label_area_size(if x.title.is_empty() { 24 } else { 40 }).y_label_area_size(left);
    let mut plot = builder.build_cartesian_2d(x.range, y.range)?;
    let x_format = |value: &f64| (x.format)(*value);
    let y_format = |value: &f64| (y.format)(*value);
    let mut mesh = plot.configure_mesh();
    mesh.max_light_lines(0).bold_line_style(GRID).axis_style(GREY).label_style(font()).axis_desc_style(font());
    mesh.x_labels(x.ticks).y_labels(y.ticks).x_label_formatter(&x_format).y_label_formatter(&y_format);
    mesh.x_desc(x.title).y_desc(y.title).draw()?;
    Ok(plot)
}

/// Where a point of a plot is within the panel that holds it.
pub(super) fn pixel(area: &Area<'_>, plot: &Plot<'_, '_>, point: (f64, f64)) -> (i32, i32) {
    let (x, y) = plot.backend_coord(&point);
    let (left, top) = area.get_base_pixel();
    (x - left, y - top)
}

pub(super) fn line(
    plot: &mut Plot<'_, '_>,
    points: impl IntoIterator<Item = (f64, f64)>,
    style: impl Into<ShapeStyle>,
) -> Drawn {
    plot.draw_series(LineSeries::new(points, style)).map(drop)
}

/// Draws a policy's marker. Shapes repeat at another pace than colours, so that 28 policies differ in one or the other.
pub(super) fn mark(area: &Area<'_>, (x, y): (i32, i32), policy: usize, is_filled: bool) -> Drawn {
    let corners: &[(i32, i32)] = match policy % 4 {
        0 => &[(-2, -5), (2, -5), (5, -2), (5, 2), (2, 5), (-2, 5), (-5, 2), (-5, -2)],
        1 => &[(-4, -4), (4, -4), (4, 4), (-4, 4)],
        2 => &[(0, -6), (6, 4), (-6, 4)],
        _ => &[(0, -6), (6, 0), (0, 6), (-6, 0)],
    };
    let outline: Vec<(i32, i32)> =
        corners.iter().chain(&corners[..2]).map(|(right, down)| (x + right, y + down)).collect();
    if is_filled {
        area.draw(&Polygon::new(outline, colour(policy)))
    } else {
        area.draw(&PathElement::new(outline, colour(policy).stroke_width(2)))
    }
}
