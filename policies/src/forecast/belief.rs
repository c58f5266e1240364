//! What each VM is expected to demand, learnt from what it has demanded.

use restow_sim::{Cluster, Resources, Vm, VmId};
use statrs::distribution::{Continuous, ContinuousCDF, Normal};

/// Before any has been measured, a VM is taken to use this share of its request.
const USUAL_USE_OF_REQUEST: f64 = 0.5;

/// With one sample, the memory that a VM uses might well change by this share.
const FIRST_MEMORY_DEVIATION: f64 = 0.05;

/// A normal distribution of demand. Those of several VMs add up.
#[derive(Clone, Copy, Default)]
pub(super) struct Outlook {
    pub mean_mhz: f64,
    pub variance: f64,
    /// Of the change in memory from one review to the next.
    pub memory_variance: f64,
}

impl Outlook {
    pub fn plus(self, other: Self, sign: f64) -> Self {
        Self {
            mean_mhz: self.mean_mhz + sign * other.mean_mhz,
            variance: self.variance + sign * other.variance,
            memory_variance: self.memory_variance + sign * other.memory_variance,
        }
    }

    pub fn deviation_mhz(self) -> f64 {
        self.variance.max(1e-6).sqrt()
    }

    /// The mean of what lies above a limit.
    pub fn expected_excess(self, limit_mhz: f64) -> f64 {
        let gap = self.mean_mhz - limit_mhz;
        let deviation = self.deviation_mhz();
        match gap / deviation {
            ..-5.0 => 0.0,
            z => deviation * Normal::standard().pdf(z) + gap * Normal::standard().cdf(z),
        }
    }
}

/// Exponentially weighted means that start out as plain ones.
#[derive(Clone, Copy)]
struct Belief {
    vm: VmId,
    samples: f64,
    level_mhz: f64,
    variance: f64,
    /// How far the latest sample was from the level.
    surprise_mhz: f64,
    memory_mib: f64,
    memory_variance: f64,
}

impl Belief {
    const NONE: Self = Self {
        vm: VmId::NONE,
        samples: 0.0,
        level_mhz: 0.0,
        variance: 0.0,
        surprise_mhz: 0.0,
        memory_mib: 0.0,
        memory_variance: 0.0,
    };

    /// With one sample, a demand might well change by half, or by a tenth of what the VM requests.
    fn first(vm: &Vm, level_mhz: f64) -> Self {
        let request_mhz = vm.size().cpu_request_cores * vm.core_mhz();
        let memory_mib = vm.need().memory_mib;
        Self {
            vm: vm.id(),
            samples: 1.0,
            level_mhz,
            variance: (0.5 * level_mhz).max(0.1 * request_mhz).powi(2),
            surprise_mhz: 0.0,
            memory_mib,
            memory_variance: (FIRST_MEMORY_DEVIATION * memory_mib).powi(2),
        }
    }

    /// `miss_mhz` is how far the sample is from what was expected.
    fn learn(&mut self, now: Resources, miss_mhz: f64, rate: f64) {
        self.samples += 1.0;
        let weight = rate.max(1.0 / self.samples);
        self.level_mhz += weight * (now.cpu_mhz - self.level_mhz);
        self.surprise_mhz = now.cpu_mhz - self.level_mhz;
        self.variance += weight * (miss_mhz.powi(2) - self.variance);
        self.memory_variance += weight * ((now.memory_mib - self.memory_mib).powi(2) - self.memory_variance);
        self.memory_mib = now.memory_mib;
    }
}

/// A ratio of two sums that both fade.
#[derive(Default)]
struct FadingRatio {
    above: f64,
    below: f64,
}

impl FadingRatio {
    fn add(&mut self, above: f64, below: f64) {
        self.above += above;
        self.below += below;
    }

    fn fade(&mut self, kept: f64) {
        self.above *= kept;
        self.below *= kept;
    }

    fn or(&self, default: f64) -> f64 {
        if self.below > 0.0 { self.above / self.below } else { default }
    }
}

