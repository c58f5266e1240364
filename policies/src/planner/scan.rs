//! Goes through the bins that an item may end in.

use std::ops::Range;

use super::Load;

/// Room is tested for 64 at a time, with no branch to mispredict.
pub(super) struct Scan<'d> {
    /// Positions in the domain, or without one the bins themselves.
    stretches: [Range<usize>; 2],
    domain: Option<&'d [usize]>,
    need: Load,
    /// The first position of the block at hand, and a bit for each of it that is still to come.
    block: usize,
    candidates: u64,
}

impl<'d> Scan<'d> {
    pub fn new(stretches: [Range<usize>; 2], domain: Option<&'d [usize]>, need: Load) -> Self {
        Self { stretches, domain, need, block: 0, candidates: 0 }
    }

    /// Unless `wants_all`, it passes over most that lack the room.
    #[inline]
    pub fn next(&mut self, free: &[Load], wants_all: bool) -> Option<usize> {
        let bin_at = |position: usize| self.domain.map_or(position, |bins| bins[position]);
        while self.candidates == 0 {
            let stretch = self.stretches.iter_mut().find(|stretch| stretch.start < stretch.end)?;
            let block = stretch.start..stretch.end.min(stretch.start + 64);
            self.block = block.start;
            stretch.start = block.end;
            let add = |bits: u64, room: &Load| bits << 1 | u64::from(wants_all | self.need.fits_in(*room));
            self.candidates = match self.domain {
                Some(bins) => bins[block].iter().map(|&bin| &free[bin]).rfold(0, add),
                None => free[block].iter().rfold(0, add),
            };
        }
        let offset = self.candidates.trailing_zeros() as usize;
        self.candidates &= self.candidates - 1;
        Some(bin_at(self.block + offset))
    }
}
