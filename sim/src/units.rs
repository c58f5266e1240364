//! Units, and durations and sizes as people write them.

use std::borrow::Cow;
use std::fmt;
use std::marker::PhantomData;
use std::str::FromStr;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// Bytes in a mebibyte.
pub const MIB: f64 = 1_048_576.0;

/// Bytes per second in one megabit per second.
pub const MBIT_S: f64 = 125_000.0;

/// Joules in a kilowatt-hour.
pub const JOULES_PER_KWH: f64 = 3.6e6;

/// A length of time. Files give it as a number of seconds or as text such as `50us` or `1h 30m`.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub struct Seconds(pub f64);

impl FromStr for Seconds {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let seconds = text.trim().parse().ok().or_else(|| sum_of_parts(text));
        seconds.and_then(Self::checked).ok_or_else(|| {
            format!(
                "`{text}` is not a length of time; write 0, or a picosecond or more in one of the \
                 units ns, us, ms, s, m, h, d, as in \"90s\" or \"1h 30m\""
            )
        })
    }
}

impl Seconds {
    fn checked(seconds: f64) -> Option<Self> {
        // Anything shorter than a picosecond would make rates overflow.
        (seconds == 0.0 || seconds >= 1e-12 && seconds.is_finite()).then_some(Self(seconds))
    }
}

fn sum_of_parts(text: &str) -> Option<f64> {
    let mut rest = text.trim();
    let mut total = None;
    while !rest.is_empty() {
        let (number, tail) = rest.split_at(length_of_number(rest));
        let tail = tail.trim_start();
        let (unit, tail) = tail.split_at(tail.find(|c: char| !c.is_alphabetic()).unwrap_or(tail.len()));
        total = Some(total.unwrap_or(0.0) + in_seconds(number.parse().ok()?, unit)?);
        rest = tail.trim_start();
    }
    total
}

/// No unit begins with `e`, so that letter and a sign after it always belong to the number.
fn length_of_number(text: &str) -> usize {
    let mut previous = ' ';
    let ends_number = |c: char| {
        let signs_exponent = matches!(c, '-' | '+') && matches!(previous, 'e' | 'E');
        previous = c;
        !(c.is_ascii_digit() || matches!(c, '.' | 'e' | 'E') || signs_exponent)
    };
    text.find(ends_number).unwrap_or(text.len())
}

fn in_seconds(number: f64, unit: &str) -> Option<f64> {
    Some(match unit {
        "ns" => number / 1e9,
        "us" | "µs" | "μs" => number / 1e6,
        "ms" => number / 1e3,
        "s" | "sec" | "second" | "seconds" => number,
        "m" | "min" | "minute" | "minutes" => number * 60.0,
        "h" | "hour" | "hours" => number * 3600.0,
        "d" | "day" | "days" => number * 86_400.0,
        _ => return None,
    })
}

impl fmt::Display for Seconds {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}s", self.0)
    }
}

/// An amount of data. Files give it as a number of bytes or as text such as `500MB` or `2 GiB`.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub struct Bytes(pub f64);

impl FromStr for Bytes {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (number, unit) = text.trim().split_at(length_of_number(text.trim()));
        let in_units =
            |base: f64, units: [&str; 5]| Some(base.powi(units.iter().position(|it| *it == unit.trim())? as i32));
        let size = in_units(1000.0, ["B", "kB", "MB", "GB", "TB"])
            .or_else(|| in_units(1024.0, ["", "KiB", "MiB", "GiB", "TiB"]));
        let bytes = number.parse().ok().zip(size).map(|(number, size): (f64, f64)| number * size);
        bytes.filter(|bytes| bytes.is_finite()).map(Self).ok_or_else(|| {
            format!(
                "`{text}` is not a size; write a number of 0 or more and one of B, kB, MB, GB, TB, KiB, MiB, GiB, TiB"
            )
        })
    }
}

impl fmt::Display for Bytes {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}B", self.0)
    }
}

macro_rules! quantity {
    ($type:ty, $wanted:literal) => {
        impl From<$type> for f64 {
            fn from(quantity: $type) -> Self {
                quantity.0
            }
        }

        impl JsonSchema for $type {
            fn schema_name() -> Cow<'static, str> {
                stringify!($type).into()
            }

            fn json_schema(_: &mut SchemaGenerator) -> Schema {
                json_schema!({ "description": concat!("A number, or ", $wanted), "type": ["number", "string"], "minimum": 0, "pattern": "^ *[0-9.]" })
            }
        }

        impl Serialize for $type {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> Deserialize<'de> for $type {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                deserializer.deserialize_any(QuantityVisitor($wanted, PhantomData))
            }
        }
    };
}

quantity!(Seconds, "a length of time such as \"90s\" or \"1h\"");
quantity!(Bytes, "a size such as \"500MB\" or \"2GiB\"");

struct QuantityVisitor<T>(&'static str, PhantomData<T>);

impl<T: FromStr<Err = String>> de::Visitor<'_> for QuantityVisitor<T> {
    type Value = T;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.0)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
        text.parse().map_err(E::custom)
    }

    fn visit_f64<E: de::Error>(self, number: f64) -> Result<T, E> {
        self.visit_str(&number.to_string())
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> Result<T, E> {
        self.visit_f64(number as f64)
    }

    fn visit_u64<E: de::Error>(self, number: u64) -> Result<T, E> {
        self.visit_f64(number as f64)
    }
}

#[cfg(test)]
mod tests {
    use super::Seconds;

    #[test]
    fn reads_each_unit_and_sums_of_them() {
        let cases = [
            ("50us", 5e-5),
            ("30 ms", 0.03),
            ("600s", 600.0),
            ("1h 30m", 5400.0),
            ("1.5d", 129_600.0),
            ("5E-4s", 5e-4),
            ("12", 12.0),
        ];
        for (text, seconds) in cases {
            assert_eq!(text.parse(), Ok(Seconds(seconds)), "{text}");
        }
    }

    #[test]
    fn refuses_what_is_no_length_of_time() {
        for text in ["", "h", "-1s", "-3", "1h 30", "5 parsecs", "inf", "NaN", "1e999s", "5e-324", "1,5h"] {
            assert!(text.parse::<Seconds>().is_err(), "{text}");
        }
    }
}
