//! Claims a results folder, and keeps track of which runs in it are finished.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use restow_analysis::SCHEMA_VERSION;
use toml::Table;
use xxhash_rust::xxh3::xxh3_64;

use super::draft::Lock;
use super::layout::{BOOKS, Folder};
use super::runs::write_runs;
use super::tables::{TABLES, table_file};
use super::{Manifest, Receipt, resolved};
use crate::error::{Failure, Result};
use crate::experiment::resolved_file;

/// Scripts and logs of `restow submit`, which can be there before any run is.
pub(crate) const SLURM_FOLDER: &str = "slurm";

fn read_manifest(folder: &Path) -> Result<Option<Manifest>> {
    let path = folder.join(BOOKS).join("manifest.json");
    let text = match fs::read(&path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        text => text.map_err(|error| error.to_string()),
    };
    let unreadable = |cause: String| Failure::Input(format!("{}: cannot be read: {cause}", path.display()));
    let manifest: serde_json::Value =
        text.and_then(|text| serde_json::from_slice(&text).map_err(|it| it.to_string())).map_err(unreadable)?;
    // Before anything else is read, let alone rewritten.
    if let Some(version) = manifest["schema_version"].as_u64().filter(|&version| version > SCHEMA_VERSION.into()) {
        return Err(Failure::Input(format!(
            "{}: it has schema version {version}, and this restow reads up to {SCHEMA_VERSION}; use a newer one",
            folder.display()
        )));
    }
    serde_json::from_value(manifest).map_err(|error| unreadable(error.to_string()))
}

/// The manifest and the experiment of a folder once it has taken these on.
fn plan(folder: &Path, new: &Manifest, experiment: &Table) -> Result<(Manifest, Table)> {
    Folder::check_usable(folder)?;
    let Some(old) = read_manifest(folder)? else { return Ok((new.clone(), experiment.clone())) };
    // It is missing if a process was killed right after it wrote the manifest.
    let stored = fs::read_to_string(folder.join("experiment.toml")).ok().and_then(|text| text.parse().ok());
    let stored = stored.as_ref().unwrap_or(experiment);
    let whole = old.extended(new).map_err(|clash| {
        Failure::Input(format!(
            "{}: the folder has the results of a different experiment: {}; give another folder with --out",
            folder.display(),
            resolved::explain(&clash, (&old, stored), (new, experiment))
        ))
    })?;
    let union = resolved::union(stored, experiment.clone(), &whole, whole.combinations.len() > new.combinations.len());
    Ok((whole, union))
}

impl Folder {
    /// Refuses a folder that holds anything but results.
    pub fn check_usable(path: &Path) -> Result {
        let is_foreign = |entry: io::Result<fs::DirEntry>| !entry.is_ok_and(|entry| entry.file_name() == SLURM_FOLDER);
        match path.read_dir().map(|mut entries| entries.any(is_foreign) && !path.join(BOOKS).is_dir()) {
            Ok(false) => Ok(()),
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
            Ok(true) => Err(Failure::Input(format!(
                "{}: the folder is not empty, and holds no batch to go on with; give another with --out",
                path.display()
            ))),
            Err(error) => Err(Failure::Input(format!("{}: cannot be used as a folder: {error}", path.display()))),
        }
    }

    /// `out` if these runs may go there, or else the first such of `results/NAME`, `results/NAME-2` and so on.
    pub fn choose(out: Option<&Path>, name: &str, manifest: &Manifest, experiment: &Table) -> Result<PathBuf> {
        if let Some(out) = out {
            return plan(out, manifest, experiment).map(|_| out.to_owned());
        }
        let numbered = |number: u32| {
            Path::new("results").join(if number == 1 { name.to_owned() } else { format!("{name}-{number}") })
        };
        let suits = |path: &PathBuf| !path.exists() || plan(path, manifest, experiment).is_ok();
        Ok((1..u32::MAX).map(numbered).find(suits).unwrap_or_default())
    }

    /// Makes the folder, or adds to what it is for.
    pub fn claim(path: &Path, manifest: &Manifest, experiment: &Table) -> Result<Self> {
        Self::check_usable(path)?;
        let folder = Self::at(path, manifest);
        let _lock = folder.lock_all().map_err(|failure| Failure::Input(failure.to_string()))?;
        let (whole, union) = plan(path, manifest, experiment)?;
        if read_manifest(path)?.as_ref() != Some(&whole) {
            folder.write(&folder.book("manifest.json"), serde_json::json!(whole).to_string().as_bytes())?;
        }
        let (file, text) = (path.join("experiment.toml"), resolved_file(&union));
        if fs::read_to_string(&file).ok().as_ref() != Some(&text) {
            folder.write(&file, text.as_bytes())?;
        }
        Ok(folder)
    }

