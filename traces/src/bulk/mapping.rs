//! Where the columns that a reader wants lie in one file.

use super::{Dialect, Layout, Wanted};
use crate::table::number::DecimalMark;

pub(super) struct Mapping {
    pub separator: u8,
    pub decimal_mark: DecimalMark,
    /// Of each wanted column.
    pub positions: Vec<usize>,
    pub width: usize,
    /// Whether polars can take its lines, if need be with commas for semicolons.
    pub is_as_published: bool,
}

impl Mapping {
    pub fn of(dialect: &Dialect, layout: &Layout) -> Result<Self, String> {
        let is_width = |width: usize| layout.widths.contains(&width);
        let found = if dialect.has_header { dialect.names.len() } else { dialect.first_row.len() };
        // One row that starts with 0 proves nothing, unless it is too wide without an index.
        let has_bare_index = dialect
            .counted_rows
            .is_some_and(|rows| is_width(found.saturating_sub(1)) && (rows > 1 || !is_width(found)));
        let index = dialect.index_columns + usize::from(has_bare_index);

        let by_name: Vec<Option<usize>> =
            layout.columns.iter().map(|wanted| position_by_name(dialect, wanted)).collect();
        let (positions, width): (Vec<usize>, usize) = if by_name.iter().all(Option::is_some) {
            (
                by_name.iter().flatten().map(|position| dialect.index_columns + position).collect(),
                dialect.index_columns + found,
            )
        } else {
            let in_place = |wanted: &Wanted| wanted.0 + usize::from(has_bare_index);
            let mut pairs = layout.columns.iter().zip(&by_name);
            if let Some((Wanted(usual, name, ..), Some(position))) =
                pairs.find(|(it, at)| at.is_some_and(|at| at != in_place(it)))
            {
                let position = position + 1;
                let usual = usual + 1;
                return Err(format!(
                    "the header has the {name} in column {position}, where the publisher has it in column {usual}; keep the \
                     publisher's order of columns, or all of its names"
                ));
            }
            let own = found - usize::from(has_bare_index);
            let width =
                [own, own.saturating_sub(1)].into_iter().find(|&width| is_width(width)).unwrap_or(layout.widths[0]);
            (layout.columns.iter().map(|wanted| index + wanted.0).collect(), index + width)
        };
        let is_in_place = layout.columns.iter().map(|wanted| wanted.0).eq(positions.iter().copied());
        Ok(Self {
            separator: dialect.separator,
            decimal_mark: dialect.decimal_mark,
            is_as_published: is_in_place && b",;".contains(&dialect.separator) && !dialect.groups_thousands,
            positions,
            width,
        })
    }
}

/// People spell the publisher's names with and without spaces.
fn position_by_name(dialect: &Dialect, wanted: &Wanted) -> Option<usize> {
    let names = dialect.names.iter().filter(|_| dialect.has_header);
    names.map(|name| name.replace('_', "")).position(|name| wanted.3.contains(&name.as_str()))
}
