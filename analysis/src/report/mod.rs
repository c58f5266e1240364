//! One self-contained HTML page, and its charts as SVG.

mod canvas;
mod distributions;
mod heat_map;
mod intervals;
mod links;
mod over_time;
mod page;
mod pareto;
mod service;
mod style;
mod sweep;

use crate::Comparison;
use crate::comparison::Findings;
use crate::error::{Error, Result};
use crate::frame::Frame;
use crate::results::TRACE_KEY;
use crate::sample::{Block, Sample};
use crate::text::{counted, plain};

/// Charts that have a panel for each policy show no more than this, which keeps the page small.
const MOST_PANELS: usize = 16;

/// A report on a [`Comparison`].
pub struct Report {
    html: String,
    charts: Vec<Chart>,
}

struct Chart {
    name: String,
    title: String,
    caption: String,
    svg: String,
}

impl Chart {
    fn new(name: &str, title: &str, caption: impl Into<String>, svg: String) -> Self {
        Self { name: name.to_owned(), title: title.to_owned(), caption: caption.into(), svg }
    }
}

/// What is drawn: one setting of a comparison, and within it one trace and seed for the charts over time.
struct Subject<'a> {
    comparison: &'a Comparison<'a>,
    found: &'a Findings<'a>,
    block: Option<Block>,
}

/// A policy's number, which decides its colour, and its name.
type Who<'a> = (usize, &'a str);

impl<'a> Subject<'a> {
    fn policies(&self) -> impl Iterator<Item = (Who<'a>, &'a Sample)> {
        let names = self.comparison.results.policies.iter().map(String::as_str).enumerate();
        names.zip(&self.found.setting.samples).filter(|(_, sample)| !sample.rows.is_empty())
    }

    /// A table of each policy's run in the chosen block, where it has rows.
    fn tables(&self, name: &str, columns: &[&str]) -> Result<Vec<(Who<'a>, Frame)>> {
        let mut tables = Vec::new();
        for (who, sample) in self.policies().take(MOST_PANELS) {
            if let Some(&row) = self.block.and_then(|block| sample.rows.get(&block)) {
                tables.extend(
                    self.comparison.results.table(name, row, columns)?.filter(|it| it.len() > 0).map(|it| (who, it)),
                );
            }
        }
        Ok(tables)
    }

    /// Which runs the charts over time show.
    fn block_in_words(&self) -> String {
        let Some((block, &row)) =
            self.block.and_then(|block| self.policies().find_map(|(_, it)| it.rows.get_key_value(&block)))
        else {
            return String::new();
        };
        let runs = &self.comparison.results.runs;
        let trace =
            if runs.has(TRACE_KEY) { format!(" on {}", plain(&runs.value(TRACE_KEY, row))) } else { String::new() };
        let some = if self.policies().count() > MOST_PANELS {
            format!(", of the first {MOST_PANELS} policies")
        } else {
            String::new()
        };
        format!("Seed {}{trace}{some}.", block.1)
    }
}

impl Report {
    /// Of a sweep, the setting with this number from 0 is charted in detail.
    pub fn of(comparison: &Comparison<'_>, setting: usize) -> Result<Self> {
        let found = comparison.findings.get(setting).ok_or_else(|| {
            let count = counted(comparison.findings.len(), "setting");
            Error::in_file(&comparison.results.folder, format_args!("the results have only {count}"))
        })?;
        let samples = &found.setting.samples;
        let in_common = |block: &&Block| samples.iter().filter(|sample| sample.rows.contains_key(block)).count();
        let block = samples
            .iter()
            .flat_map(|sample| sample.rows.keys().take(100))
            .min_by_key(|it| std::cmp::Reverse(in_common(it)));
        let subject = Subject { comparison, found, block: block.copied() };
        let charts = [
            service::charts(&subject)?,
            intervals::charts(&subject)?,
            pareto::charts(&subject)?,
            over_time::charts(&subject)?,
            heat_map::charts(&subject)?,
            over_time::migration_charts(&subject)?,
            distributions::charts(&subject)?,
            links::charts(&subject)?,
            sweep::charts(comparison)?,
        ];
        let charts: Vec<Chart> = charts.into_iter().flatten().collect();
        Ok(Self { html: page::page(comparison, setting, &charts)?, charts })
    }

    /// The page. It has no script, and refers to nothing outside itself.
    pub fn html(&self) -> &str {
        &self.html
    }

    /// The name and the SVG of each chart.
    pub fn charts(&self) -> impl Iterator<Item = (&str, &str)> {
        self.charts.iter().map(|chart| (chart.name.as_str(), chart.svg.as_str()))
    }

    /// Every name that a chart can have.
    #[doc(hidden)]
    pub fn chart_names() -> impl Iterator<Item = String> {
        let fixed =
            "service means differences ranks pareto load active-hosts power host-load migrations distributions links";
        fixed.split(' ').map(String::from).chain((1..=sweep::MOST_KEYS).map(|number| format!("sweep-{number}")))
    }
}
