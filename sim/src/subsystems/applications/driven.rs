//! Gets a process's next operation from its program.

use rand::RngExt;
use rustc_hash::FxHashMap;

use super::Runner;
use crate::work::program::Op;
use crate::work::{Assignment, Driver, Programs};
use crate::{Plugin, PolicyResult, Settings, SimError};

/// Each can be a process of the operating system.
const MAX_DRIVERS: usize = 256;

pub(super) struct Driven {
    driver: Box<dyn Driver>,
    /// What it has asked for, until that has begun.
    pub pending: Option<Op>,
}

/// The programs that are running. They can be neither copied nor sent, and so are kept outside the engine.
#[derive(Default)]
pub(crate) struct Drivers {
    programs: Option<Plugin<dyn Programs>>,
    disks: Vec<String>,
    pub(super) by_process: FxHashMap<usize, Driven>,
}

impl Drivers {
    pub fn new(settings: &Settings) -> Self {
        let disks = settings.disks.iter().map(|disk| disk.name.clone()).collect();
        Self { programs: settings.programs.clone(), disks, by_process: FxHashMap::default() }
    }

    fn start(&self, assignment: &Assignment<'_>) -> PolicyResult<Driven> {
        if self.by_process.len() >= MAX_DRIVERS {
            return Err(format!("{MAX_DRIVERS} programs are running already").into());
        }
        let programs = self.programs.as_ref().ok_or("there are no programs")?;
        Ok(Driven { driver: programs.0.start(assignment)?, pending: None })
    }
}

impl Runner<'_, '_> {
    /// None once the program has no more steps.
    pub(super) fn ask_program(&mut self, key: usize, number: usize) -> Result<Option<Op>, SimError> {
        let name = self.work.program.programs[number].clone();
        self.next_of(key, &name)
            .map_err(|cause| self.invalid_workload(format!("the program `{name}` of a task failed: {cause}")))
    }

    fn next_of(&mut self, key: usize, program: &str) -> PolicyResult<Option<Op>> {
        let process = &mut self.work.processes[key];
        let submission = &self.work.submissions[process.submission];
        let app = &self.work.program.apps[submission.app];
        let mut driven = match self.drivers.by_process.remove(&key) {
            Some(driven) => driven,
            None => self.drivers.start(&Assignment {
                program,
                application: &app.name,
                task: &app.tasks[process.task].name,
                request: submission.number,
                seed: process.random.random(),
            })?,
        };
        if driven.pending.is_none() {
            let Some(step) = driven.driver.next_step(self.cx.now_s())? else { return Ok(None) };
            let peers = app.tasks.iter().map(|task| task.name.as_str()).zip(0..).collect();
            let disks = self.drivers.disks.iter().map(String::as_str).zip(0..).collect();
            let op = step
                .action(&peers, &disks)
                .map_err(|error| format!("its step {}", error.to_string().trim_start_matches("`` ")))?;
            driven.pending = Some(op.ok_or("its step is not a single action")?);
        }
        Ok(self.drivers.by_process.entry(key).insert_entry(driven).get().pending)
    }
}
