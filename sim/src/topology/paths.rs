//! Shortest paths in a graph, found when they are first needed.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::{Arc, Mutex, PoisonError};

use rustc_hash::FxHashMap;

/// Entries of the trees that are kept, which bounds their memory at 64 MiB.
const MAX_KEPT: usize = 1 << 24;
const UNREACHED: u32 = u32::MAX;

/// A directed graph.
pub struct Paths {
    /// Each with its start, its end and its length.
    edges: Vec<(usize, usize, u64)>,
    leaving: Vec<Vec<u32>>,
    /// For a source, the last edge of the path to each node.
    trees: Mutex<FxHashMap<usize, Arc<[u32]>>>,
}

impl Paths {
    /// From edges, each with its start, its end and its length.
    pub fn new(nodes: usize, edges: Vec<(usize, usize, u64)>) -> Self {
        let mut leaving = vec![Vec::new(); nodes];
        for (edge, number) in edges.iter().zip(0..) {
            leaving[edge.0].push(number);
        }
        Self { edges, leaving, trees: Mutex::default() }
    }

    fn tree(&self, source: usize) -> Arc<[u32]> {
        let mut last = vec![UNREACHED; self.leaving.len()];
        let mut best = vec![u64::MAX; self.leaving.len()];
        let mut frontier = BinaryHeap::from([Reverse((0, source))]);
        best[source] = 0;
        while let Some(Reverse((length, node))) = frontier.pop() {
            let is_current = length == best[node];
            for &edge in self.leaving[node].iter().filter(|_| is_current) {
                let (_, next, step) = self.edges[edge as usize];
                if length.saturating_add(step) < best[next] {
                    best[next] = length + step;
                    last[next] = edge;
                    frontier.push(Reverse((best[next], next)));
                }
            }
        }
        last.into()
    }

    /// The numbers of the edges of a shortest path, in order.
    pub fn between(&self, from: usize, mut to: usize) -> Option<Vec<usize>> {
        let mut trees = self.trees.lock().unwrap_or_else(PoisonError::into_inner);
        if trees.len() * self.leaving.len() > MAX_KEPT {
            trees.clear();
        }
        let last = trees.entry(from).or_insert_with(|| self.tree(from));
        let mut path = Vec::new();
        while to != from {
            let edge = Some(last[to]).filter(|&edge| edge != UNREACHED)? as usize;
            path.push(edge);
            to = self.edges[edge].0;
        }
        path.reverse();
        Some(path)
    }
}