pub(super) struct Beliefs {
    by_index: Vec<Belief>,
    /// Whether the memory that is booked for a VM follows its use.
    has_varying_memory: bool,
    /// How much of a surprise is still there a period later, over all VMs.
    persistence: FadingRatio,
    /// How much more hosts' sums vary than they would if their VMs were independent.
    togetherness: FadingRatio,
    /// The first samples of VMs against their requests.
    use_of_request: FadingRatio,
    /// The first two as of the last review.
    factors: [f64; 2],
}

impl Beliefs {
    pub fn new(has_varying_memory: bool) -> Self {
        Self {
            by_index: Vec::new(),
            has_varying_memory,
            persistence: FadingRatio::default(),
            togetherness: FadingRatio::default(),
            use_of_request: FadingRatio::default(),
            factors: [0.5, 1.0],
        }
    }

    fn expect(&self, belief: &Belief) -> Outlook {
        let [persistence, togetherness] = self.factors;
        Outlook {
            mean_mhz: belief.level_mhz + persistence * belief.surprise_mhz,
            variance: belief.variance * togetherness,
            memory_variance: if self.has_varying_memory { belief.memory_variance } else { 0.0 },
        }
    }

    #[inline]
    pub fn outlook(&self, vm: &Vm) -> Outlook {
        match self.by_index.get(vm.id().index()).filter(|belief| belief.vm == vm.id()) {
            Some(known) => self.expect(known),
            None if vm.is_measured() => self.expect(&Belief::first(vm, vm.need().cpu_mhz)),
            None => self.expect(&Belief::first(vm, vm.need().cpu_mhz * self.use_of_request.or(USUAL_USE_OF_REQUEST))),
        }
    }

    /// Takes a sample of every VM on a host. A sample's weight halves in about 0.7 / `rate` periods.
    pub fn observe(&mut self, cluster: &Cluster, rate: f64) {
        for ratio in [&mut self.persistence, &mut self.togetherness, &mut self.use_of_request] {
            ratio.fade(1.0 - rate);
        }
        let mut misses_mhz = vec![0.0; cluster.hosts().len()];
        for vm in cluster.vms().filter(|vm| vm.is_measured()) {
            if let Some(host) = vm.host() {
                misses_mhz[host.index()] += self.sample(vm, rate);
            }
        }
        self.togetherness.add(misses_mhz.iter().map(|miss_mhz| miss_mhz * miss_mhz).sum(), 0.0);
        self.factors = [self.persistence.or(0.5).clamp(0.0, 1.0), self.togetherness.or(1.0).max(1.0)];
    }

    /// Returns how far the sample is from what was expected.
    fn sample(&mut self, vm: &Vm, rate: f64) -> f64 {
        let now = vm.need();
        if self.by_index.len() <= vm.id().index() {
            self.by_index.resize(vm.id().index() + 1, Belief::NONE);
        }
        let old = self.by_index[vm.id().index()];
        if old.vm != vm.id() {
            self.use_of_request.add(now.cpu_mhz, vm.size().cpu_request_cores * vm.core_mhz());
            self.by_index[vm.id().index()] = Belief::first(vm, now.cpu_mhz);
            return 0.0;
        }
        let miss_mhz = now.cpu_mhz - self.expect(&old).mean_mhz;
        self.persistence.add(old.surprise_mhz * (now.cpu_mhz - old.level_mhz), old.surprise_mhz.powi(2));
        self.togetherness.add(0.0, miss_mhz.powi(2));
        self.by_index[vm.id().index()].learn(now, miss_mhz, rate);
        miss_mhz
    }
}

#[cfg(test)]
mod tests {
    use super::Outlook;

    #[test]
    fn the_expected_excess_is_that_of_a_normal_distribution() {
        let outlook = Outlook { mean_mhz: 100.0, variance: 25.0, memory_variance: 0.0 };
        assert!((outlook.expected_excess(100.0) - 5.0 / std::f64::consts::TAU.sqrt()).abs() < 1e-12);
        // The standard normal loss function is 0.0833 at 1.
        assert!((outlook.expected_excess(105.0) - 5.0 * 0.0833).abs() < 1e-3);
        assert!((outlook.expected_excess(50.0) - 50.0).abs() < 1e-9);
    }
}
