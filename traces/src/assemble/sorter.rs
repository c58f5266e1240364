//! Sorts more rows than fit in memory: sorted runs go to a temporary file, and are merged from there.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Location;
use crate::error::Result;

const BUFFER_BYTES: usize = 24 << 20;
const ROWS_PER_BLOCK: usize = 2048;

pub(crate) trait Sortable: Serialize + DeserializeOwned {
    /// A time that is not negative, and what breaks ties. Rows that still tie keep their order.
    fn rank(&self) -> (f64, u64);
}

/// Times that are not negative sort as their bits do.
fn key_of(row: &impl Sortable) -> (u64, u64) {
    let (time, tie_break) = row.rank();
    (time.to_bits(), tie_break)
}

/// Where the blocks of one run lie in the file, the first last.
type Blocks = Vec<(u64, usize)>;

pub(crate) struct Sorter<T> {
    buffer: Vec<T>,
    rows_per_run: usize,
    folder: PathBuf,
    file: Option<File>,
    runs: Vec<Blocks>,
}

fn failed(folder: &Path, error: io::Error) -> crate::InputError {
    Location::of(folder).error(format_args!("a temporary file for sorting cannot be used here: {error}"))
}

impl<T: Sortable> Sorter<T> {
    /// The temporary file, if one is needed, goes in `folder`.
    pub fn new(folder: &Path) -> Self {
        Self {
            buffer: Vec::new(),
            rows_per_run: BUFFER_BYTES / size_of::<T>(),
            folder: folder.to_owned(),
            file: None,
            runs: Vec::new(),
        }
    }

    pub fn has_spilt(&self) -> bool {
        self.file.is_some()
    }

    #[inline]
    pub fn push(&mut self, row: T) -> Result<()> {
        self.buffer.push(row);
        if self.buffer.len() < self.rows_per_run {
            Ok(())
        } else {
            self.spill().map_err(|error| failed(&self.folder, error))
        }
    }

    fn spill(&mut self) -> io::Result<()> {
        self.buffer.sort_by_key(key_of);
        let file = match &mut self.file {
            Some(file) => file,
            none => {
                none.insert(std::fs::create_dir_all(&self.folder).and_then(|()| tempfile::tempfile_in(&self.folder))?)
            }
        };
        let mut blocks = Blocks::new();
        let mut bytes = Vec::new();
        let mut offset = file.stream_position()?;
        for rows in self.buffer.chunks(ROWS_PER_BLOCK) {
            bytes.clear();
            bytes = postcard::to_extend(rows, bytes).map_err(io::Error::other)?;
            file.write_all(&bytes)?;
            blocks.push((offset, bytes.len()));
            offset += bytes.len() as u64;
        }
        blocks.reverse();
        self.runs.push(blocks);
        self.buffer.clear();
        Ok(())
    }

    pub fn finish(mut self) -> Result<Sorted<T>> {
        self.buffer.sort_by_key(key_of);
        let spilt = self.runs.into_iter().map(|blocks| Run { rows: Vec::new().into_iter(), blocks });
        let runs = spilt.chain([Run { rows: self.buffer.into_iter(), blocks: Blocks::new() }]).collect();
        let mut sorted = Sorted { runs, heads: BinaryHeap::new(), file: self.file, folder: self.folder };
        for index in 0..sorted.runs.len() {
            let key = sorted.runs[index].next_key(&mut sorted.file).map_err(|error| failed(&sorted.folder, error))?;
            sorted.heads.extend(key.map(|key| Reverse((key, index))));
        }
        Ok(sorted)
    }
}

struct Run<T> {
    rows: std::vec::IntoIter<T>,
    blocks: Blocks,
}

impl<T: Sortable> Run<T> {
    #[inline]
    fn next_key(&mut self, file: &mut Option<File>) -> io::Result<Option<(u64, u64)>> {
        if self.rows.len() == 0
            && let Some(((offset, length), file)) = self.blocks.pop().zip(file.as_mut())
        {
            let mut bytes = vec![0; length];
            file.seek(SeekFrom::Start(offset))?;
            file.read_exact(&mut bytes)?;
            self.rows = postcard::from_bytes::<Vec<T>>(&bytes).map_err(io::Error::other)?.into_iter();
        }
        Ok(self.rows.as_slice().first().map(key_of))
    }
}

pub(crate) struct Sorted<T> {
    runs: Vec<Run<T>>,
    heads: BinaryHeap<Reverse<((u64, u64), usize)>>,
    file: Option<File>,
    folder: PathBuf,
}

impl<T: Sortable> Iterator for Sorted<T> {
    type Item = Result<T>;

    #[inline]
    fn next(&mut self) -> Option<Result<T>> {
        let mut head = self.heads.peek_mut()?;
        let run = &mut self.runs[head.0.1];
        let row = run.rows.next()?;
        match run.next_key(&mut self.file) {
            Ok(Some(key)) => head.0.0 = key,
            Ok(None) => _ = PeekMut::pop(head),
            Err(error) => return Some(Err(failed(&self.folder, error))),
        }
        Some(Ok(row))
    }
}

#[cfg(test)]
mod tests {
    use super::{Sortable, Sorter};

    impl Sortable for (f64, u32) {
        fn rank(&self) -> (f64, u64) {
            (self.0, 0)
        }
    }

    #[test]
    fn rows_that_were_spilt_come_back_as_a_stable_sort_gives_them() {
        let folder = tempfile::tempdir().unwrap();
        let mut sorter = Sorter { rows_per_run: 5000, ..Sorter::new(folder.path()) };
        let mut rows: Vec<(f64, u32)> = (0..23_456).map(|number| (f64::from(number * 7919 % 101), number)).collect();
        for &row in rows.iter() {
            sorter.push(row).unwrap();
        }
        assert!(sorter.has_spilt());
        rows.sort_by(|a, b| a.0.total_cmp(&b.0));
        assert_eq!(sorter.finish().unwrap().collect::<Result<Vec<_>, _>>().unwrap(), rows);
    }
}
