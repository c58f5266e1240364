//! Names the files that look like part of a trace and are not read.

use std::collections::HashSet;

use super::{Format, Glimpse, plain};
use crate::files::Member;
use crate::notes::Notes;
use crate::table::normalised;

const MOST_NAMED: usize = 5;

/// As in "a, b and 7 more".
pub(super) fn some_of(names: &[String]) -> String {
    let more = names.len().saturating_sub(MOST_NAMED);
    let named = names[..names.len() - more].join(", ");
    if more > 0 { format!("{named} and {more} more") } else { named }
}

/// What the files of one table have in common: their name up to the first dot, without its digits.
fn pattern(member: &Member) -> String {
    member.plain_name().split('.').next().unwrap_or_default().replace(|c: char| c.is_ascii_digit(), "")
}

pub(super) fn beside(read: &[Glimpse], others: &[Glimpse], format: &Format) -> Notes {
    let folders: HashSet<&str> = read.iter().map(|file| file.member.folder()).collect();
    let patterns: HashSet<String> = read.iter().map(|file| pattern(&file.member)).collect();
    let mut names = Vec::new();
    for file in others {
        let member = &file.member;
        // Those of a plain trace can hold the platform for another.
        if file.is_companion() || member.is_named(format.passes_over) || plain::is_table(member) {
            continue;
        }
        let has_data =
            file.foreign_packing.is_some() || file.dialect.first_row.iter().any(|cell| cell.parse::<f64>().is_ok());
        let is_beside = folders.contains(member.folder());
        let pattern = pattern(member);
        if is_beside && has_data || patterns.contains(&pattern) && (is_beside || !pattern.is_empty() && has_data) {
            names.push(file.foreign_packing.map_or(member.name.clone(), |it| format!("{} ({it})", member.name)));
        }
    }
    let mut notes = Notes::default();
    let text = format!(
        "files look like part of the trace but not like {}, and were left out: {}",
        format.name,
        some_of(&names)
    );
    notes.repairs("files_left_out", names.len() as u64, text);
    notes
}

/// Other files are allowed there, but one that is named nearly as a table is may be meant as one.
pub(super) fn beside_plain_tables<'a>(others: impl Iterator<Item = &'a Member>) -> Notes {
    let is_near_a_table = |member: &&Member| {
        let name = member.plain_name();
        let (stem, ending) = name.split_once('.').unwrap_or((&name, ""));
        let stem = normalised(stem);
        let is_near = |table: &&str| stem.starts_with(table) || strsim::damerau_levenshtein(&stem, table) <= 1;
        ["csv", "tsv", "txt", "parquet", "xls", "ods", "json"].iter().any(|it| ending.starts_with(it))
            && plain::TABLES.iter().any(is_near)
    };
    let names: Vec<String> = others.filter(is_near_a_table).map(|member| member.name.clone()).collect();
    let mut notes = Notes::default();
    let text =
        format!("files are not named exactly as a table in CSV or Parquet is, and were left out: {}", some_of(&names));
    notes.assume("files_left_out", names.len() as u64, text);
    notes
}
