//! Delimited text. The separator, the header's line and the spelling of numbers are found from the
//! start of the file.

use std::borrow::Cow;
use std::cell::Cell;
use std::io::{BufRead, BufReader, Read};

use csv::ByteRecord;

use super::header::Header;
use super::number::{self, DecimalMark};
use super::time::{self, DateOrder};
use super::{Cells, Column, Kind, object};
use crate::Location;
use crate::error::Result;
use crate::files::{Member, decode_cell, lines};
use crate::notes::{Notes, Repair};

const SAMPLE_BYTES: u64 = 1 << 17;
const MAX_LINES_ABOVE_HEADER: usize = 30;
const SEPARATORS: [u8; 4] = *b",;\t|";

const SHORT_ROW: Repair = Repair("short_rows", "rows have fewer cells than their header; the rest count as empty");

fn open(member: &Member) -> Result<BufReader<impl Read>> {
    member.open().and_then(|content| lines(content).map_err(|error| member.location.unreadable(error)))
}

fn csv_reader<R: Read>(text: R, separator: u8) -> csv::Reader<R> {
    csv::ReaderBuilder::new()
        .has_headers(false)
        .flexible(true)
        .delimiter(separator)
        .buffer_capacity(1 << 16)
        .from_reader(text)
}

/// Without the spaces around it, or the quotes that such a space kept from being recognised.
#[inline]
fn trimmed(cell: &[u8]) -> &[u8] {
    match cell.trim_ascii() {
        [b'"', inner @ .., b'"'] | [b'=', b'"', inner @ .., b'"'] => inner.trim_ascii(),
        cell => cell,
    }
}

struct Layout {
    header_line: usize,
    separator: u8,
    width: usize,
    positions: Vec<Option<usize>>,
    keys: Vec<Option<&'static str>>,
    decimal_mark: DecimalMark,
    date_order: Option<DateOrder>,
}

impl Layout {
    fn find(member: &Member, columns: &[Column], notes: &mut Notes) -> Result<Self> {
        let mut sample = Vec::with_capacity(SAMPLE_BYTES as usize);
        if let (Err(error), true) = (open(member)?.take(SAMPLE_BYTES).read_to_end(&mut sample), sample.is_empty()) {
            return Err(member.location.unreadable(error));
        }
        sample.truncate(memchr::memrchr(b'\n', &sample).map_or(sample.len(), |end| end + 1));
        let lines = || sample.split_inclusive(|&byte| byte == b'\n');
        let candidates =
            lines().take(MAX_LINES_ABOVE_HEADER).enumerate().filter(|(_, line)| !line.trim_ascii().is_empty());
        let headers = candidates.flat_map(|(index, line)| SEPARATORS.map(|separator| (index, separator, line))).map(
            |(index, separator, line)| {
                let names = line.split(|&byte| byte == separator).map(decode_cell);
                (index, separator, line, Header::new(names).found(columns))
            },
        );
        let Some((index, separator, line, _)) = headers.reduce(|best, next| if next.3 > best.3 { next } else { best })
        else {
            return Err(member.location.error("the file is empty"));
        };
        let names = csv_reader(line, separator).into_byte_records().flatten().next().unwrap_or_default();
        let header = Header::new(names.iter().map(decode_cell));
        let positions =
            header.positions(columns, notes).map_err(|cause| member.location.line(index as u64 + 1).error(cause))?;

        let rows = &sample[lines().take(index + 1).map(<[u8]>::len).sum()..];
        let mut decimal_mark = None;
        let mut date_order = None;
        let may_have_dates = rows.contains(&b'/') || rows.contains(&b':');
        let may_have_marks = rows.iter().any(|&byte| byte == b'.' || byte == b'"' || byte == b',' && separator != b',');
        let rows = if may_have_marks || may_have_dates { rows } else { &[] };
        for row in csv_reader(rows, separator).into_byte_records().flatten() {
            for (column, position) in
                columns.iter().zip(&positions).filter(|(column, _)| !matches!(column.kind, Kind::Text | Kind::List))
            {
                let cell = decode_cell(trimmed(position.and_then(|position| row.get(position)).unwrap_or_default()));
                decimal_mark = decimal_mark.or_else(|| number::evidence(&cell));
                date_order = date_order.or_else(|| {
                    matches!(column.kind, Kind::Time | Kind::Milliseconds).then(|| time::evidence(&cell))?
                });
            }
            if decimal_mark.is_some() && !may_have_dates {
                break;
            }
        }
        let decimal_mark =
            decimal_mark.unwrap_or(if separator == b';' { DecimalMark::Unknown } else { DecimalMark::ProbablyPoint });
        Ok(Self {
            header_line: index + 1,
            separator,
            width: header.width(),
            positions,
            keys: header.keys(columns),
            decimal_mark,
            date_order,
        })
    }
}

