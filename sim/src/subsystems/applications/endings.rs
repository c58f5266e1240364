//! How processes and submissions end, and the figures that they leave.

use super::Block;
use super::Runner;
use super::outcome::{Ending, Failure};
use super::post::News;
use crate::record::Tally;
use crate::subsystems::compute::Compute;
use crate::{RequestRecord, SimError, TaskRecord, VmId};

impl Runner<'_, '_> {
    pub(super) fn finish_process(&mut self, key: usize) {
        let program = self.work.program.clone();
        let process = &self.work.processes[key];
        let submission = process.submission;
        let task = &program.apps[self.work.submissions[submission].app].tasks[process.task];
        self.fire_hooks(key, "finish", &task.on_finish);
        self.end_process(key, Ending::Completed);
        for &successor in &task.successors {
            if !self.post(submission, successor, News::PredecessorEnded) {
                self.count_predecessor(submission, successor);
            }
        }
        self.post(submission, 0, News::TaskEnded);
        self.end_if_complete(submission);
    }

    pub(super) fn count_predecessor(&mut self, submission: usize, task: usize) {
        let Some(process) = self.work.submissions[submission].tasks[task].1 else { return };
        match &mut self.work.processes[process].block {
            Some(Block::Predecessors(count @ 2..)) => *count -= 1,
            _ => self.work.wake(process),
        }
    }

    pub(super) fn end_if_complete(&mut self, submission: usize) {
        if self.work.submissions[submission].tasks_left == 0 {
            self.end_submission(submission, Ending::Completed);
        }
    }

    pub(super) fn fail_process(&mut self, key: usize, failure: Failure) {
        let process = &self.work.processes[key];
        let submission = process.submission;
        let hooks = self.work.task_of(process).on_error.clone();
        self.fire_hooks(key, "error", &hooks);
        for task in 0..self.work.submissions[submission].tasks.len() {
            self.post(submission, task, News::Failed(failure));
        }
        self.end_process(key, Ending::Failed(failure));
        self.end_other_processes(submission, Ending::Failed(Failure::OtherTask));
        self.end_submission(submission, Ending::Failed(failure));
    }

    pub(super) fn fail_processes_in(&mut self, vm: VmId) {
        let Some(&station) = self.work.station_of.get(&vm) else { return };
        // One that has not begun there loses nothing, and waits for the VM to come back if it can.
        let is_gone = self.cx.cluster.vm(vm).is_none();
        let is_hit =
            |process: &super::Process| process.stations.contains(&station) && (is_gone || process.start_s.is_some());
        let hit: Vec<usize> =
            self.work.processes.iter().filter(|(_, process)| is_hit(process)).map(|(key, _)| key).collect();
        for key in hit {
            if self.work.processes.contains(key) {
                self.fail_process(key, Failure::VmLost);
            }
        }
    }

    pub(super) fn end_other_processes(&mut self, submission: usize, ending: Ending) {
        let others: Vec<usize> = self.work.submissions[submission].tasks.iter().filter_map(|task| task.1).collect();
        for other in others {
            self.end_process(other, ending);
        }
    }

    fn end_process(&mut self, key: usize, ending: Ending) {
        self.record_task(key, ending);
        if matches!(ending, Ending::Unfinished) {
            return;
        }
        match self.work.processes[key].block {
            Some(Block::Pool(pool)) => self.work.withdraw(key, pool),
            Some(Block::Parked(station)) => self.work.stations[station].parked.retain(|&parked| parked != key),
            None if matches!(ending, Ending::Failed(_)) => self.work.ready.retain(|&ready| ready != key),
            _ => {}
        }
        self.drivers.by_process.remove(&key);
        let process = self.work.processes.remove(key);
        let vm = process.stations.last().and_then(|&station| self.work.stations[station].vm);
        for request in process.activities {
            self.work.activities.remove(&request);
            self.transfers.abort(request, self.cx);
            let tasks = vm.and_then(|vm| self.cx.cluster.vm(vm)).into_iter().flat_map(|vm| vm.extras().tasks.keys());
            let task = tasks.into_iter().find(|&task| self.cx.cluster.tasks[task].request == request);
            if let Some(task) = task {
                Compute::abort_task(task, self.cx);
            }
        }
        let held = process.held.into_iter().flatten().chain(process.seat.map(|pool| (pool, 1.0)));
        for (pool, amount) in held {
            self.work.release(pool, amount);
        }
        self.work.stations[process.stations[0]].growing.retain(|&growing| growing != key);
        self.work.recheck_memory(process.stations[0]);
        let submission = &mut self.work.submissions[process.submission];
        submission.tasks[process.task].1 = None;
        submission.tasks_left -= 1;
    }

