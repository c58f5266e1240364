//! Ranks with ties.

/// The rank of each value from 1 up, with ties sharing their mean, and the sum of t³ − t over the sizes of the ties.
pub(super) fn ranks(values: &[f64]) -> (Vec<f64>, f64) {
    let mut order: Vec<usize> = (0..values.len()).collect();
    order.sort_by(|&a, &b| values[a].total_cmp(&values[b]));
    let mut ranks = vec![0.0; values.len()];
    let mut below = 0.0;
    let mut ties = 0.0;
    for tied in order.chunk_by(|&a, &b| values[a] == values[b]) {
        let size = tied.len() as f64;
        for &index in tied.iter() {
            ranks[index] = below + (size + 1.0) / 2.0;
        }
        below += size;
        ties = ties + size.powi(3) - size;
    }
    (ranks, ties)
}
