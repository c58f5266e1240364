//! Judgements and choices on made-up runs.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};

use super::{Contest, Entrant, Judgement, Outcome, Yardstick, on_front};
use crate::Goal;
use crate::metrics::{ENERGY, MEMORY_OVERLOAD, MIGRATIONS, Metric, OVERLOAD, REJECTED, STOPPED, UNSERVED, WAITING};
use crate::sample::{Measured, Sample};

/// Each with a typical value, and the whole that it is a part of.
const COLUMNS: [(Metric, f64, f64); 8] = [
    (ENERGY, 100.0, 100.0),
    (OVERLOAD, 5000.0, 1e5),
    (MIGRATIONS, 300.0, 300.0),
    (UNSERVED, 0.05, 1.0),
    (WAITING, 9000.0, 1e6),
    (REJECTED, 5.0, 300.0),
    (STOPPED, 9000.0, 1e6),
    (MEMORY_OVERLOAD, 800.0, 1e5),
];
const SERVICE: std::ops::Range<usize> = 3..8;

/// Each column as a multiple of its typical value.
type Run = [f64; 8];

struct Study {
    all: Vec<Measured>,
    samples: Vec<Sample>,
    goal: Goal,
}

impl Study {
    /// Of each policy's runs, by seed.
    fn of(policies: &[Vec<Run>]) -> Self {
        let measured = |(column, &(metric, typical, whole)): (usize, &(Metric, f64, f64))| {
            let values: Vec<_> = policies.iter().flatten().map(|run| Some(typical * run[column])).collect();
            Measured { metric, wholes: vec![Some(whole); values.len()], values, bounds: None }
        };
        let mut rows = 0..;
        let sample = |runs: &Vec<Run>| Sample {
            rows: (0..runs.len() as i64).map(|seed| (0, seed)).zip(&mut rows).collect(),
            ..Sample::default()
        };
        let all = COLUMNS.iter().enumerate().map(measured).collect();
        Self { all, samples: policies.iter().map(sample).collect(), goal: Goal::default() }
    }

    fn yardstick(&self) -> Yardstick<'_> {
        Yardstick::new(&self.all, &self.goal, self.samples.len())
    }

    fn outcome(&self, policy: usize, baseline: usize) -> Outcome {
        let judged: Vec<&Measured> = self.all.iter().collect();
        Judgement::of(&self.yardstick(), &judged, &self.samples[policy], &self.samples[baseline]).unwrap().outcome
    }

    /// The first, whether it qualifies, and whether that is sure.
    fn choice(&self) -> (usize, bool, bool) {
        let judged: Vec<&Measured> = self.all.iter().collect();
        let entrants = self.samples.iter().map(|sample| Entrant { name: String::new(), sample: sample.clone() });
        let contest = Contest::new(self.yardstick(), &judged, entrants.collect()).unwrap();
        let choice = contest.choose();
        (choice.first, contest.qualifies(choice.first), choice.doubt.is_none())
    }
}

/// Eight equal runs, typical but for these columns.
fn steady(changes: &[(usize, f64)]) -> Vec<Run> {
    let mut run = [1.0; 8];
    for &(column, multiple) in changes {
        run[column] = multiple;
    }
    vec![run; 8]
}

fn against_typical(runs: Vec<Run>) -> Outcome {
    Study::of(&[steady(&[]), runs]).outcome(1, 0)
}

#[test]
fn only_a_difference_above_the_margin_counts() {
    assert_eq!(against_typical(steady(&[(0, 0.996)])), Outcome::Same);
    assert_eq!(against_typical(steady(&[(0, 0.994)])), Outcome::Better);
    assert_eq!(against_typical(steady(&[(0, 1.006)])), Outcome::Worse);
    let mut study = Study::of(&[steady(&[]), steady(&[(0, 0.97)])]);
    study.goal.margin = Some(0.05);
    assert_eq!(study.outcome(1, 0), Outcome::Same);
}

#[test]
fn near_zero_the_floor_counts_and_can_be_set() {
    // 0.05 % of the CPU unserved against none.
    let mut study = Study::of(&[steady(&[(3, 0.0)]), steady(&[(3, 0.01)])]);
    assert_eq!(study.outcome(1, 0), Outcome::Same);
    study.goal.floors.insert("unserved_cpu".into(), 1e-4);
    assert_eq!(study.outcome(1, 0), Outcome::Worse);
}

#[test]
fn same_needs_the_whole_interval_inside_the_margin() {
    let mut runs = steady(&[]);
    runs[0][0] = 1.1;
    runs[1][0] = 0.9;
    assert_eq!(against_typical(runs), Outcome::Unsure);
    assert_eq!(Study::of(&[steady(&[])[..1].into(), steady(&[])[..1].into()]).outcome(1, 0), Outcome::Unsure);
}

#[test]
fn a_harm_that_is_material_and_not_sure_keeps_a_policy_from_being_better() {
    for column in 1..8 {
        let mut runs = steady(&[(0, 0.5)]);
        runs[0][column] = 4.0;
        assert_eq!(against_typical(runs), Outcome::Unsure, "{}", COLUMNS[column].0.column);
    }
}

#[test]
fn less_overload_is_no_gain_if_it_comes_from_serving_less() {
    assert_eq!(against_typical(steady(&[(1, 0.0)])), Outcome::Better);
    assert_eq!(against_typical(steady(&[(1, 0.0), (3, 1.001)])), Outcome::Unsure);
}

#[test]
fn the_front_has_regard_for_service_and_none_for_what_is_negligible() {
    let study = Study::of(&[steady(&[]), steady(&[(0, 0.5), (4, 2.0)]), steady(&[(0, 1.001)]), steady(&[(7, 2.0)])]);
    let (metrics, samples): (Vec<_>, Vec<_>) = (study.all.iter().collect(), study.samples.iter().collect());
    assert_eq!(on_front(&study.yardstick(), &metrics, &samples), [true, true, true, false]);
}

