//! `network-aware`: keeps VMs that talk a lot close to each other.
//!
//! The cost of a placement is bytes times the links that they cross. At each review, the traffic since the last one is
//! taken to go on for `horizon`, and a VM moves if that saves more than sending its memory costs.

use std::collections::{BTreeMap, BTreeSet};

use restow_sim::units::{MIB, Seconds};
use restow_sim::{Cluster, Decision, HostId, Policy, PolicyResult, SettingError, Vm, VmId};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::placement::{Placement, Placer};
use crate::{PolicyKind, Setup, convergence, maintenance};

/// Destinations are sought at the hosts of so many of a VM's partners, and so many host numbers to either side of those.
const PARTNERS_TRIED: usize = 4;
const REACH: usize = 16;

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct NetworkAware {
    period: Seconds,
    /// How long the last period's traffic is taken to go on.
    horizon: Seconds,
    /// Under way at once.
    max_migrations: u32,
    /// The most that a destination may end up with.
    vcpus_per_core: f64,
    placement: Placement,
}

impl Default for NetworkAware {
    fn default() -> Self {
        Self {
            period: Seconds(60.0),
            horizon: Seconds(1800.0),
            max_migrations: 8,
            vcpus_per_core: 1.0,
            placement: Placement::default(),
        }
    }
}

impl PolicyKind for NetworkAware {
    const GIVES_UP_ON_STALLS: bool = true;

    fn validate(&self) -> Result<(), SettingError> {
        SettingError::period("period", self.period.0)?;
        SettingError::positive("horizon", self.horizon.0)?;
        SettingError::positive("max_migrations", self.max_migrations.into())?;
        SettingError::positive("vcpus_per_core", self.vcpus_per_core)
    }

    fn build(&self, setup: &Setup<'_>) -> PolicyResult<Box<dyn Policy>> {
        let policy = Running {
            settings: self.clone(),
            placer: Placer::new(self.placement, setup),
            seen: BTreeMap::new(),
            seen_s: 0.0,
        };
        Ok(maintenance::attending(policy, setup))
    }
}

struct Running {
    settings: NetworkAware,
    placer: Placer,
    /// The traffic of each pair up to the last review, and when that was.
    seen: BTreeMap<(VmId, VmId), f64>,
    seen_s: f64,
}

/// Each with the bytes expected within the horizon, the most first.
type Partners<'c> = Vec<(&'c Vm, f64)>;

/// The cluster once the moves under way and those chosen so far are done.
struct Outlook<'c> {
    cluster: &'c Cluster,
    moves: BTreeMap<VmId, HostId>,
    /// The vCPUs and the memory that chosen moves bring to a host.
    coming: BTreeMap<HostId, (f64, f64)>,
}

impl Outlook<'_> {
    fn host_of(&self, vm: &Vm) -> Option<HostId> {
        self.moves.get(&vm.id()).copied().or(vm.host())
    }

    fn links_between(&self, from: HostId, to: HostId) -> f64 {
        self.cluster.route(from, to).map_or(1e6, |route| route.hops().len() as f64)
    }

    fn cost_on(&self, host: HostId, partners: &Partners<'_>) -> f64 {
        partners.iter().filter_map(|(other, bytes)| Some(bytes * self.links_between(host, self.host_of(other)?))).sum()
    }

    /// Counts vCPUs rather than demand, since a VM that waits for the network now will compute once it need not.
    fn has_room(&self, vm: &Vm, id: HostId, vcpus_per_core: f64) -> bool {
        let host = self.cluster.host(id);
        let (vcpus, memory_mib) = self.coming.get(&id).copied().unwrap_or_default();
        let moving_there = self.moves.iter().filter(|it| *it.1 == id).filter_map(|it| self.cluster.vm(*it.0));
        let there = host.vms().iter().chain(host.incoming()).filter_map(|&other| self.cluster.vm(other));
        there.map(|other| other.size().vcpus).sum::<f64>() + vcpus + vm.size().vcpus <= vcpus_per_core * host.cores()
            && vm.need().memory_mib + memory_mib <= host.room().memory_mib
            && self.cluster.may_move(vm, id)
            && self.cluster.has_resources_for(vm, id, moving_there)
            && convergence::can_go_to(self.cluster, vm, id)
    }
}

impl Running {
    fn talkers<'c>(&mut self, cluster: &'c Cluster) -> Vec<(&'c Vm, Partners<'c>)> {
        let scale = self.settings.horizon.0 / (cluster.now_s() - std::mem::replace(&mut self.seen_s, cluster.now_s()));
        let before = std::mem::take(&mut self.seen);
        let mut talkers = BTreeMap::new();
        for (a, b, bytes) in cluster.traffic() {
            self.seen.insert((a.id(), b.id()), bytes);
            let expected = scale * (bytes - before.get(&(a.id(), b.id())).unwrap_or(&0.0));
            for (own, other) in [(a, b), (b, a)].into_iter().filter(|_| expected > 0.0) {
                talkers.entry(own.id()).or_insert((own, Partners::new())).1.push((other, expected));
            }
        }
        let mut talkers: Vec<_> = talkers.into_values().collect();
        for (_, partners) in talkers.iter_mut() {
            partners.sort_by(|a, b| b.1.total_cmp(&a.1));
        }
        let total = |partners: &Partners<'_>| partners.iter().map(|partner| partner.1).sum::<f64>();
        talkers.sort_by(|a, b| total(&b.1).total_cmp(&total(&a.1)));
        talkers
    }

    fn best_host(&self, vm: &Vm, partners: &Partners<'_>, outlook: &Outlook<'_>) -> Option<HostId> {
        let from = vm.host()?;
        let last = outlook.cluster.hosts().len() - 1;
        let near = partners.iter().take(PARTNERS_TRIED).filter_map(|partner| outlook.host_of(partner.0));
        let tried: BTreeSet<usize> =
            near.flat_map(|host| host.index().saturating_sub(REACH)..=last.min(host.index() + REACH)).collect();
        let open = tried
            .into_iter()
            .map(HostId::new)
            .filter(|&to| to != from && outlook.has_room(vm, to, self.settings.vcpus_per_core));
        let moved_bytes = outlook.cluster.first_round_mib(vm) * MIB;
        let cost = |to: HostId| outlook.cost_on(to, partners) + moved_bytes * outlook.links_between(from, to);
        let (least, best) = open.map(|to| (cost(to), to)).min_by(|a, b| a.0.total_cmp(&b.0))?;
        (least < cost(from)).then_some(best)
    }
}

impl Policy for Running {
    fn place(&mut self, vm: &Vm, cluster: &Cluster) -> PolicyResult<Option<HostId>> {
        self.placer.place(vm, cluster)
    }

    fn period_s(&self) -> Option<f64> {
        Some(self.settings.period.0)
    }

    fn review(&mut self, cluster: &Cluster, decision: &mut Decision) -> PolicyResult {
        let moves = cluster.planned_moves().map(|(vm, to)| (vm.id(), to)).collect();
        let mut outlook = Outlook { cluster, moves, coming: BTreeMap::new() };
        for (vm, partners) in self.talkers(cluster).into_iter().filter(|(vm, _)| vm.is_movable()) {
            if outlook.moves.len() >= self.settings.max_migrations as usize {
                break;
            }
            let Some(to) = self.best_host(vm, &partners, &outlook) else { continue };
            let coming = outlook.coming.entry(to).or_default();
            *coming = (coming.0 + vm.size().vcpus, coming.1 + vm.need().memory_mib);
            outlook.moves.insert(vm.id(), to);
            decision.migrate(vm.id(), to);
        }
        Ok(())
    }
}
