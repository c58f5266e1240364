//! Cuts files into chunks of whole lines, and has polars parse each.
//!
//! The schema is always given, because inference fails on real files. Polars does not say on which
//! line it failed, so a chunk that looks wrong is gone through again, slowly, to find it.

use std::io::{Cursor, Read};
use std::sync::Arc;
use std::sync::mpsc::{SyncSender, sync_channel};

use polars::prelude::{CsvReadOptions, DataFrame, DataType, Field, PolarsResult, Schema, SerReader, StringChunked};

use super::{Layout, Type, Wanted};
use crate::error::{Result, excerpt};
use crate::files::{Member, decode_cell, decoding};
use crate::{InputError, Location};

const CHUNK_BYTES: usize = 4 << 20;

pub(super) enum Values {
    Integers(Vec<Option<i64>>),
    Floats(Vec<Option<f64>>),
    Texts(StringChunked),
}

pub(super) struct Chunk {
    pub file: Location,
    pub file_number: usize,
    pub first_line: u64,
    /// The line of each row, where blank lines keep that from being obvious.
    pub lines: Option<Vec<u64>>,
    pub rows: usize,
    pub values: Vec<Values>,
}

/// Whole lines of one file.
struct Block {
    file_number: usize,
    first_line: u64,
    lines: usize,
    text: Vec<u8>,
}

/// Unpacks on one thread and parses on another. Both stop when the reader stops listening.
pub(super) fn parse_files(members: &[Member], layout: &Layout, chunks: &SyncSender<Result<Chunk>>) {
    let (sender, blocks) = sync_channel(2);
    std::thread::scope(|scope| {
        scope.spawn(move || {
            let split =
                members.iter().enumerate().try_for_each(|(number, file)| split_file(file, number, layout, &sender));
            split.err().flatten().map(|error| sender.send(Err(error)).is_ok())
        });
        let parse = |block: Result<Block>| {
            let Block { file_number, first_line, lines, text } = block?;
            Ok(Chunk { file_number, ..parse_chunk(&text, lines, layout, &members[file_number].location, first_line)? })
        };
        blocks.into_iter().all(|block| chunks.send(parse(block)).is_ok())
    });
}

/// The error is `None` when the parser has stopped listening.
fn split_file(
    member: &Member,
    file_number: usize,
    layout: &Layout,
    sender: &SyncSender<Result<Block>>,
) -> std::result::Result<(), Option<InputError>> {
    let file = &member.location;
    let mut content = decoding(member.open()?).map_err(|error| file.unreadable(error))?;
    let (mut text, mut first_line) = (Vec::new(), 1);
    loop {
        let result = content.by_ref().take(CHUNK_BYTES as u64).read_to_end(&mut text);
        let is_last =
            result.map_err(|error| file.line(first_line + count(b'\n', &text) as u64).unreadable(error))? == 0;
        if is_last && !text.is_empty() {
            text.push(b'\n');
        }
        let Some(end) = memchr::memrchr(b'\n', &text) else {
            match (is_last, text.len() >= CHUNK_BYTES) {
                (true, _) => return Ok(()),
                (_, true) => {
                    return Err(Some(file.line(first_line).error("the line is longer than the limit of 4 MiB")));
                }
                _ => continue,
            }
        };
        let rest = text.split_off(end + 1);
        let lines = count(b'\n', &text);
        let has_header =
            layout.is_semicolon_export && first_line == 1 && text.get(..12).is_some_and(|start| start.contains(&b'T'));
        let skipped = if has_header { text.iter().position(|&byte| byte == b'\n').map_or(0, |end| end + 1) } else { 0 };
        if layout.is_semicolon_export {
            text.drain(..skipped);
            text.retain(|byte| !matches!(byte, b'\t' | b'"'));
            text.iter_mut().for_each(|byte| {
                *byte = if *byte == b',' {
                    b'.'
                } else if *byte == b';' {
                    b','
                } else {
                    *byte
                }
            });
        }
        let block = Block {
            file_number,
            first_line: first_line + u64::from(has_header),
            lines: lines - usize::from(has_header),
            text,
        };
        sender.send(Ok(block)).map_err(|_| None)?;
        first_line += lines as u64;
        text = Vec::with_capacity(CHUNK_BYTES + rest.len());
        text.extend(rest);
    }
}

fn count(byte: u8, text: &[u8]) -> usize {
    memchr::memchr_iter(byte, text).count()
}

