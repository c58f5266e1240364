//! A simulation that only holds the state that parts report, for a policy to decide from.

use super::Report;
use crate::cluster::{ELSEWHERE, Moving};
use crate::kernel::Call;
use crate::{Action, Notice, Outcome, Refusal, RequestId, Simulation, Summary, Vm, VmState};

#[doc(hidden)]
impl Simulation<'_> {
    /// From now on nothing is placed or carried out here.
    pub fn become_mirror(&mut self) {
        self.border.asked = Some(Vec::new());
        if let Some(monitor) = &mut self.cluster.monitor {
            monitor.stop();
        }
    }

    /// The requests whose turn has come, each with its number.
    pub fn take_requests(&mut self) -> Vec<(u64, Action)> {
        self.border.asked.iter_mut().flat_map(|asked| asked.drain(..)).map(|(id, action)| (id.0, action)).collect()
    }

    pub fn conclude_request(&mut self, number: u64, outcome: Outcome, followers_may_go: bool) {
        self.conclude_with(RequestId(number), outcome, followers_may_go);
    }

    /// When the policy next has to be called or a decision of it takes effect.
    pub fn next_due_s(&self) -> f64 {
        self.agenda.next_time_s()
    }

    /// Moves the clock without doing what is due, since the state of that time is still to come.
    pub fn skip_to(&mut self, time_s: f64) {
        self.cluster.now_s = time_s;
    }

    /// For all parts before [`Self::reflect`], since a name can end in one and begin in another.
    pub fn reflect_endings(&mut self, report: &Report) {
        for name in &report.ended {
            self.cluster.find_vm(name).map(Vm::id).into_iter().for_each(|id| self.forget(id));
        }
    }

    /// Counts a refusal that no part has seen.
    pub fn count_refusal(&mut self, refusal: Refusal) {
        self.ledger.count_refusal(refusal);
    }

    /// The totals that only the mirror has.
    pub fn close_mirror(self) -> Summary {
        Summary { refusals: self.ledger.refusals.into_iter().collect(), ..Summary::default() }
    }

    pub fn reflect(&mut self, report: &Report) {
        for found in &report.hosts {
            self.cluster.set_core_mhz(found.host, found.core_mhz);
            let host = &mut self.cluster.hosts[found.host.index()];
            host.resize(found.cores, found.memory_mib, &self.cluster.admission);
            if std::mem::replace(&mut host.state, found.state) != found.state {
                self.calls.push_back(Call::Notice(Notice::HostChanged(found.host)));
            }
            self.cluster.touch(found.host);
        }
        for found in &report.vms {
            let id = self
                .cluster
                .find_vm(found.name())
                .map(Vm::id)
                .unwrap_or_else(|| self.make_vm(found.spec.clone(), None));
            self.cluster.alter(id, |vm| {
                vm.take_on(found);
                (vm.host, vm.state) = (found.host, found.state);
                vm.extras_mut().moving =
                    found.destination.map(|to| Moving { migration: ELSEWHERE, to: Some(to), throttle: 0.0 });
            });
            self.cluster.adopt_sight(id, found.sight.as_ref());
            if found.state == VmState::Waiting {
                self.cluster.enqueue(id);
            }
        }
        self.cluster.lists.unoffered.clear();
        self.cluster.lists.freed.clear();
    }
}
