//! Sharing of a single resource, which is what nearly every host needs.

/// One party's claim on a resource, and the rate that it gets.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Claim {
    pub weight: f64,
    pub bound: f64,
    pub rate: f64,
}

impl Claim {
    pub fn new(weight: f64, bound: f64) -> Self {
        Self { weight, bound, rate: 0.0 }
    }
}

/// Sets the rate of each claim. Returns whether any got less than its bound.
pub(crate) fn share_one(capacity: f64, claims: &mut [Claim]) -> bool {
    let mut level = 0.0;
    let mut satisfied_before = usize::MAX;
    loop {
        let mut left = capacity;
        let mut weight = 0.0;
        let mut satisfied = 0;
        for claim in claims.iter() {
            if claim.bound <= claim.weight * level {
                left -= claim.bound;
                satisfied += 1;
            } else {
                weight += claim.weight;
            }
        }
        if satisfied == claims.len() || satisfied == satisfied_before {
            for claim in claims.iter_mut() {
                claim.rate = claim.bound.min(claim.weight * level);
            }
            return satisfied < claims.len();
        }
        satisfied_before = satisfied;
        level = f64::max(level, left / weight);
    }
}
