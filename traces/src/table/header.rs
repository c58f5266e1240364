//! Matches the names in a header to the columns that a reader wants.

use unicode_normalization::UnicodeNormalization;

use super::Column;
use crate::error::excerpt;
use crate::notes::Notes;
use crate::{did_you_mean, nearest};

/// `Memory (MiB)` and `memory-mib` both become `memory_mib`.
pub(crate) fn normalised(name: &str) -> String {
    // The compatibility form has a plain 2 for the small one of CO₂.
    let lower = name.nfkc().collect::<String>().to_lowercase();
    lower.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).collect::<Vec<_>>().join("_")
}

pub(super) struct Header {
    names: Vec<String>,
}

impl Header {
    pub fn new<S: AsRef<str>>(names: impl IntoIterator<Item = S>) -> Self {
        Self { names: names.into_iter().map(|name| normalised(name.as_ref())).collect() }
    }

    /// The number of columns up to the last that has a name.
    pub fn width(&self) -> usize {
        self.names.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1)
    }

    fn position(&self, column: &Column) -> Option<usize> {
        let named = |wanted: &str| self.names.iter().position(|name| name == wanted);
        named(column.name).or_else(|| named(column.object?.0))
    }

    /// For each column, the key under which it lies, if its cells are objects.
    pub fn keys(&self, columns: &[Column]) -> Vec<Option<&'static str>> {
        let is_plain = |column: &Column| self.names.iter().any(|name| name == column.name);
        columns.iter().map(|column| column.object.filter(|_| !is_plain(column)).map(|object| object.1)).collect()
    }

    /// How many of the required columns it has, and how many of all.
    pub fn found(&self, columns: &[Column]) -> (usize, usize) {
        let found = || columns.iter().filter(|column| self.position(column).is_some());
        (found().filter(|column| column.is_required).count(), found().count())
    }

    /// Where each wanted column is.
    pub fn positions(&self, columns: &[Column], notes: &mut Notes) -> Result<Vec<Option<usize>>, String> {
        let is_unknown = |name: &&String| {
            !name.is_empty()
                && columns.iter().all(|column| column.name != *name && column.object.is_none_or(|it| it.0 != *name))
        };
        let unknown = || self.names.iter().filter(is_unknown).map(String::as_str);
        for column in columns {
            match self.names.iter().filter(|name| *name == column.name).count() {
                0 if column.is_required => {
                    let instead =
                        nearest(column.name, unknown()).map(|name| format!("; is {} meant to be it?", excerpt(name)));
                    let required: Vec<_> =
                        columns.iter().filter(|column| column.is_required).map(|column| column.name).collect();
                    return Err(format!(
                        "there is no column `{}` (the table needs {}){}",
                        column.name,
                        required.join(", "),
                        instead.unwrap_or_default()
                    ));
                }
                0 | 1 => {}
                _ => return Err(format!("there are two columns called `{}`", column.name)),
            }
        }
        // Extra columns are allowed, but one that nearly names an absent column is probably a slip.
        let absent = || columns.iter().filter(|column| self.position(column).is_none()).map(|column| column.name);
        for name in unknown()
            .filter(|name| absent().any(|column| strsim::damerau_levenshtein(name, column) <= column.len() / 4))
        {
            notes.assume(
                &format!("ignored_column_{name}"),
                1,
                format!("column called `{name}` was ignored{}", did_you_mean(name, absent())),
            );
        }
        Ok(columns.iter().map(|column| self.position(column)).collect())
    }
}
