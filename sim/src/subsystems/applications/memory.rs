//! Finds the instant at which tasks whose memory follows their progress outgrow their VM.

use super::Runner;
use super::outcome::Failure;
use super::{Applications, Block, Process};
use crate::messages::{Due, Inbox, Signal};
use crate::subsystems::compute::Compute;
use crate::world::Context;
use crate::{Cluster, RequestId};

/// Amounts of MiB and of core-seconds that are within rounding of each other count as equal.
const SLACK: f64 = 1e-6;

/// A task's memory, how fast it grows, and for how long it will grow at that pace.
struct Growth {
    mib: f64,
    mib_s: f64,
    steady_for_s: f64,
}

impl Applications {
    pub(super) fn recheck_memory(&mut self, station: usize) {
        if !self.stations[station].growing.is_empty() {
            self.unchecked.push(station);
        }
    }

    pub(super) fn note_new_rate(&mut self, request: RequestId) {
        if let Some(activity) = self.activities.get(&request) {
            self.recheck_memory(self.processes[activity.process].stations[0]);
        }
    }

    /// The core-seconds that a process has done, and how many it does in a second.
    pub(super) fn progress(&self, process: &Process, cluster: &Cluster) -> (f64, f64) {
        let under_way = || {
            let Some(Block::Activity(request)) = process.block else { return None };
            let vm = cluster.vm(self.stations[*process.stations.last()?].vm?)?;
            let tasks = &vm.extras().tasks;
            let task = tasks.keys().map(|task| &cluster.tasks[task]).find(|task| task.request == request)?;
            let left_mhz_s = tasks.left_mhz_s(task.goal, cluster.now_s);
            Some((process.computed_s - left_mhz_s / vm.core_mhz, tasks.each_mhz / vm.core_mhz))
        };
        under_way().unwrap_or((process.computed_s, 0.0))
    }

    fn growth(&self, process: usize, cluster: &Cluster) -> Growth {
        let process = &self.processes[process];
        let points = &self.task_of(process).memory;
        let (done_s, pace) = self.progress(process, cluster);
        let next = points.partition_point(|point| point.0 <= done_s + SLACK);
        let from = points[next.saturating_sub(1)];
        let to = points[next.min(points.len() - 1)];
        let slope = if to.0 > from.0 { (to.1 - from.1) / (to.0 - from.0) } else { 0.0 };
        let steady_for_s = if next < points.len() { (to.0 - done_s) / pace } else { f64::INFINITY };
        Growth { mib: from.1 + slope * (done_s - from.0), mib_s: slope * pace, steady_for_s }
    }

    /// How long until memory runs out, and until some task's growth changes.
    fn memory_outlook(&self, station: usize, cluster: &Cluster) -> (f64, f64) {
        let pool = &self.pools[self.memory_of(station)];
        let mut free_mib = pool.capacity - pool.taken;
        let mut mib_s = 0.0;
        let mut steady_for_s = f64::INFINITY;
        for growth in self.stations[station].growing.iter().map(|&process| self.growth(process, cluster)) {
            free_mib -= growth.mib;
            mib_s += growth.mib_s;
            steady_for_s = steady_for_s.min(growth.steady_for_s);
        }
        let is_out = free_mib < -SLACK || free_mib < SLACK && mib_s > 0.0;
        let lasts_s = if mib_s > 0.0 { free_mib / mib_s } else { f64::INFINITY };
        (if is_out { 0.0 } else { lasts_s }, steady_for_s)
    }

    /// To be called once rates are up to date.
    #[inline(never)]
    pub fn follow_paces(&mut self, compute: &mut Compute, cx: &mut Context<'_>) {
        for request in compute.take_repaced() {
            self.note_new_rate(request);
        }
        let now_s = cx.now_s();
        while let Some(station) = self.unchecked.pop() {
            let (out_in_s, steady_for_s) = self.memory_outlook(station, cx.cluster);
            let time_s =
                if out_in_s == 0.0 { now_s } else { (now_s + out_in_s.min(steady_for_s)).max(now_s.next_up()) };
            let check = &mut self.stations[station].memory_check;
            match *check {
                Some(ticket) => cx.agenda.reschedule(ticket, time_s),
                None => *check = Some(cx.agenda.schedule(time_s, Due::MemoryCheck(station))),
            }
        }
    }

    pub fn end_memory_timer(&mut self, station: usize, inbox: &mut Inbox) {
        self.stations[station].memory_check = None;
        inbox.signals.push_back(Signal::CheckMemory(station));
    }
}

impl Runner<'_, '_> {
    pub(super) fn watch_memory(&mut self, process: usize) {
        let home = self.work.processes[process].stations[0];
        self.work.stations[home].growing.push(process);
        self.compute.report_paces();
        self.work.recheck_memory(home);
    }

    /// Fails the task that grows fastest, or of equals the one that started last.
    pub(super) fn check_memory(&mut self, station: usize) {
        let pace = |process: usize| self.work.growth(process, self.cx.cluster).mib_s;
        let growing = self.work.stations[station].growing.iter().copied();
        let fastest = growing.max_by(|&a, &b| pace(a).total_cmp(&pace(b)));
        if let Some(process) = fastest.filter(|_| self.work.memory_outlook(station, self.cx.cluster).0 == 0.0) {
            self.fail_process(process, Failure::OutOfMemory);
        }
        self.work.recheck_memory(station);
    }
}