struct TextRow<'a> {
    layout: &'a Layout,
    file: &'a Location,
    record: ByteRecord,
    /// The line on which the row ends.
    last_line: u64,
    met_code_page: Cell<bool>,
}

impl TextRow<'_> {
    #[inline]
    fn cell(&self, column: usize) -> Option<&[u8]> {
        Some(trimmed(self.record.get(self.layout.positions[column]?)?)).filter(|cell| !cell.is_empty())
    }
}

impl Cells for TextRow<'_> {
    fn text(&self, column: usize) -> Option<Cow<'_, str>> {
        match decode_cell(self.cell(column)?) {
            Cow::Borrowed(text) => Some(Cow::Borrowed(if text.is_ascii() { text } else { text.trim() })),
            Cow::Owned(text) => {
                self.met_code_page.set(true);
                Some(text.trim().to_owned().into())
            }
        }
    }

    fn number(&self, column: usize, kind: Kind) -> std::result::Result<Option<f64>, Cow<'static, str>> {
        let Some(cell) = self.cell(column) else { return Ok(None) };
        if let Some(key) = self.layout.keys[column] {
            return object::number(&decode_cell(cell), key);
        }
        match number::parse(cell, self.layout.decimal_mark) {
            Ok(value) if matches!(kind, Kind::Whole | Kind::Milliseconds) => {
                number::check_unrounded(cell, value).map(Some)
            }
            Ok(value) => Ok(Some(value)),
            Err(_) if number::is_missing(cell) => Ok(None),
            Err(problem) if problem == "not a number" => {
                time::in_unit_of(kind, &decode_cell(cell), self.layout.date_order).map(Some)
            }
            Err(problem) => Err(problem),
        }
    }

    fn location(&self) -> Location {
        self.file.line(self.last_line - memchr::memchr_iter(b'\n', self.record.as_slice()).count() as u64)
    }
}

pub(super) fn read(
    member: &Member,
    columns: &[Column],
    notes: &mut Notes,
    visit: &mut dyn FnMut(&dyn Cells) -> Result<()>,
) -> Result<()> {
    let layout = Layout::find(member, columns, notes)?;
    let mut text = open(member)?;
    for _ in 0..layout.header_line {
        text.skip_until(b'\n').map_err(|error| member.location.unreadable(error))?;
    }
    let mut reader = csv_reader(text, layout.separator);
    let mut row = TextRow {
        layout: &layout,
        file: &member.location,
        record: ByteRecord::new(),
        last_line: 0,
        met_code_page: Cell::new(false),
    };
    let mut rows_before = 0;
    loop {
        let result = reader.read_byte_record(&mut row.record);
        row.last_line = layout.header_line as u64 + reader.position().line() - 1;
        match result.map_err(csv::Error::into_kind) {
            Ok(true) => {}
            Ok(false) => break,
            Err(csv::ErrorKind::Io(error)) => return Err(member.location.line(row.last_line + 1).unreadable(error)),
            Err(other) => return Err(row.location().error(format_args!("cannot be read: {other:?}"))),
        }
        if row.record.as_slice().trim_ascii().is_empty() {
            continue;
        }
        if row.record.len() != layout.width && !ends_with_index(&row, rows_before) {
            check_width(&row, notes)?;
        }
        rows_before += 1;
        visit(&row)?;
    }
    notes.assume(
        "windows_1252",
        row.met_code_page.get().into(),
        "files are not UTF-8, and their names were read as Windows-1252",
    );
    Ok(())
}

/// Whether the one cell beyond the header counts the rows, as pandas' index does, which has no name.
fn ends_with_index(row: &TextRow<'_>, rows_before: u64) -> bool {
    let width = row.layout.width;
    row.record.len() == width + 1 && trimmed(&row.record[width]) == rows_before.to_string().as_bytes()
}

fn check_width(row: &TextRow<'_>, notes: &mut Notes) -> Result<()> {
    let cells = row.record.len();
    let width = row.layout.width;
    if row.record.iter().skip(width).any(|cell| !trimmed(cell).is_empty()) {
        let hint =
            if row.layout.separator == b',' { "; a decimal comma or a name with a comma needs quotes" } else { "" };
        return Err(row.location().error(format_args!("the row has {cells} cells and the header has {width}{hint}")));
    }
    if cells < width {
        notes.repair(&SHORT_ROW, || row.location());
    }
    Ok(())
}
