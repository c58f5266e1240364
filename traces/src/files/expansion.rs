//! Stops a small file from unpacking into an endless one.

use std::io::{self, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::Reader;

/// Published traces unpack to 5 to 30 times their size. There is no limit on size itself, since they reach terabytes.
const MAX_RATIO: u64 = 300;

/// Up to this size, anything may be packed as tightly as it likes.
const FREE_BYTES: u64 = 64 << 20;

pub(super) fn most_bytes(packed_bytes: u64) -> u64 {
    FREE_BYTES.max(packed_bytes.saturating_mul(MAX_RATIO))
}

pub(crate) fn check(packed_bytes: u64, unpacked_bytes: u64) -> io::Result<()> {
    check_within(most_bytes(packed_bytes), unpacked_bytes)
}

pub(super) fn check_within(most_bytes: u64, unpacked_bytes: u64) -> io::Result<()> {
    if unpacked_bytes <= most_bytes {
        return Ok(());
    }
    let cause =
        format!("it unpacks to more than the limit of {MAX_RATIO} times its size; if that is meant, unpack it first");
    Err(io::Error::other(cause))
}

/// Counts the bytes that pass.
pub(super) struct Counted(Reader, Arc<AtomicU64>);

impl Read for Counted {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).inspect(|&length| _ = self.1.fetch_add(length as u64, Relaxed))
    }
}

struct Limited {
    content: Reader,
    packed_bytes: Arc<AtomicU64>,
    unpacked_bytes: u64,
    most_bytes: u64,
}

impl Read for Limited {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.content.read(buffer)?;
        self.unpacked_bytes += length as u64;
        check_within(self.most_bytes.min(most_bytes(self.packed_bytes.load(Relaxed))), self.unpacked_bytes)
            .map(|()| length)
    }
}

/// What `unpack` makes of `packed`, which fails as soon as it is over its own limit or `most_bytes`.
pub(super) fn limited(
    packed: Reader,
    most_bytes: u64,
    unpack: impl FnOnce(Counted) -> io::Result<Reader>,
) -> io::Result<Reader> {
    let packed_bytes = Arc::new(AtomicU64::new(0));
    Ok(Box::new(Limited {
        content: unpack(Counted(packed, packed_bytes.clone()))?,
        packed_bytes,
        unpacked_bytes: 0,
        most_bytes,
    }))
}
