//! Topologies, sharing rules and transfers, against what their definitions give.

use std::sync::Arc;

use restow_sim::topology::{BCubeSettings, FatTreeSettings, SiteSettings, TreeSettings};
use restow_sim::topology::{Direction, Link, LinkSharing, Route, Routing};
use restow_sim::units::Seconds;
use restow_sim::{Action, Change, Flow, HostId, MigrationNetwork, Place, Plugin, Sharing, SharingRule};

use crate::bench::{Bench, H0, H1, H2, assert_close, assert_near, id};

/// What a link of 1 Gbit/s carries in a second.
const SECOND: f64 = 125e6;

/// When each of some transfers ends that start together.
fn ends_s(bench: &mut Bench, transfers: &[(usize, usize, f64)]) -> Vec<f64> {
    for &(from, to, bytes) in transfers {
        bench.at(0.0, move |_, decision| {
            _ = decision.request(Action::Send { from: HostId::new(from), to: HostId::new(to), bytes })
        });
    }
    bench.run(1e9).requests.iter().map(|request| request.0).collect()
}

fn routing(bench: &Bench) -> Arc<dyn Routing> {
    bench.settings.routing_for(&bench.hosts).unwrap()
}

#[test]
fn krauss_table_i_comes_out_iteration_by_iteration() {
    for (iterations, l1) in [(1, 909.0), (2, 948.0), (3, 950.0)] {
        let mut bench = Bench::new(4, 1);
        let network = &mut bench.settings.network;
        network.sharing = Sharing::Proportional;
        network.iterations = iterations;
        network.host_links = LinkSharing::Shared;
        bench.hosts[2].nic_mbit_s = 100.0;
        let rate_of = |index: usize| {
            // The others outlast it, so its rate never changes.
            let mut transfers = [(1, 0, 1e13), (1, 2, 1e13), (2, 3, 1e13)];
            transfers[index].2 = 125_000.0;
            let mut own = Bench::new(4, 1);
            own.hosts = bench.hosts.clone();
            own.settings = bench.settings.clone();
            (1.0 / ends_s(&mut own, &transfers)[index]).round()
        };
        assert_eq!([0, 1, 2].map(rate_of), [l1, 50.0, 50.0]);
    }
}

#[test]
fn an_equal_share_wastes_what_max_min_hands_on() {
    for (sharing, mbit_s) in [(Sharing::MaxMin, 900.0), (Sharing::Equal, 500.0)] {
        let mut bench = Bench::new(3, 1);
        bench.settings.network.sharing = sharing;
        bench.hosts[2].nic_mbit_s = 100.0;
        assert_close(ends_s(&mut bench, &[(0, 1, SECOND), (0, 2, SECOND)])[0], 1000.0 / mbit_s);
    }
}

#[test]
fn a_tree_shares_its_uplinks_and_adds_the_delay_of_the_highest_switch() {
    let tree = || {
        let mut bench = Bench::new(8, 1);
        let mut tree = TreeSettings::default();
        tree.hosts_per_edge = 2;
        tree.edges_per_aggregate = 2;
        tree.edge_oversubscription = Some(4.0);
        tree.edge_delay = Seconds(0.1);
        tree.aggregate_delay = Seconds(0.2);
        tree.root_delay = Seconds(0.3);
        bench.settings.network.tree = Some(tree);
        bench
    };
    for (to, end_s) in [(1, 1.1), (2, 2.2), (7, 2.3)] {
        assert_close(ends_s(&mut tree(), &[(0, to, SECOND)])[0], end_s);
    }
    assert_close(ends_s(&mut tree(), &[(0, 2, SECOND), (1, 3, SECOND), (2, 0, SECOND)])[1], 4.2);
}

#[test]
fn a_fat_tree_carries_every_shift_at_full_speed() {
    for shift in 1..16 {
        let mut bench = Bench::new(16, 1);
        let mut tree = FatTreeSettings::default();
        tree.ports = 4;
        bench.settings.network.fat_tree = Some(tree);
        assert_eq!(routing(&bench).link_count(), 48);
        for end_s in ends_s(&mut bench, &Vec::from_iter((0..16).map(|host| (host, (host + shift) % 16, SECOND)))) {
            assert_close(end_s, 1.0);
        }
    }
}

#[test]
fn a_bcube_route_has_two_links_for_each_digit_that_differs() {
    for hosts in [27, 11] {
        let mut bench = Bench::new(hosts, 1);
        let mut cube = BCubeSettings::default();
        cube.ports = 3;
        bench.settings.network.bcube = Some(cube);
        for (from, to) in (0..hosts).flat_map(|from| (0..hosts).map(move |to| (from, to))) {
            let digits = [1, 3, 9].into_iter().filter(|unit| from / unit % 3 != to / unit % 3).count();
            assert_eq!(routing(&bench).route(HostId::new(from), HostId::new(to)).unwrap().hops().len(), 2 * digits);
        }
    }
}

