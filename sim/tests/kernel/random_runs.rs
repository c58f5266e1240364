//! Random platforms, workloads and requests under the audit, with the indexes held against scans.

use std::cmp::Reverse;
use std::sync::Arc;

use proptest::prelude::{ProptestConfig, any, proptest};
use rand::RngExt;
use rand::seq::IndexedRandom;
use restow_sim::random::{Stream, stream};
use restow_sim::units::Seconds;
use restow_sim::{
    Action, AutoConverge, Basis, Change, Cluster, Decision, DecisionTime, Host, HostId, NetworkModel, OnTimeout, Place,
    Policy, PolicyResult, Size, Vm, VmId, VmSpec,
};

use crate::bench::Bench;

const END_S: f64 = 200.0;

fn pick<T: Clone>(random: &mut Stream, options: &[T]) -> T {
    options.choose(random).unwrap().clone()
}

fn random_size(random: &mut Stream) -> Size {
    Size::new(pick(random, &[0.5, 1.0, 2.0, 4.0]), pick(random, &[0.0, 100.0, 1024.0, 3000.0]))
}

fn random_platform(random: &mut Stream) -> Bench {
    let mut bench = Bench::new(random.random_range(1..12), 4);
    for host in &mut bench.hosts {
        (host.cores, host.core_mhz) = (pick(random, &[1.0, 2.5, 8.0]), pick(random, &[1000.0, 2660.0]));
        (host.nic_mbit_s, host.present) = (pick(random, &[1000.0, 10_000.0]), random.random_bool(0.9));
    }
    let settings = &mut bench.settings;
    (settings.admission.cpu, settings.admission.memory) =
        (pick(random, &[Basis::Use, Basis::Request]), pick(random, &[Basis::Use, Basis::Request]));
    settings.admission.cpu_overcommit = pick(random, &[1.0, 2.0, f64::INFINITY]);
    (settings.network.model, settings.network.latency) =
        (pick(random, &[NetworkModel::Ideal, NetworkModel::Tcp]), Seconds(pick(random, &[0.0, 1e-4])));
    settings.network.backbone_mbit_s = pick(random, &[None, Some(2000.0)]);
    settings.migration.dirty_mib_s = pick(random, &[0.0, 20.0, 200.0]);
    (settings.migration.timeout, settings.migration.on_timeout) =
        (pick(random, &[None, Some(Seconds(9.0))]), pick(random, &[OnTimeout::Abort, OnTimeout::Force]));
    settings.migration.auto_converge = pick(random, &[None, Some(AutoConverge::default())]);
    (settings.power.boot_time, settings.power.shutdown_time) =
        (Seconds(pick(random, &[0.0, 7.0])), Seconds(pick(random, &[0.0, 3.0])));
    settings.power_off_after = pick(random, &[None, Some(Seconds(0.0)), Some(Seconds(5.0))]);
    settings.decision_time = DecisionTime::by_size(Seconds(pick(random, &[0.0, 1.0])), Seconds(0.0), Seconds(0.0));
    bench
}

/// Returns the CPU that the workload demands. Times are whole, so that many events coincide.
fn add_random_workload(bench: &mut Bench, random: &mut Stream) -> f64 {
    let mut demand_core_s = 0.0;
    for slot in 0..random.random_range(1..40) {
        let (mut spec, mut time_s, mut cores) =
            (VmSpec::new(format!("v{slot}"), 1.0, 0.0), f64::from(random.random_range(0..100)), 0.3);
        spec.size = random_size(random);
        spec.host = random.random_bool(0.3).then(|| pick(random, &bench.hosts).name);
        bench.arrive(time_s, spec, cores);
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
            bench.event(time_s, change.clone());
            if matches!(change, Change::End { .. }) {
                break;
            }
        }
    }
    for _ in 0..random.random_range(0..10) {
        let host = HostId::new(random.random_range(0..bench.hosts.len()));
        let resize = Change::HostResize { host, cores: 2.0, memory_mib: pick(random, &[2048.0, 16_384.0]) };
        bench.event(
            f64::from(random.random_range(0..200)),
            pick(random, &[Change::HostJoin { host }, Change::HostLeave { host }, resize]),
        );
    }
    demand_core_s
}

