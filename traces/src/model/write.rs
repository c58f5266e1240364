//! Writes a generated trace in the plain format, or as Google published its 2011 one.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use flate2::write::GzEncoder;

use super::generate::{Output, Recipe, Task, generate};
use super::{Machines, Model};
use crate::LargestMachine;

/// How a generated trace is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Layout {
    /// CSV tables of the plain format.
    Plain,
    /// Gzipped parts of the Google 2011 tables, normalised to the default largest machine.
    Google2011,
}

impl Model {
    /// Writes a look-alike into a folder. Returns the number of tasks and of usage rows.
    pub fn generate(&self, recipe: Recipe, layout: Layout, folder: &Path) -> io::Result<(u64, u64)> {
        std::fs::create_dir_all(folder)?;
        let folder = folder.to_owned();
        match layout {
            Layout::Plain => generate(self, recipe, &mut Plain::create(folder, self.core_mhz, recipe.duration_s)?),
            Layout::Google2011 => generate(
                self,
                recipe,
                &mut Google {
                    events: Parts::of(&folder, "task_events"),
                    usage: Parts::of(&folder, "task_usage"),
                    folder,
                },
            ),
        }
    }
}

fn seconds(microseconds: u64) -> f64 {
    microseconds as f64 / 1e6
}

struct Plain {
    folder: PathBuf,
    core_mhz: String,
    duration_s: f64,
    vms: BufWriter<File>,
    usage: BufWriter<File>,
}

impl Plain {
    fn create(folder: PathBuf, core_mhz: Option<f64>, duration_s: f64) -> io::Result<Self> {
        let mut vms = File::create_new(folder.join("vms.csv")).map(BufWriter::new)?;
        let mut usage = File::create_new(folder.join("usage.csv")).map(BufWriter::new)?;
        writeln!(vms, "vm,vcpus,memory_mib,cpu_request_cores,start_s,end_s,job,priority,recorded_host,core_mhz")?;
        writeln!(usage, "time_s,vm,cpu_cores,memory_mib")?;
        Ok(Self {
            folder,
            core_mhz: core_mhz.map(|mhz| format!("{mhz:.0}")).unwrap_or_default(),
            duration_s,
            vms,
            usage,
        })
    }
}

impl Output for Plain {
    fn hosts(&mut self, hosts: &[Machines]) -> io::Result<()> {
        let rows: String = hosts
            .iter()
            .enumerate()
            .map(|(number, host)| format!("h{number},{},{}\n", host.cores, host.memory_mib))
            .collect();
        if rows.is_empty() {
            Ok(())
        } else {
            std::fs::write(self.folder.join("hosts.csv"), format!("host,cores,memory_mib\n{rows}"))
        }
    }

    fn event(&mut self, task: &Task, _: u64, starts: bool) -> io::Result<()> {
        let Task { job, index, priority, request_cores, memory_mib, .. } = task;
        if !starts {
            return Ok(());
        }
        let vcpus = task.vcpus();
        let host = task.host.map(|host| format!("h{host}")).unwrap_or_default();
        let start_s = seconds(task.start_us);
        let end_s = task.end_us.map_or(self.duration_s, seconds);
        writeln!(
            self.vms,
            "{job}-{index},{vcpus},{memory_mib:.0},{request_cores:.5},{start_s},{end_s},{job},{priority},{host},{}",
            self.core_mhz
        )
    }

    fn usage(&mut self, task: &Task, from_us: u64, _: u64, cores: f64) -> io::Result<()> {
        writeln!(self.usage, "{},{}-{},{cores:.5},{:.0}", seconds(from_us), task.job, task.index, task.used_mib)
    }

    fn finish(&mut self) -> io::Result<()> {
        self.vms.flush().and(self.usage.flush())
    }
}

/// Google's clock starts at 600 s, and gives 0 to what came before.
const ORIGIN_US: u64 = 600_000_000;
const PART_US: u64 = 5_012_000_000;
const FIRST_JOB: u64 = 6_000_000_000;

