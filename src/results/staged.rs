//! Puts files in place whole or not at all, and keeps processes out of each other's way.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};

/// A file that is written elsewhere until it is complete.
pub(super) struct StagedFile {
    hidden: PathBuf,
    pub path: PathBuf,
    is_published: bool,
}

fn create_with_parents(path: &Path, create: impl Fn(&Path) -> io::Result<File>) -> io::Result<File> {
    create(path).or_else(|_| fs::create_dir_all(path.parent().unwrap_or(path)).and_then(|()| create(path)))
}

impl StagedFile {
    pub fn create(hidden: PathBuf, path: PathBuf) -> Result<(Self, File)> {
        let file = create_with_parents(&hidden, |path| File::create(path));
        let file = file.map_err(|error| Error::cannot_write(&path, error))?;
        Ok((Self { hidden, path, is_published: false }, file))
    }

    /// Returns the size of the file.
    pub fn publish(mut self) -> Result<u64> {
        let rename = || fs::rename(&self.hidden, &self.path);
        let outcome = fs::metadata(&self.hidden).and_then(|found| {
            rename()
                .or_else(|_| fs::create_dir_all(self.path.parent().unwrap_or(&self.path)).and_then(|()| rename()))?;
            Ok(found.len())
        });
        self.is_published = outcome.is_ok();
        outcome.map_err(|error| Error::cannot_write(&self.path, error))
    }

    pub fn write_whole(hidden: PathBuf, path: PathBuf, content: &[u8]) -> Result {
        let (staged, mut file) = Self::create(hidden, path)?;
        file.write_all(content).map_err(|error| Error::cannot_write(&staged.path, error))?;
        drop(file);
        staged.publish().map(drop)
    }
}

impl Drop for StagedFile {
    fn drop(&mut self) {
        if !self.is_published {
            // What cannot be removed is out of sight, and the next attempt overwrites it.
            fs::remove_file(&self.hidden).ok();
        }
    }
}

/// Writes a file that the user asked for, replacing any of that name only once it is complete.
pub(crate) fn replace_file(path: &Path, content: &[u8]) -> Result {
    let hidden = format!(".{}.{}.part", path.file_name().unwrap_or_default().display(), std::process::id());
    StagedFile::write_whole(path.with_file_name(hidden), path.to_owned(), content)
}

/// Held until it is dropped or the process dies. Some cluster file systems have no locks; there it always succeeds.
pub(crate) struct Lock {
    _file: File,
}

impl Lock {
    /// None if another process has it and `waits` is false.
    pub(super) fn take(path: &Path, waits: bool) -> Result<Option<Self>> {
        let open = |path: &Path| File::options().create(true).append(true).open(path);
        let file = create_with_parents(path, open).map_err(|error| Error::cannot_write(path, error))?;
        match if waits { file.lock().map_err(TryLockError::Error) } else { file.try_lock() } {
            Err(TryLockError::WouldBlock) => Ok(None),
            Ok(()) | Err(TryLockError::Error(_)) => Ok(Some(Self { _file: file })),
        }
    }
}
