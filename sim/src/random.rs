//! Named streams of random numbers.

/// The methods that draw from a [`Stream`], so that a policy needs no version of `rand` of its own.
pub use rand::RngExt;
use rand::SeedableRng;
use xxhash_rust::xxh3::xxh3_128;

/// A generator that gives the same numbers on every platform. Draw from it through [`RngExt`].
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

/// A standard normal value, by Box and Muller's method.
pub(crate) fn normal(random: &mut Stream) -> f64 {
    (-2.0 * libm::log1p(-random.random::<f64>())).sqrt() * libm::cos(std::f64::consts::TAU * random.random::<f64>())
}

/// A normal factor with a mean of 1, cut off evenly so that it stays above 0.
#[doc(hidden)]
pub fn scattered(deviation: f64, random: &mut Stream) -> f64 {
    if deviation > 0.0 { (1.0 + deviation * normal(random)).clamp(0.05, 1.95) } else { 1.0 }
}
