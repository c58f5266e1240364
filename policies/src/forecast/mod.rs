//! `forecast`: makes the moves whose expected gain, in joules, is above their price.
//!
//! A host costs its power plus a price for the CPU that it is expected to fall short by. A move costs a
//! price for each second of its precopy. Hosts are relieved, opened and emptied by that one measure.

mod belief;
mod review;

use restow_sim::units::Seconds;
use restow_sim::{Cluster, Decision, Host, HostId, MigrationSettings, Policy, PolicyResult, SettingError, Vm};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{PolicyKind, Setup};
use belief::{Beliefs, Outlook};
use review::Review;

/// How many of the roomiest hosts are weighed as targets.
const TARGETS: usize = 64;

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Forecast {
    period: Seconds,
    /// How slowly the forecast forgets.
    history: Seconds,
    /// How long a placement is taken to last.
    horizon: Seconds,
    /// The watts that it would spend to serve another GHz.
    overload_w_per_ghz: f64,
    /// The price of a migration while it lasts.
    migration_w: f64,
}

impl Default for Forecast {
    fn default() -> Self {
        Self {
            period: Seconds(300.0),
            history: Seconds(7200.0),
            horizon: Seconds(3600.0),
            overload_w_per_ghz: 300.0,
            migration_w: 200.0,
        }
    }
}

impl PolicyKind for Forecast {
    const GIVES_UP_ON_STALLS: bool = true;

    fn validate(&self) -> Result<(), SettingError> {
        SettingError::period("period", self.period.0)?;
        SettingError::positive("history", self.history.0)?;
        SettingError::positive("horizon", self.horizon.0)?;
        SettingError::not_negative("overload_w_per_ghz", self.overload_w_per_ghz)?;
        SettingError::not_negative("migration_w", self.migration_w)
    }

    fn build(&self, setup: &Setup<'_>) -> PolicyResult<Box<dyn Policy>> {
        let watts_per_mhz = |host: &HostId| {
            let spec = &setup.hosts[host.index()];
            spec.power.watts(1.0) / (spec.cores * spec.core_mhz)
        };
        let mut by_efficiency: Vec<HostId> = (0..setup.hosts.len()).map(HostId::new).collect();
        by_efficiency.sort_by(|a, b| watts_per_mhz(a).total_cmp(&watts_per_mhz(b)));
        let migration = setup.settings.migration.clone();
        Ok(Box::new(Running {
            settings: self.clone(),
            migration,
            beliefs: Beliefs::default(),
            by_efficiency,
            occupied_before: 0,
            roomy: Vec::new(),
        }))
    }
}

struct Running {
    settings: Forecast,
    migration: MigrationSettings,
    beliefs: Beliefs,
    by_efficiency: Vec<HostId>,
    /// How many of those are known not to be empty, until the next review.
    occupied_before: usize,
    /// Occupied hosts that had room at the last review, or have been opened since.
    roomy: Vec<HostId>,
}

impl Running {
    fn watts_per_mhz_short(&self) -> f64 {
        self.settings.overload_w_per_ghz / 1000.0
    }

    /// What a host that is on is expected to cost.
    fn watts(&self, host: &Host, outlook: Outlook) -> f64 {
        host.watts_at(outlook.mean_mhz) + self.watts_per_mhz_short() * outlook.expected_excess(host.capacity().cpu_mhz)
    }

    /// What a VM is expected to lose to a host's cores being slower than its own.
    fn slowness_watts(&self, vm: &Vm, outlook: Outlook, host: &Host) -> f64 {
        if host.core_mhz() >= vm.core_mhz() {
            0.0
        } else {
            self.watts_per_mhz_short() * outlook.expected_excess(vm.size().vcpus * host.core_mhz())
        }
    }
}

impl Policy for Running {
    /// An empty host charges the VM its share of the idle power, since others will follow it there.
    fn place(&mut self, vm: &Vm, cluster: &Cluster) -> PolicyResult<Option<HostId>> {
        let outlook = self.beliefs.outlook(vm);
        self.occupied_before += self.by_efficiency[self.occupied_before..]
            .iter()
            .take_while(|&&host| !cluster.host(host).is_empty())
            .count();
        let fresh = self.by_efficiency[self.occupied_before..]
            .iter()
            .copied()
            .find(|&host| cluster.host(host).is_empty() && cluster.fits(vm, host));
        let added_watts = |host: &Host| {
            let before = cluster
                .vms_on(host.id())
                .fold(Outlook::default(), |sum, other| sum.plus(self.beliefs.outlook(other), 1.0));
            let idle_share = if host.is_empty() {
                host.watts_at(0.0) * (outlook.mean_mhz + 1.0) / host.capacity().cpu_mhz
            } else {
                0.0
            };
            self.watts(host, before.plus(outlook, 1.0)) - self.watts(host, before)
                + idle_share
                + self.slowness_watts(vm, outlook, host)
        };
        let occupied =
            self.roomy.iter().copied().filter(|&host| !cluster.host(host).is_empty() && cluster.fits(vm, host));
        let best = occupied
            .chain(fresh)
            .map(|host| (added_watts(cluster.host(host)), host))
            .min_by(|a, b| a.0.total_cmp(&b.0));
        let chosen = best.map(|best| best.1).or_else(|| cluster.worst_fit(vm));
        if chosen == fresh {
            self.roomy.splice(..0, fresh);
            self.roomy.truncate(TARGETS);
        }
        Ok(chosen)
    }

    fn start(&mut self, cluster: &Cluster, decision: &mut Decision) -> PolicyResult {
        self.beliefs.observe(cluster, 1.0);
        crate::draft::Draft::of(cluster).request(decision, true);
        Ok(())
    }

    fn period_s(&self) -> Option<f64> {
        Some(self.settings.period.0)
    }

    fn review(&mut self, cluster: &Cluster, decision: &mut Decision) -> PolicyResult {
        self.beliefs.observe(cluster, (self.settings.period.0 / self.settings.history.0).min(1.0));
        let mut review = Review::new(self, cluster);
        review.relieve_memory();
        review.relieve_slow_cores();
        review.relieve();
        review.open_hosts();
        review.empty_hosts();
        review.draft.request(decision, true);
        (self.roomy, self.occupied_before) = (review.roomiest(), 0);
        Ok(())
    }
}
