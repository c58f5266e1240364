//! Submits applications.
//!
//! Every submission and task has a key for its own random numbers, derived from that of what caused it. So the same work
//! comes under every policy, in whatever order it is done.

use rand::{RngExt, SeedableRng};
use smallvec::smallvec;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::{Applications, Block, Process, Runner, Submission};
use crate::SimError;
use crate::messages::{Due, Signal};
use crate::random::Stream;
use crate::work::program::MAX_LIVE_TASKS;
use crate::work::{Draw, Mapping};
use crate::world::Context;

/// More than this in one instant is a loop of hooks, or of users who never think.
const MAX_INSTANT_ENDINGS: u64 = 200_000;

pub(super) fn derived(key: u64, purpose: &str, number: usize) -> u64 {
    xxh3_64_with_seed(&(number as u64).to_le_bytes(), xxh3_64_with_seed(purpose.as_bytes(), key))
}

impl Applications {
    /// A member of a target. `chance` is from 0 to below 1, and is drawn under any mapping.
    pub(super) fn choose(&mut self, target: usize, mapping: Mapping, chance: f64) -> usize {
        let members = &self.program.targets[target];
        members.start
            + match mapping {
                Mapping::Random => (chance * members.len() as f64) as usize,
                Mapping::RoundRobin => {
                    self.turns[target] += 1;
                    (self.turns[target] - 1) % members.len()
                }
            }
    }
}

impl Applications {
    /// Starts the sources. Its own VMs must exist.
    pub fn start(&mut self, seed: u64, cx: &mut Context<'_>) {
        for (index, source) in self.program.sources.iter().enumerate() {
            for user in 0..source.users.unwrap_or(1) {
                let key = derived(derived(seed, "source", index), "user", user as usize);
                self.schedule_arrival(index as u32, key, source.start_s, source.is_prompt, cx);
            }
        }
        if cx.scope.is_part() {
            // Marks them as VMs that cannot leave.
            for member in 0..self.program.members.len() {
                self.vm_of(member, cx.cluster);
            }
        }
    }

    pub(super) fn schedule_arrival(
        &self,
        source: u32,
        last_key: u64,
        from_s: f64,
        is_prompt: bool,
        cx: &mut Context<'_>,
    ) {
        let mut random = Stream::seed_from_u64(derived(last_key, "pause", 0));
        let pause_s = if is_prompt { 0.0 } else { self.program.sources[source as usize].pause.sample(&mut random) };
        let arrival = Signal::Arrival { source, key: derived(last_key, "next", 0) };
        cx.agenda.schedule(from_s + pause_s, Due::Signal(arrival));
    }
}

impl Runner<'_, '_> {
    pub(super) fn arrive_from(&mut self, number: u32, key: u64) -> Result<(), SimError> {
        let source = &self.work.program.sources[number as usize];
        let submitted = &mut self.work.submitted[number as usize];
        if *submitted >= source.count {
            return Ok(());
        }
        *submitted += 1;
        let chance = (derived(key, "mix", 0) >> 11) as f64 / (1u64 << 53) as f64;
        let (app, _) = source.mix[source.mix.partition_point(|entry| entry.1 <= chance).min(source.mix.len() - 1)];
        let user_of = source.users.map(|_| number);
        if user_of.is_none() && source.pause == Draw::Fixed(0.0) {
            // Those that come at once stay together, ahead of any other source's.
            self.cx.inbox.signals.push_front(Signal::Arrival { source: number, key: derived(key, "next", 0) });
        } else if user_of.is_none() {
            self.work.schedule_arrival(number, key, self.cx.now_s(), false, self.cx);
        }
        self.submit_application(app, key, user_of)
    }

    pub(super) fn submit_application(&mut self, number: usize, key: u64, user_of: Option<u32>) -> Result<(), SimError> {
        let program = self.work.program.clone();
        let now_s = self.cx.cluster.now_s;
        let app = &program.apps[number];
        let submission = self.work.submissions.vacant_key();
        if (self.work.processes.len() + app.tasks.len()) as u64 > MAX_LIVE_TASKS {
            return Err(self.invalid_workload(format!(
                "more than {MAX_LIVE_TASKS} tasks are under way; work comes faster than it is done"
            )));
        }
        if self.work.instant_endings > (now_s, MAX_INSTANT_ENDINGS) {
            return Err(
                self.invalid_workload(format!("`{}` is submitted again and again without time passing", app.name))
            );
        }
        let work = &mut self.work;
        let mut tasks = Vec::with_capacity(app.tasks.len());
        for (index, task) in app.tasks.iter().enumerate() {
            let mut random = Stream::seed_from_u64(derived(key, "task", index));
            let home = work.choose(task.target, app.mapping, random.random());
            if work.abroad(home).is_some() {
                tasks.push((home, None));
                continue;
            }
            let process = work.processes.insert(Process {
                submission,
                task: index,
                next_op: 0,
                block: (task.predecessors > 0).then_some(Block::Predecessors(task.predecessors)),
                random,
                stations: smallvec![home],
                turns_left: smallvec![],
                held: smallvec![],
                seat: None,
                activities: smallvec![],
                awaited: smallvec![],
                start_s: None,
                computed_s: 0.0,
                sent_bytes: 0.0,
            });
            work.ready.extend((task.predecessors == 0).then_some(process));
            tasks.push((home, Some(process)));
        }
        let app = number;
        let number = work.submissions_made;
        let own = tasks.iter().filter(|task| task.1.is_some()).count();
        work.submissions_made += 1;
        if own == 0 {
            return Ok(());
        }
        work.spanning.extend((own < tasks.len()).then_some((number, submission)));
        let tasks_left = if tasks[0].1.is_some() { tasks.len() } else { own };
        work.submissions.insert(Submission {
            app,
            number,
            key,
            arrival_s: now_s,
            user_of,
            tasks,
            tasks_left,
            mail: Default::default(),
        });
        Ok(())
    }

    pub(super) fn fire_hooks(&mut self, process: usize, purpose: &str, apps: &[usize]) {
        let process = &self.work.processes[process];
        let key = derived(self.work.submissions[process.submission].key, purpose, process.task);
        for (index, &app) in apps.iter().enumerate() {
            self.cx.inbox.signals.push_back(Signal::Hook { app: app as u32, key: derived(key, "hook", index) });
        }
    }
}
