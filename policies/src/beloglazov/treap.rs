//! Sets of hosts in order of number, in which each subtree knows the extremes of its hosts.
//!
//! A treap keeps itself balanced by giving each host a fixed priority that looks random. A host is in at most one set,
//! so all sets share one array of nodes.

/// The root of an empty set.
pub(super) const NONE: u32 = u32::MAX;

/// Of one host, or of all in a subtree.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Extremes {
    pub least_mhz: f64,
    pub most_mhz: f64,
    pub free_mib: f64,
    pub room_mhz: f64,
    /// Tells whether it is one host that has both the CPU and the memory.
    pub both: Blend,
}

/// The lesser of an amount of CPU and one of memory, at several rates of exchange.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Blend([f32; 4]);

impl Blend {
    /// Each amount is a share of a host.
    #[inline]
    pub fn new(cpu: f64, memory: f64) -> Self {
        Self([0.25, 0.75, 2.0, 6.0].map(|rate| (rate * cpu).min(memory) as f32))
    }

    #[inline]
    pub fn covers(self, need: Self) -> bool {
        self.0.iter().zip(need.0).fold(true, |all, (&have, need)| all & (have >= need))
    }

    #[inline]
    fn max(self, other: Self) -> Self {
        Self(std::array::from_fn(|lane| if self.0[lane] > other.0[lane] { self.0[lane] } else { other.0[lane] }))
    }
}

impl Extremes {
    fn with(self, other: &Self) -> Self {
        let most = |a: f64, b: f64| if a > b { a } else { b };
        Self {
            least_mhz: -most(-self.least_mhz, -other.least_mhz),
            most_mhz: most(self.most_mhz, other.most_mhz),
            free_mib: most(self.free_mib, other.free_mib),
            room_mhz: most(self.room_mhz, other.room_mhz),
            both: self.both.max(other.both),
        }
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct Node {
    pub own: Extremes,
    pub subtree: Extremes,
    /// Those with lower numbers, and those with higher ones.
    pub children: [u32; 2],
}

pub(super) struct Treaps {
    pub nodes: Vec<Node>,
}

fn priority(host: u32) -> u32 {
    let mixed = (host ^ (host >> 16)).wrapping_mul(0x9e37_79b1);
    (mixed ^ (mixed >> 15)).wrapping_mul(0x85eb_ca6b)
}

impl Treaps {
    pub fn new(hosts: usize) -> Self {
        Self { nodes: vec![Node::default(); hosts] }
    }

    fn child(&self, node: u32, side: usize) -> u32 {
        self.nodes[node as usize].children[side]
    }

    /// Returns the node.
    fn set_child(&mut self, node: u32, side: usize, child: u32) -> u32 {
        self.nodes[node as usize].children[side] = child;
        self.summarise(node);
        node
    }

    fn summarise(&mut self, node: u32) {
        let Node { own, children, .. } = self.nodes[node as usize];
        let children = children.into_iter().filter_map(|child| self.nodes.get(child as usize));
        self.nodes[node as usize].subtree = children.fold(own, |all, child| all.with(&child.subtree));
    }

    /// Returns the new root.
    pub fn insert(&mut self, root: u32, host: u32, own: Extremes) -> u32 {
        if root == NONE || priority(host) > priority(root) {
            let children = self.split(root, host);
            self.nodes[host as usize] = Node { own, subtree: own, children };
            self.summarise(host);
            return host;
        }
        let side = usize::from(host > root);
        let child = self.insert(self.child(root, side), host, own);
        self.set_child(root, side, child)
    }

    /// Returns the new root.
    pub fn remove(&mut self, root: u32, host: u32) -> u32 {
        if root == host {
            return self.join(self.nodes[host as usize].children);
        }
        let side = usize::from(host > root);
        let child = self.remove(self.child(root, side), host);
        self.set_child(root, side, child)
    }

    /// Changes a host that stays in its set.
    pub fn update(&mut self, root: u32, host: u32, own: Extremes) {
        if root == host {
            self.nodes[host as usize].own = own;
        } else {
            self.update(self.child(root, usize::from(host > root)), host, own);
        }
        self.summarise(root);
    }

    /// The roots of those below a number and of those above it.
    fn split(&mut self, root: u32, at: u32) -> [u32; 2] {
        if root == NONE {
            return [NONE; 2];
        }
        let side = usize::from(at > root);
        let mut parts = self.split(self.child(root, side), at);
        parts[1 - side] = self.set_child(root, side, parts[1 - side]);
        parts
    }

    fn join(&mut self, [low, high]: [u32; 2]) -> u32 {
        if low == NONE || high == NONE {
            return low.min(high);
        }
        if priority(low) > priority(high) {
            let child = self.join([self.child(low, 1), high]);
            self.set_child(low, 1, child)
        } else {
            let child = self.join([low, self.child(high, 0)]);
            self.set_child(high, 0, child)
        }
    }
}
