use proptest::prelude::*;
use restow_sim::random::stream;

use super::{Bin, Budget, Effort, Item, Job, KeptOn, Load, Plan, Problem, Solution, Step, pack, repair};

fn bin(cpu: f64, memory: f64) -> Bin {
    Bin { capacity: Load::new(&[cpu, memory]), takes_arrivals: true, is_asleep: false, kept_on: KeptOn::No }
}

fn item(home: usize, cpu: f64, memory: f64) -> Item {
    Item::new(Some(home), Load::new(&[cpu, memory]), memory)
}

fn solve(problem: &Problem) -> Solution {
    repair(problem, Effort::times(5.0), &mut stream(0, "test"))
}

/// Plays a plan with the worst timing for each step in turn: everything that may have begun has, and
/// only what the step waits for has ended.
fn assert_safe(problem: &Problem, plan: &Plan) {
    for (index, step) in plan.steps.iter().enumerate() {
        let mut ended = step.after.clone();
        let mut next = 0;
        while let Some(&earlier) = ended.get(next) {
            assert!(earlier < index && plan.steps[earlier].pool < step.pool);
            ended.extend(&plan.steps[earlier].after);
            next += 1;
        }
        let mut room = problem.free_now[step.to];
        for (other_index, other) in plan.steps.iter().enumerate() {
            let has_begun =
                other_index == index || ended.contains(&other_index) || other.after.iter().all(|e| ended.contains(e));
            if other.to == step.to && has_begun {
                room -= problem.items[other.item].present;
            }
            if other.from == Some(step.to) && ended.contains(&other_index) {
                room += problem.items[other.item].present;
            }
        }
        assert!(!room.is_short(), "step {index} of {plan:?}");
    }
}

/// The cheapest final placement, by trying all of them.
fn optimum(problem: &Problem) -> Option<f64> {
    let bins = problem.bins.len();
    let items = &problem.items;
    let cost_of = |code: usize| {
        let at = |item: usize| code / bins.pow(item as u32) % bins;
        let mut free: Vec<Load> = problem.bins.iter().map(|bin| bin.capacity).collect();
        for item in 0..items.len() {
            free[at(item)] -= items[item].need;
        }
        let moved = (0..items.len()).filter(|&item| Some(at(item)) != items[item].home);
        free.iter().all(|room| !room.is_short()).then(|| moved.map(|item| items[item].cost).sum::<f64>())
    };
    (0..bins.pow(items.len() as u32)).filter_map(cost_of).min_by(f64::total_cmp)
}

fn small_problem(cpu_counts_in_transit: bool) -> impl Strategy<Value = (Vec<Bin>, Vec<Item>)> {
    prop::collection::vec((0..4usize, 1..7u8, 1..5u8), 4..8).prop_map(move |vms| {
        let items = vms.into_iter().map(|(home, cpu, memory)| {
            let mut item = item(home, cpu.into(), memory.into());
            if !cpu_counts_in_transit {
                item.present = Load::default();
            }
            item
        });
        (vec![bin(7.0, 8.0); 4], items.collect())
    })
}

proptest! {
    #[test]
    fn small_problems_get_the_optimum_and_a_bound_below_it((bins, items) in small_problem(false)) {
        let problem = Problem::new(bins, items);
        let solution = solve(&problem);
        let found = solution.is_complete().then(|| solution.plan.moved(&problem));
        prop_assert_eq!(found, optimum(&problem));
        prop_assert!(found.is_none_or(|cost| solution.lower_bound <= cost + 1e-9));
    }

    #[test]
    fn plans_never_overfill_a_host((bins, items) in small_problem(true)) {
        let problem = Problem::new(bins, items);
        assert_safe(&problem, &solve(&problem).plan);
    }
}

#[test]
fn two_small_vms_go_rather_than_one_large() {
    let items = vec![item(0, 4.0, 8.0), item(0, 2.0, 1.0), item(0, 2.0, 2.0)];
    let problem = Problem::new(vec![bin(4.0, 16.0), bin(4.0, 16.0)], items);
    let solution = solve(&problem);
    assert_eq!((solution.plan.moved(&problem), solution.lower_bound), (3.0, 3.0));
}

