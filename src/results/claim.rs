//! Finds a results folder for an experiment, and refuses one that holds another.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use restow_analysis::SCHEMA_VERSION;
use toml::Table;

use super::layout::{Folder, INTERNAL};
use super::manifest::FIRST_RELEASE;
use super::{Manifest, resolved};
use crate::error::{Error, Result};
use crate::experiment::resolved_file;

/// Scripts and logs of `restow submit`, which can be there before any run is.
pub(crate) const SLURM_FOLDER: &str = "slurm";

pub(super) fn read_manifest(folder: &Path) -> Result<Option<Manifest>> {
    let path = folder.join(INTERNAL).join("manifest.json");
    let text = match fs::read(&path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        text => text.map_err(|error| error.to_string()),
    };
    let unreadable = |cause: String| Error::Input(format!("{}: cannot be read: {cause}", path.display()));
    let manifest: serde_json::Value =
        text.and_then(|text| serde_json::from_slice(&text).map_err(|it| it.to_string())).map_err(unreadable)?;
    // Before anything else is read, let alone rewritten.
    if let Some(version) = manifest["schema_version"].as_u64().filter(|&version| version > SCHEMA_VERSION.into()) {
        return Err(Error::Input(format!(
            "{}: it has schema version {version}, and this restow reads up to {SCHEMA_VERSION}; use a newer one",
            folder.display()
        )));
    }
    serde_json::from_value(manifest).map_err(|error| unreadable(error.to_string()))
}

/// A folder once it has taken on an experiment.
struct Plan {
    /// The experiment's manifest, with the identities that the folder knows its runs by.
    own: Manifest,
    whole: Manifest,
    experiment: Table,
}

fn plan(folder: &Path, new: &Manifest, experiment: &Table) -> Result<Plan> {
    Folder::check_usable(folder)?;
    let mut own = new.clone();
    let Some(old) = read_manifest(folder)? else {
        return Ok(Plan { whole: own.clone(), own, experiment: experiment.clone() });
    };
    // It is missing if a process was killed right after it wrote the manifest.
    let stored = fs::read_to_string(folder.join("experiment.toml")).ok().and_then(|text| text.parse().ok());
    let stored = stored.as_ref().unwrap_or(experiment);
    if old.version == FIRST_RELEASE {
        resolved::adopt_first_release((&old, stored), (&mut own, experiment));
    }
    let refusal = |cause: String| {
        Error::Input(format!(
            "{}: the folder has the results of a different experiment: {cause}; give another folder with --out",
            folder.display()
        ))
    };
    let whole =
        old.extended(&own).map_err(|clash| refusal(resolved::explain(&clash, (&old, stored), (&own, experiment))))?;
    if let Some(file) = Folder::at(folder, &old).changed_program_file(&own.programs) {
        return Err(refusal(resolved::changed_content(&file.to_string_lossy())));
    }
    let has_other_combinations = whole.combinations.len() > own.combinations.len();
    let experiment = resolved::union(stored, experiment.clone(), &whole, has_other_combinations);
    Ok(Plan { own, whole, experiment })
}

impl Folder {
    /// Refuses a folder that holds anything but results.
    pub fn check_usable(path: &Path) -> Result {
        let is_foreign = |entry: io::Result<fs::DirEntry>| !entry.is_ok_and(|entry| entry.file_name() == SLURM_FOLDER);
        match path.read_dir().map(|mut entries| entries.any(is_foreign) && !path.join(INTERNAL).is_dir()) {
            Ok(false) => Ok(()),
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
            Ok(true) => Err(Error::Input(format!(
                "{}: the folder is not empty, and holds no batch to go on with; give another with --out",
                path.display()
            ))),
            Err(error) => Err(Error::Input(format!("{}: cannot be used as a folder: {error}", path.display()))),
        }
    }

    pub fn is_of_first_release(path: &Path) -> bool {
        matches!(read_manifest(path), Ok(Some(manifest)) if manifest.version == FIRST_RELEASE)
    }

    /// `out` if these runs may go there, or else the first such of `results/NAME`, `results/NAME-2` and so on. A folder
    /// of an earlier version is continued only if it is named.
    pub fn choose(out: Option<&Path>, name: &str, manifest: &Manifest, experiment: &Table) -> Result<PathBuf> {
        if let Some(out) = out {
            return plan(out, manifest, experiment).map(|_| out.to_owned());
        }
        let numbered = |number: u32| {
            Path::new("results").join(if number == 1 { name.to_owned() } else { format!("{name}-{number}") })
        };
        let suits = |path: &PathBuf| {
            !path.exists() || plan(path, manifest, experiment).is_ok_and(|plan| plan.whole.version == manifest.version)
        };
        Ok((1..u32::MAX).map(numbered).find(suits).unwrap_or_default())
    }

    /// Makes the folder, or adds to what it is for. `manifest` takes on the identities that the folder has for its runs.
    pub fn claim(path: &Path, manifest: &mut Manifest, experiment: &Table) -> Result<Self> {
        Self::check_usable(path)?;
        let folder = Self::at(path, manifest);
        let _lock = folder.lock_all().map_err(|failure| Error::Input(failure.to_string()))?;
        let plan = plan(path, manifest, experiment)?;
        *manifest = plan.own;
        let whole = serde_json::json!(plan.whole).to_string();
        if fs::read_to_string(folder.internal("manifest.json")).ok().as_ref() != Some(&whole) {
            folder.write(&folder.internal("manifest.json"), whole.as_bytes())?;
        }
        let file = path.join("experiment.toml");
        let text = resolved_file(&plan.experiment);
        if fs::read_to_string(&file).ok().as_ref() != Some(&text) {
            folder.write(&file, text.as_bytes())?;
        }
        Ok(folder)
    }
}
