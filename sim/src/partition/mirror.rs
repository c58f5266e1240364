//! A simulation that only holds the state that parts report, for a policy to decide from.

use super::{Conclusion, Report, VmReport};
use crate::cluster::{ELSEWHERE, Moving};
use crate::{Action, Cluster, Notice, SimError, Simulation, Summary, Vm, VmState};

/// Nothing is placed or carried out in it.
pub struct Mirror<'a>(Simulation<'a>);

impl<'a> Mirror<'a> {
    pub fn new(mut simulation: Simulation<'a>) -> Self {
        let dispatcher = simulation.dispatcher();
        dispatcher.on.is_mirror = true;
        if let Some(monitor) = &mut dispatcher.cx.cluster.monitor {
            monitor.stop();
        }
        Self(simulation)
    }

    pub fn cluster(&self) -> &Cluster {
        self.0.cluster()
    }

    /// Lets the policy decide. Returns the requests whose turn has come, each with its number.
    pub fn decide(&mut self) -> Result<Vec<(u64, Action)>, SimError> {
        self.0.settle()?;
        Ok(self.0.dispatcher().cx.requests.take_handed_over())
    }

    pub fn conclude(&mut self, number: u64, conclusion: Conclusion) {
        conclusion.tell(number, &mut self.0.dispatcher().cx);
    }

    /// When the policy next has to be called or a decision of it takes effect.
    pub fn next_due_s(&self) -> f64 {
        self.0.next_due_s()
    }

    /// Moves the clock without doing what is due, since the state of that time is still to come.
    pub fn skip_to(&mut self, time_s: f64) {
        self.0.dispatcher().cx.cluster.now_s = time_s;
    }

    /// For all parts before [`Self::reflect`], since a name can end in one and begin in another.
    pub fn reflect_endings(&mut self, report: &Report) {
        let mut dispatcher = self.0.dispatcher();
        for name in &report.ended {
            if let Some(id) = dispatcher.cx.cluster.find_vm(name).map(Vm::id) {
                dispatcher.forget(id);
            }
        }
    }

    pub fn reflect(&mut self, report: &Report) {
        let cx = self.0.dispatcher().cx;
        for found in &report.hosts {
            cx.cluster.set_core_mhz(found.host, found.core_mhz);
            let host = &mut cx.cluster.hosts[found.host.index()];
            host.resize(found.cores, found.memory_mib, &cx.cluster.admission);
            if std::mem::replace(&mut host.state, found.state) != found.state {
                cx.inbox.notify(Notice::HostChanged(found.host));
            }
            cx.cluster.touch(found.host);
        }
        for found in &report.vms {
            self.reflect_vm(found);
        }
        let lists = &mut self.0.dispatcher().cx.cluster.lists;
        lists.unoffered.clear();
        lists.freed.clear();
    }

    /// The totals that only the mirror has.
    pub fn close(mut self) -> Summary {
        let accounting = self.0.dispatcher().cx.accounting.clone();
        Summary { refusals: accounting.close(0.0, &mut ()).refusals, ..Summary::default() }
    }

    fn reflect_vm(&mut self, found: &VmReport) {
        let dispatcher = self.0.dispatcher();
        let cluster = dispatcher.cx.cluster;
        let known = cluster.find_vm(found.name()).map(Vm::id);
        let id = known.unwrap_or_else(|| dispatcher.on.roster.add(found.spec.clone(), None, cluster));
        cluster.alter(id, |vm| {
            found.copy_to(vm);
            vm.host = found.host;
            vm.state = found.state;
            vm.extras_mut().moving = found.destination.map(|to| Moving::to(Some(to), ELSEWHERE));
        });
        found.show_in(cluster, id);
        if found.state == VmState::Waiting {
            cluster.enqueue(id);
        }
    }
}
