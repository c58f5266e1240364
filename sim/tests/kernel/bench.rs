//! A test bench: a small cluster, its events, timed actions, and everything that came of them.

use std::collections::BTreeMap;

use restow_sim::units::Seconds;
use restow_sim::{
    Action, Change, Cluster, Decision, Event, HostId, HostSpec, MigrationOutcome, Notice, Outcome, Policy,
    PolicyResult, PowerCurve, Record, Recorder, RequestId, Settings, Simulation, Summary, TimelineRecord, VmId, VmSpec,
};

pub const H0: HostId = HostId::new(0);
pub const H1: HostId = HostId::new(1);
pub const H2: HostId = HostId::new(2);

#[track_caller]
pub fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!((found - expected).abs() <= tolerance, "found {found}, expected {expected}");
}

#[track_caller]
pub fn assert_close(found: f64, expected: f64) {
    assert_near(found, expected, 1e-9 * expected.abs().max(1.0));
}

pub fn id(cluster: &Cluster, name: &str) -> VmId {
    cluster.find_vm(name).map_or(VmId::NONE, |vm| vm.id())
}

type Step = Box<dyn FnMut(&Cluster, &mut Decision)>;

pub struct Bench {
    pub hosts: Vec<HostSpec>,
    pub settings: Settings,
    events: Vec<Event>,
    names: Vec<String>,
    steps: Vec<(f64, Step)>,
}

impl Bench {
    /// Hosts of 8 GiB that draw 100 W idle and 200 W busy, on links of no latency.
    pub fn new(hosts: usize, cores: u32) -> Self {
        let host = |number: usize| {
            let mut host = HostSpec::new(format!("h{number}"), cores, 8192.0);
            host.power = PowerCurve::linear(100.0, 200.0).unwrap();
            host
        };
        let mut settings = Settings::default();
        settings.audit = true;
        settings.network.latency = Seconds(0.0);
        settings.migration.dirty_mib_s = 0.0;
        Self {
            hosts: (0..hosts).map(host).collect(),
            settings,
            events: Vec::new(),
            names: Vec::new(),
            steps: Vec::new(),
        }
    }

    pub fn event(&mut self, time_s: f64, change: Change) -> &mut Self {
        self.events.push(Event::new(time_s, change));
        self
    }

    pub fn slot(&self, name: &str) -> u32 {
        self.names.iter().position(|known| known == name).unwrap() as u32
    }

    pub fn arrive(&mut self, time_s: f64, spec: VmSpec, cores: f64) -> &mut Self {
        let slot = self.names.len() as u32;
        self.names.push(spec.name.to_string());
        self.event(time_s, Change::arrive(slot, spec)).event(time_s, Change::Cpu { slot, cores })
    }

    /// A VM that is on a host from the start.
    pub fn vm(&mut self, name: &str, host: HostId, vcpus: f64, memory_mib: f64, cores: f64) -> &mut Self {
        let mut spec = VmSpec::new(name, vcpus, memory_mib);
        spec.host = Some(self.hosts[host.index()].name.clone());
        self.arrive(0.0, spec, cores)
    }

    pub fn demand(&mut self, time_s: f64, name: &str, cores: f64) -> &mut Self {
        self.event(time_s, Change::Cpu { slot: self.slot(name), cores })
    }

    pub fn end(&mut self, time_s: f64, name: &str) -> &mut Self {
        self.event(time_s, Change::End { slot: self.slot(name) })
    }

    pub fn at(&mut self, time_s: f64, step: impl FnMut(&Cluster, &mut Decision) + 'static) -> &mut Self {
        self.steps.push((time_s, Box::new(step)));
        self
    }

    pub fn act(&mut self, time_s: f64, name: &'static str, action: impl Fn(VmId) -> Action + 'static) -> &mut Self {
        self.at(time_s, move |cluster, decision| _ = decision.request(action(id(cluster, name))))
    }

    pub fn migrate(&mut self, time_s: f64, name: &'static str, to: HostId) -> &mut Self {
        self.act(time_s, name, move |vm| Action::Migrate { vm, to })
    }

