//! Where things lie in the service's folder.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};
use crate::experiment::Confinement;

pub(super) const TRACES: &str = "traces";
pub(super) const RESULTS: &str = "results";

/// The service's own. A name that starts with a dot is no part of any trace.
const OWN: &str = ".service";

pub(super) struct Root {
    pub path: PathBuf,
    pub confinement: Confinement,
    _lock: File,
}

/// Whether a client may give this as the name of a file, a folder or a batch.
pub(super) fn is_plain_name(name: &str) -> bool {
    let is_allowed = |c: char| c.is_alphanumeric() || "._-+ ()=".contains(c);
    (1..=200).contains(&name.len()) && !name.starts_with('.') && name.chars().all(is_allowed)
}

impl Root {
    /// Only one service can have a folder.
    pub fn claim(path: &Path) -> Result<Self> {
        let prepare = || {
            for folder in [TRACES, RESULTS, OWN] {
                fs::create_dir_all(path.join(folder))?;
            }
            let lock = File::options().create(true).append(true).open(path.join(OWN).join("lock"))?;
            io::Result::Ok(Self { path: path.canonicalize()?, confinement: Confinement::to(path)?, _lock: lock })
        };
        let unusable =
            |cause: io::Error| Error::Input(format!("{}: cannot be the service's folder: {cause}", path.display()));
        let root = prepare().map_err(unusable)?;
        if matches!(root._lock.try_lock(), Err(fs::TryLockError::WouldBlock)) {
            return Err(Error::Input(format!("{}: another service has this folder", path.display())));
        }
        // What is in there was left by a kill.
        fs::remove_dir_all(root.scratch()).ok();
        fs::create_dir_all(root.scratch()).and(fs::create_dir_all(root.accepted())).map_err(unusable)?;
        Ok(root)
    }

    pub fn scratch(&self) -> PathBuf {
        self.path.join(OWN).join("scratch")
    }

    pub fn cache(&self) -> PathBuf {
        self.path.join(OWN).join("cache")
    }

    /// It has the experiment and the state of each batch that was accepted.
    pub fn accepted(&self) -> PathBuf {
        self.path.join(OWN).join("batches")
    }

    /// A folder of results that the command line made may also lie in the root itself.
    pub fn results_of(&self, id: &str) -> Option<PathBuf> {
        let folders = [self.path.join(RESULTS).join(id), self.path.join(id)];
        let has_results = |folder: &PathBuf| folder.join("runs.parquet").exists() || folder.join(".batch").exists();
        folders.into_iter().filter(|_| is_plain_name(id)).find(has_results)
    }

    /// The names of all such folders.
    pub fn results(&self) -> Vec<String> {
        let entries =
            [self.path.join(RESULTS), self.path.clone()].into_iter().flat_map(fs::read_dir).flatten().flatten();
        entries
            .filter_map(|entry| entry.file_name().into_string().ok())
            .filter(|id| self.results_of(id).is_some())
            .collect()
    }

    /// It is whole or absent after a kill or a power cut.
    pub fn write_durably(&self, path: &Path, content: &[u8]) -> io::Result<()> {
        let mut file = tempfile::NamedTempFile::new_in(self.scratch())?;
        file.write_all(content)?;
        file.as_file().sync_all()?;
        file.persist(path)?;
        // Not every system can open a folder.
        File::open(path.parent().unwrap_or(path)).and_then(|folder| folder.sync_all()).ok();
        Ok(())
    }
}
