//! JSON lines.

use std::borrow::Cow;
use std::io::BufRead;

use serde_json::{Map, Value};

use super::{Cells, Column, Kind, object};
use crate::Location;
use crate::error::Result;
use crate::files::{Member, lines};

struct JsonRow<'a> {
    file: &'a Location,
    columns: &'a [Column<'a>],
    line: u64,
    fields: Map<String, Value>,
}

impl JsonRow<'_> {
    fn value(&self, column: usize) -> Option<&Value> {
        let Column { name, object, .. } = self.columns[column];
        let nested = || {
            let (outer, key) = object?;
            // The second is what flattening leaves.
            self.fields.get(outer).and_then(|it| it.get(key)).or_else(|| self.fields.get(&format!("{outer}.{key}")))
        };
        self.fields.get(name).or_else(nested).filter(|value| !value.is_null())
    }
}

impl Cells for JsonRow<'_> {
    fn text(&self, column: usize) -> Option<Cow<'_, str>> {
        self.value(column).map(|value| value.as_str().map_or_else(|| value.to_string().into(), Cow::Borrowed))
    }

    /// Google writes whole numbers as strings.
    fn number(&self, column: usize, _: Kind) -> std::result::Result<Option<f64>, Cow<'static, str>> {
        if let Some((outer, key)) = self.columns[column].object
            && let Some(Value::String(text)) = self.fields.get(outer)
        {
            return object::number(text, key);
        }
        self.value(column)
            .map(|value| value.as_f64().or_else(|| value.as_str()?.parse().ok()).ok_or("not a number".into()))
            .transpose()
    }

    fn location(&self) -> Location {
        self.file.line(self.line)
    }
}

pub(super) fn read(member: &Member, columns: &[Column], visit: &mut dyn FnMut(&dyn Cells) -> Result<()>) -> Result<()> {
    let mut text = lines(member.open()?).map_err(|error| member.location.unreadable(error))?;
    let mut row = JsonRow { file: &member.location, columns, line: 0, fields: Map::new() };
    let mut line = Vec::new();
    loop {
        line.clear();
        row.line += 1;
        if text.read_until(b'\n', &mut line).map_err(|error| row.location().unreadable(error))? == 0 {
            return Ok(());
        }
        if !line.trim_ascii().is_empty() {
            row.fields = serde_json::from_slice(&line)
                .map_err(|error| row.location().error(format_args!("the line is no JSON object: {error}")))?;
            visit(&row)?;
        }
    }
}
