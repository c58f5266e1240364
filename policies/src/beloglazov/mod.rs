//! `beloglazov`: the adaptive heuristics of Beloglazov and Buyya (2012), as the paper means them.
//!
//! At each review, VMs are taken off the hosts that a detector finds overloaded and placed where they
//! add the least power. Then the least loaded hosts are emptied, if their VMs fit elsewhere.

pub(crate) mod detector;
pub(crate) mod history;
pub(crate) mod selector;

use restow_sim::random::Stream;
use restow_sim::units::Seconds;
use restow_sim::{Cluster, Decision, Host, HostId, Policy, PolicyResult, SettingError, Vm, VmId};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::draft::Draft;
use crate::{PolicyKind, Setup};
use detector::{Detector, FALLBACK_THRESHOLD, Test};
use history::History;
use selector::{Candidate, Selector};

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
        Ok(Box::new(Running { settings: self.clone(), histories: Vec::new(), random: setup.stream("selection") }))
    }
}

struct Running {
    settings: Beloglazov,
    /// Of each VM's CPU in MHz, by its index.
    histories: Vec<(VmId, History)>,
    random: Stream,
}

/// What a host would draw more with this much more CPU. An empty one would otherwise be off.
fn added_watts(host: &Host, is_empty: bool, cpu_mhz: f64, more_mhz: f64) -> f64 {
    host.watts_at(cpu_mhz + more_mhz) - if is_empty { 0.0 } else { host.watts_at(cpu_mhz) }
}

fn is_fast_enough(host: &Host, vm: &Vm) -> bool {
    vm.need().cpu_mhz.min(vm.size().vcpus * vm.core_mhz()) <= vm.size().vcpus * host.core_mhz()
}

impl Policy for Running {
    /// A new VM has no history, so the fixed threshold applies. If every host is above that, any will do.
    fn place(&mut self, vm: &Vm, cluster: &Cluster) -> PolicyResult<Option<HostId>> {
        let test = self.settings.test(true);
        let threshold = if test.detector == Detector::Thr { test.parameter } else { FALLBACK_THRESHOLD };
        let has_headroom = |host: &&Host| {
            host.is_empty() || host.load().cpu_mhz + vm.need().cpu_mhz <= threshold * host.capacity().cpu_mhz
        };
        let mut best = (f64::INFINITY, None);
        for host in cluster.hosts().iter().filter(has_headroom).filter(|host| is_fast_enough(host, vm)) {
            let watts = added_watts(host, host.is_empty(), host.load().cpu_mhz, vm.need().cpu_mhz);
            if watts < best.0 - 1e-9 && cluster.fits(vm, host.id()) {
                best = (watts, Some(host.id()));
            }
        }
        Ok(best.1.or_else(|| cluster.worst_fit(vm)))
    }

    fn period_s(&self) -> Option<f64> {
        Some(self.settings.period.0)
    }

    fn review(&mut self, cluster: &Cluster, decision: &mut Decision) -> PolicyResult {
        for vm in cluster.vms() {
            self.histories.resize(self.histories.len().max(vm.id().index() + 1), (VmId::NONE, History::default()));
            let (owner, history) = &mut self.histories[vm.id().index()];
            if std::mem::replace(owner, vm.id()) != vm.id() {
                *history = History::default();
            }
            history.push(vm.need().cpu_mhz);
        }
        let (test, by_host) = (self.settings.test(true), vec![None; cluster.hosts().len()]);
        let mut review = Review { draft: Draft::of(cluster), test, histories: &self.histories, by_host };
        let overloaded = review.relieve(self.settings.selector, &mut self.random);
        review.evacuate(&overloaded);
        review.draft.request(decision, false);
        Ok(())
    }
}

struct Review<'c> {
    draft: Draft<'c>,
    test: Test,
    histories: &'c [(VmId, History)],
    /// The history of each host's drafted VMs, where that has been worked out.
    by_host: Vec<Option<History>>,
}

impl<'c> Review<'c> {
    fn is_overloaded(&mut self, host: HostId, with: Option<&Vm>) -> bool {
        let (drafted, capacity_mhz) = (self.draft.host(host), self.draft.cluster.host(host).capacity().cpu_mhz);
        let load = (drafted.cpu_mhz + with.map_or(0.0, |vm| vm.need().cpu_mhz)) / capacity_mhz;
        let add = |mut sum: History, vm: &Vm| {
            sum.add(&self.histories[vm.id().index()].1, 1.0, capacity_mhz);
            sum
        };
        let known = &mut self.by_host[host.index()];
        let history = || {
            with.into_iter()
                .fold(*known.get_or_insert_with(|| drafted.vms.iter().copied().fold(History::default(), add)), add)
        };
        load > 1.0 || self.test.is_overloaded(load, history)
    }

