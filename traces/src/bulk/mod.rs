//! Publishers' large CSV tables, parsed by polars a chunk at a time on threads of their own.

mod careful;
mod chunk;
mod dialect;
mod mapping;
mod parse;

use std::sync::mpsc::{Receiver, sync_channel};

use crate::error::Result;
use crate::files::Member;
use crate::{InputError, Location};
use chunk::{Chunk, Values};
pub(crate) use dialect::Dialect;
use parse::parse_files;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Type {
    Integer,
    Float,
    Text,
}

/// A column to read: its position from 0, its name in messages, its type, and what the publisher's schema calls it, in
/// lower case and without spaces.
pub(crate) struct Wanted(pub usize, pub &'static str, pub Type, pub &'static [&'static str]);

pub(crate) struct Layout {
    /// The numbers of columns that a file may have.
    pub widths: &'static [usize],
    /// In order of position.
    pub columns: &'static [Wanted],
}

impl Layout {
    pub const fn of(widths: &'static [usize], columns: &'static [Wanted]) -> Self {
        Self { widths, columns }
    }
}

/// Steps through the rows of some files. Columns go by their place in the layout's list.
pub(crate) struct Rows {
    layout: &'static Layout,
    chunks: Receiver<Result<Chunk>>,
    parser: Option<std::thread::JoinHandle<()>>,
    chunk: Chunk,
    row: usize,
}

impl Rows {
    pub fn new(members: Vec<Member>, layout: &'static Layout) -> Self {
        let (sender, chunks) = sync_channel(2);
        let parser = std::thread::spawn(move || parse_files(&members, layout, &sender));
        let chunk = Chunk {
            file: Location::of("".as_ref()),
            file_number: 0,
            first_line: 0,
            lines: None,
            rows: 0,
            values: Vec::new(),
        };
        Self { layout, chunks, parser: Some(parser), chunk, row: 0 }
    }

    /// Moves to the next row, and says whether there is one.
    #[inline]
    pub fn advance(&mut self) -> Result<bool> {
        self.row += 1;
        while self.row >= self.chunk.rows {
            let Ok(chunk) = self.chunks.recv() else {
                let has_crashed = self.parser.take().is_some_and(|parser| parser.join().is_err());
                return if has_crashed { Err(self.chunk.file.error("the CSV parser failed")) } else { Ok(false) };
            };
            self.chunk = chunk?;
            self.row = 0;
        }
        Ok(true)
    }

    pub fn location(&self) -> Location {
        let line = self.chunk.lines.as_ref().map_or(self.chunk.first_line + self.row as u64, |lines| lines[self.row]);
        self.chunk.file.line(line)
    }

    #[cold]
    pub fn fault(&self, column: usize, problem: impl std::fmt::Display) -> InputError {
        let Wanted(position, name, ..) = self.layout.columns[column];
        self.location().error(format_args!("column {} ({name}) {problem}", position + 1))
    }

    /// A whole number of zero or more.
    #[inline]
    pub fn integer(&self, column: usize) -> Result<Option<i64>> {
        let Values::Integers(values) = &self.chunk.values[column] else {
            return Err(self.fault(column, "is not whole"));
        };
        match values[self.row] {
            Some(value) if value < 0 => Err(self.fault(column, format_args!("is {value}, and cannot be negative"))),
            value => Ok(value),
        }
    }

    #[inline]
    pub fn needed_integer(&self, column: usize) -> Result<i64> {
        self.integer(column)?.ok_or_else(|| self.fault(column, "has no value"))
    }

    /// A column of whole numbers from this row on, as far as it has been parsed.
    pub fn integers_ahead(&self, column: usize) -> &[Option<i64>] {
        if let Values::Integers(values) = &self.chunk.values[column] { &values[self.row..] } else { &[] }
    }

    /// Which of the files the row is in.
    pub fn file_number(&self) -> usize {
        self.chunk.file_number
    }

    /// Empty if there is no value.
    #[inline]
    pub fn text(&self, column: usize) -> &str {
        if let Values::Texts(values) = &self.chunk.values[column] {
            values.get(self.row).unwrap_or_default().trim_ascii()
        } else {
            ""
        }
    }

    pub fn needed_text(&self, column: usize) -> Result<&str> {
        Some(self.text(column)).filter(|text| !text.is_empty()).ok_or_else(|| self.fault(column, "has no value"))
    }

    /// The name of what the row defines.
    pub fn name(&self, column: usize) -> Result<&str> {
        let name = self.needed_text(column)?;
        crate::table::check_name(name).map(|()| name).map_err(|cause| self.location().error(cause))
    }

    #[inline]
    pub fn float(&self, column: usize) -> Option<f64> {
        if let Values::Floats(values) = &self.chunk.values[column] { values[self.row] } else { None }
    }

    #[inline]
    pub fn needed_amount(&self, column: usize) -> Result<f64> {
        self.amount(column)?.ok_or_else(|| self.fault(column, "has no value"))
    }

    /// A finite number of zero or more.
    #[inline]
    pub fn amount(&self, column: usize) -> Result<Option<f64>> {
        match self.float(column) {
            Some(value) if !(0.0..1e15).contains(&value) => {
                Err(self.fault(column, format_args!("is {value}, not a finite number of 0 or more")))
            }
            // Adding zero turns -0 into 0.
            value => Ok(value.map(|value| value + 0.0)),
        }
    }
}
