use proptest::prelude::*;

use super::{Allocation, Claim, System, Uses, check_max_min, share_one};

#[derive(Clone, Debug)]
struct Variable {
    weight: f64,
    bound: f64,
    uses: Vec<(u32, f64)>,
}

/// The definition, followed literally: raise the level to the nearest limit, freeze, repeat.
fn brute_force(capacities: &[f64], variables: &[&Variable]) -> Vec<f64> {
    let mut rates: Vec<Option<f64>> = vec![None; variables.len()];
    while rates.contains(&None) {
        let full_at = |constraint: u32| {
            let mut left = capacities[constraint as usize];
            let mut pull = 0.0;
            for (variable, rate) in variables.iter().zip(&rates) {
                for (_, coefficient) in variable.uses.iter().filter(|used| used.0 == constraint) {
                    match rate {
                        Some(rate) => left -= coefficient * rate,
                        None => pull += coefficient * variable.weight,
                    }
                }
            }
            left.max(0.0) / pull
        };
        let stops_at = |v: &Variable| v.uses.iter().map(|used| full_at(used.0)).fold(v.bound / v.weight, f64::min);
        let unfrozen = (0..variables.len()).filter(|&i| rates[i].is_none());
        let (level, first) = unfrozen.map(|i| (stops_at(variables[i]), i)).min_by(|a, b| a.0.total_cmp(&b.0)).unwrap();
        rates[first] = Some(variables[first].weight * level);
    }
    rates.into_iter().flatten().collect()
}

fn bound() -> impl Strategy<Value = f64> {
    prop_oneof![Just(f64::INFINITY), Just(0.0), Just(10.0), 0.1..100.0]
}

fn weight() -> impl Strategy<Value = f64> {
    prop_oneof![Just(1.0), 0.01..100.0]
}

fn variable() -> impl Strategy<Value = Variable> {
    let uses = prop::collection::vec((0..12u32, prop_oneof![Just(1.0), Just(0.05), 0.1..3.0]), 1..5);
    (weight(), bound(), uses).prop_map(|(weight, bound, uses)| Variable { weight, bound, uses })
}

fn close(a: f64, b: f64) -> bool {
    (a - b).abs() <= 1e-8 * b.abs().max(1.0)
}

proptest! {
    #[test]
    fn incremental_rates_equal_a_solution_from_scratch(
        capacities in prop::collection::vec(prop_oneof![Just(100.0), 1.0..200.0], 12),
        steps in prop::collection::vec((variable(), any::<Option<prop::sample::Index>>(), any::<bool>()), 1..50),
        large_from in prop_oneof![Just(0), Just(5), Just(usize::MAX)],
        repeats in prop::collection::vec(any::<Option<prop::sample::Index>>(), 50),
    ) {
        // Variables that are alike are solved as one.
        let mut steps = steps;
        for (step, repeat) in repeats.iter().enumerate().take(steps.len()).skip(1) {
            if let Some(earlier) = repeat {
                steps[step].0 = steps[earlier.index(step)].0.clone();
            }
        }
        let mut system = System::new(None, large_from);
        for &capacity in &capacities {
            system.add_constraint(capacity);
        }
        let mut rates = vec![0.0; steps.len()];
        let mut live: Vec<(usize, usize)> = Vec::new();
        for (step, (variable, removal, solve_now)) in steps.iter().enumerate() {
            let uses = variable.uses.iter().copied().collect();
            live.push((step, system.insert(step, variable.weight, variable.bound, uses)));
            if let Some(removal) = removal {
                let (owner, key) = live.swap_remove(removal.index(live.len()));
                system.remove(key, owner);
            }
            if *solve_now {
                system.solve(|owner, rate| rates[owner] = rate);
                let variables: Vec<_> = live.iter().map(|&(step, _)| &steps[step].0).collect();
                for (&(step, _), expected) in live.iter().zip(brute_force(&capacities, &variables)) {
                    prop_assert!(close(rates[step], expected), "{} for {expected}", rates[step]);
                }
                let allocations: Vec<_> = system.allocations().collect();
                prop_assert_eq!(check_max_min(&allocations, |c| capacities[c as usize]), Ok(()));
            }
        }
    }

    #[test]
    fn one_resource_is_shared_as_from_scratch(
        capacity in 1.0..300.0,
        parties in prop::collection::vec((weight(), bound()), 0..20),
    ) {
        let mut claims: Vec<_> = parties.iter().map(|&(weight, bound)| Claim::new(weight, bound)).collect();
        let contended = share_one(capacity, &mut claims);
        let variables: Vec<_> = parties.iter().map(|&(weight, bound)| Variable { weight, bound, uses: vec![(0, 1.0)] }).collect();
        for (claim, expected) in claims.iter().zip(brute_force(&[capacity], &variables.iter().collect::<Vec<_>>())) {
            prop_assert!(close(claim.rate, expected), "{} for {expected}", claim.rate);
        }
        prop_assert_eq!(contended, parties.iter().map(|party| party.1).sum::<f64>() > capacity);
    }
}

#[test]
fn a_change_leaves_other_components_alone() {
    let mut system = System::default();
    let left = system.add_constraint(10.0);
    let right = system.add_constraint(10.0);
    system.insert(0, 1.0, f64::INFINITY, Uses::from_slice(&[(left, 1.0)]));
    system.solve(|_, _| {});
    system.insert(1, 1.0, f64::INFINITY, Uses::from_slice(&[(right, 2.0)]));
    let mut changes = Vec::new();
    system.solve(|owner, rate| changes.push((owner, rate)));
    assert_eq!(changes, [(1, 5.0)]);
}

#[test]
fn the_certificate_rejects_excess_waste_and_unfairness() {
    let check = |rates: [f64; 2]| {
        let uses = || Uses::from_slice(&[(0, 1.0)]);
        check_max_min(&rates.map(|rate| Allocation { weight: 1.0, bound: 8.0, rate, uses: uses() }), |_| 10.0)
    };
    assert_eq!(check([5.0, 5.0]), Ok(()));
    for rates in [[6.0, 6.0], [4.0, 4.0], [7.0, 3.0], [9.0, 1.0], [f64::NAN, 5.0]] {
        assert!(check(rates).is_err(), "{rates:?}");
    }
}
