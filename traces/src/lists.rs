//! Short lists in text, as Garraghan's SEED has them. Lines that start with `#` or `$` are comments.

use std::path::Path;

use crate::error::{Result, excerpt};
use crate::{Location, read_text};

/// What a spreadsheet leaves in a cell that it could not work out. These are no comments.
const CELL_ERRORS: [&str; 6] = ["#DIV/0!", "#N/A", "#NAME?", "#NUM!", "#REF!", "#VALUE!"];

fn has_content(line: &str) -> bool {
    let is_comment = line.starts_with(['#', '$']) && !CELL_ERRORS.iter().any(|error| line.starts_with(error));
    !is_comment && !line.trim_matches([',', ';', ' ', '\t']).is_empty()
}

fn read_list<T>(path: &Path, wanted: &str, parse: impl Fn(&[&str]) -> Option<T>) -> Result<Vec<T>> {
    let (text, _) = read_text(path)?;
    let lines = text.lines().map(str::trim).zip(1..).filter(|(line, _)| has_content(line));
    let entry_of = |(line, number): (&str, u64)| {
        let fields: Vec<&str> = line.split([',', ':', ';', ' ', '\t', '"']).filter(|field| !field.is_empty()).collect();
        parse(&fields)
            .ok_or_else(|| Location::of(path).line(number).error(format_args!("{} is not {wanted}", excerpt(line))))
    };
    let entries: Vec<T> = lines.map(entry_of).collect::<Result<_>>()?;
    if entries.is_empty() { Err(Location::of(path).error("the list is empty")) } else { Ok(entries) }
}

/// Machines, each with its port or else 0. SEED's third field, the port of its clock, is not needed.
pub fn read_worker_list(path: &Path) -> Result<Vec<(String, u16)>> {
    read_list(path, "a machine, or a machine and its port", |fields| match *fields {
        [name] => Some((name.to_owned(), 0)),
        [name, port] | [name, port, _] => Some((name.to_owned(), port.parse().ok()?)),
        _ => None,
    })
}

/// Lengths of tasks in seconds, each with their number. The file has whole milliseconds, since `2.000` could mean
/// either two or two thousand.
pub fn read_task_list(path: &Path) -> Result<Vec<(f64, u64)>> {
    read_list(path, "a length in whole milliseconds and a number of tasks", |fields| {
        let [length_ms, count] = *fields else { return None };
        Some((length_ms.parse::<u64>().ok()? as f64 / 1000.0, count.parse().ok()?))
    })
}
