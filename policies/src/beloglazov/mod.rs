//! `beloglazov`: the adaptive heuristics of Beloglazov and Buyya (2012), as the paper means them.
//!
//! At each review, VMs are taken off the hosts that a detector finds overloaded and placed where they
//! add the least power. Then the least loaded hosts are emptied, if their VMs fit elsewhere.

mod added_power;
mod best_fit;
pub(crate) mod detector;
pub(crate) mod history;
mod review;
pub(crate) mod selector;
mod treap;

use restow_sim::random::Stream;
use restow_sim::units::Seconds;
use restow_sim::{Basis, Cluster, Decision, HostId, Notice, Policy, PolicyResult, SettingError, Vm};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::changes::ChangedHosts;
use crate::{PolicyKind, Setup, maintenance};
use best_fit::{BestFit, Target, Wish};
use detector::{Detector, FALLBACK_THRESHOLD, Test};
use history::Histories;
use review::Review;
use selector::Selector;

/// The keys of `kind = "beloglazov"`.
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Beloglazov {
    detector: Detector,
    /// The detector's threshold or safety factor.
    parameter: Option<f64>,
    pub(crate) selector: Selector,
    pub(crate) period: Seconds,
}

impl Default for Beloglazov {
    fn default() -> Self {
        Self { detector: Detector::Thr, parameter: None, selector: Selector::Mmt, period: Seconds(300.0) }
    }
}

impl Beloglazov {
    pub(crate) fn test(&self, is_weighted: bool) -> Test {
        Test {
            detector: self.detector,
            parameter: self.parameter.unwrap_or(self.detector.default_parameter()),
            is_weighted,
        }
    }
}

impl PolicyKind for Beloglazov {
    const GIVES_UP_ON_STALLS: bool = true;

    fn validate(&self) -> Result<(), SettingError> {
        SettingError::period("period", self.period.0)?;
        let check = if self.detector == Detector::Thr { SettingError::fraction } else { SettingError::not_negative };
        check("parameter", self.parameter.unwrap_or(0.0))
    }

    fn build(&self, setup: &Setup<'_>) -> PolicyResult<Box<dyn Policy>> {
        let hosts = setup.hosts.len();
        let policy = Running {
            settings: self.clone(),
            cpu_basis: setup.settings.admission.cpu,
            histories: Histories::default(),
            random: setup.stream("selection"),
            for_arrivals: BestFit::new(hosts),
            changed: ChangedHosts::all_of(hosts),
            for_moves: BestFit::new(hosts),
        };
        Ok(maintenance::attending(policy, setup))
    }
}

struct Running {
    settings: Beloglazov,
    cpu_basis: Basis,
    histories: Histories,
    random: Stream,
    /// The hosts as they are, but for `changed`.
    for_arrivals: BestFit,
    changed: ChangedHosts,
    /// The hosts as a review has drafted them.
    for_moves: BestFit,
}

impl Running {
    fn catch_up(&mut self, cluster: &Cluster) {
        self.changed.collect(cluster);
        while let Some(id) = self.changed.pop() {
            let Some(host) = cluster.hosts().get(id.index()).filter(|host| host.takes_vms()) else {
                self.for_arrivals.remove(id);
                continue;
            };
            let room = host.room();
            let target = Target {
                is_empty: host.is_empty(),
                cpu_mhz: host.load().cpu_mhz,
                fill: f64::MAX,
                free_mib: room.memory_mib,
                room_mhz: room.cpu_mhz,
            };
            self.for_arrivals.set(host, target);
        }
    }
}

impl Policy for Running {
    /// A new VM has no history, so the fixed threshold applies. If every host is above that, any will do.
    fn place(&mut self, vm: &Vm, cluster: &Cluster) -> PolicyResult<Option<HostId>> {
        self.catch_up(cluster);
        let test = self.settings.test(true);
        let fill = if test.detector == Detector::Thr { test.parameter } else { FALLBACK_THRESHOLD };
        let need_mhz = vm.need().cpu_mhz;
        let room_mhz =
            if self.cpu_basis == Basis::Use { need_mhz } else { vm.size().cpu_request_cores * vm.core_mhz() };
        let wish = Wish { vm, room_mhz, fill, fill_of_empty: Some(f64::MAX) };
        let best = self.for_arrivals.find(&wish, |id| {
            let host = cluster.host(id);
            (host.is_empty() || host.load().cpu_mhz + need_mhz <= fill * host.capacity().cpu_mhz)
                && cluster.fits(vm, id)
        });
        Ok(best.or_else(|| cluster.worst_fit(vm)))
    }

    fn start(&mut self, cluster: &Cluster, _: &mut Decision) -> PolicyResult {
        self.changed.collect(cluster);
        Ok(())
    }

    fn notice(&mut self, _: Notice, cluster: &Cluster, _: &mut Decision) -> PolicyResult {
        self.changed.collect(cluster);
        Ok(())
    }

    fn period_s(&self) -> Option<f64> {
        Some(self.settings.period.0)
    }

    fn review(&mut self, cluster: &Cluster, decision: &mut Decision) -> PolicyResult {
        self.changed.collect(cluster);
        if self.settings.detector != Detector::Thr || self.settings.selector == Selector::Mc {
            self.histories.sample(cluster);
        }
        let mut review = Review::new(cluster, self.settings.test(true), &self.histories, &mut self.for_moves);
        review.relieve(self.settings.selector, &mut self.random);
        review.evacuate();
        review.draft.request(decision, false);
        Ok(())
    }
}
