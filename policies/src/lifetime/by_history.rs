//! Placing by what the run has shown of lifetimes so far.
//!
//! Over the times at which a VM may still be there, a host costs the chance that it would otherwise be empty. Among hosts
//! that stay on anyway, the one that is expected to be fullest is best, which leaves the others a chance to drain.

use restow_sim::{Cluster, Decision, Host, HostId, Notice, Policy, PolicyResult, Vm, VmId};
use rustc_hash::FxHashMap;

use super::survival::{Curve, Groups, LOOKS, Survival, expected_s, look_s};
use super::{GRAIN_S, MOST_OUTLASTING, Prospect, Suitability, cheapest, shares};
use crate::changes::ChangedHosts;

/// Between revisions of what is known of lifetimes, and of a host's outlook if nothing happens on it.
const REVISION_S: f64 = 1800.0;
const OUTLOOK_LIFE_S: f64 = 120.0;

/// A job that has had no VM for this long is forgotten.
const JOB_MEMORY_S: f64 = 86_400.0;

const EMPTINESS_WEIGHT: f64 = 8.0;

/// The share of a predictable kind of VM that may stay far longer than expected. Each of those keeps a host on.
const MOST_SURPRISES: f64 = 0.001;

/// The share of its stay for which a VM may be expected to be the last on a host that is alike.
const MOST_PROLONGING: f64 = 0.5;

/// At each look ahead: the shares of a host that are expected to be taken, and the chance that it is empty.
struct Outlook {
    made_s: f64,
    taken: [[f64; 2]; LOOKS],
    emptiness: Curve,
    /// For how long it is expected to have a VM.
    use_s: f64,
}

/// What is known of how long a new VM will be there.
struct Stay {
    curve: Curve,
    /// The curve, with each look's weight.
    presence: Curve,
    expected_s: f64,
    /// Whether it will hardly ever be far longer than expected.
    is_predictable: bool,
}

impl Stay {
    fn of(curve: Curve) -> Self {
        let expected_s = expected_s(&curve);
        let far_look = (0..LOOKS).find(|&look| look_s(look) > MOST_OUTLASTING * expected_s);
        Self {
            curve,
            // Later looks stand for longer times, and are less sure.
            presence: std::array::from_fn(|look| look_s(look).sqrt() * curve[look]),
            expected_s,
            is_predictable: far_look.is_some_and(|look| curve[look] < MOST_SURPRISES),
        }
    }
}

struct Tenant {
    vm: VmId,
    groups: Groups,
    arrival_s: f64,
}

/// Sizes within a fifth of each other count as one.
type SizeClass = [i32; 2];

#[derive(Default)]
struct GroupNumbers {
    last: usize,
    sizes: FxHashMap<SizeClass, usize>,
    /// Each with when it last had a VM.
    jobs: FxHashMap<(Box<str>, SizeClass), (usize, f64)>,
}

impl GroupNumbers {
    fn of(&mut self, vm: &Vm, now_s: f64) -> Groups {
        let size = [vm.size().vcpus, vm.size().memory_mib].map(|amount| (4.0 * libm::log2(amount)).round() as i32);
        let mut next = || {
            self.last += 1;
            self.last
        };
        let of_size = *self.sizes.entry(size).or_insert_with(&mut next);
        let of_job = vm.job().map(|job| {
            let (number, seen_s) = self.jobs.entry((job.into(), size)).or_insert_with(|| (next(), now_s));
            *seen_s = now_s;
            *number
        });
        [Some(0), Some(of_size), of_job]
    }
}

pub(super) struct ByHistory {
    survival: Survival,
    groups: GroupNumbers,
    revised_s: f64,
    changed: ChangedHosts,
    /// By host.
    tenants: Vec<Vec<Tenant>>,
    outlooks: Vec<Option<Box<Outlook>>>,
}

impl ByHistory {
    pub fn new(hosts: usize) -> Self {
        Self {
            survival: Survival::new(),
            groups: GroupNumbers::default(),
            revised_s: f64::NEG_INFINITY,
            changed: ChangedHosts::all_of(hosts),
            tenants: (0..hosts).map(|_| Vec::new()).collect(),
            outlooks: (0..hosts).map(|_| None).collect(),
        }
    }

    fn catch_up(&mut self, cluster: &Cluster) {
        let now_s = cluster.now_s();
        let ends_s: FxHashMap<VmId, f64> = cluster.just_ended_vms().iter().copied().collect();
        self.changed.collect(cluster);
        while let Some(host) = self.changed.pop() {
            let tenants = &mut self.tenants[host.index()];
            if tenants.iter().map(|tenant| &tenant.vm).eq(cluster.host(host).vms()) {
                continue;
            }
            self.outlooks[host.index()] = None;
            for gone in tenants.extract_if(.., |tenant| cluster.vm(tenant.vm).and_then(Vm::host) != Some(host)) {
                if let Some(end_s) = ends_s.get(&gone.vm) {
                    self.survival.add_end(gone.groups, end_s - gone.arrival_s);
                }
            }
            for vm in cluster.vms_on(host) {
                if tenants.iter().all(|tenant| tenant.vm != vm.id()) {
                    tenants.push(Tenant { vm: vm.id(), groups: self.groups.of(vm, now_s), arrival_s: vm.arrival_s() });
                }
            }
        }
        if now_s >= self.revised_s + REVISION_S {
            self.revise(cluster);
        }
    }

