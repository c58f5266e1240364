//! The service that VMs go without for other reasons than a full host.

use crate::{Host, Vm, VmState};

#[derive(Clone, Default)]
pub(crate) struct Shortfall {
    /// The workload's VMs that the policy has shut down, suspended or destroyed.
    pub stopped_vms: f64,
    /// The CPU that VMs would have on cores as fast as their own, and cannot have on their hosts'.
    pub slow_cores_mhz: f64,
    slowed_vms: f64,
}

impl Shortfall {
    /// Counts a VM on its host, or with a sign of -1 takes it out.
    #[inline]
    pub fn count(&mut self, vm: &Vm, host: Option<&Host>, sign: f64) {
        if vm.extras().is_withheld {
            self.stopped_vms += sign;
        }
        if let Some(host) = host {
            self.count_slow_cores(vm, host, sign);
        }
    }

    #[inline]
    pub fn count_slow_cores(&mut self, vm: &Vm, host: &Host, sign: f64) {
        if host.core_mhz >= vm.core_mhz || vm.state != VmState::Running {
            return;
        }
        let lost_mhz = vm.claim_mhz().min(vm.size.vcpus * vm.core_mhz) - vm.size.vcpus * host.core_mhz;
        // A VM that asks for exactly what the cores give can be over by a rounding error.
        if lost_mhz > 1e-9 * vm.core_mhz {
            self.slowed_vms += sign;
            // The running sum would keep its own rounding errors for ever.
            self.slow_cores_mhz = if self.slowed_vms > 0.0 { self.slow_cores_mhz + sign * lost_mhz } else { 0.0 };
        }
    }
}
