//! Shares out a host's CPU: among its VMs and tasks, then each VM's share among that VM's tasks.

mod tasks;

use crate::agenda::Agenda;
use crate::cluster::{Sharing, Use};
use crate::messages::Due;
use crate::resources::exceeds;
use crate::sharing::{Claim, System, Uses, share_one};
use crate::{Cluster, Host, HostId, HostState, Place, RequestId, Vm, VmId};

#[derive(Clone, Default)]
pub(crate) struct Compute {
    /// Of the host that is being solved.
    claims: Vec<Claim>,
    reports_paces: bool,
    /// The tasks whose rates have changed, by their requests.
    repaced: Vec<RequestId>,
}

/// What sharing out a host has come to.
pub(crate) struct Share {
    pub served_mhz: f64,
    /// Whether it was solved in full, as it is whenever it may have got its first VM or lost its last.
    pub is_afresh: bool,
}

/// The claims on a host: those of its VMs in order, then those of its own tasks.
pub(crate) fn claims_on<'a>(cluster: &'a Cluster, host: &'a Host) -> impl Iterator<Item = Claim> + 'a {
    let available = if host.state == HostState::On { 1.0 } else { 0.0 };
    let of_vms = cluster.vms_on(host.id).map(move |vm| Claim::new(vm.weight(), available * vm.bound_mhz(host)));
    of_vms.chain(std::iter::repeat_n(Claim::new(1.0, available * host.core_mhz), host.tasks.len()))
}

/// The claims on a VM's share: those of its tasks in order, then its trace's demand.
pub(crate) fn claims_in(vm: &Vm, host: &Host) -> impl Iterator<Item = Claim> {
    let of_tasks = std::iter::repeat_n(Claim::new(1.0, host.core_mhz), vm.extras().tasks.len());
    of_tasks.chain([Claim::new(vm.size.vcpus, vm.trace_mhz)])
}

/// A host with pinned VMs as constraints: their capacities, and which of them each claim uses. The
/// first is the whole host, and each distinct set of cores adds one.
pub(crate) fn constraints_of(cluster: &Cluster, host: &Host) -> (Vec<f64>, Vec<Uses>) {
    let pins = || cluster.vms_on(host.id).map(|vm| vm.extras().pinned.as_deref());
    let mut sets: Vec<&[u32]> = pins().flatten().collect();
    sets.sort_unstable();
    sets.dedup();
    let uses = pins().chain(std::iter::repeat_n(None, host.tasks.len())).map(|pin| {
        let within = |set: &&[u32]| pin.is_some_and(|pin| pin.iter().all(|core| set.contains(core)));
        let of_sets = (1..).zip(&sets).filter(|(_, set)| within(set)).map(|(index, _)| (index, 1.0));
        std::iter::once((0, 1.0)).chain(of_sets).collect()
    });
    let capacities = sets.iter().map(|set| set.len() as f64 * host.core_mhz);
    (std::iter::once(host.shared_mhz()).chain(capacities).collect(), uses.collect())
}

fn share_pinned(cluster: &Cluster, host: &Host, claims: &mut [Claim]) {
    let (capacities, uses) = constraints_of(cluster, host);
    let mut system = System::new(None, usize::MAX);
    for capacity in capacities {
        system.add_constraint(capacity);
    }
    for (owner, (claim, uses)) in claims.iter().zip(uses).enumerate() {
        system.insert(owner, claim.weight, claim.bound, uses);
    }
    system.solve(|owner, rate| claims[owner].rate = rate);
}

impl Compute {
    /// Gives everything on a host its rate, with as little work as its changes allow.
    #[inline]
    pub fn share(&mut self, id: HostId, cluster: &mut Cluster, agenda: &mut Agenda<Due>) -> Share {
        let host = &mut cluster.hosts[id.index()];
        host.mark_shared();
        // Next to nothing may be rounding error, and an idle host can have a power figure of its own.
        let is_clear = host.wanted_mhz <= host.physical_mhz && host.wanted_mhz > 1e-6;
        let served_mhz = match host.sharing {
            Sharing::Uncontended { .. } if is_clear => host.wanted_mhz,
            // At the brim, a solve in full decides who goes short of a rounding error.
            Sharing::Adjusted if is_clear && exceeds(host.physical_mhz, host.wanted_mhz) => {
                host.sharing = Sharing::Uncontended { all_steady: host.unsteady_vms == 0 && host.tasks.is_empty() };
                host.wanted_mhz
            }
            sharing if sharing.is_all_steady() && host.wanted_mhz > 1e-6 => self.solve_steady_host(id, cluster),
            _ => return Share { served_mhz: self.solve_host(id, cluster, agenda), is_afresh: true },
        };
        Share { served_mhz, is_afresh: false }
    }

