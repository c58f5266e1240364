//! Cuts files into blocks of whole lines, and has polars parse each.
//!
//! The schema is always given, because inference fails on real files.

use std::borrow::Cow;
use std::io::{Cursor, Read};
use std::sync::Arc;
use std::sync::mpsc::{SyncSender, sync_channel};

use polars::prelude::{CsvReadOptions, DataFrame, DataType, Field, PolarsResult, Schema, SerReader};

use super::chunk::{Block, Chunk, Values};
use super::mapping::Mapping;
use super::{Dialect, Layout, Type, Wanted, careful};
use crate::error::Result;
use crate::files::{HEAD_BYTES, Member, decode_cell, decoding};
use crate::{InputError, Location};

const CHUNK_BYTES: usize = 4 << 20;

/// Unpacks on one thread and parses on another. Both stop when the reader stops listening.
pub(super) fn parse_files(members: &[Member], layout: &Layout, chunks: &SyncSender<Result<Chunk>>) {
    let (sender, blocks) = sync_channel(2);
    std::thread::scope(|scope| {
        scope.spawn(move || {
            let split =
                members.iter().enumerate().try_for_each(|(number, file)| split_file(file, number, layout, &sender));
            split.err().flatten().map(|error| sender.send(Err(error)).is_ok())
        });
        let parse = |block: Block| parse_block(&block, layout, &members[block.file_number].location);
        blocks.into_iter().all(|block: Result<Block>| chunks.send(block.and_then(parse)).is_ok())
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
    let mut text = Vec::new();
    let mut first_line = 1;
    let mut mapping = None;
    let mut ends_with_cr = None;
    loop {
        let result = content.by_ref().take(CHUNK_BYTES as u64).read_to_end(&mut text);
        let is_last =
            result.map_err(|error| file.line(first_line + count(b'\n', &text) as u64).unreadable(error))? == 0;
        if *ends_with_cr.get_or_insert_with(|| has_bare_cr(&text)) {
            for byte in text.iter_mut().filter(|byte| **byte == b'\r') {
                *byte = b'\n';
            }
        }
        // What is short of a whole read is the end of the file, and its last line may be the only one of data.
        if !text.is_empty() && text.last() != Some(&b'\n') && (is_last || mapping.is_none() && text.len() < CHUNK_BYTES)
        {
            text.push(b'\n');
        }
        let Some(end) = memchr::memrchr(b'\n', &text) else {
            return if text.is_empty() {
                Ok(())
            } else {
                Err(Some(file.line(first_line).error("the line is longer than the limit of 4 MiB")))
            };
        };
        let rest = text.split_off(end + 1);
        let mapping = match &mapping {
            Some(mapping) => Arc::clone(mapping),
            None => {
                let (found, lines_above) = take_header(&mut text, layout, file)?;
                first_line += lines_above;
                Arc::clone(mapping.insert(Arc::new(found)))
            }
        };
        let lines = count(b'\n', &text);
        sender.send(Ok(Block { file_number, mapping, first_line, lines, text })).map_err(|_| None)?;
        first_line += lines as u64;
        text = Vec::with_capacity(CHUNK_BYTES + rest.len());
        text.extend(rest);
    }
}

fn count(byte: u8, text: &[u8]) -> usize {
    memchr::memchr_iter(byte, text).count()
}

/// Whether the first line ends with CR alone.
fn has_bare_cr(text: &[u8]) -> bool {
    memchr::memchr2(b'\r', b'\n', text).is_some_and(|end| text[end] == b'\r' && text.get(end + 1) != Some(&b'\n'))
}

/// Removes what stands above the data from a file's first lines, and returns how many lines that was.
fn take_header(text: &mut Vec<u8>, layout: &Layout, file: &Location) -> Result<(Mapping, u64)> {
    let head = &text[..text.len().min(HEAD_BYTES as usize)];
    let dialect = Dialect::of(&decode_cell(head), head.len() == text.len());
    let lines_above = dialect.lines_above as u64;
    let mapping = Mapping::of(&dialect, layout).map_err(|cause| file.line(lines_above).error(cause))?;
    let length: usize = text.split_inclusive(|&byte| byte == b'\n').take(dialect.lines_above).map(<[u8]>::len).sum();
    text.drain(..length);
    Ok((mapping, lines_above))
}

/// The Grid Workloads Archive has semicolons, with tabs or quotes and perhaps decimal commas.
fn with_commas(text: &[u8]) -> Vec<u8> {
    let mut kept = text.to_vec();
    kept.retain(|byte| !matches!(byte, b'\t' | b'"'));
    for byte in &mut kept {
        *byte = match *byte {
            b',' => b'.',
            b';' => b',',
            other => other,
        };
    }
    kept
}

fn parse_block(block: &Block, layout: &Layout, file: &Location) -> Result<Chunk> {
    let Mapping { separator, width, is_as_published, .. } = *block.mapping;
    if is_as_published {
        let text =
            if separator == b';' { Cow::Owned(with_commas(&block.text)) } else { Cow::Borrowed(&block.text[..]) };
        // A line that starts with a comma may be one of those that spreadsheets leave empty.
        let is_regular = count(b',', &text) == block.lines * (width - 1)
            && memchr::memchr(b'"', &text).is_none()
            && text.first() != Some(&b',')
            && memchr::memmem::find(&text, b"\n,").is_none();
        if is_regular && let Ok(values) = parse_rows(&text, block.lines, width, layout) {
            return Ok(Chunk::of(block, file, values));
        }
    }
    careful::parse(block, layout, file)
}

/// Each line without the columns after the first `width`.
fn leading_columns(text: &[u8], width: usize) -> Vec<u8> {
    let mut kept = Vec::with_capacity(text.len() / 2);
    let mut start = 0;
    for end in memchr::memchr_iter(b'\n', text) {
        let line = &text[start..end];
        let mut commas = 0;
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

fn values_of(frame: &DataFrame, &Wanted(position, _, kind, _): &Wanted) -> PolarsResult<Values> {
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
