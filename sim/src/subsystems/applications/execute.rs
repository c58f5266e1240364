//! Carries out a process's operations.

use rand::RngExt;

use super::outcome::Failure;
use super::post::News;
use super::{Activity, Block, Runner};
use crate::messages::{Due, Signal};
use crate::subsystems::compute::Compute;
use crate::subsystems::transfers::Access;
use crate::units::MIB;
use crate::work::program::Op;
use crate::work::{Draw, Mapping, Scheduling};
use crate::{HostState, Outcome, Place, RequestId, SimError};

impl Runner<'_, '_> {
    pub(super) fn run_process(&mut self, key: usize) -> Result<(), SimError> {
        let program = self.work.program.clone();
        let now_s = self.cx.cluster.now_s;
        let process = &self.work.processes[key];
        let app = &program.apps[self.work.submissions[process.submission].app];
        let task = &app.tasks[process.task];
        while let process = &mut self.work.processes[key]
            && process.block.is_none()
        {
            // The first operation gets it a vCPU, where that is needed.
            if process.next_op == 1 && process.start_s.is_none() {
                process.start_s = Some(now_s);
                self.fire_hooks(key, "init", &task.on_init);
                if !task.memory.is_empty() {
                    self.watch_memory(key);
                }
                continue;
            }
            let Some(&op) = task.code.get(process.next_op) else {
                self.finish_process(key);
                return Ok(());
            };
            let position = process.next_op;
            let Some(op) = (if let Op::Ask(program) = op { self.ask_program(key, program)? } else { Some(op) }) else {
                self.work.processes[key].next_op += 1;
                continue;
            };
            if let Err(failure) = self.execute(key, op, app.mapping) {
                self.fail_process(key, failure);
                return Ok(());
            }
            if let Some(driven) = self.drivers.by_process.get_mut(&key)
                && std::mem::replace(&mut self.work.processes[key].next_op, position) != position
            {
                driven.pending = None;
            }
            if self.work.processes[key].block.is_some() && !matches!(op, Op::Compute(_)) {
                self.work.give_up_seat(key);
            }
            self.count_op()?;
        }
        Ok(())
    }

    /// Leaves `next_op` as it is if the operation has to be tried again.
    fn execute(&mut self, key: usize, op: Op, mapping: Mapping) -> Result<(), Failure> {
        let station = *self.work.processes[key].stations.last().expect("a process has a home");
        let vm = self.work.vm_of(station, self.cx.cluster).ok_or(Failure::VmLost)?;
        let scheduling = self.work.program.members[station].scheduling;
        let seats = self.work.seats_of(station);
        let process = &mut self.work.processes[key];
        let Some(host) =
            self.cx.cluster.live(vm).host.filter(|&host| self.cx.cluster.host(host).state == HostState::On)
        else {
            process.block = Some(Block::Parked(station));
            self.work.stations[station].parked.push(key);
            return Ok(());
        };
        if matches!(op, Op::Compute(_)) && scheduling == Scheduling::Overlap && process.seat.is_none() {
            process.seat = Some(seats);
            self.work.acquire(key, seats, 1.0);
            return Ok(());
        }
        process.next_op += 1;
        let mut draw = |amount: Draw<f64>| amount.sample(&mut process.random);
        match op {
            Op::Compute(time) => {
                let time_s = draw(time);
                process.computed_s += time_s;
                let request = self.begin_activity(key, false, None);
                Compute::start_task(Place::Vm(vm), time_s * self.cx.cluster.live(vm).core_mhz, request, self.cx)?;
                self.work.note_new_rate(request);
            }
            Op::Delay(time) => {
                let end_s = self.cx.cluster.now_s + draw(time);
                let request = self.begin_activity(key, false, None);
                self.cx.agenda.schedule(end_s, Due::Signal(Signal::Finished(request, Outcome::Done)));
            }
            Op::Send { to, bytes, background } => {
                let bytes = draw(bytes);
                let home = self.work.submissions[process.submission].tasks[to].0;
                let request = self.begin_activity(key, background, Some(to));
                self.send_for(key, [station, home], bytes, request)?;
            }
            Op::Cross { bytes, is_outward } => {
                let bytes = draw(bytes);
                let caller = process.stations[process.stations.len() - 2];
                let request = self.begin_activity(key, false, None);
                self.send_for(key, if is_outward { [caller, station] } else { [station, caller] }, bytes, request)?;
            }
            Op::Receive { from, background } => {
                match self.work.submissions[process.submission].mail.get_mut(&(process.task, from)) {
                    Some(count @ 1..) => *count -= 1,
                    _ => {
                        process.awaited.push(from);
                        process.block = (!background).then_some(Block::Message(from));
                    }
                }
            }
            Op::Access { disk, is_write, bytes, background } => {
                let bytes = draw(bytes);
                let disk = self.transfers.storage.find(disk, host).ok_or(Failure::DiskFull)?;
                let request = self.begin_activity(key, background, None);
                self.transfers.access(
                    Access { disk, is_write, bytes, image_of: None },
                    Place::Vm(vm),
                    request,
                    self.cx,
                )?;
            }
            Op::Delete { disk, bytes } => {
                let bytes = draw(bytes);
                if let Some(disk) = self.transfers.storage.find(disk, host) {
                    self.transfers.storage.free(disk, bytes);
                }
            }
            Op::Wait => {
                process.block =
                    (!process.activities.is_empty() || !process.awaited.is_empty()).then_some(Block::Background)
            }
            Op::Ask(_) => unreachable!("what the program asks for takes its place"),
            Op::Repeat(times) => process.turns_left.push(times),
            Op::Again(start) => {
                if let Some(turns @ 2..) = process.turns_left.pop() {
                    process.turns_left.push(turns - 1);
                    process.next_op = start;
                }
            }
            Op::Visit(target) => {
                let chance = process.random.random();
                let member = self.work.choose(target, mapping, chance);
                self.work.processes[key].stations.push(member);
                self.work.give_up_seat(key);
            }
            Op::Return => {
                process.stations.pop();
                self.work.give_up_seat(key);
            }
            Op::Hold { pool, tokens } => self.hold(key, pool, tokens),
            Op::HoldMemory(bytes) => {
                let mib = draw(bytes) / MIB;
                let pool = self.work.memory_of(station);
                if mib > self.work.pools[pool].capacity {
                    return Err(Failure::OutOfMemory);
                }
                self.hold(key, pool, mib);
                self.work.recheck_memory(station);
            }
            // A visit to a VM where it has a vCPU uses that one.
            Op::HoldSeat if scheduling == Scheduling::SpaceShared && !process.held.contains(&Some((seats, 1.0))) => {
                self.hold(key, seats, 1.0)
            }
            Op::HoldSeat => process.held.push(None),
            Op::Release => {
                if let Some((pool, amount)) = process.held.pop().flatten() {
                    self.work.release(pool, amount);
                    self.work.recheck_memory(station);
                }
            }
        }
        Ok(())
    }

