//! Keeps the runs in flight within the memory that there is.

use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

use restow_analysis::text::grouped;
use restow_sim::HostSpec;
use sysinfo::{MemoryRefreshKind, System};

use super::Scenario;
use crate::error::Result;
use crate::experiment::{Experiment, MAX_HOSTS, Point};
use crate::slurm;

const MIB: u64 = 1 << 20;

/// What a run takes even if it never migrates, for each host and for each VM.
const LEAST_BYTES: (u64, u64) = (800, 480);

/// Below this, the machine is not asked.
const SMALL_BYTES: u64 = 64 * MIB;

/// The memory that could be taken now, within the limit of a container.
pub(crate) fn available_bytes() -> u64 {
    let mut system = System::new();
    system.refresh_memory_specifics(MemoryRefreshKind::nothing().with_ram());
    let in_container = system.cgroup_limits().map(|limits| limits.total_memory.saturating_sub(limits.rss));
    // A system that does not tell reports 0.
    Some(system.available_memory()).filter(|&bytes| bytes > 0).into_iter().chain(in_container).min().unwrap_or(u64::MAX)
}

/// What the lower of `ulimit -v` and `ulimit -d` leaves, where the system shows them. They count address space, of
/// which about a fifth is never used.
fn process_limit_bytes() -> Option<u64> {
    let limits = std::fs::read_to_string("/proc/self/limits").ok()?;
    let soft_limit = |line: &str| {
        let values = line.strip_prefix("Max address space").or(line.strip_prefix("Max data size"))?;
        values.split_whitespace().next()?.parse().ok()
    };
    limits.lines().filter_map(soft_limit).min().map(|bytes: u64| bytes / 5 * 4)
}

/// Generous figures for the kernel, a planner's copy of the cluster, and the buffers of trace and tables.
fn estimate_bytes(scenario: &Scenario<'_>) -> u64 {
    32 * MIB + 2048 * scenario.hosts.len() as u64 + 1024 * scenario.most_vms()
}

/// The memory that one run can have, as it is before any input is read.
pub(crate) struct Room {
    bytes: u64,
    /// What sets it, to be followed by the amount.
    source: &'static str,
    /// Among how many processes a run is split.
    processes: u64,
}

impl Room {
    pub fn new(limit_mib: Option<u64>, processes: usize) -> Self {
        let limits = [
            (limit_mib.map(|mib| mib.saturating_mul(MIB)), "--memory-mib allows"),
            (slurm::memory_mib().map(|mib| mib.saturating_mul(MIB)), "the Slurm job has"),
            (process_limit_bytes(), "ulimit leaves"),
        ];
        let limits = limits.into_iter().filter_map(|(bytes, source)| Some((bytes?, source)));
        let (bytes, source) = limits.fold((available_bytes(), "this machine has free"), std::cmp::min);
        Self { bytes, source, processes: processes as u64 }
    }

    fn shortage(&self, hosts: u64, vms: u64) -> Option<String> {
        let least_bytes = (LEAST_BYTES.0 * hosts + LEAST_BYTES.1.saturating_mul(vms)) / self.processes;
        (least_bytes > self.bytes.max(SMALL_BYTES)).then(|| {
            let [needed, had] = [least_bytes, self.bytes].map(|bytes| grouped((bytes / MIB) as f64, 0));
            format!("a run needs an estimated {needed} MiB of memory or more, and {} {had} MiB", self.source)
        })
    }

    /// Refuses groups of hosts that cannot fit, before they are made.
    pub fn admit_hosts(&self, experiment: &Experiment) -> Result {
        for point in &experiment.points {
            // More than that are refused whatever the memory.
            let hosts = Some(point.spec.platform.count()).filter(|&hosts| hosts <= MAX_HOSTS).unwrap_or(0);
            refuse(point, self.shortage(hosts, 0))?;
        }
        Ok(())
    }

    /// Says so if a run cannot fit. A trace's VMs are not counted, since not all live at once.
    pub fn shortage_in(&self, scenario: &Scenario<'_>) -> Option<String> {
        let generated = scenario.point.spec.workload.vmplaces.as_ref().map_or(0, |it| it.vm_count(&scenario.hosts));
        self.shortage(scenario.hosts.len() as u64, generated as u64)
    }

    pub fn admit(&self, scenario: &Scenario<'_>) -> Result {
        refuse(scenario.point, self.shortage_in(scenario))
    }
}

fn refuse(point: &Point, shortage: Option<String>) -> Result {
    let advice = "use fewer hosts or VMs, or split it over machines with --workers";
    shortage.map_or(Ok(()), |shortage| Err(point.document.error("platform.hosts", format!("{shortage}; {advice}"))))
}

/// Refuses a list of hosts that this process could not even hold, whether or not it is to run them.
pub(super) fn check_list_of_hosts(point: &Point) -> Result {
    let hosts = point.spec.platform.count();
    // It is copied once, and has a network.
    let list_bytes = hosts.saturating_mul(3 * size_of::<HostSpec>() as u64);
    if hosts > MAX_HOSTS || list_bytes < SMALL_BYTES {
        return Ok(());
    }
    let room = Room::new(None, 1);
    refuse(point, room.shortage(hosts, 0).filter(|_| list_bytes > room.bytes))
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
        let budget = || {
            let given =
                limit_mib.or_else(slurm::memory_mib).map_or_else(available_bytes, |mib| mib.saturating_mul(MIB));
            given.min(process_limit_bytes().unwrap_or(u64::MAX))
        };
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