#[test]
fn a_move_waits_for_the_one_that_makes_its_room() {
    let mut items = vec![item(0, 6.0, 9.0), item(0, 5.0, 1.0), item(1, 4.0, 9.0), item(1, 2.0, 1.0), item(2, 8.0, 9.0)];
    for item in items.iter_mut() {
        item.is_movable = item.cost == 1.0;
    }
    let problem = Problem::new(vec![bin(10.0, 99.0); 3], items);
    let expected = [
        Step { item: 3, from: Some(1), to: 2, after: vec![], pool: 0 },
        Step { item: 1, from: Some(0), to: 1, after: vec![0], pool: 1 },
    ];
    assert_eq!(solve(&problem).plan.steps, expected);
}

#[test]
fn a_cycle_is_broken_by_sending_its_cheapest_vm_through_a_pivot() {
    let problem = Problem::new(vec![bin(4.0, 9.0); 3], vec![item(0, 3.0, 2.0), item(1, 3.0, 1.0)]);
    let plan = Plan::of(&problem, &[(0, 1), (1, 0)]);
    let route: Vec<_> = plan.steps.iter().map(|step| (step.item, step.to, step.pool)).collect();
    assert_eq!(route, [(1, 2, 0), (0, 1, 1), (1, 0, 2)]);
    assert_safe(&problem, &plan);
}

#[test]
fn a_cycle_without_a_pivot_is_left_out() {
    let problem = Problem::new(vec![bin(4.0, 9.0); 2], vec![item(0, 3.0, 2.0), item(1, 3.0, 1.0)]);
    assert_eq!(Plan::of(&problem, &[(0, 1), (1, 0)]).steps, []);
}

#[test]
fn what_can_be_repaired_is_when_the_rest_cannot() {
    let items = vec![item(0, 9.0, 1.0), item(1, 3.0, 1.0), item(1, 3.0, 2.0)];
    let problem = Problem::new(vec![bin(4.0, 9.0); 3], items);
    let solution = solve(&problem);
    assert_eq!((solution.plan.moved(&problem), solution.unresolved), (1.0, vec![Job::Relieve(0)]));
}

#[test]
fn a_plan_costs_each_move_plus_the_pools_before_it() {
    let moves = [(256.0, 0), (256.0, 0), (256.0, 0), (256.0, 0), (512.0, 1), (384.0, 1), (256.0, 2)];
    let problem = Problem::new(vec![bin(1.0, 1.0); 2], moves.map(|(memory, _)| item(0, 0.0, memory)).to_vec());
    let steps =
        moves.iter().enumerate().map(|(item, &(_, pool))| Step { item, from: Some(0), to: 1, after: vec![], pool });
    assert_eq!(Plan { steps: steps.collect() }.cost(&problem), 1024.0 + (768.0 + 640.0) + 1024.0);
}

#[test]
fn consolidation_reaches_the_fewest_hosts_by_the_cheapest_moves() {
    // Three hosts hold the 28 units. The two with the least memory to move are the last ones.
    let vms = [(0, 6.0, 9.0), (1, 7.0, 9.0), (2, 5.0, 9.0), (3, 4.0, 1.0), (3, 3.0, 1.0), (4, 3.0, 2.0)];
    let problem =
        Problem::new(vec![bin(10.0, 99.0); 5], vms.map(|(home, cpu, memory)| item(home, cpu, memory)).to_vec());
    let plan = pack(&problem, Budget::of_review(1.0, 6), &mut stream(0, "test")).solution.plan;
    assert_eq!((plan.moved(&problem), plan.steps.len()), (4.0, 3));
    assert!(plan.steps.iter().all(|step| step.to < 3));
}

#[cfg(feature = "highs")]
#[test]
fn highs_finds_the_optimum_where_the_search_is_given_no_time() {
    let vms = [(0, 6.0, 4.0), (0, 5.0, 5.0), (1, 4.0, 1.0), (1, 5.0, 3.0), (2, 6.0, 6.0), (2, 2.0, 2.0), (2, 1.0, 1.0)];
    let items = vms.map(|(home, cpu, memory)| Item { present: Load::default(), ..item(home, cpu, memory) });
    let problem = Problem::new(vec![bin(10.0, 99.0); 3], items.to_vec());
    let solution = super::Solver::Highs(1000).repair(&problem, Effort::times(1e-9), &mut stream(0, "test"));
    assert_eq!([solution.plan.moved(&problem), solution.lower_bound].map(Some), [optimum(&problem); 2]);
}
