//! A policy that makes random requests, and holds the indexes against scans.

use std::cmp::Reverse;

use rand::RngExt;
use restow_sim::random::Stream;
use restow_sim::{Action, Cluster, Decision, Host, HostId, Place, Policy, PolicyResult, Vm, VmId};

use crate::world::pick;

pub struct Monkey {
    pub random: Stream,
}

impl Policy for Monkey {
    fn place(&mut self, vm: &Vm, cluster: &Cluster) -> PolicyResult<Option<HostId>> {
        let mut fitting: Vec<&Host> = cluster.hosts().iter().filter(|host| cluster.fits(vm, host.id())).collect();
        fitting.sort_by_key(|host| !host.state().is_awake());
        let listed: Vec<HostId> = cluster.fitting_hosts(vm, HostId::new(0)).collect();
        assert_eq!(listed, fitting.iter().map(|host| host.id()).collect::<Vec<_>>());
        let best = cluster.best_fit(vm);
        let worst = cluster.worst_fit(vm);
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
        let random = &mut self.random;
        let mut earlier = Vec::new();
        let vms: Vec<VmId> = cluster.vms().map(Vm::id).chain([VmId::NONE]).collect();
        for _ in 0..random.random_range(0..5) {
            let vm = pick(random, &vms);
            let host = pick(random, &cluster.hosts().iter().map(Host::id).collect::<Vec<_>>());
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
