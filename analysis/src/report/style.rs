//! Colours and type.

use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

/// Okabe and Ito's colours for colour-blind readers, without the yellow that white paper swallows.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 0, 0),
    RGBColor(0, 114, 178),
    RGBColor(230, 159, 0),
    RGBColor(0, 158, 115),
    RGBColor(213, 94, 0),
    RGBColor(204, 121, 167),
    RGBColor(86, 180, 233),
];

pub(super) const INK: RGBColor = RGBColor(40, 40, 40);
pub(super) const GREY: RGBColor = RGBColor(160, 160, 160);
pub(super) const GRID: RGBColor = RGBColor(232, 232, 232);

/// About the width of a character of [`font`].
pub(super) const CHARACTER_WIDTH: i32 = 7;

pub(super) fn colour(policy: usize) -> RGBColor {
    COLOURS[policy % COLOURS.len()]
}

pub(super) fn font() -> TextStyle<'static> {
    ("sans-serif", 15).into_font().color(&INK)
}

pub(super) fn anchored(side: HPos) -> TextStyle<'static> {
    font().pos(Pos::new(side, VPos::Center))
}

pub(super) fn title_font() -> TextStyle<'static> {
    ("sans-serif", 16, FontStyle::Bold).into_font().color(&INK).pos(Pos::new(HPos::Left, VPos::Center))
}
