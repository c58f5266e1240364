//! Reads a scenario's inputs, and checks all that can be checked before a run.

use std::cell::OnceCell;
use std::collections::HashSet;
use std::sync::{Arc, OnceLock};

use restow_sim::HostSpec;
use restow_traces::{AtEnd, InputError, Note, Trace};

use super::{Scenario, Workload};
use crate::batch::infrastructure::Infrastructure;
use crate::batch::inputs::{Inputs, Platform, must_exist};
use crate::batch::programs::Programs;
use crate::batch::tariff::Tariff;
use crate::error::{Error, Result};
use crate::experiment::{Point, Simulator, Spec, rules};

const MAX_TIMELINE_ROWS: f64 = 1e7;

impl<'e> Scenario<'e> {
    pub(in crate::batch) fn prepare(point: &'e Point, seeds: &[u64], inputs: &mut Inputs) -> Result<Self> {
        let spec = &point.spec;
        let document = &point.document;
        let platform = inputs.platform(point)?;
        let workload = match (&spec.workload.trace, &spec.workload.vmplaces) {
            (_, Some(generator)) => Workload::Generated(generator),
            (Some(path), None) => {
                must_exist(path, point, "workload.trace")?;
                Workload::Trace(inputs.trace(path, spec.workload.read_options())?)
            }
            (None, None) => Workload::Empty,
        };
        let of_file = platform.as_ref().and_then(|platform| platform.routing.clone());
        let trace = if let Workload::Trace(trace) = &workload { Some(&**trace) } else { None };
        let own_hosts = trace.map(Trace::hosts).cloned().unwrap_or_default();
        let (hosts, uses_trace_hosts, mut notes) = match platform {
            Some(Platform { hosts, notes, .. }) if !is_same_platform(&hosts, &own_hosts) => (hosts, false, notes),
            _ if own_hosts.is_empty() => {
                return Err(document
                    .error("workload", "the workload has no machines of its own; give `hosts` in a [platform] table"));
            }
            _ => (own_hosts, true, Vec::new()),
        };
        let services = spec.platform.service_nodes(&hosts).map_err(|error| document.invalid("platform", error))?;
        if of_file.is_some() && !services.is_empty() {
            return Err(document.error("platform", "a platform in XML has no routes to service nodes"));
        }
        let hosts: Arc<[HostSpec]> =
            if services.is_empty() { hosts } else { hosts.iter().cloned().chain(services).collect() };
        let select = &spec.workload.select;
        trace
            .map_or(Ok(()), |trace| select.validate(trace))
            .map_err(|error| document.invalid("workload.select", error))?;
        let window_s = trace.map(|trace| select.length_s(trace));
        let limit_s = window_s.filter(|_| select.at_end == AtEnd::Stop).unwrap_or(f64::INFINITY);
        let duration_s =
            spec.duration.map(|duration| duration.0.min(limit_s)).or(window_s).filter(|&duration_s| duration_s > 0.0);
        let duration_s = duration_s.ok_or_else(|| {
            document.error("workload", "the workload does not end by itself; give a `duration` at the top of the file")
        })?;
        super::effort::check_duration(point, duration_s)?;
        if let Some(trace) = trace {
            trace.check_start_hosts(&hosts)?;
            notes.extend(notes_on(trace, uses_trace_hosts, duration_s, spec));
        }
        notes.retain(|note| spec.engine == Simulator::Restow || note.name != "dirty_rate");
        spec.failures.validate(&hosts, duration_s).map_err(|error| document.invalid("failures", error))?;
        if spec.warm_up.is_some_and(|warm_up| warm_up.0 >= duration_s) {
            return Err(document.error("warm_up", format_args!("`warm_up` leaves nothing of a run of {duration_s} s")));
        }
        let origin_s = trace.map_or(0.0, |trace| trace.facts().start_s + select.start.0);
        let tariff = Tariff::prepare(point, origin_s, duration_s, inputs, &mut notes)?;
        let infrastructure = Infrastructure::prepare(point, &hosts, of_file, duration_s, inputs)?;
        let monitoring = super::monitoring::resolve(point, &workload, inputs, &mut notes)?;
        let ignored_resources = super::resources::resolve(point, trace, &hosts, &mut notes)?;
        let mut scenario = Self {
            ignored_resources,
            monitoring,
            infrastructure,
            cut: OnceLock::new(),
            point,
            hosts,
            duration_s,
            notes,
            tariff,
            programs: Programs::of(point),
            origin_s,
            workload,
            uses_trace_hosts,
            rules: Vec::new(),
        };
        if !matches!(scenario.workload, Workload::Empty) && scenario.replay(seeds[0])?.next_batch()?.is_empty() {
            return Err(
                document.error("workload.select", format_args!("the selection leaves no VM (seed {})", seeds[0]))
            );
        }
        if !point.rules.is_empty() {
            scenario.rules = rules::resolve(&point.rules, document, &scenario.hosts, &scenario.vm_names()?)?;
        }
        scenario.check(seeds)?;
        Ok(scenario)
    }

