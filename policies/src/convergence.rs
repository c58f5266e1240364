//! Keeps policies from starting migrations that would never end.
//!
//! A precopy ends only if it sends faster than the VM dirties. That can fail on a route of its own, which is a reason
//! not to move the VM, or among other migrations on one link, which is a reason to take turns.

use restow_sim::{Cluster, HostId, RequestId, Vm};
use rustc_hash::FxHashMap;

/// After a migration has failed, its VM is left alone for this many times as long, and again that many times longer
/// after each further failure.
const BACK_OFF: f64 = 4.0;

fn is_resting(vm: &Vm, now_s: f64) -> bool {
    vm.setback().is_some_and(|setback| {
        now_s < setback.end_s + (setback.end_s - setback.start_s) * libm::pow(BACK_OFF, setback.count.into())
    })
}

/// Whether a migration of a VM to some host or other could end.
pub(crate) fn can_go_anywhere(cluster: &Cluster, vm: &Vm) -> bool {
    !is_resting(vm, cluster.now_s()) && cluster.could_migrate(vm)
}

/// Whether a migration of a VM to this host is expected to end.
pub(crate) fn can_go_to(cluster: &Cluster, vm: &Vm, to: HostId) -> bool {
    !is_resting(vm, cluster.now_s()) && cluster.migration_time_s(vm, to).is_some()
}

/// Makes the migrations of one decision take turns on a link where, all at once, some would stall each other for ever.
#[derive(Default)]
pub(crate) struct Turns(FxHashMap<(usize, bool), Lane>);

#[derive(Default)]
struct Lane {
    /// The migrations of the turn before.
    earlier: Vec<RequestId>,
    /// Those of the latest turn, each with the rate that it needs, the highest first.
    together: Vec<(f64, RequestId)>,
}

impl Lane {
    /// Those that can end do, and leave the link to the others. These are stuck if the least needy of them gets too little.
    fn would_jam(&self, needed_mib_s: f64, link_mib_s: f64) -> bool {
        let mut needs: Vec<f64> = self.together.iter().map(|member| member.0).collect();
        needs.insert(needs.partition_point(|&other| other > needed_mib_s), needed_mib_s);
        (1..).zip(needs).skip(1).any(|(count, need)| f64::from(count) * need >= link_mib_s)
    }
}

impl Turns {
    /// Calls `request` with the requests that a move has to wait for.
    pub fn take(
        &mut self,
        cluster: &Cluster,
        (vm, from, to): (&Vm, HostId, HostId),
        request: impl FnOnce(Vec<RequestId>) -> RequestId,
    ) -> RequestId {
        let needed_mib_s = cluster.least_migration_mib_s(vm);
        if needed_mib_s == 0.0 {
            return request(Vec::new());
        }
        let links = cluster.migration_links(from, to);
        let mut after = Vec::new();
        for link in &links {
            let lane = self.0.entry(link.id).or_default();
            if lane.would_jam(needed_mib_s, link.mib_s) {
                lane.earlier = lane.together.drain(..).map(|member| member.1).collect();
            }
            after.extend(&lane.earlier);
        }
        let id = request(after);
        for link in &links {
            let together = &mut self.0.entry(link.id).or_default().together;
            together.insert(together.partition_point(|other| other.0 > needed_mib_s), (needed_mib_s, id));
        }
        id
    }
}
