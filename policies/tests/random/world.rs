//! Random platforms, workloads and crashes.

use std::sync::Arc;

use rand::RngExt;
use rand::seq::IndexedRandom;
use restow_sim::random::Stream;
use restow_sim::rules::{Constraint, Rule};
use restow_sim::units::Seconds;
use restow_sim::{
    AutoConverge, Basis, Change, DecisionTime, Event, HostId, HostSpec, MigrationModel, MigrationSettings,
    NetworkModel, OnTimeout, PeakPrediction, Progress, Settings, Size, VmSpec,
};

pub const END_S: f64 = 200.0;

#[derive(Default)]
pub struct World {
    pub hosts: Vec<HostSpec>,
    pub settings: Settings,
    pub events: Vec<Event>,
    pub demand_core_s: f64,
}

impl World {
    pub fn draw(random: &mut Stream) -> Self {
        let mut world = random_platform(random);
        world.demand_core_s = add_random_workload(&mut world, random);
        add_random_mishaps(&mut world, random);
        vary_migration(&mut world.settings.migration, random);
        add_timed_rules(&mut world, random);
        vary_allocation(&mut world, random);
        world.events.sort_by(|a, b| a.time_s.total_cmp(&b.time_s));
        world
    }

    fn event(&mut self, time_s: f64, change: Change) {
        self.events.push(Event::new(time_s, change));
    }
}

pub fn pick<T: Clone>(random: &mut Stream, options: &[T]) -> T {
    options.choose(random).unwrap().clone()
}

fn random_size(random: &mut Stream) -> Size {
    Size::new(pick(random, &[0.5, 1.0, 2.0, 4.0]), pick(random, &[0.0, 100.0, 1024.0, 3000.0]))
}

