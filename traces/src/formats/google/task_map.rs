//! A hash map that keeps the neighbouring tasks of a job side by side, since usage rows come in that order.

use std::collections::HashMap;
use std::hash::{BuildHasher, BuildHasherDefault, Hasher};

use rustc_hash::FxBuildHasher;

/// A job and an index within it.
pub(super) type TaskId = (i64, i64);

pub(super) type TaskMap<T> = HashMap<TaskId, T, BuildHasherDefault<LastTwo>>;

const NEIGHBOURS: u64 = 8;

#[derive(Default)]
pub(super) struct LastTwo(u64, u64);

impl Hasher for LastTwo {
    fn write(&mut self, bytes: &[u8]) {
        self.write_u64(FxBuildHasher.hash_one(bytes));
    }

    fn write_u64(&mut self, value: u64) {
        *self = Self(self.1, value);
    }

    fn finish(&self) -> u64 {
        // The low bits choose the place, and the top seven tell neighbours apart.
        let block = FxBuildHasher.hash_one((self.0, self.1 / NEIGHBOURS));
        let offset = self.1 % NEIGHBOURS;
        block.wrapping_add(offset | offset << 57)
    }
}
