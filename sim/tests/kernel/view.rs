//! What a program that drives a simulation sees of the cluster, and foresees of a migration.

use restow_sim::units::Seconds;
use restow_sim::{Change, Cluster, Event, HostId, NetworkModel, Policy, PolicyResult, Simulation, Vm, VmSpec};

use crate::bench::{Bench, H0, H1, assert_close};

/// Takes a VM only at its third offer, so any extra offer changes the run.
struct Choosy(u32);

impl Policy for Choosy {
    fn place(&mut self, vm: &Vm, cluster: &Cluster) -> PolicyResult<Option<HostId>> {
        self.0 += u32::from(vm.name() == "late");
        Ok(cluster.first_fit(vm).filter(|_| vm.name() != "late" || self.0 >= 3))
    }
}

fn cpu(time_s: f64, cores: f64) -> Event {
    Event::new(time_s, Change::Cpu { slot: 0, cores })
}

#[test]
fn the_lists_and_indexes_are_current_whenever_they_are_read() {
    let bench = Bench::new(2, 2);
    let mut policy = Choosy(0);
    let mut recorder = ();
    let mut simulation = Simulation::new(&bench.hosts, &bench.settings, &mut policy, &mut recorder).unwrap();
    assert_eq!(simulation.cluster().changed_hosts().len(), 2);
    let arrive = |time_s, slot, name| Event::new(time_s, Change::arrive(slot, VmSpec::new(name, 4.0, 1024.0)));
    simulation.feed(&[arrive(0.0, 0, "a"), cpu(5.0, 3.0), arrive(5.0, 1, "b")]).unwrap();
    let seen = |cluster: &Cluster| {
        let vm = cluster.find_vm("b").unwrap();
        (cluster.overloaded_hosts().len(), [cluster.first_fit(vm), cluster.best_fit(vm)])
    };
    assert_eq!(seen(simulation.cluster()), (1, [Some(H1); 2]));
    simulation.feed(&[cpu(5.0, 1.0)]).unwrap();
    assert_eq!(seen(simulation.cluster()), (0, [Some(H0); 2]));
}

#[test]
fn looking_between_events_changes_nothing() {
    let arrive = |slot, name| Event::new(0.0, Change::arrive(slot, VmSpec::new(name, 2.0, 1024.0)));
    // At 10 s the host gains room and loses it within the instant. It really gains some at 20 s and 30 s.
    let events = [
        arrive(0, "a"),
        cpu(0.0, 1.5),
        arrive(1, "late"),
        cpu(10.0, 0.1),
        cpu(10.0, 1.5),
        cpu(20.0, 1.0),
        cpu(30.0, 0.5),
    ];
    for chunk in [1, events.len()] {
        let bench = Bench::new(1, 2);
        let mut policy = Choosy(0);
        let mut recorder = ();
        let mut simulation = Simulation::new(&bench.hosts, &bench.settings, &mut policy, &mut recorder).unwrap();
        for events in events.chunks(chunk) {
            simulation.feed(events).unwrap();
        }
        assert_eq!(simulation.finish(60.0).unwrap().waited_vm_s, 30.0);
    }
}

#[test]
fn a_migration_takes_the_time_that_was_foreseen() {
    for (dirty_mib_s, throttles, model) in [
        (50.0, false, NetworkModel::Ideal),
        (100.0, false, NetworkModel::Tcp),
        (130.0, false, NetworkModel::Ideal),
        (300.0, true, NetworkModel::Ideal),
    ] {
        let mut bench = Bench::new(2, 2);
        bench.settings.network.model = model;
        bench.settings.network.latency = Seconds(1e-4);
        bench.settings.migration.dirty_mib_s = dirty_mib_s;
        bench.settings.migration.auto_converge = throttles.then(Default::default);
        let foreseen_s = std::rc::Rc::new(std::cell::Cell::new(None));
        let note = foreseen_s.clone();
        bench.vm("a", H0, 1.0, 2048.0, 1.0).at(1.0, move |cluster, decision| {
            let vm = cluster.find_vm("a").unwrap();
            note.set(cluster.migration_time_s(vm, H1));
            decision.migrate(vm.id(), H1);
        });
        let migration = bench.run(2000.0).migrations.remove(0);
        assert_eq!(foreseen_s.get().is_some(), dirty_mib_s != 130.0);
        assert_close(migration.end_s.unwrap_or(1.0) - migration.start_s, foreseen_s.get().unwrap_or(0.0));
    }
}
