//! The slot of each VM that is alive.
//!
//! Keys count up, and samples tend to follow them, so neighbouring keys share a page. That spares
//! most samples the cache miss of a hash table with an entry for each VM.

use rustc_hash::FxHashMap;
use slab::Slab;

use super::Key;

const PAGE: Key = 64;
const VACANT: u32 = u32::MAX;

#[derive(Default)]
pub(super) struct Slots {
    /// Side by side, so that they take few of the processor's own pages.
    pages: Slab<[u32; PAGE as usize]>,
    page_of: FxHashMap<Key, usize>,
    free: Vec<u32>,
    count: u32,
}

impl Slots {
    #[inline]
    pub fn of(&self, key: Key) -> Option<u32> {
        Some(self.pages[*self.page_of.get(&(key / PAGE))?][(key % PAGE) as usize]).filter(|&slot| slot != VACANT)
    }

    pub fn take(&mut self, key: Key) -> u32 {
        let slot = self.free.pop().unwrap_or(self.count);
        self.count += 1;
        let page = *self.page_of.entry(key / PAGE).or_insert_with(|| self.pages.insert([VACANT; PAGE as usize]));
        self.pages[page][(key % PAGE) as usize] = slot;
        slot
    }

    pub fn release(&mut self, key: Key) -> Option<u32> {
        let (slot, page) = (self.of(key)?, &mut self.pages[*self.page_of.get(&(key / PAGE))?]);
        page[(key % PAGE) as usize] = VACANT;
        if page.iter().all(|&slot| slot == VACANT) {
            self.pages.remove(self.page_of.remove(&(key / PAGE))?);
        }
        self.free.push(slot);
        self.count -= 1;
        Some(slot)
    }
}
