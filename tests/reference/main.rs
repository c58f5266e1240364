//! Tests against real data and other programs. They need the `reference-tests` feature.

mod archive;
mod false_alarms;
mod hypervisors;
mod manual;
mod page;
mod platforms;
mod policies;
mod python;
mod report;
mod simgrid;
mod slurm;
#[path = "../support/mod.rs"]
mod support;
mod traces;

/// A path in the reference material: the folder `RESTOW_REFERENCE`, or else `../shared`.
fn reference(path: &str) -> String {
    let path =
        format!("{}/{path}", std::env::var("RESTOW_REFERENCE").unwrap_or_else(|_| support::project("../shared")));
    assert!(std::path::Path::new(&path).exists(), "the reference material has no {path}");
    path
}
