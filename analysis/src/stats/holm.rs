//! Holm's correction for several tests.

/// The adjusted p-values, in the same order. A test that could not be made is no part of the family.
pub(crate) fn holm(p_values: &[Option<f64>]) -> Vec<Option<f64>> {
    let mut made: Vec<(usize, f64)> = (0..).zip(p_values).filter_map(|(index, p)| Some((index, (*p)?))).collect();
    made.sort_by(|a, b| a.1.total_cmp(&b.1));
    let mut adjusted = vec![None; p_values.len()];
    let mut highest = 0f64;
    for (smaller, &(index, p)) in made.iter().enumerate() {
        highest = highest.max(p * (made.len() - smaller) as f64).min(1.0);
        adjusted[index] = Some(highest);
    }
    adjusted
}
