//! Keeps track of which runs in a results folder are finished.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use restow_traces::hash_file;
use xxhash_rust::xxh3::xxh3_64;

use super::Receipt;
use super::claim::read_manifest;
use super::layout::Folder;
use super::runs::write_runs;
use super::staged::Lock;
use super::tables::{Table, table_file};
use crate::error::{Error, Result};

impl Folder {
    /// A run that a power cut damages is done again, but nothing could restore the manifest.
    pub fn secure(&self) {
        File::open(self.internal("manifest.json")).and_then(|file| file.sync_all()).ok();
    }

    pub(super) fn lock_all(&self) -> Result<Option<Lock>> {
        Lock::take(&self.internal("lock"), true)
    }

    /// The right to do a run. None if another process has it and `waits` is false.
    pub fn lock_run(&self, run: &str, waits: bool) -> Result<Option<Lock>> {
        Lock::take(&self.internal("locks").join(run), waits)
    }

    fn receipt_file(&self, run: &str, is_ok: bool) -> PathBuf {
        self.internal("runs").join(format!("{run}.{}", if is_ok { "ok" } else { "failed" }))
    }

    /// The receipt of a run that succeeded, if all its files are still there, whole.
    pub fn finished(&self, run: &str) -> Option<Receipt> {
        let receipt = Receipt::read(&self.receipt_file(run, true))?;
        let size_of = |file: &str| fs::metadata(self.path.join(file)).ok().map(|found| found.len());
        let has_sizes = receipt.table_bytes.iter().all(|(file, &bytes)| size_of(file) == Some(bytes));
        let is_sound =
            |(file, checksum): (&String, &String)| hash_file(&self.path.join(file)).is_ok_and(|it| it == *checksum);
        (has_sizes && receipt.table_checksums.iter().all(is_sound)).then_some(receipt)
    }

    /// Reads a run's files back, for the receipt's checksums.
    pub fn add_checksums(&self, receipt: &mut Receipt) -> Result {
        for file in receipt.table_bytes.keys() {
            receipt.table_checksums.insert(file.clone(), hash_file(&self.path.join(file))?);
        }
        Ok(())
    }

    /// To be called with the run's lock held.
    pub fn record(&self, receipt: &Receipt) -> Result {
        let run = &receipt.run;
        let is_ok = receipt.error.is_none();
        self.write(&self.receipt_file(run, is_ok), receipt.to_file().as_bytes())?;
        let outdated = if is_ok {
            // Whoever waits on the removed lock finds the receipt next.
            vec![self.internal("locks").join(run)]
        } else {
            Table::ALL.iter().flat_map(|table| self.files_of(table.name(), run)).collect()
        };
        // Most of these do not exist.
        for file in outdated.iter().chain([&self.receipt_file(run, !is_ok)]) {
            drop(fs::remove_file(file));
        }
        Ok(())
    }

    fn files_of(&self, table: &str, run: &str) -> impl Iterator<Item = PathBuf> {
        let of_parts =
            (0..).map(|part| self.path.join(table_file(table, run, Some(part)))).take_while(|file| file.exists());
        of_parts.chain([self.path.join(table_file(table, run, None))])
    }

    /// The receipts' files, in order, and a hash of their names.
    fn receipt_files(&self) -> (Vec<PathBuf>, String) {
        let entries = self.internal("runs").read_dir().into_iter().flatten().flatten();
        let mut names: Vec<String> = entries.map(|entry| entry.file_name().to_string_lossy().into_owned()).collect();
        names.sort_unstable();
        let stamp = format!("{:016x}", xxh3_64(names.concat().as_bytes()));
        (names.into_iter().map(|name| self.internal("runs").join(name)).collect(), stamp)
    }

    /// Writes `runs.parquet` from the receipts of all processes, and returns how many runs have succeeded.
    pub fn merge(&self) -> Result<usize> {
        let _lock = self.lock_all()?;
        let manifest = read_manifest(&self.path)?;
        let manifest = manifest.ok_or_else(|| Error::cannot_write(&self.path, "the folder was removed"))?;
        let (files, stamp) = self.receipt_files();
        // A damaged receipt is a run that is still to do. Of a run's two, `ok` sorts last and is the one kept.
        let mut receipts: Vec<Receipt> = files.iter().rev().filter_map(|file| Receipt::read(file)).collect();
        receipts.dedup_by(|a, b| a.run == b.run);
        let succeeded = receipts.iter().filter(|receipt| receipt.error.is_none()).count();
        write_runs(&Self::at(&self.path, &manifest), &manifest, receipts)?;
        self.write(&self.internal("merged"), stamp.as_bytes()).map(|()| succeeded)
    }

    /// The same for a folder that this process has not claimed.
    pub fn merge_at(path: &Path) -> Result<usize> {
        Self { path: path.to_owned(), metadata: Vec::new() }.merge()
    }

    /// Brings `runs.parquet` up to date after a batch was killed, or while it runs.
    pub fn catch_up(path: &Path) -> Result {
        let folder = Self { path: path.to_owned(), metadata: Vec::new() };
        let (files, stamp) = folder.receipt_files();
        let is_merged = fs::read_to_string(folder.internal("merged")).is_ok_and(|merged| merged == stamp);
        if files.is_empty() || is_merged && path.join("runs.parquet").exists() {
            Ok(())
        } else {
            folder.merge().map(drop)
        }
    }
}
