//! Where things lie in a results folder.

use std::path::{Path, PathBuf};

use parquet::file::metadata::KeyValue;
use restow_analysis::SCHEMA_VERSION;

use super::Manifest;
use super::staged::StagedFile;
use crate::error::Result;

/// What resuming needs, out of the way of those who read the tables.
pub(super) const INTERNAL: &str = ".batch";

pub(crate) struct Folder {
    pub path: PathBuf,
    /// What every Parquet file in it carries.
    pub(super) metadata: Vec<KeyValue>,
}

impl Folder {
    pub(super) fn at(path: &Path, manifest: &Manifest) -> Self {
        let metadata = [
            ("restow.schema_version", SCHEMA_VERSION.to_string()),
            ("restow.version", manifest.version.clone()),
            ("restow.inputs", serde_json::json!(manifest.inputs).to_string()),
        ];
        Self {
            path: path.to_owned(),
            metadata: metadata.map(|(key, value)| KeyValue::new(key.to_owned(), value)).into(),
        }
    }

    pub fn internal(&self, name: impl AsRef<Path>) -> PathBuf {
        self.path.join(INTERNAL).join(name)
    }

    /// Where a file is written before it is moved to `path`. A run's files have the same place on every attempt, so
    /// that kills leave no litter.
    pub(super) fn staging_of(&self, path: &Path) -> PathBuf {
        let name = path.strip_prefix(&self.path).unwrap_or(path).to_string_lossy().replace(['/', '\\'], "-");
        let is_shared = path.parent().is_some_and(|parent| parent == self.path || parent.ends_with(INTERNAL));
        self.internal("drafts").join(if is_shared { format!("{name}.{}", std::process::id()) } else { name + ".part" })
    }

    pub(super) fn write(&self, path: &Path, content: &[u8]) -> Result {
        StagedFile::write_whole(self.staging_of(path), path.to_owned(), content)
    }
}
