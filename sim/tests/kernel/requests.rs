//! Plans, decision time, and policies that misbehave.

use restow_sim::units::{MIB, Seconds};
use restow_sim::{
    Action, Change, Cluster, Decision, DecisionTime, Event, Notice, Outcome, Policy, PolicyResult, Refusal, SimError,
    Simulation,
};

use crate::bench::{Bench, H0, H1, H2, assert_close, id};

/// `a` can only take the place of `b` once that has gone.
fn chain() -> Bench {
    let mut bench = Bench::new(3, 4);
    bench.vm("a", H0, 1.0, 5e9 / MIB, 0.0).vm("b", H1, 1.0, 5e9 / MIB, 0.0).at(0.0, |cluster, decision| {
        let first = decision.migrate(id(cluster, "b"), H2);
        decision.request_after(Action::Migrate { vm: id(cluster, "a"), to: H1 }, &[first]);
    });
    bench
}

#[test]
fn a_step_begins_when_the_one_before_it_ends() {
    let seen = chain().run(100.0);
    assert_close(seen.migrations[1].start_s, 40.0);
    assert_eq!(seen.host_of("a"), "h1");
}

#[test]
fn a_plan_stops_at_a_failed_step_but_not_at_a_vm_that_has_ended() {
    let seen = chain().event(5.0, Change::HostLeave { host: H2 }).run(100.0);
    assert_eq!(seen.requests, [(5.0, Outcome::Aborted), (5.0, Outcome::Refused(Refusal::EarlierStepFailed))]);
    assert_eq!(chain().end(5.0, "b").run(100.0).migrations[1].start_s, 5.0);
}

#[test]
fn actions_wait_for_a_decision_time_that_grows_with_the_cluster() {
    let mut bench = chain();
    bench.settings.decision_time = DecisionTime::by_size(Seconds(1.0), Seconds(0.5), Seconds(0.25));
    assert_eq!(bench.run(100.0).migrations[0].start_s, 1.0 + 3.0 * 0.5 + 2.0 * 0.25);
}

#[derive(Default)]
struct Watcher {
    reviews: Vec<(f64, Vec<String>)>,
}

impl Policy for Watcher {
    fn period_s(&self) -> Option<f64> {
        Some(10.0)
    }

    fn review(&mut self, cluster: &Cluster, _: &mut Decision) -> PolicyResult {
        self.reviews.push((cluster.now_s(), cluster.changed_hosts().map(|host| host.name().to_owned()).collect()));
        Ok(())
    }
}

#[test]
fn a_review_is_told_what_changed_and_skipped_while_the_last_is_being_decided() {
    let mut bench = Bench::new(2, 1);
    let mut watcher = Watcher::default();
    bench.settings.decision_time = DecisionTime::by_size(Seconds(15.0), Seconds(0.0), Seconds(0.0));
    bench.vm("a", H1, 1.0, 1.0, 0.0).demand(30.0, "a", 1.0).run_with(&mut watcher, 55.0);
    let reviews: Vec<_> = watcher.reviews.iter().map(|(time_s, hosts)| (*time_s, hosts.join(" "))).collect();
    assert_eq!(reviews, [(10.0, "h0 h1".to_owned()), (30.0, "h1".to_owned()), (50.0, String::new())]);
}

struct Restless;

impl Policy for Restless {
    fn start(&mut self, _: &Cluster, decision: &mut Decision) -> PolicyResult {
        decision.wake_at(1.0, 0);
        Ok(())
    }

    fn notice(&mut self, _: Notice, cluster: &Cluster, decision: &mut Decision) -> PolicyResult {
        self.start(cluster, decision)
    }
}

fn outcome(policy: &mut dyn Policy, events: &[Event]) -> Result<(), SimError> {
    let bench = Bench::new(1, 1);
    let mut recorder = ();
    let mut simulation = Simulation::new(&bench.hosts, &bench.settings, policy, &mut recorder)?;
    simulation.feed(events)?;
    simulation.finish(10.0).map(drop)
}

#[test]
fn a_policy_that_never_lets_time_pass_fails_its_run() {
    assert!(matches!(outcome(&mut Restless, &[]), Err(SimError::Policy { time_s: 1.0, .. })));
}

#[test]
fn a_workload_that_contradicts_itself_is_an_error() {
    let arrival = Event::new(2.0, Change::arrive(0, restow_sim::VmSpec::new("a", 1.0, 1.0)));
    let faults = [
        Event::new(1.0, Change::End { slot: 0 }),
        Event::new(f64::NAN, Change::End { slot: 0 }),
        Event::new(3.0, Change::End { slot: 1 }),
        Event::new(3.0, Change::Cpu { slot: 0, cores: -1.0 }),
        Event::new(3.0, Change::HostLeave { host: H1 }),
        arrival.clone(),
    ];
    for fault in faults {
        let result = outcome(&mut Watcher::default(), &[arrival.clone(), fault.clone()]);
        assert!(matches!(result, Err(SimError::Workload { .. })), "{fault:?}");
    }
}
