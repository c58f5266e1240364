//! Tables whose columns are found by name: Parquet, or text as people save it.

mod header;
mod json;
pub(crate) mod number;
mod object;
mod parquet;
mod text;
mod time;

use std::borrow::Cow;

use unicode_normalization::UnicodeNormalization;

pub(crate) use header::normalised;
pub(crate) use parquet::{check_offsets, column_names, damaged, next_batch};
pub(crate) use time::serial_date_s;

use crate::error::{Result, excerpt};
use crate::files::{Member, decode_text};
use crate::notes::Notes;
use crate::{InputError, Location};

/// Above any real amount, and low enough that sums of many keep their precision.
const MAX_AMOUNT: f64 = 1e12;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    Text,
    Number,
    /// Seconds, or a date and time that becomes Unix seconds.
    Time,
    /// Milliseconds, or a Parquet timestamp that becomes Unix milliseconds.
    Milliseconds,
    /// An id or a count of ticks, of any size.
    Whole,
    /// A list of ids, which [`Row::items`] gives.
    List,
}

/// The Unix time of a date with its time of day.
pub(crate) fn date_time_s(text: &str) -> std::result::Result<f64, Cow<'static, str>> {
    time::parse(text, None)
}

#[derive(Clone, Copy)]
pub(crate) struct Column<'n> {
    pub name: &'n str,
    pub kind: Kind,
    pub is_required: bool,
    /// The column of objects, and the key, under which it may lie instead.
    pub object: Option<(&'static str, &'static str)>,
}

pub(crate) const fn required(name: &str, kind: Kind) -> Column<'_> {
    Column { name, kind, is_required: true, object: None }
}

pub(crate) const fn optional(name: &str, kind: Kind) -> Column<'_> {
    Column { name, kind, is_required: false, object: None }
}

/// A number that is the column `name`, or lies under `key` in the objects of the column `outer`.
pub(crate) const fn nested(name: &'static str, outer: &'static str, key: &'static str) -> Column<'static> {
    Column { object: Some((outer, key)), ..optional(name, Kind::Number) }
}

/// Where a [`Row`] gets its cells from. Columns go by their place in the reader's list.
trait Cells {
    fn text(&self, column: usize) -> Option<Cow<'_, str>>;
    /// The error says what is wrong with the cell, in words that follow it.
    fn number(&self, column: usize, kind: Kind) -> std::result::Result<Option<f64>, Cow<'static, str>>;
    fn location(&self) -> Location;
}

/// One row. Columns go by their place in the list given to [`read`], and an empty cell is `None`.
pub(crate) struct Row<'a> {
    cells: &'a dyn Cells,
    columns: &'a [Column<'a>],
}

impl Row<'_> {
    pub fn location(&self) -> Location {
        self.cells.location()
    }

    pub fn error(&self, cause: impl std::fmt::Display) -> InputError {
        self.location().error(cause)
    }

    /// In composed form, so that an accent matches however it was typed.
    #[inline]
    pub fn text(&self, column: usize) -> Option<Cow<'_, str>> {
        self.cells.text(column).map(|text| if text.is_ascii() { text } else { text.nfc().collect::<String>().into() })
    }

    /// Any finite number.
    #[inline]
    pub fn signed(&self, column: usize) -> Result<Option<f64>> {
        let kind = self.columns[column].kind;
        let limit = if matches!(kind, Kind::Milliseconds | Kind::Whole) { 1e19 } else { MAX_AMOUNT };
        match self.cells.number(column, kind) {
            Ok(value) if value.is_none_or(|value| value.abs() <= limit) => Ok(value),
            other => Err(self.unusable(column, other)),
        }
    }

    /// A finite number of zero or more.
    #[inline]
    pub fn number(&self, column: usize) -> Result<Option<f64>> {
        match self.signed(column)? {
            value @ Some(..0.0) => Err(self.unusable(column, Ok(value))),
            // Adding zero turns -0 into 0.
            value => Ok(value.map(|value| value + 0.0)),
        }
    }

    #[cold]
    fn unusable(&self, column: usize, reading: std::result::Result<Option<f64>, Cow<'static, str>>) -> InputError {
        let Column { name, kind, .. } = self.columns[column];
        let problem = match reading {
            Err(problem) => problem,
            Ok(Some(value)) if !value.is_finite() => "not a finite number".into(),
            Ok(Some(..0.0)) => "negative".into(),
            Ok(_) if kind == Kind::Time => "too large to be seconds".into(),
            Ok(_) => "above the limit of 1e12".into(),
        };
        self.error(format_args!("`{name}` is {}, which is {problem}", excerpt(&self.text(column).unwrap_or_default())))
    }

    /// The items of a list, which as text is `[a, b]` or `[a b]`.
    pub fn items(&self, column: usize) -> Vec<String> {
        let text = self.text(column).unwrap_or_default();
        let items =
            text.split(|c: char| c.is_whitespace() || "[](){},;'\"".contains(c)).filter(|item| !item.is_empty());
        // pandas turns whole numbers into floats at the slightest cause.
        items.map(|item| item.strip_suffix(".0").unwrap_or(item).to_owned()).collect()
    }

    /// The name of what the row defines.
    pub fn name(&self, column: usize) -> Result<Cow<'_, str>> {
        let name = self.needed_text(column)?;
        check_name(&name).map_err(|cause| self.error(cause))?;
        Ok(name)
    }

    #[inline]
    pub fn needed_text(&self, column: usize) -> Result<Cow<'_, str>> {
        self.text(column).ok_or_else(|| self.empty(column))
    }

    #[inline]
    pub fn needed_number(&self, column: usize) -> Result<f64> {
        self.number(column)?.ok_or_else(|| self.empty(column))
    }

    #[inline]
    pub fn needed_signed(&self, column: usize) -> Result<f64> {
        // Adding zero turns -0 into 0.
        self.signed(column)?.map(|value| value + 0.0).ok_or_else(|| self.empty(column))
    }

    #[cold]
    fn empty(&self, column: usize) -> InputError {
        self.error(format_args!("`{}` has no value", self.columns[column].name))
    }
}

/// Visits each row. The content decides whether the file is Parquet, JSON lines or delimited text.
pub(crate) fn read(
    member: &Member,
    columns: &[Column],
    notes: &mut Notes,
    mut visit: impl FnMut(&Row<'_>) -> Result<()>,
) -> Result<()> {
    let mut visit = |cells: &dyn Cells| visit(&Row { cells, columns });
    let head = member.head(64)?;
    let is_json = decode_text(head.clone()).is_ok_and(|(text, _)| text.trim_start().starts_with('{'));
    match head.get(..4).unwrap_or_default() {
        b"PAR1" => parquet::read(member, columns, notes, &mut visit),
        b"PK\x03\x04" | b"\xd0\xcf\x11\xe0" => {
            Err(member.location.error("this is a workbook or an archive; save the sheet as CSV"))
        }
        _ if is_json => json::read(member, columns, &mut visit),
        _ => text::read(member, columns, notes, &mut visit),
    }
}

/// Refuses the name that a spreadsheet gives to a row of totals.
pub(crate) fn check_name(name: &str) -> std::result::Result<(), String> {
    let word = name.trim_end_matches(':');
    if ["total", "totals", "grand total", "sum"].iter().any(|total| word.eq_ignore_ascii_case(total)) {
        return Err(format!("`{name}` looks like a row of totals; remove it, or choose another name"));
    }
    Ok(())
}
