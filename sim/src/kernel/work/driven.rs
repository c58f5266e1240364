//! Gets a process's next operation from its program.

use rand::RngExt;

use crate::work::program::Op;
use crate::work::{Assignment, Driver};
use crate::{PolicyResult, SimError, Simulation};

/// Each can be a process of the operating system.
const MAX_DRIVERS: usize = 256;

pub(super) struct Driven {
    driver: Box<dyn Driver>,
    /// What it has asked for, until that has begun.
    pub pending: Option<Op>,
}

impl Simulation<'_> {
    /// None once the program has no more steps.
    pub(super) fn ask_program(&mut self, key: usize, number: usize) -> Result<Option<Op>, SimError> {
        let name = self.work.program.programs[number].clone();
        self.next_of(key, &name)
            .map_err(|cause| self.invalid_workload(format!("the program `{name}` of a task failed: {cause}")))
    }

    fn next_of(&mut self, key: usize, program: &str) -> PolicyResult<Option<Op>> {
        let (work, process) = (&self.work.program, &mut self.work.processes[key]);
        let submission = &self.work.submissions[process.submission];
        let app = &work.apps[submission.app];
        let mut driven = match self.work.driven.remove(&key) {
            Some(driven) => driven,
            None if self.work.driven.len() >= MAX_DRIVERS => {
                return Err(format!("{MAX_DRIVERS} programs are running already").into());
            }
            None => {
                let (task, request, seed) = (&app.tasks[process.task].name, submission.number, process.random.random());
                let programs = self.settings.programs.as_ref().ok_or("there are no programs")?;
                Driven {
                    driver: programs.0.start(&Assignment { program, application: &app.name, task, request, seed })?,
                    pending: None,
                }
            }
        };
        if driven.pending.is_none() {
            let Some(step) = driven.driver.next_step(self.cluster.now_s)? else { return Ok(None) };
            let peers = app.tasks.iter().map(|task| task.name.as_str()).zip(0..).collect();
            let disks = self.settings.disks.iter().map(|disk| disk.name.as_str()).zip(0..).collect();
            let op = step
                .action(&peers, &disks)
                .map_err(|error| format!("its step {}", error.to_string().trim_start_matches("`` ")))?;
            driven.pending = Some(op.ok_or("its step is not a single action")?);
        }
        Ok(self.work.driven.entry(key).insert_entry(driven).get().pending)
    }
}
