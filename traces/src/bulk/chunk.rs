//! Some lines of a file, before and after parsing.

use std::sync::Arc;

use polars::prelude::StringChunked;

use super::mapping::Mapping;
use crate::Location;

/// Whole lines of one file.
pub(super) struct Block {
    pub file_number: usize,
    pub mapping: Arc<Mapping>,
    pub first_line: u64,
    pub lines: usize,
    pub text: Vec<u8>,
}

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

impl Chunk {
    /// With a row for each line of the block.
    pub fn of(block: &Block, file: &Location, values: Vec<Values>) -> Self {
        let Block { file_number, first_line, lines: rows, .. } = *block;
        Self { file: file.clone(), file_number, first_line, lines: None, rows, values }
    }
}
