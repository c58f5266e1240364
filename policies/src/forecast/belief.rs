//! What each VM is expected to demand, learnt from what it has demanded.

use restow_sim::{Cluster, Vm, VmId};

/// A normal distribution of demand. Those of several VMs add up.
#[derive(Clone, Copy, Default)]
pub(super) struct Outlook {
    pub mean_mhz: f64,
    pub variance: f64,
}

impl Outlook {
    pub fn plus(self, other: Self, sign: f64) -> Self {
        Self { mean_mhz: self.mean_mhz + sign * other.mean_mhz, variance: self.variance + sign * other.variance }
    }

    /// The mean of what lies above a limit.
    pub fn expected_excess(self, limit_mhz: f64) -> f64 {
        let (gap, deviation) = (self.mean_mhz - limit_mhz, self.variance.max(1e-6).sqrt());
        match gap / deviation {
            ..-5.0 => 0.0,
            z => {
                deviation * libm::exp(-z * z / 2.0) / std::f64::consts::TAU.sqrt()
                    + gap * libm::erfc(-z / std::f64::consts::SQRT_2) / 2.0
            }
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
}

impl Belief {
    /// With one sample, a demand might well change by half, or by a tenth of the VM's size.
    fn first(vm: &Vm) -> Self {
        let (level_mhz, size_mhz) = (vm.need().cpu_mhz, vm.size().vcpus * vm.core_mhz());
        Self {
            vm: vm.id(),
            samples: 1.0,
            level_mhz,
            variance: (0.5 * level_mhz).max(0.1 * size_mhz).powi(2),
            surprise_mhz: 0.0,
        }
    }
}

/// A ratio of two sums that both fade.
#[derive(Default)]
struct FadingRatio {
    above: f64,
    below: f64,
}

impl FadingRatio {
    fn add(&mut self, kept: f64, (above, below): (f64, f64)) {
        (self.above, self.below) = (kept * self.above + above, kept * self.below + below);
    }

    fn or(&self, default: f64) -> f64 {
        if self.below > 0.0 { self.above / self.below } else { default }
    }
}

#[derive(Default)]
pub(super) struct Beliefs {
    by_index: Vec<Option<Belief>>,
    /// How much of a surprise is still there a period later, over all VMs.
    persistence: FadingRatio,
    /// How much more hosts' sums vary than they would if their VMs were independent.
    togetherness: FadingRatio,
}

impl Beliefs {
    fn known(&self, vm: &Vm) -> Option<Belief> {
        (*self.by_index.get(vm.id().index())?).filter(|belief| belief.vm == vm.id())
    }

    pub fn outlook(&self, vm: &Vm) -> Outlook {
        let belief = self.known(vm).unwrap_or_else(|| Belief::first(vm));
        let mean_mhz = belief.level_mhz + self.persistence.or(0.5).clamp(0.0, 1.0) * belief.surprise_mhz;
        Outlook { mean_mhz, variance: belief.variance * self.togetherness.or(1.0).max(1.0) }
    }

    /// Takes a sample of every VM on a host. A sample's weight halves in about 0.7 / `rate` periods.
    pub fn observe(&mut self, cluster: &Cluster, rate: f64) {
        let (mut persistence, mut togetherness) = ((0.0, 0.0), (0.0, 0.0));
        for host in cluster.hosts() {
            let mut host_miss_mhz = 0.0;
            for vm in cluster.vms_on(host.id()) {
                let belief = self.known(vm).map_or_else(
                    || Belief::first(vm),
                    |old| {
                        let (now_mhz, weight) = (vm.need().cpu_mhz, rate.max(1.0 / (old.samples + 1.0)));
                        let (miss_mhz, level_mhz) =
                            (now_mhz - self.outlook(vm).mean_mhz, old.level_mhz + weight * (now_mhz - old.level_mhz));
                        persistence = (
                            persistence.0 + old.surprise_mhz * (now_mhz - old.level_mhz),
                            persistence.1 + old.surprise_mhz.powi(2),
                        );
                        host_miss_mhz += miss_mhz;
                        togetherness.1 += miss_mhz.powi(2);
                        let variance = old.variance + weight * (miss_mhz.powi(2) - old.variance);
                        Belief {
                            samples: old.samples + 1.0,
                            level_mhz,
                            variance,
                            surprise_mhz: now_mhz - level_mhz,
                            ..old
                        }
                    },
                );
                self.by_index.resize(self.by_index.len().max(vm.id().index() + 1), None);
                self.by_index[vm.id().index()] = Some(belief);
            }
            togetherness.0 += host_miss_mhz * host_miss_mhz;
        }
        self.persistence.add(1.0 - rate, persistence);
        self.togetherness.add(1.0 - rate, togetherness);
    }
}

#[cfg(test)]
mod tests {
    use super::Outlook;

    #[test]
    fn the_expected_excess_is_that_of_a_normal_distribution() {
        let outlook = Outlook { mean_mhz: 100.0, variance: 25.0 };
        assert!((outlook.expected_excess(100.0) - 5.0 / std::f64::consts::TAU.sqrt()).abs() < 1e-12);
        // The standard normal loss function is 0.0833 at 1.
        assert!((outlook.expected_excess(105.0) - 5.0 * 0.0833).abs() < 1e-3);
        assert!((outlook.expected_excess(50.0) - 50.0).abs() < 1e-9);
    }
}