fn parse_chunk(text: &[u8], rows: usize, layout: &Layout, file: &Location, first_line: u64) -> Result<Chunk> {
    let width = 1 + count(b',', &text[..memchr::memchr(b'\n', text).unwrap_or(0)]);
    let is_regular = layout.widths.contains(&width) && count(b',', text) == rows * (width - 1);
    if let Some(values) = is_regular.then(|| parse_rows(text, rows, width, layout).ok()).flatten() {
        return Ok(Chunk { file: file.clone(), file_number: 0, first_line, lines: None, rows, values });
    }
    let (mut clean, mut lines, mut width) = (Vec::new(), Vec::new(), None);
    for (number, line) in
        (first_line..).zip(text.split(|&byte| byte == b'\n')).filter(|(_, line)| !line.trim_ascii().is_empty())
    {
        check_line(line, layout, &mut width).map_err(|cause| file.line(number).error(cause))?;
        clean.extend(line.iter().chain(b"\n"));
        lines.push(number);
    }
    let values = width.map_or(Ok(Vec::new()), |width| parse_rows(&clean, lines.len(), width, layout));
    let values = values
        .map_err(|error| file.line(first_line).error(format_args!("from here on the file cannot be read: {error}")))?;
    Ok(Chunk { file: file.clone(), file_number: 0, first_line, rows: lines.len(), lines: Some(lines), values })
}

fn check_line(line: &[u8], layout: &Layout, width: &mut Option<usize>) -> std::result::Result<(), String> {
    let cells: Vec<_> = line.split(|&byte| byte == b',').map(|cell| decode_cell(cell.trim_ascii())).collect();
    let expected =
        *width.get_or_insert(if layout.widths.contains(&cells.len()) { cells.len() } else { layout.widths[0] });
    if cells.len() != expected {
        return Err(format!("the row has {} columns, and this table has {expected}", cells.len()));
    }
    for &Wanted(position, name, kind) in layout.columns {
        let (is_valid, wanted) = match kind {
            Type::Integer => (cells[position].parse::<i64>().is_ok(), "a whole number"),
            Type::Float => (cells[position].parse::<f64>().is_ok(), "a number"),
            Type::Text => (matches!(cells[position], std::borrow::Cow::Borrowed(_)), "UTF-8"),
        };
        if !is_valid && !cells[position].is_empty() {
            return Err(format!(
                "column {} ({name}) is {}, which is not {wanted}",
                position + 1,
                excerpt(&cells[position])
            ));
        }
    }
    Ok(())
}

/// Each line without the columns after the first `width`.
fn leading_columns(text: &[u8], width: usize) -> Vec<u8> {
    let (mut kept, mut start) = (Vec::with_capacity(text.len() / 2), 0);
    for end in memchr::memchr_iter(b'\n', text) {
        let (line, mut commas) = (&text[start..end], 0);
        let length = line.iter().position(|&byte| {
            commas += usize::from(byte == b',');
            commas == width
        });
        kept.extend_from_slice(&line[..length.unwrap_or(line.len())]);
        kept.push(b'\n');
        start = end + 1;
    }
    kept
}

fn parse_rows(text: &[u8], rows: usize, width: usize, layout: &Layout) -> PolarsResult<Vec<Values>> {
    // Polars goes over every byte twice, so a long tail of unwanted columns is worth cutting off.
    let needed = layout.columns.last().map_or(width, |wanted| wanted.0 + 1);
    if 2 * needed <= width {
        return parse_rows(&leading_columns(text, needed), rows, needed, layout);
    }
    let type_at =
        |position: usize| match layout.columns.iter().find(|wanted| wanted.0 == position).map(|wanted| wanted.2) {
            Some(Type::Integer) => DataType::Int64,
            Some(Type::Float) => DataType::Float64,
            Some(Type::Text) | None => DataType::String,
        };
    let schema: Schema =
        (0..width).map(|position| Field::new(position.to_string().into(), type_at(position))).collect();
    let frame = CsvReadOptions::default()
        .with_has_header(false)
        .with_schema(Some(Arc::new(schema)))
        .with_projection(Some(Arc::new(layout.columns.iter().map(|wanted| wanted.0).collect())))
        .with_n_threads(Some(1))
        .map_parse_options(|options| options.with_quote_char(None))
        .into_reader_with_file_handle(Cursor::new(text))
        .finish()?;
    polars::error::polars_ensure!(frame.height() == rows, ShapeMismatch: "{} rows were parsed from {rows} lines", frame.height());
    layout.columns.iter().map(|wanted| values_of(&frame, wanted)).collect()
}

fn values_of(frame: &DataFrame, &Wanted(position, _, kind): &Wanted) -> PolarsResult<Values> {
    let column = frame.column(&position.to_string())?;
    Ok(match kind {
        Type::Text => Values::Texts(column.str()?.rechunk().into_owned()),
        Type::Integer => Values::Integers(
            column.i64()?.downcast_iter().flat_map(|array| array.iter().map(Option::<&i64>::copied)).collect(),
        ),
        Type::Float => Values::Floats(
            column.f64()?.downcast_iter().flat_map(|array| array.iter().map(Option::<&f64>::copied)).collect(),
        ),
    })
}
