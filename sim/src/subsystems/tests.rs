//! Each subsystem alone: in a world, with no engine and none of the others.

use super::admission::Offers;
use super::compute::Compute;
use super::migration::Migrations;
use super::power::Power;
use super::roster::Roster;
use super::transfers::{Storage, Transfers};
use crate::messages::{Due, Purpose, Signal};
use crate::units::{MBIT_S, MIB, Seconds};
use crate::world::{Context, World};
use crate::{HostId, HostSpec, HostState, MigrationModel, Outcome, Place, RequestId, Settings, VmId, VmSpec};

const A: HostId = HostId::new(0);
const B: HostId = HostId::new(1);

fn world(settings: &Settings) -> World {
    World::new(&[HostSpec::new("a", 3, 4096.0), HostSpec::new("b", 3, 4096.0)], settings).unwrap()
}

/// VMs of 1 GiB on the first host, each with its vCPUs and the cores that it asks for.
fn start_vms<const N: usize>(vms: [(f64, f64); N], cx: &mut Context<'_>) -> [VmId; N] {
    let mut roster = Roster::default();
    vms.map(|(vcpus, cores)| {
        let id = roster.add(VmSpec::new("vm", vcpus, 1024.0).into(), None, cx.cluster);
        cx.cluster.put_on_host(id, A);
        cx.cluster.alter(id, |vm| vm.trace_mhz = cores * vm.core_mhz);
        id
    })
}

fn next_due(cx: &mut Context<'_>) -> Due {
    cx.network.reshare(cx.cluster.now_s, cx.agenda, |_, _| {});
    cx.cluster.now_s = cx.agenda.next_time_s();
    cx.agenda.pop_due(cx.cluster.now_s).unwrap()
}

fn next_delivery(cx: &mut Context<'_>) -> Purpose {
    loop {
        let Due::Transfer(transfer) = next_due(cx) else { panic!("only transfers are due") };
        if let Some(purpose) = cx.network.advance(transfer, cx.agenda) {
            return purpose;
        }
    }
}

/// A request whose end goes straight to the inbox.
fn request() -> RequestId {
    RequestId::of_application(0)
}

fn is_done(cx: &Context<'_>) -> bool {
    matches!(cx.inbox.signals.front(), Some(Signal::Finished(_, Outcome::Done)))
}

fn assert_takes_the_time_of(bytes: f64, cx: &Context<'_>) {
    let alone_s = bytes / (cx.cluster.host(A).nic_mbit_s() * MBIT_S);
    assert!((alone_s..alone_s + 0.01).contains(&cx.now_s()), "{} s for {alone_s} s", cx.now_s());
}

#[test]
fn compute_shares_a_full_host_by_vcpus() {
    let mut world = world(&Settings::default());
    let recorder = &mut ();
    let cx = &mut world.context(recorder);
    let vms = start_vms([(2.0, 2.0), (4.0, 4.0)], cx);
    let share = Compute::default().share(A, cx.cluster, cx.agenda);
    let core_mhz = cx.cluster.host(A).core_mhz();
    assert_eq!(share.served_mhz, 3.0 * core_mhz);
    assert_eq!(vms.map(|vm| cx.cluster.live(vm).served_mhz()), [core_mhz, 2.0 * core_mhz]);
}

#[test]
fn power_shuts_an_idle_host_down_and_boots_it_again() {
    let mut settings = Settings { power_off_after: Some(Seconds(60.0)), ..Settings::default() };
    settings.power.shutdown_time = Seconds(0.0);
    settings.power.boot_time = Seconds(90.0);
    let mut world = world(&settings);
    let recorder = &mut ();
    let cx = &mut world.context(recorder);
    let mut power = Power::new(2, &settings);
    power.watch_idleness(A, cx);
    assert!(matches!(next_due(cx), Due::IdleTimeout(A)));
    power.end_idle_timer(A, cx);
    power.switch_off_if_idle(A, cx);
    assert_eq!((cx.now_s(), cx.cluster.host(A).state()), (60.0, HostState::Off));

    power.switch_on(A, request(), cx).unwrap();
    assert!(matches!(next_due(cx), Due::HostTransition(A)) && !is_done(cx));
    power.end_transition(A, cx);
    assert!(cx.now_s() == 150.0 && is_done(cx));
}

#[test]
fn a_naive_migration_takes_the_time_to_send_the_memory_once() {
    let mut settings = Settings::default();
    settings.migration.model = MigrationModel::Naive;
    let mut world = world(&settings);
    let recorder = &mut ();
    let cx = &mut world.context(recorder);
    let [vm] = start_vms([(1.0, 1.0)], cx);
    let mut migrations = Migrations::new(&settings);
    migrations.start(Migrations::check(vm, B, cx).unwrap(), request(), cx);
    let Purpose::Migration(key) = next_delivery(cx) else { panic!("there is no other transfer") };
    assert_eq!(migrations.end_round(key, cx), Some(B));
    assert!(cx.cluster.live(vm).host() == Some(B) && is_done(cx));
    assert_takes_the_time_of(1024.0 * MIB, cx);
}

#[test]
fn a_transfer_waits_while_its_vm_is_suspended() {
    let mut world = world(&Settings::default());
    let recorder = &mut ();
    let cx = &mut world.context(recorder);
    let [vm] = start_vms([(1.0, 0.0)], cx);
    let mut transfers = Transfers::new(Storage::default());
    cx.cluster.set_suspended(vm, true);
    transfers.send([Place::Vm(vm), Place::Host(B)], 1e9, request(), cx).unwrap();
    assert_eq!(cx.network.transfers(), 0);

    cx.cluster.set_suspended(vm, false);
    transfers.follow(vm, cx);
    assert!(matches!(next_delivery(cx), Purpose::Request(_)));
    transfers.deliver(request(), cx);
    assert!(is_done(cx));
    assert_takes_the_time_of(1e9, cx);
}

#[test]
fn admission_offers_the_queue_before_new_arrivals_and_passes_over_what_cannot_fit() {
    let cluster = &mut world(&Settings::default()).cluster;
    let mut roster = Roster::default();
    let [huge, waiting, new] =
        [8192.0, 512.0, 512.0].map(|mib| roster.add(VmSpec::new("vm", 1.0, mib).into(), None, cluster));
    cluster.enqueue(huge);
    cluster.enqueue(waiting);
    cluster.lists.freed.push(A);
    let mut offers = Offers::default();
    offers.open(vec![new], cluster);
    assert_eq!(Vec::from_iter(std::iter::from_fn(|| offers.next(cluster))), [waiting, new]);
}

#[test]
fn accounting_leaves_the_warm_up_out() {
    let mut world = world(&Settings::default());
    let recorder = &mut ();
    let cx = &mut world.context(recorder);
    let [vm] = start_vms([(2.0, 1.5)], cx);
    cx.accounting.count_crash();
    cx.cluster.now_s = 100.0;
    cx.accounting.end_warm_up(100.0, 0.0, |early| early.add_vm(cx.cluster, cx.cluster.live(vm), None, &mut ()));
    cx.cluster.now_s = 300.0;
    cx.accounting.add_vm(cx.cluster, cx.cluster.live(vm), None, &mut ());
    let summary = world.accounting.close(300.0, &mut ());
    assert_eq!((summary.cpu_demand_core_s, summary.host_crashes), (1.5 * 200.0, 0));
}
