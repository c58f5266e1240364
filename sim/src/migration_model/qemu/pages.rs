//! A VM's memory as QEMU's dirty log has it: how many pages of each region are still to be sent.

use crate::migration_model::Guest;
use crate::units::MIB;
use crate::{MigrationSettings, WritePattern, Xbzrle};

pub(super) const PAGE_BYTES: f64 = 4096.0;
const PAGES_PER_MIB: f64 = MIB / PAGE_BYTES;

/// What a page takes on the wire with its header, and what one of zeros does.
const FULL_PAGE_BYTES: f64 = PAGE_BYTES + 8.0;
const ZERO_PAGE_BYTES: f64 = 9.0;

/// In the order in which the first round sends them. The first two are the working set.
const HOT: usize = 0;
const COLD: usize = 1;
const UNWRITTEN: usize = 2;

#[derive(Clone, Copy)]
struct Region {
    pages: f64,
    pending: f64,
    share_of_writes: f64,
    bytes_per_page: f64,
}

#[derive(Clone)]
pub(super) struct Pages {
    regions: [Region; 4],
    is_swept: bool,
    /// What a page in XBZRLE's cache takes, if the working set fits there.
    cached_page_bytes: Option<f64>,
}

/// The headers of the page and of its difference, and the lengths of the runs, which take a second byte from 128 on.
fn difference_bytes(cache: Xbzrle) -> f64 {
    let overhead = if cache.write_bytes < 128.0 { 13.0 } else { 14.0 };
    (overhead + cache.write_bytes).min(FULL_PAGE_BYTES)
}

impl Pages {
    /// All are pending.
    pub fn of(guest: Guest, settings: &MigrationSettings) -> Self {
        let working_mib = (guest.working_set * guest.memory_mib).min(guest.used_mib);
        let hot_mib = settings.hot_share.unwrap_or(1.0) * working_mib;
        let hot_writes = settings.hot_writes.unwrap_or(1.0);
        let region = |mib: f64, share_of_writes: f64, bytes_per_page: f64| Region {
            pages: mib * PAGES_PER_MIB,
            pending: mib * PAGES_PER_MIB,
            share_of_writes,
            bytes_per_page,
        };
        Self {
            regions: [
                region(hot_mib, hot_writes, FULL_PAGE_BYTES),
                region(working_mib - hot_mib, 1.0 - hot_writes, FULL_PAGE_BYTES),
                region(guest.used_mib - working_mib, 0.0, FULL_PAGE_BYTES),
                region(guest.memory_mib - guest.used_mib, 0.0, ZERO_PAGE_BYTES),
            ],
            is_swept: settings.write_pattern == Some(WritePattern::Sweep),
            cached_page_bytes: settings.xbzrle.filter(|cache| working_mib <= cache.cache_mib).map(difference_bytes),
        }
    }

    pub fn pending(&self) -> f64 {
        self.regions.iter().map(|region| region.pending).sum()
    }

    pub fn pending_bytes(&self) -> f64 {
        self.regions.iter().map(|region| region.pending * region.bytes_per_page).sum()
    }

    /// The first round goes through the regions in turn, and caches nothing.
    pub fn send_in_order(&mut self, mut bytes: f64) {
        for region in &mut self.regions {
            let pages = region.pending.min(bytes.max(0.0) / region.bytes_per_page);
            region.pending -= pages;
            bytes -= pages * region.bytes_per_page;
        }
    }

    /// A later one sends the same share of each.
    pub fn send_evenly(&mut self, bytes: f64) {
        let share = if bytes > 0.0 { (bytes / self.pending_bytes()).min(1.0) } else { 0.0 };
        for region in self.regions.iter_mut().filter(|region| region.pending > 0.0) {
            let pages = share * region.pending;
            region.pending -= pages;
            if let Some(cached_bytes) = self.cached_page_bytes.filter(|_| region.share_of_writes > 0.0) {
                region.bytes_per_page -= (region.bytes_per_page - cached_bytes) * pages / region.pages;
            }
        }
    }

    /// Returns how many pages these writes have newly made pending.
    pub fn write(&mut self, mib: f64) -> f64 {
        let mut dirtied = 0.0;
        for region in self.regions[HOT..=COLD].iter_mut().filter(|region| region.pages > 0.0) {
            let writes = region.share_of_writes * mib * PAGES_PER_MIB;
            let clean = region.pages - region.pending;
            let new = if self.is_swept { clean.min(writes) } else { clean * -libm::expm1(-writes / region.pages) };
            region.pending += new;
            dirtied += new;
        }
        dirtied
    }

    /// Memory that was zero, or was not there, has been filled.
    pub fn fill(&mut self, mib: f64) {
        self.regions[UNWRITTEN].pages += mib * PAGES_PER_MIB;
        self.regions[UNWRITTEN].pending += mib * PAGES_PER_MIB;
    }

    /// The rate at which as much stays pending as can be sent within a pause. At any higher one, less does.
    pub fn break_even_mib_s(&self, write_mib_s: f64, pause_s: f64) -> f64 {
        let of_region = |region: &Region| {
            let writes_mib_s = region.share_of_writes * write_mib_s;
            let all_in_a_pause_mib_s = region.pages / PAGES_PER_MIB / pause_s;
            match writes_mib_s.min(all_in_a_pause_mib_s) {
                least if self.is_swept || least == 0.0 => least,
                _ => 1.0 / (1.0 / writes_mib_s + 1.0 / all_in_a_pause_mib_s),
            }
        };
        let compression = self.cached_page_bytes.map_or(1.0, |bytes| bytes / FULL_PAGE_BYTES);
        compression * self.regions[HOT..=COLD].iter().map(of_region).sum::<f64>()
    }
}