    fn record_task(&mut self, key: usize, ending: Ending) {
        let process = &self.work.processes[key];
        let now_s = self.cx.cluster.now_s;
        let submission = &self.work.submissions[process.submission];
        let computed_s = self.work.progress(process, self.cx.cluster).0;
        let app = &self.work.program.apps[submission.app];
        let (outcome, cause) = ending.outcome_and_cause();
        if !app.records_tasks {
            return;
        }
        if matches!(ending, Ending::Completed) && submission.arrival_s >= self.cx.accounting.start_s() {
            self.work.tally.tasks += 1;
            self.work.tally.task_s += now_s - submission.arrival_s;
        }
        let row = TaskRecord {
            application: &app.name,
            request: submission.number,
            task: &app.tasks[process.task].name,
            vm: &self.work.program.members[process.stations[0]].name,
            arrival_s: submission.arrival_s,
            start_s: process.start_s,
            end_s: ending.end_s(now_s),
            compute_core_s: computed_s,
            sent_bytes: process.sent_bytes.round() as u64,
            outcome,
            cause,
        };
        self.cx.accounting.add_task(row, self.cx.recorder);
    }

    pub(super) fn end_submission(&mut self, key: usize, ending: Ending) {
        let submission = self.work.submissions.remove(key);
        self.work.spanning.remove(&submission.number);
        if !self.work.keeps_record_of(&submission) {
            return;
        }
        let now_s = self.cx.cluster.now_s;
        let tally = &mut self.work.tally;
        let age_s = now_s - submission.arrival_s;
        let (outcome, cause) = ending.outcome_and_cause();
        let (instant_s, count) = self.work.instant_endings;
        self.work.instant_endings = (now_s, u64::from(age_s == 0.0) + if instant_s == now_s { count } else { 0 });
        match ending {
            _ if submission.arrival_s < self.cx.accounting.start_s() => {}
            Ending::Completed => tally.responses_s.push(age_s),
            Ending::Failed(_) => tally.failed += 1,
            Ending::Unfinished => {
                tally.unfinished += 1;
                tally.overdue += u64::from(self.work.response_limit.is_some_and(|limit| age_s > limit.0));
            }
        }
        let row = RequestRecord {
            application: &self.work.program.apps[submission.app].name,
            request: submission.number,
            arrival_s: submission.arrival_s,
            end_s: ending.end_s(now_s),
            outcome,
            cause,
        };
        self.cx.accounting.add_request(row, self.cx.recorder);
        if let Some(source) = submission.user_of {
            // A user who tried again at once could fail for ever without time passing.
            let wait_s = if matches!(ending, Ending::Failed(_)) && age_s == 0.0 { 1.0 } else { 0.0 };
            self.work.schedule_arrival(source, submission.key, now_s + wait_s, false, self.cx);
        }
    }

    pub(super) fn close(&mut self) -> Result<Option<Tally>, SimError> {
        if let Some(waits) = self.work.deadlock() {
            return Err(SimError::Deadlock { waits });
        }
        let mut open: Vec<(u64, usize)> =
            self.work.submissions.iter().map(|(key, submission)| (submission.number, key)).collect();
        open.sort_unstable();
        for (_, submission) in open {
            self.end_other_processes(submission, Ending::Unfinished);
            self.end_submission(submission, Ending::Unfinished);
        }
        if self.work.program.apps.is_empty() {
            return Ok(None);
        }
        Ok(Some(Tally {
            measured_s: self.cx.now_s() - self.cx.accounting.start_s(),
            limit_s: self.work.response_limit.map(|limit| limit.0),
            ..std::mem::take(&mut self.work.tally)
        }))
    }
}
