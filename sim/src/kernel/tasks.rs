//! The life of a task.

use super::Due;
use super::work::is_of_work;
use crate::cluster::Tasks;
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
        let now_s = self.cluster.now_s;
        let key = self.cluster.tasks.vacant_key();
        let ticket = self.agenda.schedule(f64::INFINITY, Due::Task(key));
        let former = self.cluster.tasks_at(place).first(now_s);
        let goal = self.edit_tasks(place, |tasks| tasks.add(key, mhz_s, now_s));
        self.cluster.tasks.insert(Task::new(request, place, goal, ticket));
        if self.cluster.tasks_at(place).keys().next() == Some(key) {
            if let Some((overtaken, _)) = former {
                self.agenda.reschedule(self.cluster.tasks[overtaken].ticket, f64::INFINITY);
            }
            self.schedule_first_task(place);
        }
        self.note_pace_of(key);
        Ok(())
    }

    /// Gives each task at a place this much CPU.
    pub(super) fn serve_tasks(&mut self, place: Place, each_mhz: f64) {
        if self.cluster.tasks_at(place).each_mhz == each_mhz {
            return;
        }
        let now_s = self.cluster.now_s;
        self.cluster.tasks_at_mut(place).set_rate(each_mhz, now_s);
        self.schedule_first_task(place);
        if self.work.has_growing_memory {
            for key in self.cluster.tasks_at(place).newest_first() {
                self.note_pace_of(key);
            }
        }
    }

    fn note_pace_of(&mut self, key: usize) {
        let request = self.cluster.tasks[key].request;
        if self.work.has_growing_memory && is_of_work(request) {
            self.work.note_new_rate(request);
        }
    }

    fn schedule_first_task(&mut self, place: Place) {
        if let Some((key, end_s)) = self.cluster.tasks_at(place).first(self.cluster.now_s) {
            self.agenda.reschedule(self.cluster.tasks[key].ticket, end_s);
        }
    }

    pub(super) fn abort_tasks_at(&mut self, place: Place) {
        if !self.cluster.tasks_at(place).is_empty() {
            for key in self.cluster.tasks_at(place).newest_first() {
                self.abort_task(key);
            }
        }
    }

    pub(super) fn abort_task(&mut self, key: usize) {
        self.agenda.cancel(self.cluster.tasks[key].ticket);
        self.end_task(key, Outcome::Aborted);
    }

    pub(super) fn end_task(&mut self, key: usize, outcome: Outcome) {
        let now_s = self.cluster.now_s;
        let task = self.cluster.tasks.remove(key);
        self.edit_tasks(task.place, |tasks| tasks.remove(task.goal, outcome == Outcome::Done, now_s));
        self.schedule_first_task(task.place);
        self.conclude(task.request, outcome);
    }

    fn edit_tasks<T>(&mut self, place: Place, edit: impl FnOnce(&mut Tasks) -> T) -> T {
        match place {
            Place::Vm(vm) => self.cluster.alter_unseen(vm, |vm| edit(&mut vm.extras_mut().tasks)),
            Place::Host(id) => {
                let host = &mut self.cluster.hosts[id.index()];
                let before = host.tasks.len() as f64;
                let result = edit(&mut host.tasks);
                host.add_own_demand((host.tasks.len() as f64 - before) * host.core_mhz);
                self.cluster.touch(id);
                result
            }
        }
    }
}
