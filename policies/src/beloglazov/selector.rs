//! Ways to pick the VM that leaves an overloaded host.

use nalgebra::DMatrix;
use rand::RngExt;
use restow_sim::random::Stream;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Selector {
    Mmt,
    Mu,
    Mc,
    Rs,
}

pub(crate) struct Candidate<'a> {
    pub memory_mib: f64,
    /// Its present demand, as a share of its own size.
    pub utilisation: f64,
    /// Newest first.
    pub history: &'a [f64],
}

/// The first position with the least value.
fn least(values: impl Iterator<Item = f64>) -> Option<usize> {
    values.enumerate().reduce(|best, next| if next.1 < best.1 { next } else { best }).map(|best| best.0)
}

impl Selector {
    /// The position of the VM to move. None if there are none.
    pub fn select(self, vms: &[Candidate<'_>], random: &mut Stream) -> Option<usize> {
        match self {
            Self::Mmt => least(vms.iter().map(|vm| vm.memory_mib)),
            Self::Mu => least(vms.iter().map(|vm| vm.utilisation)),
            Self::Rs => (!vms.is_empty()).then(|| random.random_range(0..vms.len())),
            Self::Mc => match explained_shares(vms) {
                Some(shares) => least(shares.into_iter().map(|share| -share)),
                None => Self::Mmt.select(vms, random),
            },
        }
    }
}

/// For each VM, the R² of regressing its history on those of all the others. That is one less the
/// reciprocal of its entry on the diagonal of the inverse correlation matrix. None if it cannot be told.
fn explained_shares(vms: &[Candidate<'_>]) -> Option<Vec<f64>> {
    /// Keeps the matrix invertible when some histories depend on each other.
    const RIDGE: f64 = 1e-10;
    let count = vms.len();
    let samples = vms.iter().map(|vm| vm.history.len()).min()?;
    if count < 2 || samples < count || vms.iter().any(|vm| vm.history[..samples].iter().all(|&value| value == 0.0)) {
        return None;
    }
    let standardised: Vec<Vec<f64>> = vms.iter().map(|vm| unit_length_about_mean(&vm.history[..samples])).collect();
    let correlation = |a: usize, b: usize| {
        if a == b { 1.0 + RIDGE } else { standardised[a].iter().zip(&standardised[b]).map(|(x, y)| x * y).sum() }
    };
    let inverse = DMatrix::from_fn(count, count, correlation).cholesky()?.inverse();
    Some(inverse.diagonal().iter().map(|entry| (1.0 - 1.0 / entry).max(0.0)).collect())
}

fn unit_length_about_mean(values: &[f64]) -> Vec<f64> {
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    let length = values.iter().map(|value| (value - mean).powi(2)).sum::<f64>().sqrt();
    values.iter().map(|value| if length > 1e-12 { (value - mean) / length } else { 0.0 }).collect()
}

#[cfg(test)]
mod tests {
    use super::{Candidate, explained_shares};

    #[test]
    fn with_two_vms_the_share_explained_is_their_squared_correlation() {
        let histories = [[1.0, 2.0, 3.0, 4.0], [1.0, 3.0, 2.0, 4.0], [2.0, 1.0, 1.0, 2.0]];
        let vms = histories.each_ref().map(|history| Candidate { memory_mib: 0.0, utilisation: 0.0, history });
        // The first two correlate at 4 / 5, and the third with neither.
        for (share, expected) in explained_shares(&vms).unwrap().into_iter().zip([0.64, 0.64, 0.0]) {
            assert!((share - expected).abs() < 1e-9);
        }
    }
}
