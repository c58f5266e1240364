//! Times that are written as a date or a clock reading rather than as seconds.

use std::borrow::Cow;

use chrono::{DateTime, NaiveDate, NaiveDateTime, NaiveTime};

use super::Kind;

/// Which comes first in a date such as `01/02/2024`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum DateOrder {
    DayFirst,
    MonthFirst,
}

const CLEAR_DATES: [&str; 8] =
    ["%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%Y.%m.%d", "%d %B %Y", "%d-%b-%Y", "%B %d, %Y", "%B %d %Y"];
const CLOCKS: [&str; 4] = ["%H:%M:%S%.f", "%H:%M", "%I:%M:%S%.f %p", "%I:%M %p"];

fn unix_s(time: NaiveDateTime) -> f64 {
    time.and_utc().timestamp() as f64 + f64::from(time.and_utc().timestamp_subsec_nanos()) / 1e9
}

/// A time without a zone is taken as UTC, so that no result depends on where it is read.
fn read_with(cell: &str, date_format: &str) -> Option<f64> {
    let (date, rest) = NaiveDate::parse_and_remainder(cell, date_format).ok()?;
    // The parser would take `24` for the year 24.
    if unix_s(date.into()) < 0.0 {
        return None;
    }
    let clock = rest.trim_start_matches([' ', 'T', ',']).trim_end_matches("UTC").trim_end().replace(',', ".");
    let time = if clock.is_empty() {
        NaiveTime::MIN
    } else {
        CLOCKS.iter().find_map(|form| NaiveTime::parse_from_str(&clock, form).ok())?
    };
    Some(unix_s(date.and_time(time)))
}

/// The value with the day first, and with the month first.
fn readings(cell: &str) -> (Option<f64>, Option<f64>) {
    let either = |formats: [&str; 2]| formats.iter().find_map(|format| read_with(cell, format));
    (either(["%d/%m/%Y", "%d-%m-%Y"]), either(["%m/%d/%Y", "%m-%d-%Y"]))
}

/// The order that a cell proves, by making sense only in that one.
pub(super) fn evidence(cell: &str) -> Option<DateOrder> {
    match cell.contains(['/', '-']).then(|| readings(cell))? {
        (Some(_), None) => Some(DateOrder::DayFirst),
        (None, Some(_)) => Some(DateOrder::MonthFirst),
        _ => None,
    }
}

/// `h:mm:ss` with any number of hours, as spreadsheets show elapsed time.
fn elapsed_s(cell: &str) -> Option<f64> {
    let [hours, minutes, seconds] = <[&str; 3]>::try_from(cell.split(':').collect::<Vec<_>>()).ok()?;
    let hours = hours.parse::<u32>().ok()?;
    let minutes = minutes.parse::<u8>().ok()?;
    let seconds = seconds.replace(',', ".").parse::<f64>().ok()?;
    (minutes < 60 && (0.0..60.0).contains(&seconds))
        .then(|| f64::from(hours) * 3600.0 + f64::from(minutes) * 60.0 + seconds)
}

pub(super) fn parse(cell: &str, order: Option<DateOrder>) -> Result<f64, Cow<'static, str>> {
    let zoned = ["%+", "%Y-%m-%d %H:%M:%S%.f%#z"].iter().find_map(|format| DateTime::parse_from_str(cell, format).ok());
    let clear = zoned
        .map(|time| unix_s(time.naive_utc()))
        .or_else(|| CLEAR_DATES.iter().find_map(|format| read_with(cell, format)));
    if let Some(seconds) = clear.or_else(|| elapsed_s(cell)) {
        return Ok(seconds);
    }
    match (readings(cell), order) {
        ((None, None), _) => Err("neither seconds nor a date and time such as 2024-03-01 12:00:00".into()),
        ((Some(seconds), _), Some(DateOrder::DayFirst)) | ((_, Some(seconds)), Some(DateOrder::MonthFirst)) => {
            Ok(seconds)
        }
        ((Some(one), Some(other)), None) if one == other => Ok(one),
        _ => {
            Err("ambiguous: the file does not show whether day or month comes first; write dates as 2024-03-01".into())
        }
    }
}

/// A cell that is no plain number, as a column of this kind counts time.
pub(super) fn in_unit_of(kind: Kind, cell: &str, order: Option<DateOrder>) -> Result<f64, Cow<'static, str>> {
    match kind {
        Kind::Time => parse(cell, order),
        Kind::Milliseconds => parse(cell, order).map(|seconds| (1e3 * seconds).round()),
        Kind::Whole if parse(cell, order).is_ok() => {
            Err("a date, and not the number that was published; pandas makes these unless `convert_dates=False`".into())
        }
        _ => Err("not a number".into()),
    }
}

/// The Unix time of a number that could be a spreadsheet's date, which counts days from the end of 1899.
pub(crate) fn serial_date_s(days: f64) -> Option<f64> {
    const YEAR_1970: f64 = 25_569.0;
    const YEAR_2100: f64 = 73_051.0;
    (YEAR_1970..YEAR_2100).contains(&days).then(|| ((days - YEAR_1970) * 86_400.0).round())
}

#[cfg(test)]
mod tests {
    use super::{DateOrder, parse};

    /// 2015-11-05 00:05:00 UTC: 16,744 days and 300 s after 1970.
    const MOMENT: f64 = 16_744.0 * 86_400.0 + 300.0;

    #[test]
    fn reads_one_moment_in_many_spellings() {
        let spellings = [
            "2015-11-05T00:05:00Z",
            "2015-11-05T01:05:00+01:00",
            "2015-11-05 00:05:00+00",
            "2015-11-05 00:05",
            "05.11.2015 00:05:00",
            "5 Nov 2015 12:05 AM",
        ];
        for cell in spellings {
            assert_eq!(parse(cell, None), Ok(MOMENT), "{cell}");
        }
        assert_eq!(parse("11/05/2015 0:05", Some(DateOrder::MonthFirst)), Ok(MOMENT));
        assert_eq!(parse("25:00:30", None), Ok(90_030.0));
    }

    #[test]
    fn refuses_to_guess_the_order_or_the_century() {
        assert!(parse("11/05/2015 0:05", None).is_err_and(|problem| problem.contains("ambiguous")));
        assert!(parse("05.11.15 00:05", None).is_err());
    }
}
