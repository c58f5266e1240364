//! The tables that people read, rounded, before any markup.

use crate::Comparison;
use crate::comparison::Findings;
use crate::metrics::{Metric, Role};
use crate::rows::{Mean, Pair};
use crate::text::{decimals_for, grouped, p_value, plain, printable, rounded};

pub(crate) struct Table {
    pub caption: String,
    pub header: Vec<String>,
    pub rows: Vec<Vec<String>>,
    /// How many columns hold names. The rest hold numbers.
    pub labels: usize,
}

/// Without the spaces that align a column in a terminal.
pub(crate) fn squeezed(cell: &str) -> String {
    cell.split_once(" ± ").map_or(cell.to_owned(), |(mean, margin)| format!("{mean} ± {}", margin.trim_start()))
}

type Show<'a> = &'a dyn Fn(&Mean<'_>) -> String;

const MISSING: &str = "-";

fn or_missing(value: Option<f64>, show: impl Fn(f64) -> String) -> String {
    value.map_or(MISSING.to_owned(), show)
}

fn signed(text: String) -> String {
    if text.starts_with('-') || !text.contains(|c: char| ('1'..='9').contains(&c)) { text } else { format!("+{text}") }
}

fn percent(share: f64) -> String {
    signed(grouped(100.0 * share, decimals_for(100.0 * share, 2).clamp(1, 3))) + " %"
}

/// The same decimals for all of a column.
fn decimals_of(values: impl Iterator<Item = f64> + Clone, digits: i32) -> usize {
    let largest = values.clone().map(f64::abs).fold(0.0, f64::max);
    if largest < 1e-9 || values.clone().all(|value| value.fract() == 0.0) { 0 } else { decimals_for(largest, digits) }
}

impl Comparison<'_> {
    /// A row for each policy that has runs, and a cell for each of `columns` from the mean of its metric.
    fn by_policy(&self, found: &Findings<'_>, columns: &[(&Metric, Show<'_>)]) -> Vec<Vec<String>> {
        let row_of = |(policy, sample): (&String, &crate::sample::Sample)| {
            let cell = |(metric, show): &(&Metric, Show<'_>)| {
                found.means_of(metric).find(|mean| mean.policy == policy).map_or(MISSING.to_owned(), show)
            };
            [printable(policy), sample.rows.len().to_string()].into_iter().chain(columns.iter().map(cell)).collect()
        };
        self.results.policies.iter().zip(&found.setting.samples).map(row_of).collect()
    }

    pub(crate) fn means_table(&self, found: &Findings<'_>) -> Table {
        self.means_at(std::slice::from_ref(found), self.metrics_for(Role::Table))
    }

    /// For a sweep of one policy: a row for each of these settings.
    pub(crate) fn settings_table(&self, settings: &[Findings<'_>]) -> Table {
        let mut table = self.means_at(settings, self.metrics_for(Role::Table));
        let keys = &self.results.setting_keys;
        table.header.splice(..1, keys.iter().map(|key| printable(key)));
        for (row, found) in table.rows.iter_mut().zip(settings) {
            row.splice(..1, found.setting.values.iter().map(plain));
        }
        table.labels = keys.len();
        table
    }

    /// None for results that are older than its figures.
    fn packing_table(&self, found: &Findings<'_>) -> Option<Table> {
        let metrics = self.metrics.iter().filter(|metric| metric.is_packing && metric.role < Role::Table);
        let table = self.means_at(std::slice::from_ref(found), metrics);
        (table.header.len() > 2).then(|| Table { caption: "Packing of the hosts in use".to_owned(), ..table })
    }

    fn means_at<'m>(&self, settings: &[Findings<'_>], metrics: impl Iterator<Item = &'m Metric>) -> Table {
        let margin_of = |mean: &Mean<'_>| mean.ci_high.map(|high| high - mean.mean);
        let cells_of = |metric: &Metric| {
            let means = settings.iter().flat_map(|found| found.means_of(metric));
            let scale = metric.scale();
            let values = means.clone().flat_map(|mean| [mean.mean, margin_of(mean).unwrap_or(0.0)]);
            let decimals = decimals_of(values.map(|value| value * scale), 4).min(5);
            let margin = move |mean: &Mean<'_>| margin_of(mean).map(|margin| grouped(margin * scale, decimals));
            let width = means.filter_map(margin).map(|margin| margin.len()).max().unwrap_or(0);
            move |mean: &Mean<'_>| {
                grouped(mean.mean * scale, decimals)
                    + &margin(mean).map(|margin| format!(" ± {margin:>width$}")).unwrap_or_default()
            }
        };
        let shown: Vec<_> = metrics.map(|metric| (metric, cells_of(metric))).collect();
        let columns: Vec<_> = shown.iter().map(|(metric, show)| (*metric, show as Show<'_>)).collect();
        let has_intervals = settings.iter().flat_map(|found| &found.means).any(|mean| mean.ci_high.is_some());
        Table {
            caption: if has_intervals { "Means ± their 95 % intervals" } else { "Means, with no intervals" }.to_owned(),
            header: ["policy".into(), "runs".into()].into_iter().chain(shown.iter().map(|it| it.0.title())).collect(),
            rows: settings.iter().flat_map(|found| self.by_policy(found, &columns)).collect(),
            labels: 1,
        }
    }

    fn bounds_table(&self, found: &Findings<'_>) -> Option<Table> {
        let bound_of = |metric| Some((metric, found.means_of(metric).find_map(|mean| mean.bound)?));
        let bounded: Vec<(&Metric, f64)> = self.metrics.iter().filter_map(bound_of).collect();
        let above: Show<'_> = &|mean| or_missing(mean.above_bound, percent);
        let titles = bounded.iter().map(|(metric, bound)| format!("{} above {}", metric.title(), rounded(*bound, 4)));
        let is_below = found.means.iter().any(|mean| mean.above_bound.is_some_and(|share| share < -1e-9));
        let below = if is_below { "; a policy below it served less, or let memory overflow" } else { "" };
        (!bounded.is_empty()).then(|| Table {
            caption: format!("Distance from the least that could serve the whole workload{below}"),
            header: ["policy".into(), "runs".into()].into_iter().chain(titles).collect(),
            rows: self.by_policy(found, &bounded.iter().map(|it| (it.0, above)).collect::<Vec<_>>()),
            labels: 1,
        })
    }

    fn pairs_table(&self, found: &Findings<'_>) -> Option<Table> {
        let mut rows = Vec::new();
        for metric in self.metrics_for(Role::Table) {
            for pair @ Pair { mean_difference, ci_low, ci_high, .. } in found.pairs_of(metric) {
                let values = [Some(*mean_difference), *ci_low, *ci_high].into_iter().flatten();
                let decimals = decimals_of(values.map(|value| value * metric.scale()), 3);
                let number = |value: f64| signed(grouped(value * metric.scale(), decimals));
                let interval = |low: Option<f64>, high: Option<f64>| {
                    low.zip(high)
                        .map_or(MISSING.to_owned(), |(low, high)| format!("{} to {}", number(low), number(high)))
                };
                rows.push(vec![
                    metric.title(),
                    printable(pair.policy),
                    pair.n.to_string(),
                    number(*mean_difference),
                    or_missing(pair.relative_difference, percent),
                    interval(*ci_low, *ci_high),
                    interval(pair.bootstrap_low, pair.bootstrap_high),
                    or_missing(pair.p_t, p_value),
                    or_missing(pair.p_wilcoxon, p_value),
                    or_missing(pair.p_holm, p_value),
                    or_missing(pair.cohens_dz, |size| signed(grouped(size, 1))),
                ]);
            }
        }
        let header = [
            "metric",
            "policy",
            "n",
            "difference",
            "relative",
            "t interval",
            "bootstrap",
            "p t",
            "p Wilcoxon",
            "p Holm",
            "effect",
        ];
        let caption = format!("Paired differences from {}, with 95 % intervals", printable(self.baseline_name()));
        (!rows.is_empty()).then(|| Table { caption, header: header.map(String::from).into(), rows, labels: 2 })
    }

    fn ranks_table(&self, found: &Findings<'_>) -> Option<Table> {
        let ranks =
            self.metrics_for(Role::Table).flat_map(|metric| found.ranks_of(metric).map(move |rank| (metric, rank)));
        let rows = ranks.map(|(metric, rank)| {
            let [mean, critical] = [rank.mean_rank, rank.critical_difference].map(|value| grouped(value, 2));
            vec![
                metric.noun.to_owned(),
                printable(rank.policy),
                rank.traces.to_string(),
                mean,
                critical,
                or_missing(rank.p_friedman, p_value),
            ]
        });
        let header =
            ["metric", "policy", "traces", "mean rank", "critical difference", "p Friedman"].map(String::from).into();
        let table = Table {
            caption: "Ranks across traces, where 1 is best".to_owned(),
            header,
            rows: rows.collect(),
            labels: 2,
        };
        (!table.rows.is_empty()).then_some(table)
    }

    pub(crate) fn tables(&self, found: &Findings<'_>) -> Vec<Table> {
        let others =
            [self.bounds_table(found), self.packing_table(found), self.pairs_table(found), self.ranks_table(found)];
        std::iter::once(self.means_table(found)).chain(others.into_iter().flatten()).collect()
    }
}
