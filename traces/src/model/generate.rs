//! Draws a trace from a model, five minutes at a time.

use std::io;

use rand::RngExt;
use restow_sim::SettingError;
use restow_sim::random::{Stream, stream};

use super::{LogNormal, Machines, Model, TaskClass};
use crate::generate::exponential;

/// Times are whole microseconds, so that both layouts hold the same ones.
const WINDOW_US: u64 = 300_000_000;
const MAX_TASKS_AT_START: f64 = 5e7;

/// Tasks of a class that start one after another form a job of about this many.
const TASKS_PER_JOB: f64 = 20.0;

/// Which look-alike of a model to draw.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Recipe {
    /// Multiplies the hosts, the tasks at the start and the arrival rate.
    pub scale: f64,
    /// Its length.
    pub duration_s: f64,
    /// What decides every draw.
    pub seed: u64,
}

impl Recipe {
    /// Checks that such a trace can be drawn from the model.
    pub fn new(model: &Model, scale: f64, duration_s: f64, seed: u64) -> Result<Self, SettingError> {
        SettingError::positive("scale", scale)?;
        SettingError::period("duration", duration_s)?;
        let at_once = scale
            * (model.classes.iter().map(|class| class.initial).sum::<f64>()
                + model.arrivals_per_hour
                + model.hosts() as f64);
        if at_once > MAX_TASKS_AT_START || duration_s > 1e8 - 1e3 {
            return Err(SettingError::new(
                "duration",
                format!("or the size goes beyond the limits of three years and {MAX_TASKS_AT_START} tasks at once"),
            ));
        }
        Ok(Self { scale, duration_s, seed })
    }
}

pub(super) struct Task {
    pub job: u64,
    pub index: u64,
    pub host: Option<usize>,
    pub priority: i64,
    pub start_us: u64,
    /// None if it outlasts the trace.
    pub end_us: Option<u64>,
    pub request_cores: f64,
    pub memory_mib: f64,
    pub used_mib: f64,
    /// Of its demand in each window.
    demand: LogNormal,
}

impl Task {
    pub fn vcpus(&self) -> f64 {
        self.demand.max.unwrap_or(1.0)
    }
}

/// Each table's rows come in time order.
pub(super) trait Output {
    fn hosts(&mut self, hosts: &[Machines]) -> io::Result<()>;
    fn event(&mut self, task: &Task, time_us: u64, starts: bool) -> io::Result<()>;
    fn usage(&mut self, task: &Task, from_us: u64, to_us: u64, cores: f64) -> io::Result<()>;
    fn finish(&mut self) -> io::Result<()>;
}

struct Draws<'a> {
    model: &'a Model,
    random: Stream,
    end_us: u64,
    hosts: usize,
    tasks: usize,
    /// By class: its latest job and that job's size.
    jobs: Vec<(u64, u64)>,
    jobs_made: u64,
}

impl Draws<'_> {
    fn task(&mut self, class: usize, start_us: u64) -> Task {
        if self.jobs[class].1 == 0 || self.random.random_bool(1.0 / TASKS_PER_JOB) {
            self.jobs_made += 1;
            self.jobs[class] = (self.jobs_made, 0);
        }
        let TaskClass { priority, length_s, cpu_cores, memory_mib, .. } = &self.model.classes[class];
        let ratios = &self.model.classes[class];
        let end_us =
            length_s.map(|length_s| start_us.saturating_add(((length_s.draw(&mut self.random) * 1e6) as u64).max(1)));
        let cores = cpu_cores.draw(&mut self.random);
        let memory_mib = memory_mib.draw(&mut self.random);
        let request_cores = cores / ratios.cpu_use_to_request;
        let variance_of_log = libm::log(1.0 + ratios.cpu_variation.powi(2));
        self.jobs[class].1 += 1;
        self.tasks += 1;
        Task {
            job: self.jobs[class].0,
            index: self.jobs[class].1 - 1,
            host: self.tasks.checked_rem(self.hosts),
            priority: *priority,
            start_us,
            end_us: end_us.filter(|&end_us| end_us < self.end_us),
            request_cores,
            memory_mib,
            used_mib: memory_mib * ratios.memory_use_to_request,
            demand: LogNormal {
                median: cores * libm::exp(-variance_of_log / 2.0),
                sigma: variance_of_log.sqrt(),
                max: Some(request_cores.max(cores).ceil().max(1.0)),
            },
        }
    }

    fn arriving_class(&mut self) -> usize {
        let mut left = self.random.random::<f64>() * self.model.classes.iter().map(|class| class.share).sum::<f64>();
        let is_drawn = |class: &TaskClass| {
            left -= class.share;
            left < 0.0
        };
        self.model.classes.iter().position(is_drawn).unwrap_or(0)
    }
}

/// Each kind of machine in proportion, rounded so that the total is right.
fn scaled_hosts(model: &Model, scale: f64) -> Vec<Machines> {
    let mut hosts = Vec::new();
    let mut so_far = 0;
    for &machines in &model.machines {
        so_far += machines.count;
        hosts.resize((so_far as f64 * scale).round() as usize, machines);
    }
    hosts
}

/// Returns the number of tasks and of usage rows.
pub(super) fn generate(model: &Model, recipe: Recipe, output: &mut dyn Output) -> io::Result<(u64, u64)> {
    let hosts = scaled_hosts(model, recipe.scale);
    let end_us = (recipe.duration_s * 1e6) as u64;
    output.hosts(&hosts)?;
    let [random, mut gaps, mut demands] =
        ["tasks", "arrivals", "demands"].map(|purpose| stream(recipe.seed, &format!("generate/{purpose}")));
    let mut draws = Draws {
        model,
        random,
        end_us,
        hosts: hosts.len(),
        tasks: 0,
        jobs: vec![(0, 0); model.classes.len()],
        jobs_made: 0,
    };
    let at_start = model
        .classes
        .iter()
        .enumerate()
        .flat_map(|(class, it)| std::iter::repeat_n(class, (it.initial * recipe.scale).round() as usize));
    let mut live: Vec<Task> = at_start.map(|class| draws.task(class, 0)).collect();
    let mut next_gap_us = || (exponential(&mut gaps, 3.6e9 / (model.arrivals_per_hour * recipe.scale)) as u64).max(1);
    let mut next_arrival_us = if model.arrivals_per_hour > 0.0 { next_gap_us() } else { u64::MAX };
    let mut samples = 0;

    for from_us in (0..end_us).step_by(WINDOW_US as usize) {
        let to_us = end_us.min(from_us + WINDOW_US);
        while next_arrival_us < to_us {
            let class = draws.arriving_class();
            live.push(draws.task(class, next_arrival_us));
            next_arrival_us = next_arrival_us.saturating_add(next_gap_us());
        }
        let starts = live.iter().filter(|task| task.start_us >= from_us).map(|task| (task.start_us, true, task));
        let ends = live.iter().filter_map(|task| Some((task.end_us.filter(|&end_us| end_us <= to_us)?, false, task)));
        let mut events: Vec<_> = starts.chain(ends).collect();
        events.sort_by_key(|event| event.0);
        events.into_iter().try_for_each(|(time_us, starts, task)| output.event(task, time_us, starts))?;
        for task in &live {
            output.usage(
                task,
                task.start_us.max(from_us),
                task.end_us.unwrap_or(to_us).min(to_us),
                task.demand.draw(&mut demands),
            )?;
        }
        samples += live.len() as u64;
        live.retain(|task| task.end_us.is_none_or(|end_us| end_us > to_us));
    }
    output.finish()?;
    Ok((draws.tasks as u64, samples))
}
