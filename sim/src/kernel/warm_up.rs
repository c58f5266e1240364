//! Leaves the start of a run out of its totals.

use super::ledger::{Ledger, WarmUp};
use crate::{Simulation, Summary};

impl Simulation<'_> {
    /// Leaves everything before now out of the [`Summary`], with the migrations that have started. The records and the
    /// digest still cover the whole run.
    pub fn end_warm_up(&mut self) {
        // What the totals would be if the run ended now.
        let mut nowhere = ();
        let mut early = Ledger::new(&mut nowhere, None);
        (early.summary, early.consumed) = (self.ledger.summary.clone(), self.ledger.consumed);
        (early.vm_demand_mhz_s, early.vm_served_mhz_s) = (self.ledger.vm_demand_mhz_s, self.ledger.vm_served_mhz_s);
        self.cluster.hosts.iter().for_each(|host| early.add_host(self.host_record(host.id)));
        self.cluster.vms().for_each(|vm| early.add_vm(&self.cluster, vm, None));
        self.destroyed.record_all(&self.cluster, &mut early);
        let (integrals, counts) = early.integrals();
        self.ledger.warm_up =
            WarmUp { end_s: self.cluster.now_s, integrals: integrals.map(|sum| *sum), counts: counts.map(|sum| *sum) };

        // What is counted as it happens simply starts again.
        self.work.tally = crate::record::Tally::default();
        self.ledger.refusals.clear();
        self.ledger.denied_migrating_mhz_s = 0.0;
        self.ledger.slow_cores_mhz_s = 0.0;
        self.ledger.summary = Summary {
            traffic_gib: 0.0 - self.uncounted_traffic_gib(),
            migrations: 0,
            migrations_aborted: 0,
            migrations_endless: 0,
            stopped_vm_s: 0.0,
            migrated_gib: 0.0,
            downtime_s: 0.0,
            rules_broken_s: 0.0,
            host_crashes: 0,
            vms_rejected: 0,
            vms_redirected: 0,
            ..std::mem::take(&mut self.ledger.summary)
        };
    }
}
