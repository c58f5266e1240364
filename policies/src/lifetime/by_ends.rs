//! Placing by one end time for each VM.
//!
//! Times count by their ratios: an hour more matters on a host that has minutes left, and not on one that has weeks.

use restow_sim::{Cluster, Host, HostId, Policy, PolicyResult, Vm};

use super::{GRAIN_S, Prospect, Suitability, cheapest, shares};

/// Ends further off than this, about a month, are all alike.
const HORIZON_S: f64 = 3e6;

/// Keeping a host on for longer counts this many times as much as taking room on one that outlasts the VM by as much.
const DELAY_WEIGHT: f64 = 10.0;

/// Among hosts that end alike, the fuller is better.
const SLACK_WEIGHT: f64 = 0.5;

/// It has the time that a VM has left, if that is known.
pub(super) struct ByEnds(fn(&Vm, f64) -> Option<f64>);

impl ByEnds {
    pub const TRUE: Self = Self(|vm, now_s| Some(vm.true_end_s()? - now_s));

    /// A VM that has outlived its prediction is given as long again as it has lived.
    pub const PREDICTED: Self = Self(|vm, now_s| {
        let age_s = now_s - vm.arrival_s();
        vm.predicted_lifetime_s().map(|lifetime_s| if age_s <= lifetime_s { lifetime_s - age_s } else { age_s })
    });

    fn left_s(&self, vm: &Vm, now_s: f64) -> f64 {
        GRAIN_S + (self.0)(vm, now_s).unwrap_or(HORIZON_S).clamp(0.0, HORIZON_S)
    }

    fn prospect(&self, vm: &Vm, host: &Host, cluster: &Cluster) -> Prospect {
        let own_s = self.left_s(vm, cluster.now_s());
        let mut host_s = 0f64;
        let mut slack = 2.0 - shares(vm, host).iter().sum::<f64>();
        for other in cluster.vms_on(host.id()) {
            host_s = host_s.max(self.left_s(other, cluster.now_s()));
            slack -= shares(other, host).iter().sum::<f64>();
        }
        let delay = libm::log(own_s / host_s);
        let cost = SLACK_WEIGHT * slack + if delay > 0.0 { DELAY_WEIGHT * delay } else { -delay };
        Prospect { suitability: Suitability::by(own_s / host_s), cost }
    }
}

impl Policy for ByEnds {
    fn place(&mut self, vm: &Vm, cluster: &Cluster) -> PolicyResult<Option<HostId>> {
        Ok(cheapest(vm, cluster, |host| self.prospect(vm, host, cluster)))
    }
}
