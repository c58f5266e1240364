//! Finds the processes that can never go on, and says who waits for whom.

use rustc_hash::FxHashMap;

use super::{Applications, Block, Process};

const MOST_LINES: usize = 12;

/// What a process can wait for.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Giver {
    Process(usize),
    Pool(usize),
    /// A task that has ended without sending.
    Nobody,
}

impl Process {
    fn holdings(&self) -> impl Iterator<Item = usize> {
        let mut listed: Vec<usize> = self.held.iter().flatten().map(|held| held.0).chain(self.seat).collect();
        // What it queues for is listed last.
        listed.truncate(listed.len() - usize::from(matches!(self.block, Some(Block::Pool(_)))));
        listed.into_iter()
    }
}

impl Applications {
    /// What a process needs, each with the task that it concerns.
    fn needs(&self, process: &Process) -> Vec<(Giver, usize)> {
        let submission = &self.submissions[process.submission];
        let is_on_its_way = |sender: usize| {
            self.processes[sender]
                .activities
                .iter()
                .any(|request| self.activities[request].recipient == Some(process.task))
        };
        let message = |&from: &usize| match submission.tasks[from].1 {
            Some(sender) => (!is_on_its_way(sender)).then_some((Giver::Process(sender), from)),
            None => self.abroad(submission.tasks[from].0).is_none().then_some((Giver::Nobody, from)),
        };
        match process.block {
            Some(Block::Message(from)) => message(&from).into_iter().collect(),
            Some(Block::Background) => process.awaited.iter().filter_map(message).collect(),
            Some(Block::Pool(pool)) => vec![(Giver::Pool(pool), process.task)],
            Some(Block::Predecessors(_)) => {
                let tasks = self.program.apps[submission.app].tasks.iter().zip(&submission.tasks).enumerate();
                let earlier = tasks.filter(|(_, (task, _))| task.successors.contains(&process.task));
                earlier.filter_map(|(index, (_, state))| Some((Giver::Process(state.1?), index))).collect()
            }
            _ => Vec::new(),
        }
    }

    /// A process can go on if all that it needs can, and a pool if any of its holders can.
    pub(super) fn deadlock(&self) -> Option<String> {
        let mut unmet = FxHashMap::default();
        let mut waiting = FxHashMap::<Giver, Vec<usize>>::default();
        let mut free = Vec::new();
        for (key, process) in &self.processes {
            let needs = self.needs(process);
            for need in needs.iter() {
                waiting.entry(need.0).or_default().push(key);
            }
            if needs.is_empty() { free.push(key) } else { _ = unmet.insert(key, needs.len()) }
        }
        while let Some(key) = free.pop() {
            let givers = self.processes[key].holdings().map(Giver::Pool).chain([Giver::Process(key)]);
            for waiter in givers.filter_map(|giver| waiting.remove(&giver)).flatten() {
                if *unmet.entry(waiter).and_modify(|count| *count -= 1).or_default() == 0 {
                    unmet.remove(&waiter);
                    free.push(waiter);
                }
            }
        }
        let mut stuck: Vec<&Process> = unmet.keys().map(|&key| &self.processes[key]).collect();
        stuck.sort_by_key(|process| (self.submissions[process.submission].number, process.task));
        let lines = stuck
            .iter()
            .take(MOST_LINES)
            .map(|process| format!("\n    {} waits for {}", self.name(process), self.wants(process)));
        let more = stuck
            .len()
            .checked_sub(MOST_LINES)
            .filter(|&more| more > 0)
            .map(|more| format!("\n    and {more} more wait"));
        Some(lines.chain(more).collect()).filter(|_| !stuck.is_empty())
    }

    fn name(&self, process: &Process) -> String {
        let submission = &self.submissions[process.submission];
        format!(
            "task `{}` of `{}` (request {})",
            self.task_of(process).name,
            self.program.apps[submission.app].name,
            submission.number
        )
    }

    fn wants(&self, process: &Process) -> String {
        let tasks = &self.program.apps[self.submissions[process.submission].app].tasks;
        let in_words = |(giver, task): (Giver, usize)| match (giver, process.block) {
            (Giver::Pool(pool), _) => {
                let holders = self.processes.iter().filter(|(_, other)| other.holdings().any(|held| held == pool));
                let holders: Vec<String> = holders.take(3).map(|(_, holder)| self.name(holder)).collect();
                format!("{}, held by {}", self.pool_name(pool), holders.join(" and "))
            }
            (Giver::Nobody, _) => format!("a message from `{}`, which has ended", tasks[task].name),
            (_, Some(Block::Predecessors(_))) => format!("the end of `{}`", tasks[task].name),
            _ => format!("a message from `{}`", tasks[task].name),
        };
        self.needs(process).into_iter().take(3).map(in_words).collect::<Vec<_>>().join(" and ")
    }

    fn pool_name(&self, pool: usize) -> String {
        match pool.checked_sub(self.program.pools.len()) {
            None => format!("the pool `{}`", self.program.pools[pool].0),
            Some(own) => format!("{} of `{}`", ["a vCPU", "memory"][own % 2], self.program.members[own / 2].name),
        }
    }
}