    fn revise(&mut self, cluster: &Cluster) {
        let now_s = cluster.now_s();
        self.revised_s = now_s;
        for vm in cluster.vms().filter(|vm| vm.job().is_some()) {
            self.groups.of(vm, now_s);
        }
        for (_, (group, _)) in self.groups.jobs.extract_if(|_, (_, seen_s)| *seen_s < now_s - JOB_MEMORY_S) {
            self.survival.forget(group);
        }
        self.survival.revise(self.tenants.iter().flatten().map(|tenant| (tenant.groups, now_s - tenant.arrival_s)));
    }

    fn outlook(&mut self, host: &Host, cluster: &Cluster) -> &Outlook {
        let now_s = cluster.now_s();
        let kept = &mut self.outlooks[host.id().index()];
        kept.take_if(|outlook| outlook.made_s < now_s - OUTLOOK_LIFE_S);
        kept.get_or_insert_with(|| {
            let mut outlook = Outlook { made_s: now_s, taken: [[0.0; 2]; LOOKS], emptiness: [1.0; LOOKS], use_s: 0.0 };
            for tenant in &self.tenants[host.id().index()] {
                let [cpu, memory] = cluster.vm(tenant.vm).map_or([0.0; 2], |vm| shares(vm, host));
                let curve = self.survival.curve(tenant.groups, now_s - tenant.arrival_s);
                for (look, chance) in curve.into_iter().enumerate() {
                    outlook.taken[look][0] += chance * cpu;
                    outlook.taken[look][1] += chance * memory;
                    outlook.emptiness[look] *= 1.0 - chance;
                }
            }
            outlook.use_s = expected_s(&outlook.emptiness.map(|chance| 1.0 - chance));
            Box::new(outlook)
        })
    }

    fn prospect(&mut self, vm: &Vm, stay: &Stay, host: &Host, cluster: &Cluster) -> Prospect {
        let [cpu, memory] = shares(vm, host);
        // Concave, so that the same VM adds less to a fuller host.
        let fullness = |cpu: f64, memory: f64| (cpu * cpu + memory * memory).sqrt().sqrt();
        let outlook = self.outlook(host, cluster);
        let at = |look: usize| {
            let [taken_cpu, taken_memory] = outlook.taken[look];
            let added = fullness(taken_cpu + cpu, taken_memory + memory) - fullness(taken_cpu, taken_memory);
            stay.presence[look]
                * (added / (cpu + memory).max(f64::MIN_POSITIVE) + EMPTINESS_WEIGHT * outlook.emptiness[look])
        };
        let outlasting = stay.expected_s / (outlook.use_s + GRAIN_S);
        let prolonging_s = || expected_s(&std::array::from_fn(|look| stay.curve[look] * outlook.emptiness[look]));
        // A short life that a short-lived host can take should not use up room that long ones will need.
        let is_alike = stay.is_predictable
            && outlasting > 1.0 / MOST_OUTLASTING
            && prolonging_s() < MOST_PROLONGING * stay.expected_s;
        let suitability = if is_alike { Suitability::Alike } else { Suitability::by(outlasting) };
        Prospect { suitability, cost: (0..LOOKS).map(at).sum() }
    }
}

impl Policy for ByHistory {
    fn start(&mut self, cluster: &Cluster, _: &mut Decision) -> PolicyResult {
        self.catch_up(cluster);
        Ok(())
    }

    fn notice(&mut self, _: Notice, cluster: &Cluster, _: &mut Decision) -> PolicyResult {
        self.catch_up(cluster);
        Ok(())
    }

    fn place(&mut self, vm: &Vm, cluster: &Cluster) -> PolicyResult<Option<HostId>> {
        self.catch_up(cluster);
        let groups = self.groups.of(vm, cluster.now_s());
        let stay = Stay::of(self.survival.curve(groups, cluster.now_s() - vm.arrival_s()));
        let chosen = cheapest(vm, cluster, |host| self.prospect(vm, &stay, host, cluster));
        if let Some(host) = chosen {
            // It may well end before the next call.
            self.tenants[host.index()].push(Tenant { vm: vm.id(), groups, arrival_s: vm.arrival_s() });
            self.outlooks[host.index()] = None;
        }
        Ok(chosen)
    }
}
