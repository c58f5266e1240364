//! A figure of a run. Its declaration gives its column of `runs.parquet`, its part in a comparison and the report, and
//! its row of the manual.

mod declared;
mod of_resources;
mod totals;

use restow_sim::NamedAmounts;

pub(crate) use declared::*;
pub use totals::{Money, Totals};

/// How much room a metric gets, unless it is asked for.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(crate) enum Role {
    /// None, but a goal can name it.
    Goal,
    /// Only in the data formats.
    Data,
    /// Also in tables for people.
    Table,
    /// Also in the verdict.
    Verdict,
}

/// What a metric of service is a part of. That makes different failings comparable, and sets their floors.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Whole {
    /// It is a share already.
    One,
    HostTime,
    VmTime,
    Vms,
    Requests,
    /// It is a part of nothing, and is held against its own size.
    Itself,
}

/// A figure of one run. Even a missing one has a type.
#[derive(Clone, Copy)]
pub enum Figure {
    /// A measurement.
    Real(Option<f64>),
    /// A whole number.
    Count(Option<u64>),
}

#[derive(Clone, Copy)]
pub(crate) enum Source {
    Real(fn(&Totals) -> Option<f64>),
    Count(fn(&Totals) -> Option<u64>),
}

#[derive(Clone, Copy)]
pub(crate) struct Metric {
    pub column: &'static str,
    pub noun: &'static str,
    /// Empty for a count, and `%` for a fraction.
    pub unit: &'static str,
    pub meaning: &'static str,
    pub role: Role,
    pub is_gain: bool,
    /// Whether it says how well the workload was served. Such a metric is in every judgement.
    pub is_service: bool,
    /// Whether it is usually zero, and then left out of tables.
    pub is_rare: bool,
    /// Whether it is in the table of how well the hosts are packed.
    pub is_packing: bool,
    pub whole: Whole,
    /// The column of the least that the workload allows.
    pub bound: Option<&'static str>,
    pub source: Option<Source>,
}

/// Less of it is better, and it is only in the data formats, unless its declaration goes on to say otherwise.
const fn figure(column: &'static str, noun: &'static str, unit: &'static str) -> Metric {
    Metric {
        column,
        noun,
        unit,
        meaning: "",
        role: Role::Data,
        is_gain: false,
        is_service: false,
        is_rare: false,
        is_packing: false,
        whole: Whole::Itself,
        bound: None,
        source: None,
    }
}

impl Metric {
    const fn means(self, meaning: &'static str) -> Self {
        Self { meaning, ..self }
    }

    const fn real(self, value: fn(&Totals) -> Option<f64>) -> Self {
        Self { source: Some(Source::Real(value)), ..self }
    }

    const fn count(self, value: fn(&Totals) -> Option<u64>) -> Self {
        Self { source: Some(Source::Count(value)), ..self }
    }

    const fn shown_in(self, role: Role) -> Self {
        Self { role, ..self }
    }

    const fn more_is_better(self) -> Self {
        Self { is_gain: true, ..self }
    }

    const fn at_least(self, bound: &'static str) -> Self {
        Self { bound: Some(bound), ..self }
    }

    const fn part_of(self, whole: Whole) -> Self {
        Self { whole, ..self }
    }

    const fn service(self) -> Self {
        Self { is_service: true, role: Role::Verdict, ..self }
    }

    const fn packing(self) -> Self {
        Self { is_packing: true, ..self }
    }

    const fn rare(self) -> Self {
        Self { is_rare: true, ..self }
    }
}

/// Each figure of a run, with its column.
pub fn figures_of(run: &Totals) -> impl Iterator<Item = (&'static str, Figure)> {
    let declared = METRICS.iter().filter_map(|metric| match metric.source? {
        Source::Real(value) => Some((metric.column, Figure::Real(value(run)))),
        Source::Count(value) => Some((metric.column, Figure::Count(value(run)))),
    });
    let stranded = run.summary.stranded_resources.iter();
    declared.chain(stranded.map(|(name, share)| (of_resources::stranded(name).column, Figure::Real(*share))))
}

/// The manual's table of the figures, in Markdown.
pub fn figure_table() -> String {
    let mut table = "| Column | Unit | Better | Meaning |\n|---|---|---|---|\n".to_owned();
    for metric in METRICS {
        let unit = if metric.unit == "%" { "fraction" } else { metric.unit };
        let better = match (metric.role, metric.is_gain) {
            (Role::Goal, _) => "",
            (_, true) => "more",
            (_, false) => "less",
        };
        table += &format!("| `{}` | {unit} | {better} | {} |\n", metric.column, metric.meaning);
    }
    table
}

/// The columns of `runs.parquet` that can be compared.
pub fn metric_names() -> impl Iterator<Item = &'static str> {
    METRICS.iter().filter(|metric| metric.role > Role::Goal).map(|metric| metric.column)
}

impl Metric {
    pub fn named(column: &str) -> Option<&'static Self> {
        let of_a_resource =
            || column.strip_prefix(of_resources::PREFIX).filter(|name| NamedAmounts::check_name(name).is_ok());
        METRICS.iter().find(|metric| metric.column == column).or_else(|| of_a_resource().map(of_resources::stranded))
    }

    pub fn is_count(&self) -> bool {
        self.unit.is_empty()
    }

    /// What its values are multiplied by for people.
    pub fn scale(&self) -> f64 {
        if self.unit == "%" { 100.0 } else { 1.0 }
    }

    /// The difference that is negligible even between figures near zero, given the size of the whole.
    pub fn floor(&self, whole: f64) -> f64 {
        match self.whole {
            Whole::One | Whole::HostTime | Whole::VmTime => 0.001 * whole,
            // Once in ten runs.
            _ if self.is_count() => 0.1,
            _ => 1e-9,
        }
    }

    /// Money is in whatever currency the prices were.
    pub fn title(&self) -> String {
        if matches!(self.unit, "" | "money") { self.noun.to_owned() } else { format!("{} {}", self.noun, self.unit) }
    }
}