fn two_sites(km: f64) -> Bench {
    let site = |name: &str, km: f64| {
        let mut site = SiteSettings::default();
        site.name = name.into();
        site.hosts = 1;
        site.location_km = [0.6 * km, 0.8 * km];
        site
    };
    let mut bench = Bench::new(2, 1);
    bench.settings.network.sites = vec![site("here", 0.0), site("there", km)];
    bench
}

#[test]
fn distance_slows_a_transfer_and_widens_its_scatter() {
    assert_close(ends_s(&mut two_sites(6000.0), &[(0, 1, SECOND)])[0], 0.03 + 1.0 / (1.0 - 0.08 - 0.02));
    for (km, deviation) in [(0.0, 0.05), (1800.0, 0.092), (13_900.0, 0.197)] {
        let rate = |seed: u64| {
            let mut bench = two_sites(km);
            bench.settings.network.scatter = true;
            bench.settings.network.loss_per_1000_km = 0.0;
            bench.settings.seed = seed;
            1.0 / (ends_s(&mut bench, &[(0, 1, SECOND)])[0] - km * 5e-6)
        };
        let spread = ((0..2000).map(|seed| (rate(seed) - 1.0).powi(2)).sum::<f64>() / 2000.0).sqrt();
        assert_near(spread, deviation, 0.06 * deviation);
    }
}

#[test]
fn a_migration_network_keeps_migrations_off_the_main_one() {
    let mut bench = Bench::new(2, 1);
    let mut own = MigrationNetwork::default();
    own.nic_mbit_s = 500.0;
    bench.settings.network.migration = Some(own);
    bench.vm("v", H0, 1.0, SECOND / 1_048_576.0, 0.0).migrate(0.0, "v", H1);
    assert_eq!(ends_s(&mut bench, &[(0, 1, SECOND)]), [2.0, 1.0]);
}

struct OnePipe;

impl Routing for OnePipe {
    fn link_count(&self) -> usize {
        1
    }

    fn link(&self, _: usize) -> Link {
        Link::new(1000.0, 0.0, LinkSharing::PerFlow)
    }

    fn route(&self, _: HostId, _: HostId) -> Option<Route> {
        let mut route = Route::default();
        route.push(0, Direction::Up);
        Some(route)
    }
}

struct FirstTakesAll;

impl SharingRule for FirstTakesAll {
    fn share(&self, capacities: &[f64], flows: &mut [Flow]) {
        for flow in flows.iter_mut().take(1) {
            flow.rate = capacities[flow.uses[0].0];
        }
    }
}

#[test]
fn a_users_own_routing_and_sharing_are_followed() {
    let mut bench = Bench::new(2, 1);
    bench.settings.routing = Some(Plugin(Arc::new(OnePipe)));
    bench.event(0.5, Change::LinkSpeed { link: 0, share: 0.25 });
    assert_eq!(ends_s(&mut bench, &[(0, 1, SECOND); 2]), [2.5, 2.5]);

    let mut bench = Bench::new(2, 1);
    bench.settings.sharing_rule = Some(Plugin(Arc::new(FirstTakesAll)));
    assert_eq!(ends_s(&mut bench, &[(0, 1, SECOND); 2]), [1.0, 2.0]);
}

fn transfer_from_vm(bench: &mut Bench, bytes: f64) {
    bench.at(0.0, move |cluster, decision| {
        decision.request(Action::Transfer { from: Place::Vm(id(cluster, "v")), to: Place::Host(H1), bytes });
    });
}

#[test]
fn suspending_a_vm_hands_its_bandwidth_to_the_others() {
    // The SimGrid VM paper's Fig. 7: a quarter each, and half each for the others while a VM with two is suspended.
    let mut bench = Bench::new(2, 1);
    bench.vm("v", H0, 1.0, 1.0, 0.0);
    for _ in 0..2 {
        transfer_from_vm(&mut bench, 10.0 * SECOND);
    }
    bench.act(4.0, "v", |vm| Action::Suspend { vm }).act(8.0, "v", |vm| Action::Resume { vm });
    let mut ends_s = ends_s(&mut bench, &[(0, 1, 4.0 * SECOND); 2]);
    ends_s.sort_by(f64::total_cmp);
    assert_eq!(ends_s, [4.0, 8.0, 12.0, 12.0, 28.0, 28.0]);
}

#[test]
fn a_transfer_follows_its_vm_to_a_faster_host() {
    let mut bench = Bench::new(3, 1);
    bench.hosts[0].nic_mbit_s = 100.0;
    bench.vm("v", H0, 1.0, 0.0, 0.0);
    transfer_from_vm(&mut bench, 3.0 * SECOND);
    assert_close(bench.migrate(10.0, "v", H2).run(100.0).requests[0].0, 12.0);
}