    fn lift(&mut self, vm: &Vm, from: HostId) {
        self.draft.lift(vm, from);
        self.by_host[from.index()] = None;
    }

    /// Power-aware best fit. Returns whether it found a target; if not, the VM goes back.
    fn place(&mut self, vm: &'c Vm, from: HostId, targets: &[HostId]) -> bool {
        let mut best = (f64::INFINITY, from);
        for &id in targets.iter().filter(|&&id| id != from) {
            let (host, drafted, need_mhz) = (self.draft.cluster.host(id), self.draft.host(id), vm.need().cpu_mhz);
            if drafted.cpu_mhz + need_mhz > host.capacity().cpu_mhz || !is_fast_enough(host, vm) {
                continue;
            }
            let is_empty = drafted.vms.is_empty();
            let watts = added_watts(host, is_empty, drafted.cpu_mhz, need_mhz);
            if watts < best.0 - 1e-9
                && self.draft.can_take(vm, id)
                && (is_empty || !self.is_overloaded(id, Some(vm)))
                && self.draft.can_reach(vm, id)
            {
                best = (watts, id);
            }
        }
        self.draft.put(vm, from, best.1);
        self.by_host[best.1.index()] = None;
        best.1 != from
    }

    /// Returns the hosts that were overloaded.
    fn relieve(&mut self, selector: Selector, random: &mut Stream) -> Vec<HostId> {
        let (cluster, histories) = (self.draft.cluster, self.histories);
        let (mut overloaded, mut lifted) = (Vec::new(), Vec::new());
        for host in self.draft.occupied() {
            // A VM that is alone on its host would be no better off alone on another.
            while self.draft.host(host).vms.len() > 1
                && (self.is_overloaded(host, None) || self.draft.excess_mib(host).is_some())
            {
                overloaded.push(host);
                let movable: Vec<&Vm> =
                    self.draft.host(host).vms.iter().copied().filter(|vm| self.draft.can_leave(vm, host)).collect();
                let describe = |vm: &&Vm| Candidate {
                    memory_mib: vm.size().memory_mib,
                    utilisation: vm.need().cpu_mhz / (vm.size().vcpus * vm.core_mhz()),
                    history: histories[vm.id().index()].1.values(),
                };
                let Some(chosen) = selector.select(&movable.iter().map(describe).collect::<Vec<_>>(), random) else {
                    break;
                };
                self.lift(movable[chosen], host);
                lifted.push((movable[chosen], host));
            }
        }
        overloaded.dedup();
        let targets =
            cluster.hosts().iter().filter(|host| host.takes_vms() && overloaded.binary_search(&host.id()).is_err());
        let targets: Vec<HostId> = targets.map(Host::id).collect();
        lifted.sort_by(|a, b| b.0.need().cpu_mhz.total_cmp(&a.0.need().cpu_mhz));
        lifted.into_iter().for_each(|(vm, from)| _ = self.place(vm, from, &targets));
        overloaded
    }

    fn evacuate(&mut self, overloaded: &[HostId]) {
        let mut targets = self.draft.occupied();
        targets.retain(|host| overloaded.binary_search(host).is_err());
        let mut sources = targets.clone();
        let utilisation =
            |host: HostId| self.draft.host(host).cpu_mhz / self.draft.cluster.host(host).capacity().cpu_mhz;
        sources.sort_by(|&a, &b| utilisation(a).total_cmp(&utilisation(b)));
        for source in sources {
            if self.draft.host(source).incoming > 0 {
                continue;
            }
            targets.retain(|&host| host != source);
            let (mut vms, before) = (self.draft.host(source).vms.clone(), self.draft.moves().len());
            vms.sort_by(|a, b| b.need().cpu_mhz.total_cmp(&a.need().cpu_mhz));
            let is_emptied = vms.into_iter().all(|vm| {
                self.lift(vm, source);
                self.place(vm, source, &targets)
            });
            if !is_emptied {
                self.draft.moves()[before..].iter().for_each(|&(.., to)| self.by_host[to.index()] = None);
                self.draft.undo_to(before);
            }
        }
    }
}