    fn workload_names(&self) -> Result<Vec<Arc<str>>> {
        match &self.workload {
            Workload::Trace(trace) => Ok(trace.vm_names()?),
            Workload::Generated(generator) => Ok(generator.vm_names(&self.hosts)),
            Workload::Empty => Ok(Vec::new()),
        }
    }

    fn vm_names(&self) -> Result<Vec<Arc<str>>> {
        let made = self.infrastructure.vms.iter().filter(|(_, is_made)| *is_made).map(|(name, _)| name.clone());
        Ok(self.workload_names()?.into_iter().chain(made).collect())
    }

    fn check_application_vms(&self) -> Result {
        let vms = &self.infrastructure.vms;
        let names: HashSet<Arc<str>> =
            if vms.is_empty() { HashSet::new() } else { self.workload_names()?.into_iter().collect() };
        vms.iter().find(|(name, is_made)| names.contains(name) == *is_made).map_or(Ok(()), |(name, is_made)| {
            let cause = if *is_made { "already has a VM" } else { "has no VM" };
            Err(self.point.document.error("work.vms", format_args!("the workload {cause} called `{name}`")))
        })
    }

    fn check(&self, seeds: &[u64]) -> Result {
        if self.point.spec.output.interval.is_some_and(|interval| self.duration_s / interval.0 > MAX_TIMELINE_ROWS) {
            return Err(self.point.document.error(
                "output.interval",
                format_args!("the timeline would have more rows than the limit of {MAX_TIMELINE_ROWS}"),
            ));
        }
        if self.point.spec.partitions.count as usize > self.hosts.len() {
            return Err(self
                .point
                .document
                .error("partitions.count", format_args!("there are more parts than the {} hosts", self.hosts.len())));
        }
        self.check_application_vms()?;
        self.check_effort()?;
        let names = OnceCell::new();
        let has_vm = |name: &str| {
            names
                .get_or_init(|| self.vm_names().map(HashSet::<_>::from_iter))
                .as_ref()
                .map_or(true, |names| names.contains(name))
        };
        self.point.policies.iter().try_for_each(|policy| {
            let settings = self.settings(policy);
            let mut setup = self.setup(policy, seeds[0], &settings);
            setup.has_vm = &has_vm;
            policy.config.check(&setup).map_err(|error| match error.downcast::<InputError>() {
                Ok(located) => Error::from(*located),
                Err(other) => self.point.document.error(&policy.key, other),
            })
        })
    }
}

/// Whether a `hosts` file is the trace's own table, so that the trace's host events apply to it.
fn is_same_platform(given: &[HostSpec], own: &[HostSpec]) -> bool {
    let is_same = |(given, own): (&HostSpec, &HostSpec)| {
        let mut own = own.clone();
        own.present = given.present;
        *given == own
    };
    given.len() == own.len() && given.iter().zip(own).all(is_same)
}

fn notes_on(trace: &Trace, uses_its_hosts: bool, duration_s: f64, spec: &Spec) -> Vec<Note> {
    let facts = trace.facts();
    let unused_events = if uses_its_hosts { 0 } else { trace.host_events().len() as u64 };
    let select = &spec.workload.select;
    let dirty_mib_s = spec.migration.dirty_mib_s;
    let holds = select.at_end == AtEnd::Hold && select.length_s(trace) > 0.0;
    let beyond_s = if holds { (duration_s - select.length_s(trace)).max(0.0).round() as u64 } else { 0 };
    let of_this_run = [
        Note::assumption(
            "dirty_rate",
            facts.vms_without_dirty_rate,
            format!("VMs have no dirty rate, and take {dirty_mib_s} MiB/s for each busy core"),
        ),
        Note::assumption(
            "unused_host_events",
            unused_events,
            "events of the trace's own machines do not apply to the hosts given",
        ),
        Note::assumption(
            "beyond_the_trace",
            beyond_s,
            "seconds of the run follow the trace's last row; each VM's last demand holds",
        ),
    ];
    let applies =
        move |note: &&Note| uses_its_hosts || !(note.name.starts_with("host_") || note.name.starts_with("machines_"));
    facts.notes.iter().filter(applies).cloned().chain(of_this_run.into_iter().filter(|note| note.count > 0)).collect()
}