fn random_platform(random: &mut Stream) -> World {
    let host = |number: usize| HostSpec::new(format!("h{number}"), 4, 8192.0);
    let mut world = World { hosts: (0..random.random_range(1..12)).map(host).collect(), ..World::default() };
    for host in &mut world.hosts {
        host.cores = pick(random, &[1.0, 2.5, 8.0]);
        host.core_mhz = pick(random, &[1000.0, 2660.0]);
        host.nic_mbit_s = pick(random, &[1000.0, 10_000.0]);
        host.present = random.random_bool(0.9);
    }
    let settings = &mut world.settings;
    settings.admission.cpu = pick(random, &[Basis::Use, Basis::Request]);
    settings.admission.memory = pick(random, &[Basis::Use, Basis::Request]);
    settings.admission.cpu_overcommit = pick(random, &[1.0, 2.0, f64::INFINITY]);
    settings.network.model = pick(random, &[NetworkModel::Ideal, NetworkModel::Tcp]);
    settings.network.latency = Seconds(pick(random, &[0.0, 1e-4]));
    settings.network.backbone_mbit_s = pick(random, &[None, Some(2000.0)]);
    settings.migration.dirty_mib_s = pick(random, &[0.0, 20.0, 200.0]);
    settings.migration.timeout = pick(random, &[None, Some(Seconds(9.0))]);
    settings.migration.on_timeout = pick(random, &[OnTimeout::Abort, OnTimeout::Force]);
    settings.migration.auto_converge = pick(random, &[None, Some(AutoConverge::default())]);
    settings.power.boot_time = Seconds(pick(random, &[0.0, 7.0]));
    settings.power.shutdown_time = Seconds(pick(random, &[0.0, 3.0]));
    settings.power_off_after = pick(random, &[None, Some(Seconds(0.0)), Some(Seconds(5.0))]);
    settings.decision_time = DecisionTime::by_size(Seconds(pick(random, &[0.0, 1.0])), Seconds(0.0), Seconds(0.0));
    match random.random_range(0..4) {
        0 => {
            settings.network =
                serde_json::from_str(r#"{ "tree": { "hosts_per_edge": 3, "edges_per_aggregate": 2 } }"#).unwrap()
        }
        1 => settings.network = serde_json::from_str(r#"{ "fat_tree": { "ports": 4 }, "sharing": "equal" }"#).unwrap(),
        _ => {}
    }
    settings.audit = true;
    for number in 0..2 {
        let mut node = HostSpec::new(format!("s{number}"), 1, 1024.0);
        node.takes_vms = false;
        world.hosts.push(node);
    }
    world
}

/// Returns the CPU that the workload demands. Times are whole, so that many events coincide.
fn add_random_workload(world: &mut World, random: &mut Stream) -> f64 {
    let mut demand_core_s = 0.0;
    for slot in 0..random.random_range(1..40) {
        let mut spec = VmSpec::new(format!("v{slot}"), 1.0, 0.0);
        let mut time_s = f64::from(random.random_range(0..100));
        let mut cores = 0.3;
        spec.size = random_size(random);
        spec.host = random.random_bool(0.3).then(|| pick(random, &world.hosts).name);
        spec.core_mhz = Some(1000.0);
        world.event(time_s, Change::arrive(slot, spec));
        world.event(time_s, Change::Cpu { slot, cores });
        loop {
            let next_s = END_S.min(time_s + f64::from(random.random_range(0..20)));
            demand_core_s += cores * (next_s - std::mem::replace(&mut time_s, next_s));
            let change = match random.random_range(0..20) {
                _ if time_s == END_S => break,
                0 => Change::End { slot },
                1 => Change::Suspend { slot },
                2 | 3 => Change::Resume { slot },
                4 => Change::Resize { slot, size: Arc::new(random_size(random)) },
                _ => {
                    cores = f64::from(random.random_range(0..25)) / 10.0;
                    Change::Usage { slot, cores, memory_mib: random.random_range(0.0..2000.0) }
                }
            };
            world.event(time_s, change.clone());
            if matches!(change, Change::End { .. }) {
                break;
            }
        }
    }
    demand_core_s
}

fn add_random_mishaps(world: &mut World, random: &mut Stream) {
    for _ in 0..random.random_range(0..14) {
        let host = HostId::new(random.random_range(0..world.hosts.len()));
        let changes = [
            Change::HostJoin { host },
            Change::HostLeave { host },
            Change::HostFail { host, keeps_vms: random.random_bool(0.5) },
            Change::HostRecover { host },
            Change::HostResize { host, cores: 2.0, memory_mib: pick(random, &[2048.0, 16_384.0]) },
            Change::HostSpeed { host, share: pick(random, &[0.3, 1.0, 1.5]) },
            Change::LinkSpeed { link: host.index() as u32, share: pick(random, &[0.0, 0.5, 1.0]) },
        ];
        let time_s = f64::from(random.random_range(0..200));
        let change = pick(random, &changes);
        if matches!(change, Change::HostFail { .. }) && time_s < 150.0 {
            world.event(time_s + pick(random, &[0.0, 3.0, 40.0]), Change::HostRecover { host });
        }
        world.event(time_s, change);
    }
}

fn vary_migration(migration: &mut MigrationSettings, random: &mut Stream) {
    migration.max_per_host = pick(random, &[None, None, Some(1), Some(2)]);
    migration.max_in_all = pick(random, &[None, None, Some(1), Some(3)]);
    migration.source_cores_per_gbit_s = pick(random, &[None, Some(0.5)]);
    migration.destination_cores_per_gbit_s = pick(random, &[None, None, Some(2.0)]);
    if random.random_bool(0.5) {
        migration.model = MigrationModel::Qemu;
        migration.max_downtime = Seconds(0.3);
        migration.working_set = pick(random, &[0.0, 0.02, 0.9]);
        migration.hot_share = pick(random, &[None, Some(0.1)]);
        migration.hot_writes = migration.hot_share.map(|_| 0.9);
        migration.xbzrle = random.random_bool(0.3).then(Default::default);
        let post_copy = pick(random, &["null", "null", "{}", r#"{ "after": 2, "mbit_s": 300 }"#]);
        migration.post_copy = serde_json::from_str(post_copy).unwrap();
    }
}

fn add_timed_rules(world: &mut World, random: &mut Stream) {
    for _ in 0..pick(random, &[0, 0, 1, 3]) {
        let hosts = vec![HostId::new(random.random_range(0..world.hosts.len()))];
        let vms = vec!["v0".into(), "v1".into(), "v2".into()];
        let rules = [
            Rule::Offline { hosts: hosts.clone() },
            Rule::Offline { hosts: hosts.clone() },
            Rule::Ban { vms: vms.clone(), hosts },
            Rule::Spread { vms },
        ];
        let from_s = f64::from(random.random_range(0..190));
        let until_s = from_s + pick(random, &[1.0, 30.0, f64::INFINITY]);
        world.settings.rules.push(Constraint::new(pick(random, &rules), None).during(from_s, until_s));
    }
}

fn vary_allocation(world: &mut World, random: &mut Stream) {
    world.settings.progress = pick(random, &[Progress::Time, Progress::Time, Progress::Work]);
    if random.random_bool(0.2) {
        let mut peak = PeakPrediction::default();
        peak.period = Seconds(4.0);
        peak.history = Seconds(20.0);
        peak.learning = Seconds(8.0);
        world.settings.admission.cpu = Basis::Peak;
        world.settings.admission.peak = Some(peak);
    }
    let names = &["gpu", "ssd", "nic"][..pick(random, &[0, 0, 1, 3])];
    for (number, host) in world.hosts.iter_mut().enumerate() {
        let amounts = if number == 0 { [2.0; 3] } else { [0.0, 1.0, 4.0] };
        host.resources = names.iter().map(|&name| (name, pick(random, &amounts))).collect();
    }
    for event in &mut world.events {
        if let Change::Arrive { spec, .. } = &mut event.change {
            Arc::make_mut(spec).resources =
                names.iter().map(|&name| (name, pick(random, &[0.0, 0.0, 0.3, 1.0]))).collect();
        }
    }
}
