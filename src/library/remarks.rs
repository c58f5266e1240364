//! What a user should be told about a batch, beside its results.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use restow_analysis::text::{counted, grouped};
use restow_traces::{Note, NoteKind};

use crate::VERSION;
use crate::batch::{Prepared, Progress};
use crate::partition::Division;
use crate::results::Receipt;

/// News of a batch, while it runs.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Update<'a> {
    /// The inputs have been read, with these repairs and assumptions.
    Read(&'a [Note]),
    /// Runs are about to start. This comes again whenever `[precision]` adds seeds.
    #[non_exhaustive]
    Starting {
        /// Where they go.
        folder: &'a Path,
        /// As in "30 runs (3 policies, 10 seeds)".
        size: &'a str,
    },
    /// Runs have got further. This comes from their threads, up to a thousand times for each.
    Progress(Progress),
    /// Something that is worth knowing.
    Note(&'a str),
    /// Something that may make the results mislead.
    Warning(&'a str),
}

impl Update<'_> {
    /// What the command line prints for it, if anything.
    pub fn message(&self) -> Option<String> {
        match self {
            Self::Read(notes) if !notes.is_empty() => Some(format!("{}\n", describe_notes(notes))),
            Self::Note(text) => Some(format!("note: {text}")),
            Self::Warning(text) => Some(format!("warning: {text}")),
            _ => None,
        }
    }
}

pub(super) type Tell<'a> = &'a dyn Fn(Update<'_>);

/// Notes under a heading for each kind. Empty if there are none.
pub(crate) fn describe_notes(notes: &[Note]) -> String {
    let width = notes.iter().map(|note| grouped(note.count as f64, 0).len()).max().unwrap_or(0);
    let mut lines = Vec::new();
    for (kind, heading) in [(NoteKind::Repair, "Repaired:"), (NoteKind::Assumption, "Assumed:")] {
        let mut of_kind = notes.iter().filter(|note| note.kind == kind).peekable();
        lines.extend(of_kind.peek().map(|_| heading.to_owned()));
        lines.extend(of_kind.map(|note| format!("  {:>width$} {}", grouped(note.count as f64, 0), note.text)));
    }
    lines.join("\n")
}

/// Which programs a batch starts, where its policies decide, and what was done to read its inputs.
pub(crate) fn tell_of_inputs(batch: &Prepared<'_>, tell: Tell<'_>) {
    let policies = batch.experiment.points.iter().flat_map(|point| &point.policies);
    let programs: BTreeSet<_> = policies.filter_map(|policy| Some((&policy.name, policy.config.program()?))).collect();
    for (policy, program) in programs {
        tell(Update::Note(&format!("the policy `{policy}` starts a program: {program}")));
    }
    let mut central = BTreeSet::new();
    for scenario in batch.scenarios.iter().filter(|_| batch.experiment.partitions() > 1) {
        for policy in &scenario.point.policies {
            if let Division::Central(why) = Division::of(scenario, policy) {
                central.insert((&policy.name, why.map(|why| format!(", since {why}")).unwrap_or_default()));
            }
        }
    }
    for (name, why) in central {
        tell(Update::Note(&format!(
            "`{name}` decides on the first worker{why}; each part places new VMs by its `placement` or else first fit, \
             so results can differ from an unpartitioned run's"
        )));
    }
    for (name, command, _) in batch.experiment.points[0].spec.programs.list() {
        tell(Update::Note(&format!("each task that runs `{name}` starts a program: {command}")));
    }
    tell(Update::Read(&batch.notes));
}

/// What happened in each policy's runs that its means do not show, and whether another version made some.
pub(super) fn tell_of_runs(batch: &Prepared<'_>, receipts: &[Receipt], tell: Tell<'_>) {
    for policy in &batch.experiment.points[0].policies {
        let runs: Vec<_> = receipts.iter().filter(|run| run.policy == policy.name && run.error.is_none()).collect();
        let mut counts: BTreeMap<&str, u64> = BTreeMap::new();
        for (what, count) in runs.iter().flat_map(|run| &run.warnings) {
            *counts.entry(what).or_default() += count;
        }
        let scope = if runs.len() > 1 { format!(" (in {} runs)", runs.len()) } else { String::new() };
        for (what, count) in counts {
            tell(Update::Warning(&format!("{}: {} {what}{scope}", policy.name, grouped(count as f64, 0))));
        }
    }
    let earlier: Vec<&str> = receipts.iter().map(Receipt::version).filter(|&made_by| made_by != VERSION).collect();
    if let Some(version) = earlier.first() {
        tell(Update::Warning(&format!(
            "restow {version} made {} of the {}, as the `restow_version` column shows; \
             this is {VERSION}, whose results can differ, so use a new folder for figures of one version",
            grouped(earlier.len() as f64, 0),
            counted(receipts.len(), "run")
        )));
    }
}
