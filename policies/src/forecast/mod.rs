//! `forecast`: makes the moves whose expected gain, in joules, is above their price.
//!
//! A host costs its power plus a price for the CPU that it is expected to fall short by. A move costs a
//! price for each second of its precopy. Hosts are relieved, opened and emptied by that one measure.

mod arrivals;
mod belief;
mod offers;
mod prices;
mod review;
mod target;
mod vacancies;

use restow_sim::units::Seconds;
use restow_sim::{Basis, Cluster, Decision, HostId, Notice, Policy, PolicyResult, SettingError, Vm};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::draft::Draft;
use crate::{PolicyKind, Setup, maintenance};
use arrivals::Arrivals;
use belief::Beliefs;
use offers::{Market, Terms};
use prices::Prices;
use target::ServiceTarget;
use vacancies::Vacancies;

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
    /// The share of the demand that may go unserved. The price of overload then adapts to keep to it.
    max_unserved: Option<f64>,
}

impl Default for Forecast {
    fn default() -> Self {
        Self {
            period: Seconds(300.0),
            history: Seconds(7200.0),
            horizon: Seconds(3600.0),
            overload_w_per_ghz: 300.0,
            migration_w: 200.0,
            max_unserved: None,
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
        if let Some(share) = self.max_unserved {
            SettingError::positive("max_unserved", share)?;
            SettingError::fraction("max_unserved", share)?;
            SettingError::positive("overload_w_per_ghz", self.overload_w_per_ghz)?;
        }
        SettingError::not_negative("migration_w", self.migration_w)
    }

    fn build(&self, setup: &Setup<'_>) -> PolicyResult<Box<dyn Policy>> {
        let prices = Prices { shortage_w_per_mhz: self.overload_w_per_ghz / 1000.0 };
        let policy = Running {
            settings: self.clone(),
            beliefs: Beliefs::new(setup.settings.admission.memory == Basis::Use),
            prices,
            target: self.max_unserved.map(|share| ServiceTarget::new(share, prices.shortage_w_per_mhz)),
            arrivals: Arrivals::new(setup.hosts.len()),
            vacancies: Vacancies::new(setup.hosts.len()),
        };
        Ok(maintenance::attending(policy, setup))
    }
}

struct Running {
    settings: Forecast,
    beliefs: Beliefs,
    prices: Prices,
    target: Option<ServiceTarget>,
    arrivals: Arrivals,
    /// As the last review left them.
    vacancies: Vacancies,
}

impl Policy for Running {
    fn place(&mut self, vm: &Vm, cluster: &Cluster) -> PolicyResult<Option<HostId>> {
        Ok(self.arrivals.choose(vm, cluster, &self.beliefs, self.prices))
    }

    fn start(&mut self, cluster: &Cluster, decision: &mut Decision) -> PolicyResult {
        self.arrivals.changed.collect(cluster);
        self.beliefs.observe(cluster, 1.0);
        Draft::of(cluster).request(decision, true);
        Ok(())
    }

    fn notice(&mut self, _: Notice, cluster: &Cluster, _: &mut Decision) -> PolicyResult {
        self.arrivals.changed.collect(cluster);
        Ok(())
    }

    fn period_s(&self) -> Option<f64> {
        Some(self.settings.period.0)
    }

    fn review(&mut self, cluster: &Cluster, decision: &mut Decision) -> PolicyResult {
        self.beliefs.observe(cluster, (self.settings.period.0 / self.settings.history.0).min(1.0));
        if let Some(target) = &mut self.target {
            self.prices.shortage_w_per_mhz = target.next_price(cluster.now_s(), cluster.service());
        }
        let terms = Terms { settings: &self.settings, beliefs: &self.beliefs, prices: self.prices };
        let mut market = Market::new(terms, cluster, &mut self.vacancies);
        market.review();
        market.draft.request(decision, true);
        let drafted = market.draft.moves().iter().map(|&(vm, _, to)| (vm, to));
        self.arrivals.start_period(market.mix, cluster.planned_moves().chain(drafted));
        Ok(())
    }
}
