//! Finds the first position whose room covers a need, without visiting the others.

use crate::Resources;
use crate::cache::prefetch_at;

const LANES: usize = 8;

/// An amount of CPU and memory, seen in several ways that all grow with both.
///
/// The most free CPU and the most free memory of a subtree often belong to different hosts. The
/// other lanes tell whether one host has both, in proportions from CPU-heavy to memory-heavy.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Profile([f32; LANES]);

impl Profile {
    /// Covers nothing.
    pub const NONE: Self = Self([f32::NEG_INFINITY; LANES]);

    pub fn new(amount: Resources, typical_mib_per_mhz: f64) -> Self {
        let cpu = amount.cpu_mhz * typical_mib_per_mhz;
        let both = |ratio: f64| (cpu * ratio).min(amount.memory_mib);
        let lanes = [cpu, amount.memory_mib, both(0.1), both(0.3), both(0.8), both(2.0), both(5.0), both(20.0)];
        Self(lanes.map(|lane| lane as f32))
    }

    /// Turns a search for enough room into a search for a small enough need.
    pub fn negated(self) -> Self {
        Self(self.0.map(|lane| -lane))
    }

    fn covers(&self, need: &Self) -> bool {
        self.0.iter().zip(&need.0).fold(true, |all, (have, need)| all & (have >= need))
    }

    fn max(&self, other: &Self) -> Self {
        Self(std::array::from_fn(|lane| if self.0[lane] > other.0[lane] { self.0[lane] } else { other.0[lane] }))
    }
}

#[derive(Clone)]
pub(super) struct FitTree {
    /// A heap layout with the root at 1 and the leaves in the second half.
    nodes: Vec<Profile>,
}

impl FitTree {
    pub fn new(positions: usize) -> Self {
        Self { nodes: vec![Profile::NONE; 2 * positions.next_power_of_two()] }
    }

    pub fn positions(&self) -> usize {
        self.nodes.len() / 2
    }

    pub fn get(&self, position: usize) -> Profile {
        self.nodes[self.positions() + position]
    }

    /// Asks for the nodes that `set` nearly always visits.
    #[inline]
    pub fn prefetch(&self, position: usize) {
        for level in 0..3 {
            prefetch_at(&self.nodes, (self.positions() + position) >> level);
        }
    }

    pub fn set(&mut self, position: usize, mut profile: Profile) {
        let mut node = self.positions() + position;
        while node > 0 && self.nodes[node] != profile {
            self.nodes[node] = profile;
            profile = profile.max(&self.nodes[node ^ 1]);
            node /= 2;
        }
    }

    /// The first position at or after `from` that may cover `need`. Profiles are rounded, so the
    /// caller makes the exact check.
    pub fn find(&self, from: usize, need: &Profile) -> Option<usize> {
        let leaves = self.positions();
        if from >= leaves || !self.nodes[1].covers(need) {
            return None;
        }
        let mut node = if from == 0 { 1 } else { leaves + from };
        loop {
            if !self.nodes[node].covers(need) {
                node >>= node.trailing_ones();
                if node == 0 {
                    return None;
                }
                node += 1;
            } else if node < leaves {
                node *= 2;
            } else {
                return Some(node - leaves);
            }
        }
    }
}
