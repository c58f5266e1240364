//! CloudSim's hosts and VMs, and how it shares out CPU.

use std::sync::Arc;

use restow_sim::{Change, Event, HostSpec, VmSpec};

use crate::beloglazov::history::History;

pub(super) const TICK_S: f64 = 300.0;

/// The share of its CPU that a migrating VM keeps, and the share that it takes of its target's.
const KEPT: f64 = 0.9;
const LENT: f64 = 0.1;

pub(super) struct Trace {
    pub spec: Arc<VmSpec>,
    /// Its utilisation every 300 s.
    samples: Vec<f64>,
}

/// One-core VMs that run throughout, with a sample every 300 s.
#[derive(Default)]
pub struct Workload {
    pub(super) vms: Vec<Trace>,
}

impl Workload {
    /// Takes in some events, or says why the engine cannot replay them.
    pub fn extend(&mut self, events: &[Event]) -> Result<(), String> {
        for event in events {
            match event.change {
                Change::Arrive { slot, ref spec }
                    if event.time_s == 0.0 && spec.size.vcpus == 1.0 && slot as usize == self.vms.len() =>
                {
                    self.vms.push(Trace { spec: spec.clone(), samples: Vec::with_capacity(288) });
                }
                Change::Cpu { slot, cores } | Change::Usage { slot, cores, .. }
                    if (event.time_s / TICK_S) as u64 as f64 * TICK_S == event.time_s =>
                {
                    let samples = &mut self.vms.get_mut(slot as usize).ok_or("a sample precedes its VM")?.samples;
                    samples.resize((event.time_s / TICK_S) as usize, samples.last().copied().unwrap_or(0.0));
                    samples.push(cores);
                }
                _ => {
                    return Err(format!(
                        "it needs one-core VMs that run throughout, sampled every 300 s, and the event at {} s is not of that kind",
                        event.time_s
                    ));
                }
            }
        }
        Ok(())
    }
}

impl Trace {
    /// Linear between samples, with the last one repeated.
    fn utilisation(&self, time_s: f64) -> f64 {
        let step = (time_s / TICK_S) as usize;
        let at = |step: usize| self.samples.get(step).or(self.samples.last()).copied().unwrap_or(0.0);
        at(step) + (at(step + 1) - at(step)) / TICK_S * (time_s - step as f64 * TICK_S)
    }
}

#[derive(Clone, Default)]
pub(super) struct Vm {
    pub mips: f64,
    pub memory_mb: f64,
    pub utilisation: f64,
    pub demand: f64,
    /// What it gets on its home.
    pub grant: f64,
    /// None once it is deleted, or if it never fitted.
    pub home: Option<usize>,
    pub is_migrating: bool,
    pub history: History,
}

pub(super) struct Host<'a> {
    pub spec: &'a HostSpec,
    pub capacity: f64,
    pub core_mips: f64,
    /// With those that are migrating in.
    pub vms: Vec<usize>,
    pub used: f64,
    pub requested: f64,
    /// The first host that has its speed and its power curve.
    pub model: usize,
}

impl Host<'_> {
    pub fn utilisation(&self) -> f64 {
        (self.used / self.capacity).min(1.0)
    }

    #[inline]
    pub fn watts(&self, utilisation: f64) -> f64 {
        let points = self.spec.power.points_w();
        if points.len() != 11 {
            return self.spec.power.watts(utilisation);
        }
        let below = ((utilisation * 10.0) as usize).min(10);
        points[below]
            + (points[(below + 1).min(10)] - points[below]) / 10.0 * (utilisation - below as f64 / 10.0) * 100.0
    }
}

pub(super) struct Move {
    pub vm: usize,
    pub to: usize,
}

pub(super) struct World<'a> {
    pub hosts: Vec<Host<'a>>,
    pub vms: Vec<Vm>,
    pub workload: &'a Workload,
    pub slowest_mips: f64,
}

