//! A results folder, once runs are in it.

use std::path::{Path, PathBuf};

use restow_analysis::{Comparison, Report, Results};

use crate::error::Result;
use crate::results::{Folder, replace_file};

/// Opens a results folder with every run that has finished, even if its batch was killed or is still going.
pub fn open_results(folder: impl AsRef<Path>) -> Result<Results> {
    Folder::catch_up(folder.as_ref())?;
    Ok(Results::open(folder.as_ref())?)
}

/// Writes `report.html` and `charts/` into a folder, and returns the path of the first. The charts are of one setting
/// of the sweep, counted from 0.
pub fn write_report(comparison: &Comparison<'_>, setting: usize, folder: impl AsRef<Path>) -> Result<PathBuf> {
    let report = Report::of(comparison, setting)?;
    let file_of = |name: &str| folder.as_ref().join("charts").join(format!("{name}.svg"));
    // A chart of an earlier report would not match this one. Most of these do not exist.
    for name in Report::chart_names().filter(|name| report.charts().all(|(kept, _)| kept != name)) {
        std::fs::remove_file(file_of(&name)).ok();
    }
    for (name, svg) in report.charts() {
        replace_file(&file_of(name), svg.as_bytes())?;
    }
    let file = folder.as_ref().join("report.html");
    replace_file(&file, report.html().as_bytes())?;
    Ok(file)
}