/// A table in parts that each cover a stretch of time.
struct Parts {
    folder: PathBuf,
    open: Option<(u64, BufWriter<GzEncoder<File>>)>,
}

impl Parts {
    fn of(trace: &Path, table: &str) -> Self {
        Self { folder: trace.join(table), open: None }
    }

    fn at(&mut self, time_us: u64) -> io::Result<&mut impl Write> {
        let part = time_us / PART_US;
        if self.open.as_ref().is_some_and(|open| open.0 != part) {
            self.close()?;
        }
        Ok(&mut match &mut self.open {
            Some(open) => open,
            none => {
                std::fs::create_dir_all(&self.folder)?;
                let file = File::create_new(self.folder.join(format!("part-{part:05}-of-00500.csv.gz")))?;
                none.insert((
                    part,
                    BufWriter::with_capacity(1 << 18, GzEncoder::new(file, flate2::Compression::fast())),
                ))
            }
        }
        .1)
    }

    fn close(&mut self) -> io::Result<()> {
        self.open.take().map_or(Ok(()), |(_, file)| file.into_inner()?.finish().map(drop))
    }
}

struct Google {
    folder: PathBuf,
    events: Parts,
    usage: Parts,
}

/// A share of the largest machine, in the exponent notation that real rows also have.
struct Share(f64, f64);

impl std::fmt::Display for Share {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "{}e-07", (self.0 / self.1 * 1e7 + 0.5) as u64)
    }
}

impl Output for Google {
    fn hosts(&mut self, hosts: &[Machines]) -> io::Result<()> {
        let mut table = Parts::of(&self.folder, "machine_events");
        let largest = LargestMachine::default();
        for (number, host) in hosts.iter().enumerate() {
            writeln!(
                table.at(0)?,
                "0,{},0,generated=,{},{}",
                number + 1,
                host.cores / largest.cores,
                host.memory_mib / largest.memory_mib
            )?;
        }
        table.close()
    }

    fn event(&mut self, task: &Task, time_us: u64, starts: bool) -> io::Result<()> {
        let largest = LargestMachine::default();
        let machine = task.host.map(|host| (host + 1).to_string()).unwrap_or_default();
        let cpu = Share(task.request_cores, largest.cores);
        let memory = Share(task.memory_mib, largest.memory_mib);
        let time = if time_us == 0 { 0 } else { ORIGIN_US + time_us };
        let job = FIRST_JOB + task.job;
        let file = self.events.at(time_us)?;
        let rows: &[(&str, u8)] = if starts { &[("", 0), (&machine, 1)] } else { &[(&machine, 4)] };
        rows.iter().try_for_each(|(machine, kind)| {
            writeln!(
                file,
                "{time},,{job},{},{machine},{kind},generated=,1,{},{cpu},{memory},0.0001,0",
                task.index, task.priority
            )
        })
    }

    /// The columns that restow does not read are filled so that a row is as long as a real one.
    fn usage(&mut self, task: &Task, from_us: u64, to_us: u64, cores: f64) -> io::Result<()> {
        let largest = LargestMachine::default();
        let file = self.usage.at(from_us)?;
        let cpu = Share(cores, largest.cores);
        let memory = Share(task.used_mib, largest.memory_mib);
        let machine = task.host.map_or(0, |host| host + 1);
        write!(
            file,
            "{},{},{},{},{machine},{cpu},{memory},",
            ORIGIN_US + from_us,
            ORIGIN_US + to_us,
            FIRST_JOB + task.job,
            task.index
        )?;
        writeln!(file, "0.03125,0.000512,0.001024,0.03125,1.5e-06,0.000128,{cpu},0.000256,1.625,0.004096,0,1,0")
    }

    fn finish(&mut self) -> io::Result<()> {
        self.events.close().and(self.usage.close())
    }
}
