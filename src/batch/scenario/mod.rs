//! What all runs at one point of a sweep have in common: hosts, workload and duration.

mod effort;
mod monitoring;
mod prepare;
mod resources;

use std::sync::{Arc, OnceLock};

use restow_policies::Setup;
use restow_sim::rules::{Resource, Rule};
use restow_sim::topology::Routing;
use restow_sim::units::Seconds;
use restow_sim::work::Application;
use restow_sim::{Event, HostSpec, Monitoring, NamedConstraint, Plugin, Progress, Settings};
use restow_traces::{Filter, InputError, Note, Replay, Trace, VmPlaces, merge_events};

use super::Cut;
use super::infrastructure::Infrastructure;
use super::overtime::Overtime;
use super::programs::Programs;
use super::tariff::Tariff;
use crate::error::Result;
use crate::experiment::{Point, PolicyEntry};
use crate::results::Features;

enum Workload<'e> {
    Trace(Arc<Trace>),
    Generated(&'e VmPlaces),
    /// All VMs come from applications or a script.
    Empty,
}

struct NoEvents;

impl Replay for NoEvents {
    fn next_batch(&mut self) -> std::result::Result<&[Event], InputError> {
        Ok(&[])
    }
}

pub(crate) struct Scenario<'e> {
    pub point: &'e Point,
    pub hosts: Arc<[HostSpec]>,
    pub duration_s: f64,
    pub notes: Vec<Note>,
    pub tariff: Tariff,
    /// None if policies see the present.
    pub monitoring: Option<Monitoring>,
    pub programs: Programs,
    /// The time on the trace's own clock at which a run starts.
    origin_s: f64,
    workload: Workload<'e>,
    infrastructure: Infrastructure,
    cut: OnceLock<Cut>,
    uses_trace_hosts: bool,
    pub ignored_resources: Vec<String>,
    rules: Vec<NamedConstraint>,
}

impl<'e> Scenario<'e> {
    pub fn has_applications(&self) -> bool {
        !self.infrastructure.work.application.is_empty()
    }

    pub fn features(&self) -> Features {
        Features {
            applications: self.has_applications(),
            maintenance: self.rules.iter().any(NamedConstraint::is_maintenance),
            playback: false,
        }
    }

    /// Whether one submission can have tasks on several hosts.
    pub fn has_teams(&self) -> bool {
        let can_span = |application: &Application| application.tasks.len() > 1 || application.template.is_some();
        self.infrastructure.work.application.iter().any(can_span)
    }

    pub fn routing(&self) -> Arc<dyn Routing> {
        self.infrastructure.routing.clone()
    }

    pub fn cut(&self) -> &Cut {
        self.cut.get_or_init(|| Cut::of(&self.hosts, &*self.routing(), self.point.spec.partitions.count as usize))
    }

    pub fn overtime(&self) -> Option<Overtime> {
        let spec = &self.point.spec;
        let waits = spec.workload.progress == Some(Progress::Work) && spec.duration.is_none();
        waits.then(|| Overtime::after(self.duration_s))
    }

    pub fn warm_up_s(&self) -> f64 {
        self.point.spec.warm_up.map_or(0.0, |warm_up| warm_up.0)
    }

    pub fn settings(&self, policy: &PolicyEntry) -> Settings {
        let mut settings = self.point.spec.settings();
        settings.decision_time = policy.common.decision_time;
        settings.power_off_after = policy.common.power_off_after;
        settings.monitoring = self.monitoring;
        settings.ignored_resources.clone_from(&self.ignored_resources);
        settings.gives_up_on_stalls = policy.config.gives_up_on_stalls();
        settings.routing = Some(Plugin(self.routing()));
        settings.work.clone_from(&self.infrastructure.work);
        settings.rules.clone_from(&self.rules);
        settings.timeline_interval.get_or_insert(round_interval(self.duration_s));
        settings
    }

