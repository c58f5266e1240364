//! Writing to the terminal: results to standard output, everything else to standard error.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, Write};
use std::path::Path;

use comfy_table::{CellAlignment, Table, presets};
use restow_traces::{Note, NoteKind};

use crate::error::{Failure, Result};

/// A reader such as `head` may stop early, which is no failure.
pub(super) fn say(text: impl Display) -> Result {
    match writeln!(io::stdout(), "{text}") {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(Failure::Run(format!("cannot write the output: {error}")))
        }
        _ => Ok(()),
    }
}

/// Messages quote people's files, so control characters are spelt out and never reach the terminal.
pub(super) fn warn(text: impl Display) {
    let spelt = |c: char| if c.is_control() && c != '\n' { c.escape_debug().to_string() } else { c.to_string() };
    let text: String = format!("{text}\n").chars().map(spelt).collect();
    // There is nowhere left to report a failure of this.
    io::stderr().write_all(text.as_bytes()).ok();
}

/// Writes nothing if any of the files exists.
pub(super) fn write_new(files: &[(&Path, &str)]) -> Result {
    if let Some((path, _)) = files.iter().find(|(path, _)| path.exists()) {
        return Err(Failure::Input(format!("{}: the file exists, and was left as it is", path.display())));
    }
    files.iter().try_for_each(|(path, text)| {
        File::create_new(path)
            .and_then(|mut file| file.write_all(text.as_bytes()))
            .map_err(|error| Failure::cannot_write(path, error))
    })
}

/// The first `labels` columns are aligned left, and the rest, which hold numbers, right.
pub(super) fn table(header: Vec<String>, rows: impl IntoIterator<Item = Vec<String>>, labels: usize) -> String {
    let mut table = Table::new();
    table.load_style(presets::NOTHING).set_header(header).add_rows(rows);
    for (index, column) in table.column_iter_mut().enumerate() {
        column.set_padding((0, 2)).set_cell_alignment(if index < labels {
            CellAlignment::Left
        } else {
            CellAlignment::Right
        });
    }
    table.trim_fmt()
}

/// A number with its thousands grouped.
pub(super) fn grouped(value: f64, decimals: usize) -> String {
    let mut text = format!("{value:.decimals$}");
    let mut position = text.find('.').unwrap_or(text.len());
    while position > 3 + usize::from(value < 0.0) {
        position -= 3;
        text.insert(position, ',');
    }
    text
}

/// The decimals that show a number to so many significant digits.
pub(super) fn decimals_for(value: f64, digits: i32) -> usize {
    if value == 0.0 || !value.is_finite() {
        0
    } else {
        (digits - 1 - value.abs().log10().floor() as i32).clamp(0, 9) as usize
    }
}

pub(super) fn counted(count: usize, noun: &str) -> String {
    let plural = noun.strip_suffix('y').map_or_else(|| format!("{noun}s"), |stem| format!("{stem}ies"));
    format!("{} {}", grouped(count as f64, 0), if count == 1 { noun } else { &plural })
}

/// Notes under a heading for each kind. Empty if there are none.
pub(super) fn notes(notes: &[Note]) -> String {
    let width = notes.iter().map(|note| grouped(note.count as f64, 0).len()).max().unwrap_or(0);
    let mut lines = Vec::new();
    for (kind, heading) in [(NoteKind::Repair, "Repaired:"), (NoteKind::Assumption, "Assumed:")] {
        let mut of_kind = notes.iter().filter(|note| note.kind == kind).peekable();
        lines.extend(of_kind.peek().map(|_| heading.to_owned()));
        lines.extend(of_kind.map(|note| format!("  {:>width$} {}", grouped(note.count as f64, 0), note.text)));
    }
    lines.join("\n")
}
