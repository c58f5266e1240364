//! The HTML around the charts. `maud` escapes all text.

use std::collections::BTreeMap;

use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::Chart;
use crate::Comparison;
use crate::comparison::Findings;
use crate::error::Result;
use crate::metrics::Role;
use crate::output::tables::{Table, squeezed};
use crate::recommendation::Recommendation;
use crate::text::{counted, printable, rounded};

const MOST_SETTINGS: usize = 48;
const MOST_FAILURES: usize = 20;
const MOST_EXPERIMENT_CHARACTERS: usize = 100_000;

fn table(table: &Table) -> Markup {
    let class = |column: usize| (column >= table.labels).then_some("number");
    html! {
        div.scroll { table {
            caption { (table.caption) }
            tr { @for (column, title) in table.header.iter().enumerate() { th class=[class(column)] { (title) } } }
            @for row in &table.rows {
                tr { @for (column, cell) in row.iter().enumerate() { td class=[class(column)] { (squeezed(cell)) } } }
            }
        } }
    }
}

/// Sets what stands between backticks as code.
fn prose(text: &str) -> Markup {
    let parts: Vec<&str> =
        if text.matches('`').count().is_multiple_of(2) { text.split('`').collect() } else { vec![text] };
    html! { @for (index, part) in parts.iter().enumerate() { @if index % 2 == 1 { code { (part) } } @else { (part) } } }
}

fn recommendation(recommendation: &Recommendation<'_>) -> Markup {
    let (lead, rest) = recommendation.parts();
    html! { p.recommendation { strong { (lead) } " " (prose(rest)) } }
}

fn verdict(comparison: &Comparison<'_>, found: &Findings<'_>) -> Markup {
    let verdict = comparison.verdict(found);
    html! {
        @if !verdict.basis.is_empty() {
            div.verdict {
                p { (prose(&verdict.basis)) }
                ul { @for (lead, rest) in &verdict.findings { li { strong { (lead) } " " (rest) } } }
            }
        }
        @for caution in &verdict.cautions { p.caution { (prose(caution)) } }
    }
}

fn chart(chart: &Chart) -> Markup {
    html! {
        h2 id=(chart.name) { (chart.title) }
        figure role="img" aria-label=(chart.title) {
            figcaption { (chart.caption) " " span.file { "charts/" (chart.name) ".svg" } }
            (PreEscaped(&chart.svg))
        }
    }
}

fn other_settings(comparison: &Comparison<'_>, shown: usize) -> Markup {
    // With many policies each setting takes more room.
    let most = MOST_SETTINGS.min(600 / comparison.results.policies.len()).max(1);
    html! {
        h2 #settings { "The other settings" }
        p { "To chart one, give its number to " code { "restow report --setting" } "." }
        @for (index, found) in comparison.findings.iter().enumerate().take(most).filter(|it| it.0 != shown) {
            details open[comparison.findings.len() <= 4] {
                summary { (index + 1) ". " (found.title) }
                @if comparison.has_a_choice() { (recommendation(&found.recommendation)) }
                (verdict(comparison, found))
                @for it in comparison.tables(found) { (table(&it)) }
            }
        }
        @if comparison.findings.len() > most {
            p { code { "restow compare" } " shows all " (counted(comparison.findings.len(), "setting")) "." }
        }
    }
}

fn glossary(comparison: &Comparison<'_>) -> Markup {
    html! {
        details {
            summary { "What the figures mean" }
            dl { @for metric in comparison.metrics_for(Role::Table) {
                dt { (metric.noun) " (" code { (metric.column) } ")" }
                dd { (prose(metric.meaning)) }
            } }
        }
    }
}

fn provenance(comparison: &Comparison<'_>) -> Result<Markup> {
    let results = comparison.results;
    let runs = &comparison.results.runs;
    let entry = |key: &str| runs.metadata.get(key).map_or("unknown", String::as_str);
    let inputs: BTreeMap<String, String> = serde_json::from_str(entry("restow.inputs")).unwrap_or_default();
    let statuses = runs.texts("status")?;
    let failed: Vec<usize> = (0..runs.len()).filter(|&row| statuses[row] != "ok").collect();
    let wall_s: f64 = runs.numbers("wall_s").into_iter().flatten().flatten().sum();
    let unrepeatable = (0..runs.len()).filter(|&row| runs.value("repeatable", row) == false).count();
    let cell =
        |column: &str, row: usize| crate::text::plain(&runs.value(column, row)).chars().take(2000).collect::<String>();
    Ok(html! {
        h2 #provenance { "Provenance" }
        p {
            (counted(runs.len(), "run")) " by restow " (entry("restow.version")) " (schema " (entry("restow.schema_version"))
            "), which took " (rounded(wall_s, 2)) " s in all."
            @if unrepeatable > 0 { " Of these, " (unrepeatable) " measured their decision time and cannot be repeated exactly." }
        }
        @if !inputs.is_empty() {
            (table(&Table {
                caption: "Inputs".to_owned(),
                header: vec!["file".to_owned(), "XXH3-128".to_owned()],
                rows: inputs.into_iter().take(1000).map(|(path, hash)| vec![printable(&path), hash]).collect(),
                labels: 2,
            }))
        }
        @if !failed.is_empty() {
            p.caution { (counted(failed.len(), "run")) " failed:" }
            ul { @for &row in failed.iter().take(MOST_FAILURES) {
                li { (cell("policy", row)) ", seed " (cell("seed", row)) ": " (cell("error", row)) }
            } }
        }
        @if let Some(text) = &results.experiment_text {
            details { summary { "experiment.toml" } pre { (text.chars().take(MOST_EXPERIMENT_CHARACTERS).collect::<String>()) } }
        }
    })
}

pub(super) fn page(comparison: &Comparison<'_>, setting: usize, charts: &[Chart]) -> Result<String> {
    let folder = &comparison.results.folder;
    let found = &comparison.findings[setting];
    let folder = folder.canonicalize().unwrap_or_else(|_| folder.clone());
    let name = printable(&folder.file_name().unwrap_or_default().to_string_lossy());
    let has_sweep = comparison.findings.len() > 1;
    let (opening, charts) = charts.split_at(charts.iter().take_while(|chart| chart.name == "service").count());
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; img-src data:";
                link rel="icon" href="data:,";
                title { (name) ": restow report" }
                style { (PreEscaped(include_str!("page.css"))) }
            }
            body {
                h1 { (name) }
                @for best in comparison.best_settings.iter().take(MOST_SETTINGS) { (recommendation(&best.recommendation)) }
                @if !found.title.is_empty() { h2 { "At " (found.title) } }
                @if comparison.has_a_choice() { (recommendation(&found.recommendation)) }
                (table(&comparison.means_table(found)))
                @for it in opening { (chart(it)) }
                @if comparison.results.policies.len() > 1 { h2 #verdict { "Verdict" } }
                (verdict(comparison, found))
                @for caution in comparison.general_cautions() { p.caution { (caution) } }
                nav {
                    @for chart in charts { a href={ "#" (chart.name) } { (chart.title) } " " }
                    a href="#statistics" { "Statistics" } " "
                    @if has_sweep { a href="#settings" { "The other settings" } " " }
                    a href="#provenance" { "Provenance" }
                }
                @for it in charts { (chart(it)) }
                h2 #statistics { "Statistics" }
                @for it in comparison.tables(found).iter().skip(1) { (table(it)) }
                (glossary(comparison))
                @if has_sweep { (other_settings(comparison, setting)) }
                (provenance(comparison)?)
            }
        }
    };
    Ok(page.into_string())
}
