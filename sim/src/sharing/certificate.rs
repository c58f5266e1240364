//! Checks that rates are max-min fair without solving for them.

use std::collections::BTreeMap;

use super::Uses;

const TOLERANCE: f64 = 1e-7;

/// A variable with the rate that it was given.
pub(crate) struct Allocation {
    pub weight: f64,
    pub bound: f64,
    pub rate: f64,
    pub uses: Uses,
}

/// Rates are weighted max-min exactly when they are feasible and each variable is at its bound, or
/// on a full constraint where no other has a higher level.
pub(crate) fn check_max_min(allocations: &[Allocation], capacity: impl Fn(u32) -> f64) -> Result<(), String> {
    let mut used_and_top_level: BTreeMap<u32, (f64, f64)> = BTreeMap::new();
    for variable in allocations {
        for &(constraint, coefficient) in &variable.uses {
            let (used, top_level) = used_and_top_level.entry(constraint).or_default();
            *used += coefficient * variable.rate;
            *top_level = top_level.max(variable.rate / variable.weight);
        }
    }
    for (&constraint, &(used, _)) in &used_and_top_level {
        if used > capacity(constraint) * (1.0 + TOLERANCE) {
            return Err(format!("{used} is used of a capacity of {}", capacity(constraint)));
        }
    }
    for &Allocation { weight, bound, rate, ref uses } in allocations {
        if !(0.0..=bound * (1.0 + TOLERANCE)).contains(&rate) {
            return Err(format!("a rate of {rate} is outside its bound of {bound}"));
        }
        let has_bottleneck = uses.iter().any(|&(constraint, _)| {
            let (used, top_level) = used_and_top_level[&constraint];
            used >= capacity(constraint) * (1.0 - TOLERANCE) && rate / weight >= top_level * (1.0 - TOLERANCE)
        });
        if !has_bottleneck && rate < bound * (1.0 - TOLERANCE) {
            return Err(format!("a rate of {rate} is below its max-min share"));
        }
    }
    Ok(())
}
