//! Tables that are published in numbered parts.

use super::left_out::some_of;
use crate::files::Member;
use crate::notes::Notes;

/// No publisher has more.
const MAX_PARTS: u64 = 1_000_000;

/// The number of a part, and how many there are if its name says, as `part-00007-of-00500.csv` does.
fn number_of(file: &Member) -> Option<(u64, Option<u64>)> {
    let name = file.plain_name();
    let stem = name.split('.').next()?;
    let (start, total) = match stem.rsplit_once("-of-") {
        Some((start, total)) => (start, total.parse().ok()),
        None => (stem, None),
    };
    let digits = start.rsplit_once('-')?.1;
    // Without a total, only the twelve digits of an export from BigQuery are surely the number of a part.
    let number = digits.parse().ok().filter(|&number| number < MAX_PARTS && (total.is_some() || digits.len() == 12))?;
    Some((number, total))
}

/// The files of one table, in order.
pub(super) struct Parts {
    pub files: Vec<Member>,
    /// For each file, how many holes come before it.
    pub holes_before: Vec<usize>,
}

impl Parts {
    /// Names what is missing. The publisher counts from `first`.
    pub fn of(table: &str, mut files: Vec<Member>, first: u64, notes: &mut Notes) -> Self {
        files.sort_by_key(|file| number_of(file).map(|(number, _)| number));
        let mut missing = Vec::new();
        let mut holes_before = Vec::new();
        let mut next = first;
        let mut holes = 0;
        let mut total = None;
        for file in &files {
            if let Some((number, of)) = number_of(file) {
                let name = file.file_name();
                let digits = name
                    .split('.')
                    .next()
                    .and_then(|it| it.split("-of-").next()?.rsplit('-').next())
                    .unwrap_or_default();
                let width = if digits.starts_with('0') { digits.len() } else { 0 };
                missing.extend(
                    (next..number).map(|lost| name.replacen(&format!("-{digits}"), &format!("-{lost:0width$}"), 1)),
                );
                holes += usize::from(number > next);
                next = number + 1;
                total = of;
            }
            holes_before.push(holes);
        }
        let text = format!("of the parts of {table} cannot be found: {}", some_of(&missing));
        notes.repairs(&format!("missing_parts_of_{table}"), missing.len() as u64, text);
        if let Some(total) = total {
            let later = (total + first).saturating_sub(next);
            notes.assume(
                &format!("later_parts_of_{table}"),
                later,
                format!("of the {total} parts of {table} come after the last one here"),
            );
        }
        note_if_absent(table, &files, notes);
        Self { files, holes_before }
    }
}

/// What follows from a table's absence is counted where it arises.
pub(super) fn note_if_absent(table: &str, files: &[Member], notes: &mut Notes) {
    notes.assume(&format!("no_{table}"), files.is_empty().into(), format!("table is not here: {table}"));
}
