//! How a publisher's table was saved, which after pandas or a spreadsheet is seldom how it was published.

use std::borrow::Cow;

use crate::table::normalised;
use crate::table::number::{self, DecimalMark};

const MAX_LINES_ABOVE_DATA: usize = 30;

/// What the start of a file shows.
pub(crate) struct Dialect {
    pub separator: u8,
    /// Those of a title and a header.
    pub lines_above: usize,
    pub has_header: bool,
    /// Of the header, in normal form and without any index.
    pub names: Vec<String>,
    /// How many columns come first that the header shows to be an index.
    pub index_columns: usize,
    /// How many rows there are in the sample, if their first cells after that index count them.
    pub counted_rows: Option<usize>,
    /// Without any index that the header shows.
    pub first_row: Vec<String>,
    pub decimal_mark: DecimalMark,
    pub groups_thousands: bool,
}

/// The cells of one line, without their quotes and the spaces around them.
pub(crate) fn split(line: &[u8], separator: u8) -> Vec<&[u8]> {
    let mut is_quoted = false;
    let cells = line.split(|&byte| {
        is_quoted ^= byte == b'"';
        byte == separator && !is_quoted
    });
    cells.map(unquoted).collect()
}

fn unquoted(cell: &[u8]) -> &[u8] {
    match cell.trim_ascii() {
        [b'"', inner @ .., b'"'] | [b'=', b'"', inner @ .., b'"'] => inner.trim_ascii(),
        cell => cell,
    }
}

/// Commas come last, since they may be decimal ones.
fn separator_of(lines: &[(usize, &str)]) -> u8 {
    let is_usual = |has: &dyn Fn(&str) -> bool| 2 * lines.iter().filter(|(_, line)| has(line)).count() > lines.len();
    let has_lone_tab =
        |line: &str| line.contains('\t') && line.trim().replace(",\t", "").replace("\t,", "").contains('\t');
    if is_usual(&|line| line.contains(';')) {
        b';'
    } else if is_usual(&has_lone_tab) {
        b'\t'
    } else if is_usual(&|line| line.contains('|')) {
        b'|'
    } else {
        b','
    }
}

fn is_number(cell: &str) -> bool {
    cell.bytes().any(|byte| byte.is_ascii_digit()) && cell.replace(',', ".").parse::<f64>().is_ok()
}

/// What pandas calls the columns of a table that it read without a header.
fn is_numbering(cells: &[Cow<'_, str>]) -> bool {
    let numbers = &cells[index_columns(cells)..];
    numbers.len() > 2 && numbers.iter().enumerate().all(|(number, cell)| *cell == number.to_string())
}

fn index_columns(header: &[Cow<'_, str>]) -> usize {
    header.iter().take_while(|name| name.is_empty() || name.starts_with("Unnamed: 0") || *name == "index").count()
}

impl Dialect {
    /// `text` is the start of a file with LF line ends, and may end within a line unless it `is_whole`.
    pub fn of(text: &str, is_whole: bool) -> Self {
        let text = text.rsplit_once('\n').filter(|_| !is_whole).map_or(text, |(lines, _)| lines);
        let is_blank = |line: &str| line.bytes().all(|byte| b",;| \t\"".contains(&byte));
        // A file of one column has no dialect to speak of, and such files come by the thousand.
        let most = if text.bytes().any(|byte| b",;|\t".contains(&byte)) { usize::MAX } else { 2 };
        let lines: Vec<(usize, &str)> =
            text.lines().enumerate().filter(|(_, line)| !is_blank(line)).take(most).collect();
        let separator = separator_of(&lines);
        let cells_of = |line| split(str::as_bytes(line), separator).into_iter().map(String::from_utf8_lossy).collect();
        let rows: Vec<Vec<Cow<'_, str>>> = lines.iter().map(|&(_, line)| cells_of(line)).collect();

        let is_data = |position: usize| {
            rows[position].iter().any(|cell| is_number(cell)) && !(position == 0 && is_numbering(&rows[0]))
        };
        let first = (0..rows.len().min(MAX_LINES_ABOVE_DATA)).find(|&it| is_data(it)).unwrap_or(rows.len().min(1));
        let (above, data) = rows.split_at(first);
        // A title can stand above the header, and a row of units below it.
        let filled = |row: &&Vec<Cow<'_, str>>| row.iter().filter(|cell| !cell.is_empty()).count();
        let header = above.iter().rev().max_by_key(filled).map_or(&[][..], Vec::as_slice);
        let width = data.first().map_or(header.len(), Vec::len);
        // R leaves out the header's cell above its row names.
        let has_header = header.len() > 1 && (header.len() + 1 >= width);
        let is_remark = |&(_, line): &(usize, &str)| line.starts_with('#') || line.starts_with("sep=");
        let skips = has_header || lines[..first].iter().all(is_remark);
        let unnamed = if has_header { index_columns(header) } else { 0 };
        let lacks_a_name =
            has_header && header.len() + 1 == width && data.first().is_some_and(|row| !row[width - 1].is_empty());
        let index_columns = unnamed + usize::from(lacks_a_name);

        let counts_from = |start: usize| {
            data.iter()
                .zip(start..)
                .all(|(row, number)| row.get(index_columns).is_some_and(|cell| *cell == number.to_string()))
        };
        let cells = || data.iter().flatten();
        let fallback = if separator == b';' { DecimalMark::Unknown } else { DecimalMark::ProbablyPoint };
        let decimal_mark = cells().find_map(|cell| number::evidence(cell)).unwrap_or(fallback);
        let grouping = if decimal_mark == DecimalMark::Comma { '.' } else { ',' };
        Self {
            separator,
            lines_above: first.checked_sub(1).filter(|_| skips).map_or(0, |last| lines[last].0 + 1),
            has_header,
            names: header[unnamed..].iter().map(|name| normalised(name)).collect(),
            index_columns,
            counted_rows: (counts_from(0) || counts_from(1)).then_some(data.len()),
            first_row: data.first().into_iter().flatten().skip(index_columns).map(|cell| cell.to_string()).collect(),
            decimal_mark,
            groups_thousands: cells()
                .any(|it| it.contains(grouping) && number::parse(it.as_bytes(), decimal_mark).is_ok()),
        }
    }

    /// The ways to read its first row: as it is, without an index, and without an empty cell after a last separator.
    pub fn first_rows(&self) -> impl Iterator<Item = &[String]> {
        let row = self.first_row.as_slice();
        let without_index = row.get(1..).filter(|_| self.counted_rows.is_some());
        let without_end = row.split_last().filter(|(last, _)| last.is_empty()).map(|(_, rest)| rest);
        [Some(row), without_index, without_end].into_iter().flatten()
    }
}
