//! A hint to the processor, which changes no result.

/// Starts to bring the cache line in which a value begins into the cache, without waiting for it.
#[inline(always)]
pub(crate) fn prefetch<T>(value: &T) {
    prefetch_index::prefetch_index(std::slice::from_ref(value), 0);
}
