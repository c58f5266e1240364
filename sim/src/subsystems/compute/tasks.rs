//! The life of a task.

use super::Compute;
use crate::agenda::Agenda;
use crate::cluster::Tasks;
use crate::messages::Due;
use crate::world::Context;
use crate::{Cluster, HostState, Outcome, Place, Refusal, RequestId, Task};

impl Compute {
    /// Its request is concluded when it ends.
    pub fn start_task(place: Place, mhz_s: f64, request: RequestId, cx: &mut Context<'_>) -> Result<(), Refusal> {
        if mhz_s.is_nan() || mhz_s < 0.0 {
            return Err(Refusal::BadValue);
        }
        match place {
            Place::Vm(vm) if cx.cluster.existing(vm)?.host.is_none() => return Err(Refusal::VmState),
            Place::Host(host) if cx.cluster.available_host(host)?.state != HostState::On => {
                return Err(Refusal::HostUnavailable);
            }
            _ => {}
        }
        let now_s = cx.now_s();
        let key = cx.cluster.tasks.vacant_key();
        let ticket = cx.agenda.schedule(f64::INFINITY, Due::Task(key));
        let former = cx.cluster.tasks_at(place).first(now_s);
        let goal = edit_tasks(place, cx.cluster, |tasks| tasks.add(key, mhz_s, now_s));
        cx.cluster.tasks.insert(Task::new(request, place, goal, ticket));
        if cx.cluster.tasks_at(place).keys().next() == Some(key) {
            if let Some((overtaken, _)) = former {
                cx.agenda.reschedule(cx.cluster.tasks[overtaken].ticket, f64::INFINITY);
            }
            schedule_first_task(place, cx.cluster, cx.agenda);
        }
        Ok(())
    }

    /// Takes the agenda's word that a task is done.
    pub fn finish_task(key: usize, cx: &mut Context<'_>) {
        end_task(key, Outcome::Done, cx);
    }

    pub fn abort_task(key: usize, cx: &mut Context<'_>) {
        cx.agenda.cancel(cx.cluster.tasks[key].ticket);
        end_task(key, Outcome::Aborted, cx);
    }

    #[inline]
    pub fn abort_tasks_at(place: Place, cx: &mut Context<'_>) {
        if !cx.cluster.tasks_at(place).is_empty() {
            for key in cx.cluster.tasks_at(place).newest_first() {
                Self::abort_task(key, cx);
            }
        }
    }

    /// Gives each task at a place this much CPU.
    pub(super) fn serve_tasks(&mut self, place: Place, each_mhz: f64, cluster: &mut Cluster, agenda: &mut Agenda<Due>) {
        if cluster.tasks_at(place).each_mhz == each_mhz {
            return;
        }
        let now_s = cluster.now_s;
        cluster.tasks_at_mut(place).set_rate(each_mhz, now_s);
        schedule_first_task(place, cluster, agenda);
        if self.reports_paces {
            let keys = cluster.tasks_at(place).newest_first();
            self.repaced.extend(keys.into_iter().map(|key| cluster.tasks[key].request));
        }
    }
}

fn schedule_first_task(place: Place, cluster: &Cluster, agenda: &mut Agenda<Due>) {
    if let Some((key, end_s)) = cluster.tasks_at(place).first(cluster.now_s) {
        agenda.reschedule(cluster.tasks[key].ticket, end_s);
    }
}

fn end_task(key: usize, outcome: Outcome, cx: &mut Context<'_>) {
    let now_s = cx.now_s();
    let task = cx.cluster.tasks.remove(key);
    edit_tasks(task.place, cx.cluster, |tasks| tasks.remove(task.goal, outcome == Outcome::Done, now_s));
    schedule_first_task(task.place, cx.cluster, cx.agenda);
    cx.conclude(task.request, outcome);
}

fn edit_tasks<T>(place: Place, cluster: &mut Cluster, edit: impl FnOnce(&mut Tasks) -> T) -> T {
    match place {
        Place::Vm(vm) => cluster.alter_unseen(vm, |vm| edit(&mut vm.extras_mut().tasks)),
        Place::Host(id) => {
            let host = &mut cluster.hosts[id.index()];
            let before = host.tasks.len() as f64;
            let result = edit(&mut host.tasks);
            host.add_own_demand((host.tasks.len() as f64 - before) * host.core_mhz);
            cluster.touch(id);
            result
        }
    }
}
