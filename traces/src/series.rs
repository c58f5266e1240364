//! A table of one value over time, such as a price.

use std::path::Path;

use crate::Location;
use crate::assemble::FIRST_UNIX_TIME_S;
use crate::error::Result;
use crate::files::Member;
use crate::notes::Notes;
use crate::table::{self, Kind, required};

/// Reads the columns `time_s` and `column` of a CSV or Parquet table, as times of a run and values in time order.
///
/// Dates are taken on the clock of a trace, where the run starts at `origin_s`. The first row is at or before 0.
pub fn read_series(path: &Path, column: &'static str, is_signed: bool, origin_s: f64) -> Result<Vec<(f64, f64)>> {
    let columns = [required("time_s", Kind::Time), required(column, Kind::Number)];
    let mut rows: Vec<(f64, f64, Location)> = Vec::new();
    table::read(&Member::named(path), &columns, &mut Notes::default(), |row| {
        let time_s = match row.needed_number(0)? {
            time_s if time_s < FIRST_UNIX_TIME_S => time_s,
            time_s if origin_s >= FIRST_UNIX_TIME_S => time_s - origin_s,
            _ => return Err(row.error("`time_s` is a date, and the workload has no dates")),
        };
        let value = row.signed(1)?.ok_or_else(|| row.error(format_args!("`{column}` is empty")))?;
        if value < 0.0 && !is_signed {
            return Err(row.error(format_args!("`{column}` is {value}, which is negative")));
        }
        rows.push((time_s, value, row.location()));
        Ok(())
    })?;
    rows.sort_by(|a, b| a.0.total_cmp(&b.0));
    if let Some(pair) = rows.windows(2).find(|pair| pair[0].0 == pair[1].0) {
        return Err(pair[1].2.error("an earlier row has the same `time_s`"));
    }
    match rows.first() {
        None => Err(Location::of(path).error("the table has no rows")),
        Some((time_s, _, at)) if *time_s > 0.0 => {
            Err(at.error(format_args!("the first row is {time_s} s into the run; give a value from its start")))
        }
        Some(_) => Ok(rows.into_iter().map(|(time_s, value, _)| (time_s, value)).collect()),
    }
}
