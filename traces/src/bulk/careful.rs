//! Parses lines one by one: those that are not as published, and those in which polars has met a fault, since it does
//! not say on which line.

use std::borrow::Cow;

use super::chunk::{Block, Chunk, Values};
use super::dialect::split;
use super::mapping::Mapping;
use super::{Layout, Type, Wanted};
use crate::Location;
use crate::error::{Result, excerpt};
use crate::files::decode_cell;
use crate::table::number::{self, DecimalMark};

type Reading<T> = std::result::Result<Option<T>, Cow<'static, str>>;

fn float(cell: &[u8], mark: DecimalMark) -> Reading<f64> {
    if cell.is_empty() || number::is_missing(cell) { Ok(None) } else { number::parse(cell, mark).map(Some) }
}

/// pandas writes `17.0` in a column of whole numbers that has an empty cell.
fn integer(cell: &[u8], mark: DecimalMark) -> Reading<i64> {
    if let Some(whole) = str::from_utf8(cell).ok().and_then(|text| text.strip_suffix(".0").unwrap_or(text).parse().ok())
    {
        return Ok(Some(whole));
    }
    match float(cell, mark) {
        Ok(Some(value)) if value.fract() == 0.0 && value.abs() < 1e19 => {
            Ok(Some(number::check_unrounded(cell, value)? as i64))
        }
        Ok(None) => Ok(None),
        Err(problem) if problem != "not a number" => Err(problem),
        _ => Err("not a whole number".into()),
    }
}

enum Column<'t> {
    Integers(Vec<Option<i64>>),
    Floats(Vec<Option<f64>>),
    Texts(Vec<Cow<'t, str>>),
}

impl<'t> Column<'t> {
    fn push(&mut self, cell: &'t [u8], mark: DecimalMark) -> std::result::Result<(), Cow<'static, str>> {
        match self {
            Self::Integers(values) => values.push(integer(cell, mark)?),
            Self::Floats(values) => values.push(float(cell, mark)?),
            Self::Texts(values) => values.push(decode_cell(cell)),
        }
        Ok(())
    }
}

fn add_row<'t>(
    cells: &[&'t [u8]],
    mapping: &Mapping,
    layout: &Layout,
    columns: &mut [Column<'t>],
) -> std::result::Result<(), String> {
    if cells.len() < mapping.width || cells[mapping.width..].iter().any(|cell| !cell.is_empty()) {
        return Err(format!("the row has {} columns, and this table has {}", cells.len(), mapping.width));
    }
    for ((column, &position), Wanted(_, name, ..)) in columns.iter_mut().zip(&mapping.positions).zip(layout.columns) {
        column.push(cells[position], mapping.decimal_mark).map_err(|problem| {
            let cell = excerpt(&decode_cell(cells[position]));
            format!("column {} ({name}) is {cell}, which is {problem}", position + 1)
        })?;
    }
    Ok(())
}

pub(super) fn parse(block: &Block, layout: &Layout, file: &Location) -> Result<Chunk> {
    let empty = |wanted: &Wanted| match wanted.2 {
        Type::Integer => Column::Integers(Vec::new()),
        Type::Float => Column::Floats(Vec::new()),
        Type::Text => Column::Texts(Vec::new()),
    };
    let mut columns: Vec<Column<'_>> = layout.columns.iter().map(empty).collect();
    let mut lines = Vec::new();
    for (number, line) in (block.first_line..).zip(block.text.split(|&byte| byte == b'\n')) {
        let cells = split(line, block.mapping.separator);
        if cells.iter().all(|cell| matches!(cell, [] | [0x1a])) {
            continue;
        }
        add_row(&cells, &block.mapping, layout, &mut columns).map_err(|cause| {
            let was_header = cells.iter().any(|cell| cell.starts_with(b"Unnamed: "));
            let hint = if was_header {
                "; pandas has taken this row for a header, so read the table with `header=None`"
            } else {
                ""
            };
            file.line(number).error(cause + hint)
        })?;
        lines.push(number);
    }
    let values = columns.into_iter().map(|column| match column {
        Column::Integers(values) => Values::Integers(values),
        Column::Floats(values) => Values::Floats(values),
        Column::Texts(values) => Values::Texts(values.iter().map(|text| &**text).collect()),
    });
    Ok(Chunk { rows: lines.len(), lines: Some(lines), ..Chunk::of(block, file, values.collect()) })
}
