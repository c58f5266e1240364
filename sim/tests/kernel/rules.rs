//! The simulator holds a policy to the rules, and hosts that crash.

use restow_sim::rules::{Constraint, Resource, Rule};
use restow_sim::{Action, Change, HostId, Outcome, Refusal, VmSpec};

use crate::bench::{Bench, H0, H1, H2, id};

type Named = Rule<std::sync::Arc<str>, HostId, Resource>;

const REFUSED: Outcome = Outcome::Refused(Refusal::Rule);

/// `a` is on the first host and `b` on the second, and the third is empty.
fn under(rule: Named) -> Bench {
    let mut bench = Bench::new(3, 4);
    bench.settings.rules = vec![Constraint::new(rule, None)];
    bench.vm("a", H0, 2.0, 1000.0, 0.1).vm("b", H1, 2.0, 1000.0, 0.1);
    bench
}

fn names<const N: usize>(names: [&str; N]) -> Vec<std::sync::Arc<str>> {
    names.map(Into::into).into()
}

#[test]
fn each_rule_refuses_the_move_that_breaks_it_and_allows_the_other() {
    let (a, b, both) = (names(["a"]), names(["b"]), names(["a", "b"]));
    let keep_a_off_h1 = [
        Rule::Spread { vms: both.clone() },
        Rule::Ban { vms: a.clone(), hosts: vec![H1] },
        Rule::Fence { vms: a.clone(), hosts: vec![H0, H2] },
        Rule::Lonely { vms: b.clone() },
        Rule::Among { vms: a.clone(), host_groups: vec![vec![H0], vec![H2]] },
        Rule::Split { vm_groups: vec![a.clone(), b.clone()] },
        Rule::SplitAmong { vm_groups: vec![a.clone(), b.clone()], host_groups: vec![vec![H0, H2], vec![H1]] },
        Rule::ResourceCapacity { hosts: vec![H1], resource: Resource::Memory, amount: 1999.0 },
        Rule::RunningCapacity { hosts: vec![H1], count: 1 },
        Rule::Preserve { vms: both.clone(), resource: Resource::Cpu, amount: 3.0 },
        Rule::Quarantine { hosts: vec![H1] },
    ];
    for rule in keep_a_off_h1 {
        let seen = under(rule.clone()).migrate(1.0, "a", H1).migrate(2.0, "a", H2).run(60.0);
        assert_eq!([seen.requests[0].1, seen.requests[1].1], [REFUSED, Outcome::Done], "{rule:?}");
        assert_eq!(seen.summary.rules_broken_s, 0.0, "{rule:?}");
    }
    for rule in
        [Rule::Root { vms: a }, Rule::Offline { hosts: vec![H2] }, Rule::MaxOnline { hosts: vec![H1, H2], count: 1 }]
    {
        let seen = under(rule.clone()).migrate(1.0, "a", H2).migrate(1.0, "b", H0).run(60.0);
        assert_eq!([seen.requests[0].1, seen.requests[1].1], [REFUSED, Outcome::Done], "{rule:?}");
        assert_eq!(seen.summary.rules_broken_s, 0.0, "{rule:?}");
    }
}

#[test]
fn online_and_running_refuse_to_stop_things() {
    let seen = under(Rule::Online { hosts: vec![H2] }).act(1.0, "", |_| Action::PowerOff { host: H2 }).run(9.0);
    assert_eq!(seen.requests[0].1, REFUSED);
    let seen = under(Rule::Running { vms: names(["a"]) }).act(1.0, "a", |vm| Action::Suspend { vm }).run(9.0);
    assert_eq!(seen.requests[0].1, REFUSED);
}

#[test]
fn a_gathered_group_may_move_together_and_not_apart() {
    let mut bench = under(Rule::Gather { vms: names(["a", "c"]) });
    bench.vm("c", H0, 1.0, 1.0, 0.0).migrate(1.0, "a", H2);
    let seen = bench
        .at(2.0, |cluster, decision| {
            ["a", "c"].into_iter().for_each(|name| _ = decision.migrate(id(cluster, name), H2))
        })
        .run(60.0);
    assert_eq!(
        (seen.requests[0].1, seen.host_of("a"), seen.host_of("c"), seen.summary.rules_broken_s),
        (REFUSED, "h2", "h2", 0.0)
    );
}

#[test]
fn placement_obeys_rules_and_waits_until_they_allow_it() {
    let mut bench = under(Rule::Spread { vms: names(["a", "b", "c", "d"]) });
    let seen = bench
        .arrive(1.0, VmSpec::new("c", 1.0, 1.0), 0.0)
        .arrive(1.0, VmSpec::new("d", 1.0, 1.0), 0.0)
        .end(5.0, "b")
        .run(9.0);
    assert_eq!((seen.host_of("c"), seen.host_of("d"), seen.vms["d"].start_s), ("h2", "h1", Some(5.0)));
}

#[test]
fn overbooking_lets_more_in_and_limits_the_requests() {
    let mut bench = Bench::new(1, 4);
    bench.settings.rules =
        vec![Constraint::new(Rule::Overbook { hosts: vec![H0], resource: Resource::Memory, ratio: 1.5 }, None)];
    for number in 0..5 {
        bench.arrive(0.0, VmSpec::new(format!("v{number}"), 1.0, 4096.0), 0.0);
    }
    assert_eq!(bench.run(9.0).summary.vms_rejected, 2);
}

#[test]
fn a_rule_that_the_trace_breaks_is_timed_until_it_is_mended() {
    let seen = under(Rule::Ban { vms: names(["a"]), hosts: vec![H0] }).migrate(7.0, "a", H2).run(60.0);
    assert_eq!(seen.summary.rules_broken_s, 7.0);
}

#[test]
fn a_crash_aborts_migrations_and_its_vms_stay_or_restart() {
    for (keeps_vms, served_core_s, host) in [(true, 40.0, "h0"), (false, 60.0, "h1")] {
        let mut bench = Bench::new(2, 4);
        bench.vm("a", H0, 1.0, 4000.0, 1.0).migrate(0.0, "a", H1).event(5.0, Change::HostFail { host: H0, keeps_vms });
        let seen = bench.migrate(6.0, "a", H0).event(25.0, Change::HostRecover { host: H0 }).run(60.0);
        assert_eq!((seen.requests[0], seen.migrations.len()), ((5.0, Outcome::Aborted), 1));
        assert_eq!((seen.vms["a"].served, seen.host_of("a"), seen.summary.host_crashes), (served_core_s, host, 1));
    }
}
