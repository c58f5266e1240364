//! Random platforms, workloads, crashes and policies under the audit. `PROPTEST_CASES` says how many.

mod monkey;
mod world;

use proptest::prelude::{ProptestConfig, any, proptest};
use proptest::test_runner::RngSeed;
use restow_policies::{PolicyKind, Registry, Setup, register_built_in};
use restow_sim::random::stream;
use restow_sim::{Engine, Policy, Progress, Simulation};
use serde_json::{Value, json};

use monkey::Monkey;
use world::{END_S, World, pick};

/// Builds the policy of one kind.
struct Choice<'a> {
    kind: &'a str,
    keys: Value,
    setup: Setup<'a>,
    built: Option<Box<dyn Policy>>,
}

impl Registry for Choice<'_> {
    fn add<K: PolicyKind>(&mut self, kind: &'static str) {
        if kind == self.kind {
            self.built = Some(serde_json::from_value::<K>(self.keys.clone()).unwrap().build(&self.setup).unwrap());
        }
    }
}

fn random_policy(world: &World, seed: u64) -> Box<dyn Policy> {
    let random = &mut stream(seed, "policy");
    let placement = pick(random, &["first-fit", "round-robin", "best-fit", "worst-fit", "random"]);
    let period = pick(random, &[3, 10]);
    let solver = pick(random, &["entropy", "ffd-lazy", "ffd-optimistic"]);
    let detector = pick(random, &["thr", "iqr", "mad", "lr", "lrr"]);
    let selector = pick(random, &["mmt", "mu", "mc", "rs"]);
    let kinds = [
        ("static", json!({ "placement": placement })),
        ("ffd", json!({ "period": period, "placement": placement, "repair": pick(random, &["lazy", "optimistic"]) })),
        ("entropy", json!({ "period": period, "effort": 0.02, "mode": pick(random, &["repair", "consolidate"]) })),
        ("beloglazov", json!({ "period": period, "detector": detector, "selector": selector })),
        ("forecast", json!({ "period": period })),
        ("lifetime", json!({ "knows": pick(random, &["history", "column", "oracle"]) })),
        ("balance", json!({ "period": period, "rest": 5 })),
        ("snooze", json!({ "period": period, "solver": solver })),
        ("dvms", json!({ "period": 2, "solver": solver })),
        ("monkey", Value::Null),
        ("monkey", Value::Null),
    ];
    let (kind, keys) = pick(random, &kinds);
    if kind == "monkey" {
        return Box::new(Monkey { random: random.clone() });
    }
    let mut choice = Choice { kind, keys, setup: Setup::new(kind, seed, &world.hosts, &world.settings), built: None };
    register_built_in(&mut choice);
    choice.built.unwrap()
}

fn digest_of_random_run(seed: u64) -> u64 {
    let world = World::draw(&mut stream(seed, "world"));
    let mut policy = random_policy(&world, seed);
    let mut recorder = ();
    let mut simulation = Simulation::new(&world.hosts, &world.settings, &mut *policy, &mut recorder).unwrap();
    simulation.feed(&world.events).unwrap();
    let summary = simulation.finish(END_S).unwrap();
    if world.settings.progress == Progress::Time {
        assert!((summary.cpu_demand_core_s - world.demand_core_s).abs() <= 1e-9 * world.demand_core_s.max(1.0));
    } else {
        // No VM's clock is ahead of the run's, and none is served more than its trace asks for.
        assert!(summary.cpu_served_core_s <= world.demand_core_s + 1e-6);
        assert!(summary.slowdown_mean.is_none_or(|slowdown| slowdown >= 1.0 - 1e-9));
    }
    assert!(summary.cpu_served_core_s <= summary.cpu_demand_core_s * (1.0 + 1e-9) && summary.energy_kwh.is_finite());
    summary.digest
}

/// Stops at a random prompt. A clone then goes on in another thread, and the engine itself here.
fn digests_of_an_engine_and_its_clone(seed: u64) -> [u64; 2] {
    let world = World::draw(&mut stream(seed, "world"));
    let mut engine = Engine::new(&world.hosts, &world.settings, Some(2.0)).unwrap();
    engine.add_events(world.events);
    let mut monkey = Monkey { random: stream(seed, "monkey") };
    for _ in 0..seed % 100 {
        engine.ask(&mut monkey).unwrap();
        engine.advance(END_S, &mut ()).unwrap();
    }
    let go_on = |mut engine: Engine, mut monkey: Monkey| {
        engine.ask(&mut monkey).unwrap();
        while engine.advance(END_S, &mut ()).unwrap().is_some() {
            engine.ask(&mut monkey).unwrap();
        }
        engine.finish(END_S, &mut ()).unwrap().digest
    };
    let clones = (engine.clone(), Monkey { random: monkey.random.clone() });
    let elsewhere = std::thread::spawn(move || go_on(clones.0, clones.1));
    [go_on(engine, monkey), elsewhere.join().unwrap()]
}

proptest! {
    #![proptest_config(ProptestConfig { failure_persistence: None, rng_seed: RngSeed::Fixed(1), max_shrink_iters: 0, ..ProptestConfig::default() })]

    #[test]
    fn an_engine_and_its_clone_both_give_what_a_simulation_does(seed in any::<u64>()) {
        let world = World::draw(&mut stream(seed, "world"));
        let mut monkey = Monkey { random: stream(seed, "monkey") };
        let mut recorder = ();
        let mut simulation = Simulation::new(&world.hosts, &world.settings, &mut monkey, &mut recorder).unwrap();
        simulation.feed(&world.events).unwrap();
        assert_eq!(digests_of_an_engine_and_its_clone(seed), [simulation.finish(END_S).unwrap().digest; 2]);
    }

    #[test]
    fn any_run_passes_the_audit_and_repeats(seed in any::<u64>()) {
        assert_eq!(digest_of_random_run(seed), digest_of_random_run(seed));
    }
}
