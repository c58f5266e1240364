//! The life of a task.

use super::Due;
use super::work::is_of_work;
use crate::{HostState, Outcome, Place, Refusal, RequestId, Simulation, Task};

impl Simulation<'_> {
    pub(super) fn start_task(&mut self, place: Place, mhz_s: f64, request: RequestId) -> Result<(), Refusal> {
        if mhz_s.is_nan() || mhz_s < 0.0 {
            return Err(Refusal::BadValue);
        }
        match place {
            Place::Vm(vm) if self.existing(vm)?.host.is_none() => return Err(Refusal::VmState),
            Place::Host(host) if self.cluster.available_host(host)?.state != HostState::On => {
                return Err(Refusal::HostUnavailable);
            }
            _ => {}
        }
        let (key, since_s) = (self.cluster.tasks.vacant_key(), self.cluster.now_s);
        let ticket = self.agenda.schedule(if mhz_s > 0.0 { f64::INFINITY } else { since_s }, Due::Task(key));
        self.cluster.tasks.insert(Task { request, place, left_mhz_s: mhz_s, served_mhz: 0.0, since_s, ticket });
        self.edit_tasks(place, |tasks| tasks.push(key));
        Ok(())
    }

    pub(super) fn serve_task(&mut self, key: usize, mhz: f64) {
        let task = &mut self.cluster.tasks[key];
        if task.served_mhz != mhz {
            self.agenda.reschedule(task.ticket, task.serve(mhz, self.cluster.now_s));
            if is_of_work(task.request) {
                self.work.note_new_rate(task.request);
            }
        }
    }

    pub(super) fn abort_task(&mut self, key: usize) {
        self.agenda.cancel(self.cluster.tasks[key].ticket);
        self.end_task(key, Outcome::Aborted);
    }

    pub(super) fn end_task(&mut self, key: usize, outcome: Outcome) {
        let task = self.cluster.tasks.remove(key);
        self.edit_tasks(task.place, |tasks| tasks.retain(|&listed| listed != key));
        self.conclude(task.request, outcome);
    }

    fn edit_tasks(&mut self, place: Place, edit: impl FnOnce(&mut Vec<usize>)) {
        match place {
            Place::Vm(vm) => self.cluster.alter(vm, |vm| edit(&mut vm.extras_mut().tasks)),
            Place::Host(id) => {
                let host = &mut self.cluster.hosts[id.index()];
                let before = host.tasks.len() as f64;
                edit(&mut host.tasks);
                host.demand_mhz += (host.tasks.len() as f64 - before) * host.core_mhz;
                self.cluster.touch(id);
            }
        }
    }
}
