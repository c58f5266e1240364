//! Bytes that several readers can enter at any position: a file, or a copy of what could only be read from its start.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};

use tempfile::SpooledTempFile;

use super::Reader;

const MAX_COPIED_IN_MEMORY: usize = 32 << 20;

pub(super) trait ReadSeek: Read + Seek + Send {}

impl<T: Read + Seek + Send> ReadSeek for T {}

#[derive(Clone)]
pub(super) enum Shelf {
    File(PathBuf),
    Copies(Copies),
}

impl Shelf {
    pub fn open(&self) -> io::Result<Box<dyn ReadSeek>> {
        Ok(match self {
            Self::File(path) => Box::new(File::open(path)?),
            Self::Copies(copies) => Box::new(Cursor { copies: copies.clone(), position: 0 }),
        })
    }

    pub fn read(&self, start: u64, length: u64) -> io::Result<Reader> {
        let mut content = self.open()?;
        content.seek(SeekFrom::Start(start))?;
        Ok(Box::new(content.take(length)))
    }
}

/// In memory while they are small, and then in one temporary file.
#[derive(Clone)]
pub(super) struct Copies(Arc<Mutex<SpooledTempFile>>);

impl Copies {
    pub fn new() -> Self {
        Self(Arc::new(Mutex::new(SpooledTempFile::new(MAX_COPIED_IN_MEMORY))))
    }

    /// Returns where the copy starts, and its length.
    pub fn add(&self, mut content: impl Read) -> io::Result<(u64, u64)> {
        let mut file = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let start = file.seek(SeekFrom::End(0))?;
        Ok((start, io::copy(&mut content, &mut *file)?))
    }
}

struct Cursor {
    copies: Copies,
    position: u64,
}

impl Cursor {
    fn at_position<T>(&mut self, act: impl FnOnce(&mut SpooledTempFile) -> io::Result<T>) -> io::Result<T> {
        let mut file = self.copies.0.lock().unwrap_or_else(PoisonError::into_inner);
        file.seek(SeekFrom::Start(self.position))?;
        let outcome = act(&mut file)?;
        self.position = file.stream_position()?;
        Ok(outcome)
    }
}

impl Read for Cursor {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.at_position(|file| file.read(buffer))
    }
}

impl Seek for Cursor {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.at_position(|file| file.seek(to))
    }
}
