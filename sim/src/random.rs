//! Named streams of random numbers.

use rand::SeedableRng;
use xxhash_rust::xxh3::xxh3_128;

/// A generator that gives the same numbers on every platform. Draw from it through the `rand` crate.
pub type Stream = rand_chacha::ChaCha8Rng;

/// The stream called `name` of this seed.
///
/// Each source of randomness takes its own, so that drawing more from one leaves the others as they
/// were, and every policy meets the same workload.
pub fn stream(seed: u64, name: &str) -> Stream {
    let mut key = [0; 32];
    key[..8].copy_from_slice(&seed.to_le_bytes());
    key[16..].copy_from_slice(&xxh3_128(name.as_bytes()).to_le_bytes());
    Stream::from_seed(key)
}
