//! The slot of each VM that is alive.
//!
//! Keys count up, and samples tend to follow them, so neighbouring keys share a page. That spares
//! most samples the cache miss of a hash table with an entry for each VM.

use super::Key;

const PAGE: Key = 64;
const VACANT: u32 = u32::MAX;
const EMPTY_PAGE: [u32; PAGE as usize] = [VACANT; PAGE as usize];

#[derive(Clone, Copy, Default)]
struct Entry {
    /// 0 while none of its keys is alive.
    page: u32,
    alive: u32,
}

pub(super) struct Slots {
    entries: Vec<Entry>,
    /// The first stays empty.
    pages: Vec<[u32; PAGE as usize]>,
    free_pages: Vec<u32>,
    free: Vec<u32>,
    count: u32,
}

impl Default for Slots {
    fn default() -> Self {
        Self { entries: Vec::new(), pages: vec![EMPTY_PAGE], free_pages: Vec::new(), free: Vec::new(), count: 0 }
    }
}

impl Slots {
    #[inline]
    pub fn of(&self, key: Key) -> Option<u32> {
        let entry = self.entries.get((key / PAGE) as usize)?;
        Some(self.pages[entry.page as usize][(key % PAGE) as usize]).filter(|&slot| slot != VACANT)
    }

    pub fn take(&mut self, key: Key) -> u32 {
        let slot = self.free.pop().unwrap_or(self.count);
        self.count += 1;
        self.entries.resize(self.entries.len().max((key / PAGE) as usize + 1), Entry::default());
        let entry = &mut self.entries[(key / PAGE) as usize];
        if entry.alive == 0 {
            entry.page = self.free_pages.pop().unwrap_or(self.pages.len() as u32);
            self.pages.resize(self.pages.len().max(entry.page as usize + 1), EMPTY_PAGE);
        }
        entry.alive += 1;
        self.pages[entry.page as usize][(key % PAGE) as usize] = slot;
        slot
    }

    pub fn release(&mut self, key: Key) -> Option<u32> {
        let slot = self.of(key)?;
        let entry = &mut self.entries[(key / PAGE) as usize];
        self.pages[entry.page as usize][(key % PAGE) as usize] = VACANT;
        entry.alive -= 1;
        if entry.alive == 0 {
            self.free_pages.push(std::mem::take(&mut entry.page));
        }
        self.free.push(slot);
        self.count -= 1;
        Some(slot)
    }
}