    pub fn run(&mut self, end_s: f64) -> Seen {
        let mut driver = Driver { steps: std::mem::take(&mut self.steps), finished: BTreeMap::new() };
        let mut seen = self.run_with(&mut driver, end_s);
        assert!(driver.steps.iter().all(|step| step.0 < end_s), "a step was never reached");
        seen.requests = driver.finished.into_values().collect();
        seen
    }

    pub fn run_with(&mut self, policy: &mut dyn Policy, end_s: f64) -> Seen {
        self.events.sort_by(|a, b| a.time_s.total_cmp(&b.time_s));
        let mut seen = Seen::default();
        let mut simulation = Simulation::new(&self.hosts, &self.settings, policy, &mut seen).unwrap();
        simulation.feed(&self.events).unwrap();
        seen.summary = simulation.finish(end_s).unwrap();
        seen
    }
}

struct Driver {
    steps: Vec<(f64, Step)>,
    finished: BTreeMap<RequestId, (f64, Outcome)>,
}

impl Policy for Driver {
    fn start(&mut self, _: &Cluster, decision: &mut Decision) -> PolicyResult {
        for (tag, step) in (0..).zip(&self.steps) {
            decision.wake_at(step.0, tag);
        }
        Ok(())
    }

    fn notice(&mut self, notice: Notice, cluster: &Cluster, decision: &mut Decision) -> PolicyResult {
        match notice {
            Notice::Timer(tag) => self.steps[tag as usize].1(cluster, decision),
            Notice::Finished(request, outcome) => {
                assert_eq!(self.finished.insert(request, (cluster.now_s(), outcome)), None)
            }
            _ => {}
        }
        Ok(())
    }
}

#[derive(Debug)]
pub struct SeenVm {
    pub host: Option<String>,
    pub start_s: Option<f64>,
    pub waited_s: f64,
    pub demand: f64,
    pub served: f64,
}

#[derive(Debug)]
pub struct SeenMigration {
    pub start_s: f64,
    pub end_s: Option<f64>,
    pub downtime_s: f64,
    pub rounds: u64,
    pub bytes: f64,
    pub outcome: MigrationOutcome,
    pub cause: Option<String>,
    pub waited_s: f64,
    pub throttle: f64,
    pub post_copy_s: Option<f64>,
}

impl SeenMigration {
    pub fn duration_s(&self) -> f64 {
        self.end_s.expect("the migration ended") - self.start_s
    }
}

#[derive(Default)]
pub struct Seen {
    pub summary: Summary,
    pub vms: BTreeMap<String, SeenVm>,
    pub joules: Vec<f64>,
    pub migrations: Vec<SeenMigration>,
    /// Start, end and peak load.
    pub violations: Vec<(f64, f64, f64)>,
    pub timeline: Vec<TimelineRecord>,
    /// When and how each finished request did, in the order that they were made.
    pub requests: Vec<(f64, Outcome)>,
}

impl Seen {
    pub fn host_of(&self, vm: &str) -> &str {
        self.vms[vm].host.as_deref().unwrap_or("none")
    }
}

impl Recorder for Seen {
    fn record(&mut self, record: Record<'_>) {
        match record {
            Record::Vm(row) => {
                let demand = row.cpu_demand_core_s;
                let served = row.cpu_served_core_s;
                let vm = SeenVm {
                    host: row.host.map(String::from),
                    start_s: row.start_s,
                    waited_s: row.waited_s,
                    demand,
                    served,
                };
                self.vms.insert(row.vm.to_owned(), vm);
            }
            Record::Host(row) => self.joules.push(row.energy_kwh * 3.6e6),
            Record::Migration(row) => self.migrations.push(SeenMigration {
                start_s: row.start_s,
                end_s: row.end_s,
                downtime_s: row.downtime_s,
                rounds: row.rounds,
                bytes: row.bytes as f64,
                outcome: row.outcome,
                cause: row.cause.map(String::from),
                waited_s: row.waited_s,
                throttle: row.throttle,
                post_copy_s: row.post_copy_s,
            }),
            Record::Violation(row) => self.violations.push((row.start_s, row.end_s, row.peak_load)),
            Record::Timeline(row) => self.timeline.push(row),
            _ => {}
        }
    }
}
