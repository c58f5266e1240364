//! Hints to the processor, which change no result.

const LINE_BYTES: usize = 64;
/// The processor follows anything longer by itself.
const MOST_BYTES: usize = 8 * LINE_BYTES;

/// Starts to bring the line at an address into the cache, without waiting for it.
#[inline(always)]
pub(crate) fn prefetch<T: ?Sized>(address: *const T) {
    branches::prefetch_read_data::<u8, 0>(address.cast());
}

/// The same for the start of an item, which need not exist.
#[inline(always)]
pub(crate) fn prefetch_at<T>(items: &[T], index: usize) {
    prefetch(items.as_ptr().wrapping_add(index));
}

/// The same for all lines of a value.
#[inline(always)]
pub(crate) fn prefetch_whole<T: ?Sized>(value: &T) {
    let start = std::ptr::from_ref(value).cast::<u8>();
    let lines = start.addr() / LINE_BYTES * LINE_BYTES..start.addr() + size_of_val(value).min(MOST_BYTES);
    for line in lines.step_by(LINE_BYTES) {
        prefetch(start.with_addr(line));
    }
}