/// Asks for anything at all, and checks the searches whenever it places a VM.
struct Monkey {
    random: Stream,
}

impl Policy for Monkey {
    fn place(&mut self, vm: &Vm, cluster: &Cluster) -> PolicyResult<Option<HostId>> {
        let mut fitting: Vec<&Host> = cluster.hosts().iter().filter(|host| cluster.fits(vm, host.id())).collect();
        fitting.sort_by_key(|host| !host.state().is_awake());
        let listed: Vec<HostId> = cluster.fitting_hosts(vm, HostId::new(0)).collect();
        assert_eq!(listed, fitting.iter().map(|host| host.id()).collect::<Vec<_>>());
        let (best, worst) = (cluster.best_fit(vm), cluster.worst_fit(vm));
        let room = |host: &Host| (host.room().cpu_mhz as f32).abs().to_bits();
        assert_eq!(
            best,
            fitting.iter().min_by_key(|host| (!host.state().is_awake(), room(host))).map(|host| host.id())
        );
        assert_eq!(
            worst,
            fitting.iter().min_by_key(|host| (!host.state().is_awake(), Reverse(room(host)))).map(|host| host.id())
        );
        Ok(pick(&mut self.random, &[best, worst]))
    }

    fn period_s(&self) -> Option<f64> {
        Some(2.0)
    }

    fn review(&mut self, cluster: &Cluster, decision: &mut Decision) -> PolicyResult {
        for vm in cluster.waiting_vms() {
            assert!(
                cluster.hosts().iter().all(|host| !cluster.fits(vm, host.id())),
                "{} waits although it fits",
                vm.name()
            );
        }
        assert!(
            cluster.overloaded_hosts().map(Host::id).eq(cluster
                .hosts()
                .iter()
                .filter(|host| host.is_overloaded())
                .map(Host::id))
        );
        let (random, mut earlier) = (&mut self.random, Vec::new());
        let vms: Vec<VmId> = cluster.vms().map(Vm::id).chain([VmId::NONE]).collect();
        for _ in 0..random.random_range(0..5) {
            let (vm, host) =
                (pick(random, &vms), pick(random, &cluster.hosts().iter().map(Host::id).collect::<Vec<_>>()));
            let action = match random.random_range(0..20) {
                0 => Action::Suspend { vm },
                1 => Action::Resume { vm },
                2 => Action::ShutDown { vm },
                3 | 4 => Action::Start { vm, on: host },
                5 => Action::SetCap { vm, cores: pick(random, &[None, Some(0.0), Some(0.7)]) },
                6 => Action::SetPriority { vm, priority: 3.0 },
                7 => Action::Pin { vm, cores: pick(random, &[vec![], vec![0], vec![0, 1], vec![1, 2]]) },
                8 => Action::PowerOn { host },
                9 => Action::PowerOff { host },
                10 => Action::Compute { on: Place::Host(host), mhz_s: pick(random, &[0.0, 5000.0]) },
                11 => Action::Send { from: HostId::new(0), to: host, bytes: pick(random, &[0.0, 1e9]) },
                _ => Action::Migrate { vm, to: host },
            };
            let after = if random.random_bool(0.3) { earlier.as_slice() } else { &[] };
            earlier.push(decision.request_after(action, after));
        }
        Ok(())
    }
}

fn digest_of_random_run(seed: u64) -> u64 {
    let mut random = stream(seed, "world");
    let mut bench = random_platform(&mut random);
    let demand_core_s = add_random_workload(&mut bench, &mut random);
    let summary = bench.run_with(&mut Monkey { random }, END_S).summary;
    crate::bench::assert_close(summary.cpu_demand_core_s, demand_core_s);
    summary.digest
}

proptest! {
    #![proptest_config(ProptestConfig { failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn any_run_passes_the_audit_and_repeats(seed in any::<u64>()) {
        assert_eq!(digest_of_random_run(seed), digest_of_random_run(seed));
    }
}
