//! The `actions` table of the `script` policy.

use std::path::Path;

use crate::Location;
use crate::assemble::{Clock, FIRST_UNIX_TIME_S};
use crate::error::Result;
use crate::files::Member;
use crate::notes::Notes;
use crate::table::{self, Column, Kind, optional, required};

const COLUMNS: [Column; 5] = [
    required("time_s", Kind::Time),
    required("action", Kind::Text),
    optional("vm", Kind::Text),
    optional("host", Kind::Text),
    optional("value", Kind::Text),
];

/// One row of an `actions` table.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ActionRow {
    /// Where it stands.
    pub location: Location,
    /// Seconds from the start of the run, or Unix time.
    time_s: f64,
    /// In lower case, with `-` between words.
    pub action: String,
    /// The VM that it concerns.
    pub vm: Option<String>,
    /// The host that it concerns.
    pub host: Option<String>,
    /// What it sets.
    pub value: Option<String>,
}

impl ActionRow {
    /// Its time in a run that starts at this time on the trace's clock.
    pub fn run_time_s(&self, origin_s: f64) -> Result<f64> {
        if self.time_s < FIRST_UNIX_TIME_S {
            Ok(self.time_s)
        } else if (FIRST_UNIX_TIME_S..=self.time_s).contains(&origin_s) {
            Ok(Clock { origin_s }.run_time(self.time_s))
        } else {
            Err(self.location.error("`time_s` is a date, and the trace has no dates or starts after it"))
        }
    }
}

/// Reads an `actions` table, in CSV or Parquet.
pub fn read_actions(path: &Path) -> Result<Vec<ActionRow>> {
    let mut actions = Vec::new();
    table::read(&Member::named(path), &COLUMNS, &mut Notes::default(), |row| {
        let [vm, host, value] = [2, 3, 4].map(|column| row.text(column).map(String::from));
        let action = row.needed_text(1)?.to_lowercase().replace(['_', ' '], "-");
        actions.push(ActionRow { location: row.location(), time_s: row.needed_number(0)?, action, vm, host, value });
        Ok(())
    })?;
    Ok(actions)
}
