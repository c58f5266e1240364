//! The files that a user's program consists of. A change to one makes a different experiment.
//!
//! Those that its command names are known beforehand. Python is asked for the others as it runs.

use std::collections::BTreeSet;
use std::io;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

const REPORTER: &str = include_str!("../../python/sitecustomize.py");

/// The words of a command that are files.
pub(super) fn files(command: &[String], directory: &Path) -> Vec<PathBuf> {
    command.iter().map(|word| directory.join(word)).filter(|path| path.is_file()).collect()
}

/// What the processes of one program have loaded so far. A clone is the same list.
#[derive(Clone, Default)]
pub struct LoadedFiles(Arc<Mutex<Accesses>>);

#[derive(Default)]
struct Accesses {
    read: BTreeSet<String>,
    /// What a program writes is its own state and no input.
    written: BTreeSet<String>,
}

impl LoadedFiles {
    fn accesses(&self) -> MutexGuard<'_, Accesses> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// From the program's directory, or absolute for modules that lie apart from it.
    pub fn paths(&self) -> Vec<String> {
        let accesses = self.accesses();
        accesses.read.difference(&accesses.written).cloned().collect()
    }
}

/// Has any Python that a command starts report its files, and adds them to a list when it is dropped.
pub(super) struct Watch {
    folder: tempfile::TempDir,
    list: LoadedFiles,
}

impl Watch {
    pub fn new(command: &mut Command, directory: &Path, list: LoadedFiles) -> io::Result<Self> {
        let folder = tempfile::tempdir()?;
        std::fs::write(folder.path().join("sitecustomize.py"), REPORTER)?;
        command.env("RESTOW_PROGRAM_DIRECTORY", directory);
        Ok(Self { folder, list })
    }

    /// What has to come first on Python's path.
    pub fn python_path(&self) -> &Path {
        self.folder.path()
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        // A program that is not Python leaves no report.
        let report = std::fs::read(self.folder.path().join("report")).unwrap_or_default();
        let mut accesses = self.list.accesses();
        for entry in String::from_utf8_lossy(&report).split('\0') {
            match entry.split_once(' ') {
                Some(("read", path)) => accesses.read.insert(path.to_owned()),
                Some(("written", path)) => accesses.written.insert(path.to_owned()),
                _ => continue,
            };
        }
    }
}
