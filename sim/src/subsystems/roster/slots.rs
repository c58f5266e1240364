//! Keeps the workload's slots apart from those of VMs that it knows nothing of.

/// No VM is in this slot of the workload.
const VACANT: u32 = u32::MAX;
/// The workload's VM was destroyed or has gone to another part, and the workload has not ended it yet.
pub(super) const DESTROYED: u32 = u32::MAX - 1;

/// Until a VM is made or destroyed by anyone but the workload there is none of this, and slots are used as they come.
#[derive(Clone)]
pub(super) struct Slots {
    of_workload: Vec<u32>,
    free: Vec<u32>,
    /// The other way round.
    of_own: Vec<u32>,
}

impl Slots {
    /// Takes over slots that are used as they came, given which are taken.
    pub fn new(taken: impl Iterator<Item = bool>) -> Self {
        let of_workload: Vec<u32> =
            taken.zip(0..).map(|(is_taken, slot)| if is_taken { slot } else { VACANT }).collect();
        let free = of_workload.iter().zip(0..).filter(|(own, _)| **own == VACANT).map(|(_, slot)| slot).collect();
        Self { of_own: of_workload.clone(), of_workload, free }
    }

    #[inline]
    pub fn own(&self, slot: u32) -> u32 {
        self.of_workload.get(slot as usize).copied().unwrap_or(VACANT)
    }

    /// A free slot, for a VM in this slot of the workload or for another.
    pub fn take(&mut self, of_workload: Option<u32>) -> u32 {
        let own = self.free.pop().unwrap_or(self.of_own.len() as u32);
        self.of_own.resize(self.of_own.len().max(own as usize + 1), VACANT);
        self.of_own[own as usize] = of_workload.unwrap_or(VACANT);
        if let Some(slot) = of_workload {
            self.of_workload.resize(self.of_workload.len().max(slot as usize + 1), VACANT);
            self.of_workload[slot as usize] = own;
        }
        own
    }

    pub fn end(&mut self, slot: u32) {
        let own = std::mem::replace(&mut self.of_workload[slot as usize], VACANT);
        self.free.extend((own != DESTROYED).then_some(own));
    }

    pub fn of_workload(&self, own: u32) -> Option<u32> {
        Some(self.of_own[own as usize]).filter(|&slot| slot != VACANT)
    }

    pub fn destroy(&mut self, own: u32) {
        if let Some(slot) = self.of_workload(own) {
            self.of_workload[slot as usize] = DESTROYED;
        }
        self.free.push(own);
    }
}
