//! The one measure by which everything is weighed: watts.

use restow_sim::{Host, Vm};

use super::belief::Outlook;

#[derive(Clone, Copy)]
pub(super) struct Prices {
    /// What it would spend to serve another MHz.
    pub shortage_w_per_mhz: f64,
}

impl Prices {
    /// What a host that is on is expected to cost.
    #[inline]
    pub fn watts(self, host: &Host, outlook: Outlook) -> f64 {
        host.watts_at(outlook.mean_mhz) + self.shortage_watts(host, outlook)
    }

    #[inline]
    pub fn shortage_watts(self, host: &Host, outlook: Outlook) -> f64 {
        self.shortage_w_per_mhz * outlook.expected_excess(host.capacity().cpu_mhz)
    }

    /// What a VM is expected to lose to a host's cores being slower than its own.
    #[inline]
    pub fn slowness_watts(self, vm: &Vm, outlook: Outlook, host: &Host) -> f64 {
        if host.core_mhz() >= vm.core_mhz() {
            0.0
        } else {
            self.shortage_w_per_mhz * outlook.expected_excess(vm.size().vcpus * host.core_mhz())
        }
    }
}