impl<'a> World<'a> {
    pub fn new(specs: &'a [HostSpec], workload: &'a Workload) -> Self {
        let slowest_mips = specs.iter().map(|host| host.core_mhz).fold(f64::INFINITY, f64::min);
        let vm = |trace: &Trace| Vm {
            mips: trace.spec.core_mhz.unwrap_or(slowest_mips),
            memory_mb: trace.spec.size.memory_mib,
            ..Vm::default()
        };
        let host = |spec: &'a HostSpec| {
            let is_alike = |other: &HostSpec| {
                (other.cores, other.core_mhz, &other.power) == (spec.cores, spec.core_mhz, &spec.power)
            };
            let model = specs.iter().position(is_alike).unwrap_or(0);
            Host {
                spec,
                capacity: spec.cores * spec.core_mhz,
                core_mips: spec.core_mhz,
                vms: Vec::new(),
                used: 0.0,
                requested: 0.0,
                model,
            }
        };
        Self {
            hosts: specs.iter().map(host).collect(),
            vms: workload.vms.iter().map(vm).collect(),
            workload,
            slowest_mips,
        }
    }

    /// Only here does a VM claim its full speed, and only here does memory count.
    pub fn place_all(&mut self, is_power_aware: bool) {
        let mut claimed = vec![(0.0, 0.0); self.hosts.len()];
        for (index, vm) in self.vms.iter_mut().enumerate() {
            let mut fitting = self.hosts.iter().zip(&claimed).enumerate().filter(|(_, (host, (mips, mb)))| {
                vm.mips <= host.core_mips
                    && mips + vm.mips <= host.capacity
                    && mb + vm.memory_mb <= host.spec.memory_mib
            });
            vm.home = if is_power_aware {
                let rises = fitting.map(|(number, (host, (mips, _)))| {
                    (host.watts((mips + vm.mips) / host.capacity) - host.watts(0.0), number)
                });
                rises.reduce(|best, next| if next.0 < best.0 { next } else { best }).map(|best| best.1)
            } else {
                fitting.next().map(|(number, _)| number)
            };
            if let Some(home) = vm.home {
                claimed[home] = (claimed[home].0 + vm.mips, claimed[home].1 + vm.memory_mb);
                self.hosts[home].vms.push(index);
            }
        }
    }

    pub fn read_demands(&mut self, time_s: f64, is_tick: bool) {
        for (vm, trace) in self.vms.iter_mut().zip(&self.workload.vms).filter(|(vm, _)| vm.home.is_some()) {
            vm.utilisation = trace.utilisation(time_s);
            vm.demand = vm.utilisation * vm.mips;
            if is_tick {
                vm.history.push(vm.utilisation);
            }
        }
    }

    pub fn share_cpu(&mut self) {
        for (number, host) in self.hosts.iter_mut().enumerate() {
            let claim = |vm: &Vm| vm.demand.min(host.core_mips) * if vm.home == Some(number) { 1.0 } else { LENT };
            let claims: f64 = host.vms.iter().map(|&vm| claim(&self.vms[vm])).sum();
            let mut used = 0.0;
            let mut requested = 0.0;
            for &index in &host.vms {
                let vm = &mut self.vms[index];
                let is_home = vm.home == Some(number);
                let is_short = claims > host.capacity;
                let kept = if is_home && vm.is_migrating { KEPT } else { 1.0 };
                let grant =
                    if is_short { (claim(vm) * (host.capacity / claims) * kept).floor() } else { claim(vm) * kept };
                if is_home {
                    vm.grant = grant;
                }
                used += if kept == KEPT { grant / KEPT } else { grant };
                requested += vm.demand;
            }
            host.used = used;
            host.requested = requested;
        }
    }

    /// CloudSim destroys a VM as soon as its demand is exactly zero. Returns those that it did.
    pub fn delete_idle(&mut self) -> Vec<usize> {
        let is_idle = |vm: &Vm| vm.home.is_some() && !vm.is_migrating && vm.demand == 0.0;
        let idle: Vec<usize> = (0..self.vms.len()).filter(|&vm| is_idle(&self.vms[vm])).collect();
        for &vm in idle.iter() {
            self.leave_home(vm);
        }
        idle
    }

    fn leave_home(&mut self, vm: usize) {
        if let Some(home) = self.vms[vm].home.take() {
            self.hosts[home].vms.retain(|&listed| listed != vm);
        }
    }

    pub fn start(&mut self, step: &Move) {
        self.vms[step.vm].is_migrating = true;
        self.hosts[step.to].vms.push(step.vm);
    }

    pub fn complete(&mut self, step: &Move) {
        self.leave_home(step.vm);
        self.hosts[step.to].vms.retain(|&listed| listed != step.vm);
        self.hosts[step.to].vms.push(step.vm);
        self.vms[step.vm].home = Some(step.to);
        self.vms[step.vm].is_migrating = false;
    }
}
