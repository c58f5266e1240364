//! A table of one value over time, such as a price.

use std::path::Path;

use crate::assemble::FIRST_UNIX_TIME_S;
use crate::error::Result;
use crate::files::Member;
use crate::formats::Glimpse;
use crate::notes::Notes;
use crate::table::{self, Column, Kind, required, serial_date_s};
use crate::{Location, Note};

/// Times, each with the value from then on.
type Series = Vec<(f64, f64)>;

const OWN_TIME: Column = required("time_s", Kind::Time);

/// Those of OpenDC and of Electricity Maps, which are always on the workload's own clock.
const PUBLISHED_TIMES: [Column; 3] =
    [required("timestamp", Kind::Milliseconds), required("datetime_utc", Kind::Time), required("datetime", Kind::Time)];

/// Their columns of carbon intensity, the preferred first, each with what it counts if there is a choice.
const PUBLISHED_CARBON: [(&str, Option<&str>); 7] = [
    ("carbon_intensity", None),
    ("carbon_intensity_gco2eq_kwh_life_cycle", Some("life cycle")),
    ("carbon_intensity_gco2eq_kwh_lca", Some("life cycle")),
    ("carbon_intensity_gco2eq_kwh_direct", Some("direct")),
    // A Windows code page has no small 2.
    ("carbon_intensity_gco_eq_kwh_life_cycle", Some("life cycle")),
    ("carbon_intensity_gco_eq_kwh_lca", Some("life cycle")),
    ("carbon_intensity_gco_eq_kwh_direct", Some("direct")),
];

/// The columns of time and value that a file has.
fn columns_of(file: &Member, own: &'static str, notes: &mut Notes) -> Result<[Column<'static>; 2]> {
    let glimpse = Glimpse::of(file.clone())?;
    let time = PUBLISHED_TIMES.into_iter().find(|it| glimpse.has_column(it.name) && !glimpse.has_column(OWN_TIME.name));
    let takes_published = own == "carbon_g_per_kwh" && !glimpse.has_column(own);
    let published = PUBLISHED_CARBON.into_iter().find(|(name, _)| takes_published && glimpse.has_column(name));
    if let Some((_, Some(counted))) = published {
        let text = format!(
            "column of Electricity Maps gives the carbon intensity: the {counted} one; for another, name it `{own}`"
        );
        notes.assume("carbon_column", 1, text);
    }
    Ok([time.unwrap_or(OWN_TIME), required(published.map_or(own, |(name, _)| name), Kind::Number)])
}

/// Reads a CSV or Parquet table of times and of `column`, as times of a run and values in time order. Also returns what
/// was assumed.
///
/// Dates are taken on the clock of a trace, where the run starts at `origin_s`. The first row is at or before 0.
pub fn read_series(path: &Path, column: &'static str, is_signed: bool, origin_s: f64) -> Result<(Series, Vec<Note>)> {
    let file = Member::named(path);
    let mut notes = Notes::default();
    let columns @ [time, Column { name: column, .. }] = columns_of(&file, column, &mut notes)?;
    let is_published = time.name != OWN_TIME.name;
    let mut rows: Vec<(f64, f64, Location)> = Vec::new();
    table::read(&file, &columns, &mut Notes::default(), |row| {
        let stated_s = row.needed_signed(0)? / if time.kind == Kind::Milliseconds { 1e3 } else { 1.0 };
        let is_date = stated_s >= FIRST_UNIX_TIME_S;
        if is_date && origin_s < FIRST_UNIX_TIME_S {
            return Err(row.error(format_args!("`{}` is a date, and the workload has no dates", time.name)));
        }
        if is_published && !is_date && origin_s >= FIRST_UNIX_TIME_S {
            return Err(row.error(format_args!(
                "`{}` is no date, as text or in milliseconds, and the workload has dates",
                time.name
            )));
        }
        match row.signed(1)? {
            None if is_published => {
                notes.assume("hours_without_value", 1, format!("rows have no `{column}`, and the one before holds"))
            }
            None => return Err(row.error(format_args!("`{column}` is empty"))),
            Some(value) if value < 0.0 && !is_signed => {
                return Err(row.error(format_args!("`{column}` is {value}, which is negative")));
            }
            Some(value) => {
                rows.push((if is_date || is_published { stated_s - origin_s } else { stated_s }, value, row.location()))
            }
        }
        Ok(())
    })?;
    rows.sort_by(|a, b| a.0.total_cmp(&b.0));
    if let Some(pair) = rows.windows(2).find(|pair| pair[0].0 == pair[1].0) {
        return Err(pair[1].2.error(format_args!("an earlier row has the same `{}`", time.name)));
    }
    match rows.first() {
        None => Err(Location::of(path).error("the table has no rows")),
        Some(&(time_s, _, ref at)) if time_s > 0.0 => {
            let hint = serial_date_s(time_s).map_or("", |_| ", and if this is a spreadsheet's date, format it as one");
            Err(at.error(format_args!("the first row is {time_s} s into the run; give a value from its start{hint}")))
        }
        Some(_) => Ok((rows.into_iter().map(|(time_s, value, _)| (time_s, value)).collect(), notes.0)),
    }
}
