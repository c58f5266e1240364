//! One run as a page plays it back.

use std::collections::HashMap;

use serde::Serialize;

use crate::Results;
use crate::error::{Error, Result};
use crate::frame::Frame;
use crate::results::TRACE_KEY;
use crate::text::settings_in_words;

/// In a cell, beside a load in percent.
const OFF: u8 = 127;
const OVERLOADED: u8 = 128;

const JOULES_PER_KWH: f64 = 3.6e6;

/// A run that can be played back.
#[derive(Serialize)]
pub struct Playable {
    run: String,
    /// As people read it.
    policy: String,
    /// Its seed and swept values in words. Runs that share them met the same workload.
    workload: String,
    has_every_host: bool,
}

#[derive(Serialize)]
pub struct Playback {
    hosts: Vec<String>,
    /// How many neighbouring hosts a cell stands for.
    group_size: usize,
    /// When each frame ends.
    frame_ends_s: Vec<f64>,
    /// By frame, and then by group: the mean load in percent, plus 128 if it was overloaded, or 127 if it was off.
    cells: Vec<u8>,
    totals: Totals,
    migrations: Migrations,
}

/// At the end of each row of the timeline.
#[derive(Default, Serialize)]
struct Totals {
    time_s: Vec<f64>,
    energy_kwh: Vec<f64>,
    unserved_ghz_h: Vec<f64>,
    demanded_ghz_h: Vec<f64>,
}

/// Hosts go by number. One that never ended has no end.
#[derive(Default, Serialize)]
struct Migrations {
    vm: Vec<String>,
    source: Vec<Option<usize>>,
    destination: Vec<Option<usize>>,
    start_s: Vec<Option<f64>>,
    end_s: Vec<Option<f64>>,
}

fn amounts(table: &Frame, column: &str) -> Result<Vec<f64>> {
    Ok(table.numbers(column)?.into_iter().map(|value| value.unwrap_or(0.0)).collect())
}

fn running_sums(amounts: impl Iterator<Item = f64>) -> Vec<f64> {
    let add = |sum: &mut f64, amount: f64| {
        *sum += amount;
        Some(*sum)
    };
    amounts.scan(0.0, add).collect()
}

impl Results {
    /// The runs that succeeded, those that recorded every host first.
    #[doc(hidden)]
    pub fn playable(&self, most: usize) -> Result<Vec<Playable>> {
        let [runs, names, statuses] = [self.runs.texts("run")?, self.runs.texts("policy")?, self.runs.texts("status")?];
        let trace = self.runs.has(TRACE_KEY).then(|| TRACE_KEY.to_owned());
        let keys: Vec<String> = ["seed".to_owned()].into_iter().chain(self.setting_keys.clone()).chain(trace).collect();
        let is_recorded = |row: usize| self.folder.join("playback").join(format!("{}.parquet", runs[row])).exists();
        let mut rows: Vec<usize> = (0..runs.len()).filter(|&row| statuses[row] == "ok").collect();
        rows.sort_by_cached_key(|&row| (!is_recorded(row), self.runs.value("seed", row).as_i64()));
        let playable = |row: usize| {
            let values: Vec<_> = keys.iter().map(|key| self.runs.value(key, row)).collect();
            let policy = self.names.iter().position(|name| name == names[row]).unwrap_or(0);
            Playable {
                run: runs[row].to_owned(),
                policy: self.policies[policy].clone(),
                workload: settings_in_words(keys.iter().zip(&values)),
                has_every_host: is_recorded(row),
            }
        };
        Ok(rows.into_iter().take(most).map(playable).collect())
    }

    /// From the table `playback`, or else from the coarser `host_load`.
    #[doc(hidden)]
    pub fn playback(&self, run: &str) -> Result<Playback> {
        let missing = |what: &str| Error::in_file(&self.folder, format_args!("there is {what}"));
        let row = self.runs.texts("run")?.iter().position(|&it| it == run).ok_or_else(|| missing("no such run"))?;
        let loads =
            self.table("playback", row, &[])?.map_or_else(|| self.table("host_load", row, &[]), |it| Ok(Some(it)))?;
        let loads =
            loads.filter(|loads| loads.len() > 0).ok_or_else(|| missing("no record of this run's hosts over time"))?;
        let hosts = self.table("hosts", row, &["host"])?.ok_or_else(|| missing("no table of this run's hosts"))?;
        let hosts: Vec<String> = hosts.texts("host")?.into_iter().map(String::from).collect();

        let column = |name: &str| amounts(&loads, name);
        let [cpu, powered, overloaded] = [column("cpu_load")?, column("powered")?, column("overloaded")?];
        let cell = |at: usize| match (cpu[at], powered[at]) {
            (_, ..0.5) => OFF,
            (cpu, powered) => {
                (100.0 * cpu / powered).round().min(100.0) as u8 + OVERLOADED * u8::from(overloaded[at] > 0.0)
            }
        };
        let mut frame_ends_s = column("end_s")?;
        frame_ends_s.dedup();
        Ok(Playback {
            group_size: column("hosts")?[0].max(1.0) as usize,
            frame_ends_s,
            cells: (0..loads.len()).map(cell).collect(),
            totals: self.totals_over_time(row)?,
            migrations: self.migrations_between(row, &hosts)?,
            hosts,
        })
    }

    fn totals_over_time(&self, row: usize) -> Result<Totals> {
        let Some(timeline) = self.table("timeline", row, &[])? else { return Ok(Totals::default()) };
        let column = |name: &str| amounts(&timeline, name);
        let [start_s, end_s, watts] = [column("start_s")?, column("end_s")?, column("power_w")?];
        let [demand, served] = [column("cpu_demand_mhz")?, column("cpu_served_mhz")?];
        // A watt second is to a kWh as a MHz second is to a GHz hour.
        let integral = |rate: &dyn Fn(usize) -> f64| {
            running_sums((0..timeline.len()).map(|at| rate(at) * (end_s[at] - start_s[at]) / JOULES_PER_KWH))
        };
        Ok(Totals {
            energy_kwh: integral(&|at| watts[at]),
            unserved_ghz_h: integral(&|at| (demand[at] - served[at]).max(0.0)),
            demanded_ghz_h: integral(&|at| demand[at]),
            time_s: end_s,
        })
    }

    fn migrations_between(&self, row: usize, hosts: &[String]) -> Result<Migrations> {
        let columns = ["vm", "source", "destination", "start_s", "end_s"];
        let Some(moves) = self.table("migrations", row, &columns)? else { return Ok(Migrations::default()) };
        let numbers: HashMap<&str, usize> = hosts.iter().map(String::as_str).zip(0..).collect();
        let hosts_in = |column: &str| {
            moves.texts(column).map(|names| names.iter().map(|host| numbers.get(host).copied()).collect())
        };
        Ok(Migrations {
            vm: moves.texts("vm")?.into_iter().map(String::from).collect(),
            source: hosts_in("source")?,
            destination: hosts_in("destination")?,
            start_s: moves.numbers("start_s")?,
            end_s: moves.numbers("end_s")?,
        })
    }
}