#[test]
fn the_choice_is_the_least_energy_among_those_that_qualify() {
    for column in SERVICE {
        let policies = [steady(&[]), steady(&[(0, 0.9), (2, 5.0)]), steady(&[(0, 0.5), (column, 2.0)])];
        assert_eq!(Study::of(&policies).choice(), (1, true, true));
    }
    let mut study = Study::of(&[steady(&[]), steady(&[(0, 0.8), (3, 2.0)]), steady(&[(0, 0.5), (3, 4.0), (2, 0.5)])]);
    for (limit, choice) in [(0.1, (1, true, true)), (0.3, (2, true, true)), (0.01, (0, false, true))] {
        study.goal.limits.insert("unserved_cpu".into(), limit);
        assert_eq!(study.choice(), choice);
    }
    study.goal = Goal { minimize: Some("migrations".into()), ..Goal::default() };
    assert_eq!(study.choice().0, 2);
}

#[test]
fn a_negligible_lead_does_not_outweigh_many_migrations() {
    assert_eq!(Study::of(&[steady(&[(0, 0.999), (2, 9.0)]), steady(&[])]).choice().0, 1);
}

#[test]
fn if_none_serves_best_in_every_way_the_smallest_failing_wins() {
    // One has 1 VM of 300 more rejected, and the other 45 % of the CPU more unserved.
    assert_eq!(Study::of(&[steady(&[(0, 0.5), (3, 10.0)]), steady(&[(5, 1.2)])]).choice(), (1, true, true));
}

#[test]
fn a_choice_is_not_sure_if_an_interval_crosses_a_limit() {
    let mut noisy = steady(&[(0, 0.5)]);
    noisy[0][3] = 3.0;
    let mut study = Study::of(&[steady(&[]), noisy]);
    study.goal.limits.insert("unserved_cpu".into(), 0.07);
    assert_eq!(study.choice(), (1, true, false));
}

/// Each figure has 10 % of noise, of which a share is common to the figures of the run.
fn noisy(seeds: usize, common_share: f64, random: &mut ChaCha8Rng) -> Vec<Run> {
    let mut draw = || -> f64 { StandardNormal.sample(random) };
    let mut run = || {
        let common = common_share.sqrt() * draw();
        [(); 8].map(|()| 1.0 + 0.1 * (common + (1.0 - common_share).sqrt() * draw()))
    };
    (0..seeds).map(|_| run()).collect()
}

#[test]
fn of_a_thousand_comparisons_of_equal_policies_at_most_one_in_twenty_has_a_winner() {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    for seeds in [2, 3, 6, 10, 30] {
        for common_share in [0.0, 0.5, 0.8, 1.0] {
            let mut trial = || Study::of(&[(); 2].map(|()| noisy(seeds, common_share, &mut random))).outcome(1, 0);
            let winners = (0..1000).filter(|_| matches!(trial(), Outcome::Better | Outcome::Worse)).count();
            assert!(winners <= 55, "{winners} with {seeds} seeds and {common_share} in common");
        }
    }
}

/// Most columns are near their typical value, so that every outcome comes up.
fn policy(seeds: usize) -> impl Strategy<Value = Vec<Run>> {
    let level = prop_oneof![8 => Just(1.0), 1 => 0.99..1.01, 1 => 0.0..2.0];
    let noise = prop_oneof![6 => Just(0.0), 1 => Just(0.005), 1 => Just(0.3)];
    let draws = prop::collection::vec(prop::array::uniform8(-1.0..1.0), seeds);
    (prop::array::uniform8(level), prop::array::uniform8(noise), draws).prop_map(|(levels, noises, draws)| {
        let run = |draw: Run| std::array::from_fn(|column| levels[column] * (1.0 + noises[column] * draw[column]));
        draws.into_iter().map(run).collect()
    })
}

fn policies() -> impl Strategy<Value = Vec<Vec<Run>>> {
    (1..12usize).prop_flat_map(|seeds| prop::collection::vec(policy(seeds), 2..5))
}

fn rank(outcome: Outcome) -> i32 {
    match outcome {
        Outcome::Better => 1,
        Outcome::Worse => -1,
        _ => 0,
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 4000, rng_seed: RngSeed::Fixed(7), ..ProptestConfig::default() })]

    #[test]
    fn swapping_policy_and_baseline_mirrors_the_outcome(policies in policies()) {
        let study = Study::of(&policies);
        let mirrored = match study.outcome(1, 0) {
            Outcome::Better => Outcome::Worse,
            Outcome::Worse => Outcome::Better,
            other => other,
        };
        prop_assert_eq!(study.outcome(0, 1), mirrored);
    }

    #[test]
    fn worse_service_never_improves_an_outcome(
        mut policies in policies(),
        column in SERVICE,
        worsening in prop_oneof![0.0..0.02, 0.0..3.0],
    ) {
        let before = Study::of(&policies).outcome(1, 0);
        for run in &mut policies[1] {
            run[column] += worsening;
        }
        let after = Study::of(&policies).outcome(1, 0);
        prop_assert!(rank(after) <= rank(before), "{before:?} became {after:?}");
    }

    #[test]
    fn a_policy_that_serves_materially_less_on_average_is_never_better(policies in policies()) {
        let study = Study::of(&policies);
        let mean = |policy: usize, column: usize| study.samples[policy].mean(&study.all[column].values).unwrap();
        let serves_less = SERVICE.into_iter().any(|column| mean(1, column) > mean(0, column) + 0.2 * COLUMNS[column].1);
        prop_assert!(!serves_less || study.outcome(1, 0) != Outcome::Better);
    }
}
