//! The files that users' programs turned out to load. They are inputs, but are known only once a run has been made.

use std::collections::BTreeMap;
use std::path::PathBuf;

use restow_traces::hash_file;
use xxhash_rust::xxh3::xxh3_64;

use super::Folder;
use crate::error::{Error, Result};

/// The hash of each file, by its path from the program's directory.
type Hashes = BTreeMap<String, String>;

/// A policy's or a task's program, in one combination of the sweep.
#[derive(Clone)]
pub(crate) struct Program {
    pub combination: String,
    /// Its dotted key, by name.
    pub name: String,
    pub directory: PathBuf,
}

impl Folder {
    fn list_of(&self, program: &Program) -> PathBuf {
        self.internal("loaded").join(format!("{}-{:016x}.json", program.combination, xxh3_64(program.name.as_bytes())))
    }

    fn loaded_by(&self, program: &Program) -> Hashes {
        let text = std::fs::read(self.list_of(program)).unwrap_or_default();
        serde_json::from_slice(&text).unwrap_or_default()
    }

    /// A file that an earlier run loaded, and that is no longer the same.
    pub(super) fn changed_program_file(&self, programs: &[Program]) -> Option<PathBuf> {
        let mut now: BTreeMap<PathBuf, Option<String>> = BTreeMap::new();
        for program in programs {
            for (file, then) in self.loaded_by(program) {
                let path = program.directory.join(file);
                if now.entry(path.clone()).or_insert_with(|| hash_file(&path).ok()).as_ref() != Some(&then) {
                    return Some(path);
                }
            }
        }
        None
    }

    /// Fails if a file is not what it was in an earlier run.
    pub fn record_loaded(&self, program: &Program, files: &[String]) -> Result {
        if files.is_empty() {
            return Ok(());
        }
        let _lock = self.lock_all()?;
        let mut known = self.loaded_by(program);
        let count = known.len();
        for file in files {
            let path = program.directory.join(file);
            // One that is gone was no input.
            let Ok(hash) = hash_file(&path) else { continue };
            if *known.entry(file.clone()).or_insert_with(|| hash.clone()) != hash {
                return Err(Error::Run(format!("`{}` was changed while the batch ran", path.display())));
            }
        }
        if known.len() > count {
            self.write(&self.list_of(program), serde_json::json!(known).to_string().as_bytes())?;
        }
        Ok(())
    }
}