    fn hold(&mut self, process: usize, pool: usize, amount: f64) {
        self.work.processes[process].held.push(Some((pool, amount)));
        self.work.acquire(process, pool, amount);
    }

    fn send_for(
        &mut self,
        process: usize,
        stations: [usize; 2],
        bytes: f64,
        request: RequestId,
    ) -> Result<(), Failure> {
        let [from, to] = stations.map(|station| {
            self.work
                .abroad(station)
                .map(Place::Host)
                .or_else(|| self.work.vm_of(station, self.cx.cluster).map(Place::Vm))
                .ok_or(Failure::VmLost)
        });
        self.work.processes[process].sent_bytes += bytes;
        Ok(self.transfers.send([from?, to?], bytes, request, self.cx)?)
    }

    fn begin_activity(&mut self, key: usize, background: bool, recipient: Option<usize>) -> RequestId {
        let request = RequestId::of_application(self.work.requests_made);
        let process = &mut self.work.processes[key];
        self.work.requests_made += 1;
        process.activities.push(request);
        process.block = (!background).then_some(Block::Activity(request));
        self.work.activities.insert(request, Activity { process: key, recipient });
        request
    }

    /// Passes over an activity whose process has failed meanwhile.
    pub(super) fn end_activity(&mut self, request: RequestId, outcome: Outcome) {
        let Some(Activity { process: key, recipient }) = self.work.activities.remove(&request) else { return };
        let process = &mut self.work.processes[key];
        process.activities.retain(|open| *open != request);
        match outcome {
            Outcome::Done => {}
            Outcome::Refused(refusal) => return self.fail_process(key, refusal.into()),
            Outcome::Aborted => return self.fail_process(key, Failure::VmLost),
        }
        let sender = process.task;
        let submission = process.submission;
        let home = process.stations[0];
        if let Some(to) = recipient.filter(|&to| !self.post(submission, to, News::MessageFrom(sender))) {
            self.hand_message(submission, sender, to);
        }
        self.wake_if_served(key);
        self.work.recheck_memory(home);
    }

    pub(super) fn hand_message(&mut self, submission: usize, sender: usize, to: usize) {
        let submission = &mut self.work.submissions[submission];
        let Some(receiver) = submission.tasks[to].1 else { return };
        let awaited = &mut self.work.processes[receiver].awaited;
        match awaited.iter().position(|&from| from == sender) {
            Some(position) => _ = awaited.remove(position),
            None => *submission.mail.entry((to, sender)).or_default() += 1,
        }
        self.wake_if_served(receiver);
    }

    fn wake_if_served(&mut self, key: usize) {
        let process = &self.work.processes[key];
        let is_served = match process.block {
            Some(Block::Activity(request)) => !process.activities.contains(&request),
            Some(Block::Message(from)) => !process.awaited.contains(&from),
            Some(Block::Background) => process.activities.is_empty() && process.awaited.is_empty(),
            _ => false,
        };
        if is_served {
            self.work.wake(key);
        }
    }
}
