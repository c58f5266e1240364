//! What a trace looks like, from one pass over it in bounded memory.

use restow_sim::{Change, Event, Size};

use crate::Trace;
use crate::error::Result;

/// Beyond this many, every second VM is kept, then every fourth, and so on.
const MAX_VMS: usize = 400_000;

/// One VM's life in a trace.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Life {
    /// When it arrives.
    pub start_s: f64,
    /// Until it ends, or the trace does.
    pub length_s: f64,
    /// Whether it ends within the trace.
    pub ends: bool,
    /// As it arrives.
    pub size: Size,
    /// Its mean demand.
    pub cores: f64,
    /// The standard deviation of that over time.
    pub cores_sd: f64,
    /// The last memory use recorded.
    pub used_mib: Option<f64>,
    /// On the trace's own scale.
    pub priority: Option<i64>,
}

/// The load of a trace over time, and the lives of its VMs.
#[non_exhaustive]
pub struct Profile {
    /// The mean CPU demand in each of some equal stretches of the trace.
    pub demand_cores: Vec<f64>,
    /// The most memory that VMs request at one time.
    pub peak_memory_mib: f64,
    /// The most VMs at one time.
    pub peak_vms: u64,
    /// An even sample of the VMs.
    pub lives: Vec<Life>,
    /// How many VMs each of those stands for.
    pub stride: u64,
}

#[derive(Clone, Copy)]
struct Open {
    life: Life,
    since_s: f64,
    cores: f64,
    memory_mib: f64,
    squares: f64,
}

struct Pass {
    profile: Profile,
    open: Vec<Option<Open>>,
    stretch_s: f64,
    now_s: f64,
    cores: f64,
    memory_mib: f64,
    vms: u64,
    closed: u64,
}

impl Profile {
    /// Replays a trace once, cutting it into so many stretches.
    pub fn of(trace: &Trace, stretches: usize) -> Result<Self> {
        let profile = Self {
            demand_cores: vec![0.0; stretches],
            peak_memory_mib: 0.0,
            peak_vms: 0,
            lives: Vec::new(),
            stride: 1,
        };
        let end_s = trace.duration_s();
        let mut replay = trace.replay()?;
        let mut pass = Pass {
            profile,
            open: Vec::new(),
            stretch_s: end_s / stretches as f64,
            now_s: 0.0,
            cores: 0.0,
            memory_mib: 0.0,
            vms: 0,
            closed: 0,
        };
        while let batch @ [_, ..] = replay.next_batch()? {
            for event in batch.iter() {
                pass.take(event);
            }
        }
        pass.advance(end_s);
        for slot in 0..pass.open.len() {
            pass.close(slot, false);
        }
        Ok(pass.profile)
    }
}

impl Pass {
    fn advance(&mut self, to_s: f64) {
        self.profile.peak_memory_mib = self.profile.peak_memory_mib.max(self.memory_mib);
        self.profile.peak_vms = self.profile.peak_vms.max(self.vms);
        let stretches = self.profile.demand_cores.iter_mut().enumerate().skip((self.now_s / self.stretch_s) as usize);
        for (index, mean) in stretches.take_while(|(index, _)| (*index as f64) * self.stretch_s < to_s) {
            let overlap_s =
                to_s.min((index + 1) as f64 * self.stretch_s) - self.now_s.max(index as f64 * self.stretch_s);
            *mean += self.cores.max(0.0) * overlap_s.max(0.0) / self.stretch_s;
        }
        self.now_s = to_s;
    }

    fn take(&mut self, event: &Event) {
        if event.time_s > self.now_s {
            self.advance(event.time_s);
        }
        match event.change {
            Change::Arrive { slot, ref spec } => {
                let start_s = self.now_s;
                let size = spec.size;
                let life = Life {
                    start_s,
                    length_s: 0.0,
                    ends: false,
                    size,
                    cores: 0.0,
                    cores_sd: 0.0,
                    used_mib: None,
                    priority: spec.priority,
                };
                self.open.resize(self.open.len().max(slot as usize + 1), None);
                self.open[slot as usize] =
                    Some(Open { life, since_s: start_s, cores: 0.0, memory_mib: size.memory_mib, squares: 0.0 });
                self.memory_mib += size.memory_mib;
                self.vms += 1;
            }
            Change::Cpu { slot, cores } => self.set_usage(slot as usize, cores, None),
            Change::Usage { slot, cores, memory_mib } => self.set_usage(slot as usize, cores, Some(memory_mib)),
            Change::Resize { slot, ref size } => {
                let old_mib =
                    self.open[slot as usize].as_mut().map(|vm| std::mem::replace(&mut vm.memory_mib, size.memory_mib));
                self.memory_mib += old_mib.map_or(0.0, |old_mib| size.memory_mib - old_mib);
            }
            Change::End { slot } => self.close(slot as usize, true),
            _ => {}
        }
    }

    /// While a VM is open, its life's `cores` holds the integral.
    fn set_usage(&mut self, slot: usize, cores: f64, used_mib: Option<f64>) {
        let Some(vm) = &mut self.open[slot] else { return };
        let core_s = vm.cores * (self.now_s - vm.since_s);
        vm.life.cores += core_s;
        vm.squares += vm.cores * core_s;
        vm.life.used_mib = used_mib.or(vm.life.used_mib);
        self.cores += cores - vm.cores;
        vm.cores = cores;
        vm.since_s = self.now_s;
    }

    fn close(&mut self, slot: usize, ends: bool) {
        self.set_usage(slot, 0.0, None);
        let Some(Open { life, memory_mib, squares, .. }) = self.open[slot].take() else { return };
        self.memory_mib -= memory_mib;
        self.vms -= 1;
        self.closed += 1;
        let profile = &mut self.profile;
        let length_s = self.now_s - life.start_s;
        if self.closed.is_multiple_of(profile.stride) && length_s > 0.0 {
            let cores = life.cores / length_s;
            profile.lives.push(Life {
                length_s,
                ends,
                cores,
                cores_sd: (squares / length_s - cores * cores).max(0.0).sqrt(),
                ..life
            });
        }
        if profile.lives.len() == MAX_VMS {
            profile.lives = profile.lives.iter().copied().skip(1).step_by(2).collect();
            profile.stride *= 2;
        }
    }
}
