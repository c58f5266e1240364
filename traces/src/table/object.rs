//! A cell that holds an object as text, in JSON or as Python prints it: `{'cpus': 0.25, 'memory': None}`.

use std::borrow::Cow;

/// The number under a key, if it has one.
pub(super) fn number(cell: &str, key: &str) -> Result<Option<f64>, Cow<'static, str>> {
    const NO_OBJECT: &str = "not an object of numbers, such as {'cpus': 0.25, 'memory': 0.125}";
    let is_missing = |text: &str| text.eq_ignore_ascii_case("nan") || super::number::is_missing(text.as_bytes());
    if is_missing(cell) {
        return Ok(None);
    }
    let fields = cell.strip_prefix('{').and_then(|rest| rest.strip_suffix('}')).ok_or(NO_OBJECT)?;
    for field in fields.split(',').filter(|field| !field.trim().is_empty()) {
        let (name, value) = field.split_once(':').ok_or(NO_OBJECT)?;
        let [name, value] = [name, value].map(|text| text.trim().trim_matches(['\'', '"']));
        if name == key {
            // NumPy prints its own floats with their type.
            let value = value.strip_suffix(')').and_then(|call| call.split_once('(')).map_or(value, |call| call.1);
            return if is_missing(value) { Ok(None) } else { value.parse().map(Some).map_err(|_| NO_OBJECT.into()) };
        }
    }
    Ok(None)
}
