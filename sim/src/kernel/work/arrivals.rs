//! Submits applications.
//!
//! Every submission and task has a key for its own random numbers, derived from that of what caused it. So the same work
//! comes under every policy, in whatever order it is done.

use rand::{RngExt, SeedableRng};
use rustc_hash::FxHashMap;
use smallvec::smallvec;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::{Block, Engine, Process, Signal, Submission};
use crate::kernel::Due;
use crate::random::Stream;
use crate::work::program::MAX_LIVE_TASKS;
use crate::work::{Draw, Mapping};
use crate::{HostId, SimError, Simulation};

/// More than this in one instant is a loop of hooks, or of users who never think.
const MAX_INSTANT_ENDINGS: u64 = 200_000;

pub(super) fn derived(key: u64, purpose: &str, number: usize) -> u64 {
    xxh3_64_with_seed(&(number as u64).to_le_bytes(), xxh3_64_with_seed(purpose.as_bytes(), key))
}

impl Engine {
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

impl Simulation<'_> {
    /// The same as [`Self::start_work`], in a part of a run.
    pub(in crate::kernel) fn start_own_work(&mut self) {
        let program = self.work.program.clone();
        let (all, own) =
            (self.border.all_hosts.iter().filter(|_| !program.members.is_empty()), self.border.own_hosts.len());
        let numbers: FxHashMap<&str, HostId> =
            all.zip(own..).map(|(host, number)| (&*host.name, HostId::new(number))).collect();
        let hosts = program.members.iter().map(|member| member.spec.as_ref()?.host.as_deref());
        let foreign =
            hosts.map(|host| numbers.get(host.filter(|name| self.cluster.find_host(name).is_none())?).copied());
        self.work.foreign_hosts = foreign.collect();
        self.start_work();
        // Marks them as VMs that cannot leave.
        (0..program.members.len()).for_each(|member| _ = self.vm_of(member));
    }

    /// Makes the groups' VMs, and starts the sources.
    pub(in crate::kernel) fn start_work(&mut self) {
        let program = self.work.program.clone();
        for (index, member) in program.members.iter().enumerate() {
            if let Some(spec) = member.spec.clone().filter(|_| self.work.abroad(index).is_none()) {
                self.make_vm(spec, None);
            }
        }
        for (index, source) in program.sources.iter().enumerate() {
            for user in 0..source.users.unwrap_or(1) {
                let key = derived(derived(self.settings.seed, "source", index), "user", user as usize);
                self.schedule_arrival(index as u32, key, source.start_s, source.is_prompt);
            }
        }
    }

    pub(super) fn schedule_arrival(&mut self, source: u32, last_key: u64, from_s: f64, is_prompt: bool) {
        let mut random = Stream::seed_from_u64(derived(last_key, "pause", 0));
        let pause_s =
            if is_prompt { 0.0 } else { self.work.program.sources[source as usize].pause.sample(&mut random) };
        self.agenda
            .schedule(from_s + pause_s, Due::Work(Signal::Arrival { source, key: derived(last_key, "next", 0) }));
    }

    pub(super) fn arrive_from(&mut self, number: u32, key: u64) -> Result<(), SimError> {
        let (source, submitted) =
            (&self.work.program.sources[number as usize], &mut self.work.submitted[number as usize]);
        if *submitted >= source.count {
            return Ok(());
        }
        *submitted += 1;
        let chance = (derived(key, "mix", 0) >> 11) as f64 / (1u64 << 53) as f64;
        let (app, _) = source.mix[source.mix.partition_point(|entry| entry.1 <= chance).min(source.mix.len() - 1)];
        let user_of = source.users.map(|_| number);
        if user_of.is_none() && source.pause == Draw::Fixed(0.0) {
            // Those that come at once stay together, ahead of any other source's.
            self.work.signals.push_front(Signal::Arrival { source: number, key: derived(key, "next", 0) });
        } else if user_of.is_none() {
            self.schedule_arrival(number, key, self.cluster.now_s, false);
        }
        self.submit_application(app, key, user_of)
    }

    pub(super) fn submit_application(&mut self, number: usize, key: u64, user_of: Option<u32>) -> Result<(), SimError> {
        let (program, now_s) = (self.work.program.clone(), self.cluster.now_s);
        let (app, submission) = (&program.apps[number], self.work.submissions.vacant_key());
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
        let (work, mut tasks) = (&mut self.work, Vec::with_capacity(app.tasks.len()));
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
        let (app, number, own) = (number, work.submissions_made, tasks.iter().filter(|task| task.1.is_some()).count());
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
            self.work.signal(Signal::Hook { app: app as u32, key: derived(key, "hook", index) });
        }
    }
}
