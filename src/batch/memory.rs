//! Keeps the runs in flight within the memory that there is.

use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

use sysinfo::{MemoryRefreshKind, System};

use super::Scenario;

const MIB: u64 = 1 << 20;

/// The memory that could be taken now, within the limit of a container.
fn available_bytes() -> u64 {
    let mut system = System::new();
    system.refresh_memory_specifics(MemoryRefreshKind::nothing().with_ram());
    let in_container = system.cgroup_limits().map(|limits| limits.total_memory.saturating_sub(limits.rss));
    // A system that does not tell reports 0.
    Some(system.available_memory()).filter(|&bytes| bytes > 0).into_iter().chain(in_container).min().unwrap_or(u64::MAX)
}

/// Generous figures for the kernel, a planner's copy of the cluster, and the buffers of trace and tables.
fn estimate_bytes(scenario: &Scenario<'_>) -> u64 {
    32 * MIB + 2048 * scenario.hosts.len() as u64 + 1024 * scenario.most_vms()
}

/// Says so if even a run that never migrates is unlikely to fit. A trace's VMs are not counted, since not all live at once.
pub(crate) fn shortage(scenario: &Scenario<'_>) -> Option<String> {
    let generated = scenario.point.spec.workload.vmplaces.as_ref().map_or(0, |it| it.vm_count(&scenario.hosts));
    let least_bytes = 800 * scenario.hosts.len() as u64 + 480 * generated as u64;
    let available = (least_bytes > 1024 * MIB).then(available_bytes).filter(|&available| available < least_bytes)?;
    Some(format!("a run needs {} MiB or more, and this machine has {} MiB free", least_bytes / MIB, available / MIB))
}

pub(super) struct Gate {
    /// None if only one run is in flight anyway.
    budget_bytes: Option<u64>,
    booked_bytes: Mutex<u64>,
    left: Condvar,
}

/// A run's booking, until it is dropped.
pub(super) struct Pass<'a>(&'a Gate, u64);

impl Gate {
    pub fn new(limit_mib: Option<u64>, jobs: usize) -> Self {
        let of_slurm = || std::env::var("SLURM_MEM_PER_NODE").ok()?.parse::<u64>().ok().filter(|&mib| mib > 0);
        let budget = || limit_mib.or_else(of_slurm).map_or_else(available_bytes, |mib| mib.saturating_mul(MIB));
        Self { budget_bytes: (jobs > 1).then(budget), booked_bytes: Mutex::new(0), left: Condvar::new() }
    }

    fn booked(&self) -> MutexGuard<'_, u64> {
        self.booked_bytes.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn enter(&self, scenario: &Scenario<'_>) -> Pass<'_> {
        self.book(estimate_bytes(scenario))
    }

    /// Waits until so much fits. A run on its own always does. The machine is asked as well, because a policy can take
    /// far more than the estimate.
    fn book(&self, bytes: u64) -> Pass<'_> {
        let must_wait = |booked: &mut u64| {
            *booked > 0 && self.budget_bytes.is_some_and(|budget| *booked + bytes > budget || bytes > available_bytes())
        };
        *self.left.wait_while(self.booked(), must_wait).unwrap_or_else(PoisonError::into_inner) += bytes;
        Pass(self, bytes)
    }
}

impl Drop for Pass<'_> {
    fn drop(&mut self) {
        *self.0.booked() -= self.1;
        self.0.left.notify_all();
    }
}

#[cfg(test)]
mod tests {
    use super::{Gate, MIB};

    #[test]
    fn no_more_runs_are_in_flight_than_fit_and_one_always_is() {
        for (run_mib, most_mib) in [(4, 8), (30, 30)] {
            let gate = Gate::new(Some(10), 6);
            let work = || {
                let _pass = gate.book(run_mib * MIB);
                std::thread::sleep(std::time::Duration::from_millis(20));
                assert!(*gate.booked() <= most_mib * MIB);
            };
            std::thread::scope(|scope| (0..6).for_each(|_| drop(scope.spawn(work))));
            assert_eq!(*gate.booked(), 0);
        }
    }
}