    /// From now on it lists the tasks whose rates change.
    pub fn report_paces(&mut self) {
        self.reports_paces = true;
    }

    #[inline]
    pub fn reports_paces(&self) -> bool {
        self.reports_paces
    }

    pub fn take_repaced(&mut self) -> impl Iterator<Item = RequestId> {
        self.repaced.drain(..)
    }

    /// As `solve_host`, reading one cache line of each VM. Their ceilings are in proportion to their weights.
    fn solve_steady_host(&mut self, id: HostId, cluster: &mut Cluster) -> f64 {
        let Cluster { hosts, vms, monitor, now_s, .. } = cluster;
        let host = &mut hosts[id.index()];
        let claim_of = |vm: &Vm| Claim::new(vm.ceiling_mhz, vm.trace_mhz.min(vm.ceiling_mhz));
        self.claims.clear();
        self.claims.extend(host.vms.iter().map(|vm| claim_of(&vms[vm.index()])));
        let contended = share_one(host.physical_mhz, &mut self.claims);
        host.sharing = if contended { Sharing::ContendedSteady } else { Sharing::Uncontended { all_steady: true } };
        let mut wanted_mhz = 0.0;
        let mut served_mhz = 0.0;
        for (vm, claim) in host.vms.iter().zip(&self.claims) {
            if let Some(monitor) = monitor {
                monitor.record(vm.index(), *now_s, |old| Use { served_mhz: claim.rate, ..old });
            }
            let vm = &mut vms[vm.index()];
            vm.settle_steady(*now_s);
            vm.served_mhz = claim.rate;
            wanted_mhz += claim.bound;
            served_mhz += claim.rate;
        }
        host.wanted_mhz = wanted_mhz;
        served_mhz
    }

    /// Returns the CPU that the host now serves.
    #[inline(never)]
    fn solve_host(&mut self, id: HostId, cluster: &mut Cluster, agenda: &mut Agenda<Due>) -> f64 {
        let mut claims = std::mem::take(&mut self.claims);
        let host = cluster.host(id);
        claims.clear();
        claims.extend(claims_on(cluster, host));
        let has_pins = cluster.vms_on(id).any(|vm| vm.extras().pinned.is_some());
        let contended = if has_pins {
            share_pinned(cluster, host, &mut claims);
            true
        } else {
            share_one(host.shared_mhz(), &mut claims)
        };

        let vms = host.vms.len();
        cluster.sum_afresh(id);
        let mut unsteady_vms = 0;
        for (position, claim) in claims[..vms].iter().enumerate() {
            let vm = cluster.host(id).vms[position];
            self.serve_vm(vm, id, claim.rate, cluster, agenda);
            unsteady_vms += u32::from(cluster.live(vm).steady_on.is_none());
        }
        if let Some(of_each_task) = claims.get(vms) {
            self.serve_tasks(Place::Host(id), of_each_task.rate, cluster, agenda);
        }
        let all_steady = claims.len() == vms && unsteady_vms == 0;
        let host = &mut cluster.hosts[id.index()];
        host.wanted_mhz = claims.iter().map(|claim| claim.bound).sum();
        host.unsteady_vms = unsteady_vms;
        host.sharing = match (contended, all_steady) {
            // The short cuts know nothing of what migrations take.
            _ if host.overhead_mhz > 0.0 => Sharing::General,
            (false, _) => Sharing::Uncontended { all_steady },
            (true, true) => Sharing::ContendedSteady,
            (true, false) => Sharing::General,
        };
        let served_mhz = claims.iter().fold(host.physical_mhz - host.shared_mhz(), |sum, claim| sum + claim.rate);
        self.claims = claims;
        served_mhz
    }

    fn serve_vm(&mut self, id: VmId, on: HostId, mhz: f64, cluster: &mut Cluster, agenda: &mut Agenda<Due>) {
        let vm = &mut cluster.vms[id.index()];
        vm.review_steadiness(&cluster.hosts[on.index()]);
        let has_tasks = !vm.extras().tasks.is_empty();
        if vm.served_mhz != mhz {
            vm.settle(cluster.now_s);
            vm.served_mhz = mhz;
            cluster.gauge(id);
        }
        if has_tasks {
            let each_mhz = share_of_each_task(cluster.live(id), cluster.host(on));
            self.serve_tasks(Place::Vm(id), each_mhz, cluster, agenda);
        }
    }
}

/// A VM's tasks are alike, and so share as one claim.
fn share_of_each_task(vm: &Vm, host: &Host) -> f64 {
    let count = vm.extras().tasks.len() as f64;
    let mut claims = [Claim::new(count, count * host.core_mhz), Claim::new(vm.size.vcpus, vm.trace_mhz)];
    share_one(vm.served_mhz, &mut claims);
    if claims[0].rate < claims[0].bound { claims[0].rate / count } else { host.core_mhz }
}