    /// A run that a power cut damages is done again, but nothing could restore the manifest.
    pub fn secure(&self) {
        File::open(self.book("manifest.json")).and_then(|file| file.sync_all()).ok();
    }

    fn lock_all(&self) -> Result<Option<Lock>> {
        Lock::take(&self.book("lock"), true)
    }

    /// The right to do a run. None if another process has it and `waits` is false.
    pub fn lock_run(&self, run: &str, waits: bool) -> Result<Option<Lock>> {
        Lock::take(&self.book("locks").join(run), waits)
    }

    fn receipt_file(&self, run: &str, is_ok: bool) -> PathBuf {
        self.book("runs").join(format!("{run}.{}", if is_ok { "ok" } else { "failed" }))
    }

    /// The receipt of a run that succeeded, if all its files are still there, whole.
    pub fn finished(&self, run: &str) -> Option<Receipt> {
        let receipt: Receipt = serde_json::from_slice(&fs::read(self.receipt_file(run, true)).ok()?).ok()?;
        let size_of = |file: &str| fs::metadata(self.path.join(file)).ok().map(|found| found.len());
        receipt.table_bytes.iter().all(|(file, &bytes)| size_of(file) == Some(bytes)).then_some(receipt)
    }

    /// To be called with the run's lock held.
    pub fn record(&self, receipt: &Receipt) -> Result {
        let (run, is_ok) = (&receipt.run, receipt.error.is_none());
        self.write(&self.receipt_file(run, is_ok), serde_json::json!(receipt).to_string().as_bytes())?;
        let outdated = if is_ok {
            // Whoever waits on the removed lock finds the receipt next.
            vec![self.book("locks").join(run)]
        } else {
            TABLES.iter().flat_map(|table| self.files_of(table, run)).collect()
        };
        // Most of these do not exist.
        outdated.iter().chain([&self.receipt_file(run, !is_ok)]).for_each(|file| drop(fs::remove_file(file)));
        Ok(())
    }

    fn files_of(&self, table: &str, run: &str) -> impl Iterator<Item = PathBuf> {
        let of_parts =
            (0..).map(|part| self.path.join(table_file(table, run, Some(part)))).take_while(|file| file.exists());
        of_parts.chain([self.path.join(table_file(table, run, None))])
    }

    /// The receipts' files, in order, and a hash of their names.
    fn receipt_files(&self) -> (Vec<PathBuf>, String) {
        let entries = self.book("runs").read_dir().into_iter().flatten().flatten();
        let mut names: Vec<String> = entries.map(|entry| entry.file_name().to_string_lossy().into_owned()).collect();
        names.sort_unstable();
        let stamp = format!("{:016x}", xxh3_64(names.concat().as_bytes()));
        (names.into_iter().map(|name| self.book("runs").join(name)).collect(), stamp)
    }

    /// Writes `runs.parquet` from the receipts of all processes, and returns how many runs have succeeded.
    pub fn merge(&self) -> Result<usize> {
        let _lock = self.lock_all()?;
        let manifest = read_manifest(&self.path)?;
        let manifest = manifest.ok_or_else(|| Failure::cannot_write(&self.path, "the folder was removed"))?;
        let (files, stamp) = self.receipt_files();
        // A damaged receipt is a run that is still to do. Of a run's two, `ok` sorts last and is the one kept.
        let mut receipts: Vec<Receipt> =
            files.iter().rev().filter_map(|file| serde_json::from_slice(&fs::read(file).ok()?).ok()).collect();
        receipts.dedup_by(|a, b| a.run == b.run);
        let succeeded = receipts.iter().filter(|receipt| receipt.error.is_none()).count();
        write_runs(&Self::at(&self.path, &manifest), &manifest, receipts)?;
        self.write(&self.book("merged"), stamp.as_bytes()).map(|()| succeeded)
    }

    /// Brings `runs.parquet` up to date after a batch was killed, or while it runs.
    pub fn catch_up(path: &Path) -> Result {
        let folder = Self { path: path.to_owned(), metadata: Vec::new() };
        let (files, stamp) = folder.receipt_files();
        let is_merged = fs::read_to_string(folder.book("merged")).is_ok_and(|merged| merged == stamp);
        if files.is_empty() || is_merged && path.join("runs.parquet").exists() {
            Ok(())
        } else {
            folder.merge().map(drop)
        }
    }
}
