//! Tables whose columns are found by name: Parquet, or text as people save it.

mod header;
mod number;
mod parquet;
mod text;
mod time;

use std::borrow::Cow;

use crate::error::{Result, excerpt};
use crate::files::Member;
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
}

#[derive(Clone, Copy)]
pub(crate) struct Column {
    pub name: &'static str,
    pub kind: Kind,
    pub is_required: bool,
}

pub(crate) const fn required(name: &'static str, kind: Kind) -> Column {
    Column { name, kind, is_required: true }
}

pub(crate) const fn optional(name: &'static str, kind: Kind) -> Column {
    Column { name, kind, is_required: false }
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
    columns: &'a [Column],
}

impl Row<'_> {
    pub fn location(&self) -> Location {
        self.cells.location()
    }

    pub fn error(&self, cause: impl std::fmt::Display) -> InputError {
        self.location().error(cause)
    }

    pub fn text(&self, column: usize) -> Option<Cow<'_, str>> {
        self.cells.text(column)
    }

    /// Any finite number.
    pub fn signed(&self, column: usize) -> Result<Option<f64>> {
        let Column { name, kind, .. } = self.columns[column];
        let problem = match self.cells.number(column, kind) {
            Ok(Some(value)) if !value.is_finite() => "not a finite number".into(),
            Ok(Some(value)) if value.abs() > MAX_AMOUNT && kind == Kind::Time => "too large to be seconds".into(),
            Ok(Some(value)) if value.abs() > MAX_AMOUNT => "above the limit of 1e12".into(),
            Ok(value) => return Ok(value),
            Err(problem) => problem,
        };
        Err(self
            .error(format_args!("`{name}` is {}, which is {problem}", excerpt(&self.text(column).unwrap_or_default()))))
    }

    /// A finite number of zero or more.
    pub fn number(&self, column: usize) -> Result<Option<f64>> {
        match self.signed(column)? {
            Some(value) if value < 0.0 => {
                Err(self.error(format_args!("`{}` is {value}, and cannot be negative", self.columns[column].name)))
            }
            // Adding zero turns -0 into 0.
            value => Ok(value.map(|value| value + 0.0)),
        }
    }

    pub fn needed_text(&self, column: usize) -> Result<Cow<'_, str>> {
        self.text(column).ok_or_else(|| self.empty(column))
    }

    pub fn needed_number(&self, column: usize) -> Result<f64> {
        self.number(column)?.ok_or_else(|| self.empty(column))
    }

    fn empty(&self, column: usize) -> InputError {
        self.error(format_args!("`{}` has no value", self.columns[column].name))
    }
}

/// Visits each row. The content decides whether the file is Parquet or text.
pub(crate) fn read(
    member: &Member,
    columns: &[Column],
    notes: &mut Notes,
    mut visit: impl FnMut(&Row<'_>) -> Result<()>,
) -> Result<()> {
    let mut visit = |cells: &dyn Cells| visit(&Row { cells, columns });
    match member.head(4)?.as_slice() {
        b"PAR1" => parquet::read(member, columns, notes, &mut visit),
        b"PK\x03\x04" | b"\xd0\xcf\x11\xe0" => {
            Err(member.location.error("this is a workbook or an archive; save the sheet as CSV"))
        }
        _ => text::read(member, columns, notes, &mut visit),
    }
}
