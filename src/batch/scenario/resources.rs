//! Holds the named resources that a workload requests against those that the hosts have.

use std::collections::BTreeSet;

use restow_sim::HostSpec;
use restow_traces::{Note, Trace, did_you_mean};

use crate::error::Result;
use crate::experiment::{Point, Simulator};

/// Returns those whose requests are left out.
pub(super) fn resolve(
    point: &Point,
    trace: Option<&Trace>,
    hosts: &[HostSpec],
    notes: &mut Vec<Note>,
) -> Result<Vec<String>> {
    let spec = &point.spec;
    let offered: BTreeSet<&str> = hosts.iter().flat_map(|host| host.resources.iter()).map(|it| it.0).collect();
    let mut ignored = spec.workload.ignore_resources.clone();
    let Some(facts) = trace.map(Trace::facts) else { return Ok(ignored) };
    // Experiments on OpenDC's traces from before there were named resources go on as they did.
    let is_lenient = offered.is_empty() && facts.imported_from.as_ref().unwrap_or(&facts.format) == "opendc";
    for (name, &count) in &facts.resources {
        let fault = if is_lenient || ignored.contains(name) {
            let cause = if ignored.contains(name) { "" } else { " since no host has any `resources`" };
            notes.push(Note::assumption(
                "ignored_resource",
                count,
                format!("VMs request `{name}`, which is left out{cause}"),
            ));
            ignored.push(name.clone());
            continue;
        } else if !offered.contains(name.as_str()) {
            let hint = did_you_mean(name, offered.iter().copied());
            format!(
                "which no host has{hint}; give hosts `resources = {{ {name} = ... }}` or a column `resource_{name}`,"
            )
        } else if spec.partitions.count > 1 {
            "which a partitioned run cannot book; run it in one part,".to_owned()
        } else if spec.engine == Simulator::CloudSim {
            "which the CloudSim engine does not know; take restow's own,".to_owned()
        } else {
            continue;
        };
        let vms = restow_analysis::text::counted(count as usize, "VM");
        let cause = format!(
            "the workload has {vms} with a request for `{name}`, {fault} or list it in `workload.ignore_resources`"
        );
        return Err(point.document.error("platform.hosts", cause));
    }
    Ok(ignored)
}
