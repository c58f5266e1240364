//! Finds the first bin of a row that has room for an item, without visiting the others.

use crate::planner::Load;

const LANES: usize = 8;

/// An amount, seen in ways that all grow with each resource: the resources, and the least of them in some proportions.
/// Those tell whether it is one bin of a subtree that has enough of everything.
#[derive(Clone, Copy, PartialEq)]
struct Profile([f32; LANES]);

const NO_ROOM: Profile = Profile([f32::NEG_INFINITY; LANES]);

impl Profile {
    fn covers(&self, need: &Self) -> bool {
        self.0.iter().zip(&need.0).fold(true, |all, (have, need)| all & (have >= need))
    }

    fn max(&self, other: &Self) -> Self {
        Self(std::array::from_fn(|lane| if self.0[lane] > other.0[lane] { self.0[lane] } else { other.0[lane] }))
    }
}

pub(super) struct FirstFit {
    /// A heap layout with the root at 1 and the leaves in the second half.
    nodes: Vec<Profile>,
    /// Makes a typical item about 1 of each resource. It is 0 for one that no item needs.
    scale: Load,
}

impl FirstFit {
    pub fn new(positions: usize, typical_need: Load) -> Self {
        let scale = Load(typical_need.0.map(|amount| if amount > 0.0 { 1.0 / amount } else { 0.0 }));
        Self { nodes: vec![NO_ROOM; 2 * positions.next_power_of_two()], scale }
    }

    fn profile(&self, amount: Load) -> Profile {
        let scaled = amount.zip(self.scale, |amount, scale| if scale > 0.0 { amount * scale } else { f64::INFINITY });
        let [a, b, c, d] = scaled.0.map(|amount| amount as f32);
        Profile([a, b, c, d, (0.2 * a).min(b), a.min(b), (5.0 * a).min(b), a.min(b).min(c).min(d)])
    }

    /// None takes the bin out.
    pub fn set(&mut self, position: usize, room: Option<Load>) {
        let mut profile = room.filter(|room| !room.is_short()).map_or(NO_ROOM, |room| self.profile(room));
        let mut node = self.nodes.len() / 2 + position;
        while node > 0 && self.nodes[node] != profile {
            self.nodes[node] = profile;
            profile = profile.max(&self.nodes[node ^ 1]);
            node /= 2;
        }
    }

    /// Amounts are rounded, so `accept` makes the exact check.
    pub fn find(&self, need: Load, mut accept: impl FnMut(usize) -> bool) -> Option<usize> {
        let need = self.profile(need);
        let leaves = self.nodes.len() / 2;
        let mut node = 1;
        loop {
            let has_room = self.nodes[node].covers(&need);
            if has_room && node < leaves {
                node *= 2;
            } else if has_room && accept(node - leaves) {
                return Some(node - leaves);
            } else {
                node >>= node.trailing_ones();
                if node == 0 {
                    return None;
                }
                node += 1;
            }
        }
    }
}
