//! Numbers with a decimal point or comma, and perhaps with their thousands grouped.

use std::borrow::Cow;

/// Which of `.` and `,` a file uses for fractions.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum DecimalMark {
    Point,
    Comma,
    /// Nothing in the file shows it, but its separator makes a point the natural reading.
    ProbablyPoint,
    Unknown,
}

fn without_spacing(cell: &str) -> String {
    let is_spacing = |c: char| c.is_whitespace() || matches!(c, '\'' | '’');
    let mut groups = cell.split(is_spacing);
    let is_grouped = groups.next().is_some_and(|first| first.len() <= 4)
        && groups.all(|group| group.bytes().take_while(u8::is_ascii_digit).count() == 3);
    let cell = if is_grouped { cell.replace(is_spacing, "") } else { cell.to_owned() };
    cell.replace('−', "-")
}

/// The value if fractions follow `decimal` and thousands may be grouped by `grouping`.
fn read_with(cell: &str, decimal: char, grouping: char) -> Option<f64> {
    let (whole, fraction) = cell.split_once(decimal).unwrap_or((cell, ""));
    if let Some((first, rest)) = whole.split_once(grouping) {
        let first = first.trim_start_matches(['-', '+']);
        let is_grouped = (1..=3).contains(&first.len()) && !first.starts_with('0');
        if !is_grouped
            || !rest.split(grouping).all(|group| group.len() == 3 && group.bytes().all(|b| b.is_ascii_digit()))
        {
            return None;
        }
    }
    let point = if cell.contains(decimal) { "." } else { "" };
    fast_float2::parse(format!("{}{point}{fraction}", whole.replace(grouping, ""))).ok()
}

/// The value with a decimal point, and with a decimal comma.
fn readings(cell: &str) -> (Option<f64>, Option<f64>) {
    let cell = without_spacing(cell);
    (read_with(&cell, '.', ','), read_with(&cell, ',', '.'))
}

/// The mark that a cell proves, by making sense only with that one.
pub(crate) fn evidence(cell: &str) -> Option<DecimalMark> {
    match cell.contains(['.', ',']).then(|| readings(cell))? {
        (Some(_), None) => Some(DecimalMark::Point),
        (None, Some(_)) => Some(DecimalMark::Comma),
        _ => None,
    }
}

/// Whether this is how R, SQL, Python or a spreadsheet writes a missing number.
pub(crate) fn is_missing(cell: &[u8]) -> bool {
    matches!(cell, b"NA" | b"n/a" | b"N/A" | b"#N/A" | b"NULL" | b"null" | b"\\N" | b"None" | b"<NA>")
}

/// Refuses an id or a count of ticks of which a spreadsheet has kept only the first digits, as in `3.30587E+11`.
pub(crate) fn check_unrounded(cell: &[u8], value: f64) -> Result<f64, Cow<'static, str>> {
    let digits = cell.iter().take_while(|&&byte| byte != b'E').filter(|byte| byte.is_ascii_digit()).count();
    // The time that means "after the trace" is too large to need its digits.
    if (1e11..9e18).contains(&value) && cell.contains(&b'E') && 10f64.powi(digits as i32) <= value {
        return Err("rounded, as a spreadsheet shows long numbers; save the column with all its digits".into());
    }
    Ok(value)
}

#[inline]
pub(crate) fn parse(cell: &[u8], mark: DecimalMark) -> Result<f64, Cow<'static, str>> {
    let point_is_decimal = matches!(mark, DecimalMark::Point | DecimalMark::ProbablyPoint);
    match fast_float2::parse(cell) {
        Ok(value) if point_is_decimal || !cell.contains(&b'.') => Ok(value),
        _ => parse_unusual(&crate::files::decode_cell(cell), mark),
    }
}

fn parse_unusual(cell: &str, mark: DecimalMark) -> Result<f64, Cow<'static, str>> {
    match (readings(cell), mark) {
        ((None, None), _) => Err("not a number".into()),
        ((Some(value), _), DecimalMark::Point) | ((_, Some(value)), DecimalMark::Comma) => Ok(value),
        (_, DecimalMark::Point) => Err("written with a decimal comma, unlike other numbers in the file".into()),
        (_, DecimalMark::Comma) => Err("written with a decimal point, unlike other numbers in the file".into()),
        ((Some(with_point), Some(with_comma)), _) if with_point != with_comma => Err(format!(
            "ambiguous: it could be {with_point} or {with_comma}; save the numbers without thousands separators"
        )
        .into()),
        ((Some(value), _) | (_, Some(value)), _) => Ok(value),
    }
}

#[cfg(test)]
mod tests {
    use super::DecimalMark::{Comma, Point, ProbablyPoint, Unknown};
    use super::parse;

    #[test]
    fn reads_what_the_file_makes_clear() {
        let cases = [
            ("0,5", Unknown, 0.5),
            ("0,125", ProbablyPoint, 0.125),
            ("1,024", Comma, 1.024),
            ("1,024", Point, 1024.0),
            ("1.024", Comma, 1024.0),
            ("1.024", ProbablyPoint, 1.024),
            ("1.234,5", Unknown, 1234.5),
            ("1,234,567", Unknown, 1_234_567.0),
            ("16\u{a0}384", Unknown, 16_384.0),
            ("2,5E-3", Comma, 0.0025),
        ];
        for (cell, mark, value) in cases {
            assert_eq!(parse(cell.as_bytes(), mark), Ok(value), "{cell}");
        }
    }

    #[test]
    fn refuses_what_it_would_have_to_guess() {
        for (cell, mark) in
            [("1,024", ProbablyPoint), ("1.024", Unknown), ("0.5", Comma), ("1 2", Point), ("4 GB", Point)]
        {
            assert!(parse(cell.as_bytes(), mark).is_err(), "{cell}");
        }
    }
}
