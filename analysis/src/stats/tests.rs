//! Against the figures that `tests/scipy_cases.py` got from SciPy and statsmodels.

use serde_json::Value;

use super::{Estimate, Friedman, SignedRank, bootstrap_interval, critical_difference, holm};

fn cases(name: &str) -> Vec<Value> {
    let all: Value = serde_json::from_str(include_str!("../../tests/scipy_cases.json")).unwrap();
    assert!(all[name].get(0).is_some());
    all[name].as_array().unwrap().clone()
}

fn numbers(list: &Value) -> Vec<f64> {
    serde_json::from_value(list.clone()).unwrap()
}

#[track_caller]
fn assert_matches(found: f64, expected: &Value) {
    let expected = expected.as_f64().unwrap();
    assert!((found - expected).abs() <= 1e-9 * expected.abs(), "{found} for {expected}");
}

#[test]
fn paired_statistics_match() {
    for case in cases("paired") {
        let sample = numbers(&case["differences"]).repeat(case["repeats"].as_u64().unwrap() as usize);
        let estimate = Estimate::of(&sample).unwrap();
        let signed = SignedRank::of(&sample).unwrap();
        assert_matches(estimate.mean, &case["mean"]);
        assert_matches(estimate.sd.unwrap(), &case["sd"]);
        assert_matches(estimate.mean - estimate.margin().unwrap(), &case["interval"][0]);
        assert_matches(estimate.mean + estimate.margin().unwrap(), &case["interval"][1]);
        assert_matches(estimate.p_of_zero().unwrap(), &case["p_t"]);
        assert_matches(signed.p, &case["p_wilcoxon"]);
        assert_matches(signed.rank_biserial, &case["rank_biserial"]);

        // Four times the sampling error of an end, or the steps of a small sample's means.
        let error = estimate.sd.unwrap() / (sample.len() as f64).sqrt();
        let (low, high) = bootstrap_interval(&sample).unwrap();
        let expected = numbers(&case["bootstrap"]);
        let tolerance = error * if sample.len() < 10 { 0.6 } else { 0.25 };
        assert!(
            (low - expected[0]).abs() <= tolerance && (high - expected[1]).abs() <= tolerance,
            "{low}, {high}: {case}"
        );
    }
}

#[test]
fn friedman_and_nemenyi_match() {
    for case in cases("friedman") {
        let blocks: Vec<Vec<f64>> = serde_json::from_value(case["blocks"].clone()).unwrap();
        let test = Friedman::of(&blocks);
        for index in 0..blocks[0].len() {
            assert_matches(test.mean_ranks[index], &case["mean_ranks"][index]);
        }
        assert_matches(test.chi_squared.unwrap(), &case["chi_squared"]);
        assert_matches(test.p.unwrap(), &case["p"]);
        assert_matches(critical_difference(blocks[0].len(), blocks.len()), &case["critical_difference"]);
    }
}

#[test]
fn holm_matches_and_passes_over_tests_that_were_not_made() {
    for case in cases("holm") {
        let adjusted = holm(&numbers(&case["p"]).into_iter().map(Some).chain([None]).collect::<Vec<_>>());
        assert_eq!(adjusted.last(), Some(&None));
        for (index, &p) in adjusted.iter().flatten().enumerate() {
            assert_matches(p, &case["adjusted"][index]);
        }
    }
}

#[test]
fn samples_without_spread_give_no_false_figures() {
    assert_eq!(Estimate::of(&[0.0; 8]).unwrap().p_of_zero(), None);
    assert_eq!(Estimate::of(&[2.0; 8]).unwrap().p_of_zero(), Some(0.0));
    assert!(SignedRank::of(&[0.0; 8]).is_none());
    assert_eq!(Friedman::of(&[vec![1.0; 3], vec![2.0; 3]]).p, None);
}
