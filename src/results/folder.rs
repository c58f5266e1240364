//! Claims a results folder, and puts files into it whole or not at all.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use parquet::file::metadata::KeyValue;

use crate::error::{Failure, Result};

/// Raised when a column changes its meaning or goes away.
const SCHEMA_VERSION: u32 = 1;

pub(crate) struct Folder {
    pub path: PathBuf,
    /// What every Parquet file in it carries.
    pub(super) metadata: Vec<KeyValue>,
}

impl Folder {
    /// The first of `results/NAME`, `results/NAME-2` and so on that does not exist.
    pub fn fresh_path(name: &str) -> PathBuf {
        let numbered = |number: u32| {
            Path::new("results").join(if number == 1 { name.to_owned() } else { format!("{name}-{number}") })
        };
        (1..u32::MAX).map(numbered).find(|path| !path.exists()).unwrap_or_default()
    }

    /// Refuses a folder that holds anything.
    pub fn check_free(path: &Path) -> Result {
        match path.read_dir().map(|mut entries| entries.next().is_none()) {
            Ok(true) => Ok(()),
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
            Ok(false) => Err(Failure::Input(format!(
                "{}: the folder exists and is not empty; give another with --out, or remove it",
                path.display()
            ))),
            Err(error) => Err(Failure::Input(format!("{}: cannot be used as a folder: {error}", path.display()))),
        }
    }

    pub fn create(path: &Path, experiment: &str, input_hashes: &BTreeMap<String, String>) -> Result<Self> {
        Self::check_free(path)?;
        // Of two processes that both found the folder empty, only one can create this file.
        let claim = fs::create_dir_all(path).and_then(|()| File::create_new(path.join("experiment.toml")));
        let claim = claim.and_then(|mut file| file.write_all(experiment.as_bytes()));
        claim.map_err(|error| Failure::Input(format!("{}: cannot be the results folder: {error}", path.display())))?;
        let metadata = [
            ("restow.schema_version", SCHEMA_VERSION.to_string()),
            ("restow.version", crate::VERSION.to_owned()),
            ("restow.inputs", serde_json::json!(input_hashes).to_string()),
        ];
        Ok(Self {
            path: path.to_owned(),
            metadata: metadata.map(|(key, value)| KeyValue::new(key.to_owned(), value)).into(),
        })
    }
}

/// A file that is written under a hidden name, which table readers pass over, until it is complete.
pub(super) struct Draft {
    hidden: PathBuf,
    pub path: PathBuf,
}

impl Draft {
    pub fn create(path: PathBuf) -> Result<(Self, File)> {
        let hidden = path.with_file_name(format!(".{}.part", path.file_name().unwrap_or_default().display()));
        let file = fs::create_dir_all(path.parent().unwrap_or(&path)).and_then(|()| File::create(&hidden));
        Ok((Self { hidden, path: path.clone() }, file.map_err(|error| Failure::cannot_write(&path, error))?))
    }

    pub fn publish(self) -> Result {
        fs::rename(&self.hidden, &self.path).map_err(|error| Failure::cannot_write(&self.path, error))
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        // There is nothing to remove once it has been published.
        fs::remove_file(&self.hidden).ok();
    }
}
