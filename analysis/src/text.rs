//! Numbers and tables as people read them.

use comfy_table::{CellAlignment, Table, presets};

/// The first `labels` columns are aligned left, and the rest, which hold numbers, right.
pub fn table(header: Vec<String>, rows: impl IntoIterator<Item = Vec<String>>, labels: usize) -> String {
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
pub fn grouped(value: f64, decimals: usize) -> String {
    let mut text = format!("{value:.decimals$}");
    if text.bytes().all(|byte| b"-0.".contains(&byte)) {
        return text.replace('-', "");
    }
    let mut position = text.find('.').unwrap_or(text.len());
    while position > 3 + usize::from(value < 0.0) {
        position -= 3;
        text.insert(position, ',');
    }
    text
}

/// The decimals that show a number to so many significant digits.
pub fn decimals_for(value: f64, digits: i32) -> usize {
    if value == 0.0 || !value.is_finite() {
        0
    } else {
        (digits - 1 - value.abs().log10().floor() as i32).clamp(0, 9) as usize
    }
}

/// As in "1 policy" and "1,200 policies".
pub fn counted(count: usize, noun: &str) -> String {
    let plural = noun.strip_suffix('y').map_or_else(|| format!("{noun}s"), |stem| format!("{stem}ies"));
    format!("{} {}", grouped(count as f64, 0), if count == 1 { noun } else { &plural })
}

/// A swept value or a name, with control characters spelt out.
pub(crate) fn printable(text: &str) -> String {
    text.chars().map(|c| if c.is_control() { c.escape_debug().to_string() } else { c.to_string() }).collect()
}

pub(crate) fn plain(value: &serde_json::Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), printable)
}

/// As in "a = 1, b = x".
pub(crate) fn settings_in_words<'a>(values: impl IntoIterator<Item = (&'a String, &'a serde_json::Value)>) -> String {
    let each = values.into_iter().map(|(key, value)| format!("{} = {}", printable(key), plain(value)));
    each.collect::<Vec<_>>().join(", ")
}

/// A number to so many significant digits, or all of its whole ones.
pub(crate) fn rounded(value: f64, digits: i32) -> String {
    grouped(value, decimals_for(value, digits))
}

pub(crate) fn p_value(p: f64) -> String {
    if p < 0.001 { "< 0.001".to_owned() } else { format!("{p:.3}") }
}

/// As in "a, b and c".
pub(crate) fn listed(items: &[String]) -> String {
    match items {
        [before @ .., last] if !before.is_empty() => format!("{} and {last}", before.join(", ")),
        _ => items.concat(),
    }
}
