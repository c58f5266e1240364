//! The columns `resource_NAME` of `hosts` and `vms`.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::sync::Arc;

use restow_sim::NamedAmounts;

use crate::error::Result;
use crate::files::{HEAD_BYTES, Member, decode_text};
use crate::table::{self, Column, Kind, Row, optional};

pub(crate) const PREFIX: &str = "resource_";

/// A header may follow a title and some empty rows.
const LINES_SEARCHED: usize = 32;

/// The columns that a table may have. Those that turn out not to be in its header have no values.
pub(super) struct ResourceColumns {
    columns: Vec<String>,
    names: Vec<Arc<str>>,
    /// Neighbours tend to be alike, and then share their amounts.
    last: RefCell<(Vec<f64>, NamedAmounts)>,
}

impl ResourceColumns {
    pub fn of(table: &Member) -> Result<Self> {
        let head = table.head(HEAD_BYTES)?;
        let words = if head.starts_with(b"PAR1") {
            table::column_names(table)?
        } else {
            // Its reader says what is wrong with a file that is no text.
            let text = decode_text(head).map(|(text, _)| text).unwrap_or_default();
            let cells = text.split(['\n', '\r']).filter(|line| !line.is_empty()).take(LINES_SEARCHED);
            cells.flat_map(|line| line.split([',', ';', '\t', '|', '"'])).map(String::from).collect()
        };
        let columns: BTreeSet<String> =
            words.iter().map(|word| table::normalised(word)).filter(|word| word.starts_with(PREFIX)).collect();
        let names = columns.iter().map(|column| column[PREFIX.len()..].into()).collect();
        Ok(Self { columns: columns.into_iter().collect(), names, last: Default::default() })
    }

    pub fn after<'n>(&'n self, fixed: &[Column<'n>]) -> Vec<Column<'n>> {
        fixed.iter().copied().chain(self.columns.iter().map(|name| optional(name, Kind::Number))).collect()
    }

    /// `first` is the place of the first of them among the row's columns.
    pub fn amounts(&self, row: &Row<'_>, first: usize) -> Result<NamedAmounts> {
        let amounts = (0..self.names.len()).map(|column| Ok(row.number(first + column)?.unwrap_or(0.0)));
        let amounts: Vec<f64> = amounts.collect::<Result<_>>()?;
        let (last_amounts, last) = &mut *self.last.borrow_mut();
        if amounts != *last_amounts {
            *last = self.names.iter().cloned().zip(amounts.iter().copied()).collect();
            *last_amounts = amounts;
        }
        Ok(last.clone())
    }
}