    pub fn setup<'a>(&'a self, policy: &'a PolicyEntry, seed: u64, settings: &'a Settings) -> Setup<'a> {
        let mut setup = Setup::new(&policy.name, seed, &self.hosts, settings);
        setup.loaded_files = self.programs.log_of(&policy.name);
        setup.has_predicted_lifetimes = false;
        if let Workload::Trace(trace) = &self.workload {
            setup.has_predicted_lifetimes = trace.facts().vms_with_predicted_lifetime > 0;
            setup.trace_start_s = self.origin_s;
            setup.has_recorded_hosts =
                trace.facts().vms_with_recorded_host > 0 && (self.uses_trace_hosts || trace.hosts().is_empty());
        }
        setup
    }

    fn replay(&self, seed: u64) -> Result<Box<dyn Replay + '_>> {
        match &self.workload {
            Workload::Trace(trace) => Ok(self.point.spec.workload.select.replay(trace, seed)?),
            Workload::Empty => Ok(Box::new(NoEvents)),
            Workload::Generated(generator) => match generator.replay(&self.hosts, seed) {
                Ok(replay) => Ok(Box::new(replay)),
                Err(error) => Err(self.point.document.invalid("workload.vmplaces", error)),
            },
        }
    }

    /// What happens to hosts, links and disks, in time order.
    pub fn platform_events(&self, seed: u64) -> Vec<Event> {
        let mut events = self.point.spec.failures.crashes(&self.hosts, self.duration_s, seed);
        if let (Workload::Trace(trace), true) = (&self.workload, self.uses_trace_hosts) {
            events.extend(self.point.spec.workload.select.host_events(trace));
        }
        events.extend(self.infrastructure.events(self.point, self.duration_s, seed));
        events.sort_by(|a, b| a.time_s.total_cmp(&b.time_s));
        events
    }

    /// About the most VMs that exist at once. A long trace has far more than that in all.
    pub fn most_vms(&self) -> u64 {
        self.infrastructure.vms.len() as u64
            + match &self.workload {
                Workload::Empty => 0,
                Workload::Trace(trace) => trace.facts().vms.min(100_000 + 50 * self.hosts.len() as u64),
                Workload::Generated(generator) => generator.vm_count(&self.hosts) as u64,
            }
    }

    /// The most times its memory that any host may have booked.
    pub fn most_memory_overcommit(&self) -> f64 {
        let of_rules = self.rules.iter().filter_map(|constraint| match constraint.rule {
            Rule::Overbook { resource: Resource::Memory, ratio, .. } => Some(ratio),
            _ => None,
        });
        of_rules.fold(self.point.spec.admission.memory_overcommit, f64::max).min(1e6)
    }

    /// The VMs that a filter keeps, in slots of their own, if the workload is a trace that can skip the rest unread.
    pub fn replay_some<'a>(&'a self, keeps: Filter<'a>) -> Result<Option<Box<dyn Replay + 'a>>> {
        let spec = &self.point.spec;
        match &self.workload {
            Workload::Trace(trace) if spec.workload.select.is_whole() && spec.failures.suspend_period.is_none() => {
                Ok(trace.replay_some(keeps)?)
            }
            _ => Ok(None),
        }
    }

    /// Hands `deliver` all events of a run with this seed, in time order.
    pub fn play(&self, seed: u64, deliver: impl FnMut(&[Event]) -> Result) -> Result {
        let failures = &self.point.spec.failures;
        merge_events(
            &mut *failures.suspend(self.replay(seed)?, self.duration_s, seed),
            &self.platform_events(seed),
            // The VMs that end with the trace are among those that overtime waits for.
            if self.overtime().is_some() { self.duration_s.next_up() } else { self.duration_s },
            deliver,
        )
    }
}

/// A round length of time that cuts a run into at most 500 rows.
fn round_interval(duration_s: f64) -> Seconds {
    const ROUND_S: [f64; 14] = [0.001, 0.01, 0.1, 1.0, 2.0, 5.0, 10.0, 30.0, 60.0, 120.0, 300.0, 600.0, 1800.0, 3600.0];
    let least_s = duration_s / 500.0;
    Seconds(ROUND_S.into_iter().find(|&round_s| round_s >= least_s).unwrap_or((least_s / 3600.0).ceil() * 3600.0))
}
