//! The verdict and its tables for a terminal, in Markdown and in LaTeX.

use super::latex::{in_latex, latex};
use super::tables::{Table, squeezed};
use crate::Comparison;
use crate::comparison::Findings;
use crate::text::{self, counted};

/// More would scroll the start of a summary out of sight.
const MOST_SETTINGS_IN_SUMMARY: usize = 12;

fn in_terminal(table: Table) -> String {
    format!("{}:\n{}", table.caption, text::table(table.header, table.rows, table.labels))
}

fn markdown(text: &str) -> String {
    let escaped = |c: char| match c {
        '<' => "&lt;".to_owned(),
        '\\' | '`' | '*' | '_' | '[' | ']' | '>' | '|' | '#' | '&' | '~' | '$' => format!("\\{c}"),
        _ => c.to_string(),
    };
    text.chars().map(escaped).collect()
}

fn in_markdown(table: Table) -> String {
    let line = |cells: &[String]| {
        format!("| {} |\n", cells.iter().map(|cell| markdown(&squeezed(cell))).collect::<Vec<_>>().join(" | "))
    };
    let rule: String =
        (0..table.header.len()).map(|column| if column < table.labels { "---|" } else { "--:|" }).collect();
    let rows: String = table.rows.iter().map(|row| line(row)).collect();
    format!("{}:\n\n{}|{rule}\n{}", markdown(&table.caption), line(&table.header), rows.trim_end())
}

impl Comparison<'_> {
    /// The paragraphs of the first `most` settings, and then the general cautions.
    fn document(
        &self,
        most: usize,
        escape: fn(&str) -> String,
        paragraphs: impl Fn(&Findings<'_>) -> Vec<String>,
    ) -> String {
        let left_out = self.findings.len().saturating_sub(most);
        let rest =
            (left_out > 0).then(|| format!("`restow compare` shows {} too.", counted(left_out, "other setting")));
        let ending = rest.into_iter().chain(self.general_cautions()).map(|line| escape(&line));
        let all: Vec<String> =
            self.findings.iter().take(most).flat_map(paragraphs).chain(ending).filter(|it| !it.is_empty()).collect();
        all.join("\n\n") + "\n"
    }

    fn for_terminal(&self, most: usize, tables: impl Fn(&Findings<'_>) -> Vec<Table>) -> String {
        self.document(most, str::to_owned, |found| {
            let title = if found.title.is_empty() { String::new() } else { format!("== {}", found.title) };
            let verdict = self.verdict(found).lines().collect::<Vec<_>>().join("\n");
            [title].into_iter().chain(tables(found).into_iter().map(in_terminal)).chain([verdict]).collect()
        })
    }

    /// The means and the verdict, for a terminal.
    pub fn to_summary(&self) -> String {
        self.for_terminal(MOST_SETTINGS_IN_SUMMARY, |found| vec![self.means_table(found)])
    }

    /// All tables and the verdict, for a terminal.
    pub fn to_text(&self) -> String {
        self.for_terminal(usize::MAX, |found| self.tables(found))
    }

    /// The verdict and all tables in GitHub's Markdown.
    pub fn to_markdown(&self) -> String {
        self.document(usize::MAX, markdown, |found| {
            let title = if found.title.is_empty() { String::new() } else { format!("## {}", markdown(&found.title)) };
            let verdict = self.verdict(found);
            let findings =
                verdict.findings.iter().map(|(lead, rest)| format!("- **{}** {}", markdown(lead), markdown(rest)));
            let start = [title, markdown(&verdict.basis), findings.collect::<Vec<_>>().join("\n")];
            let cautions = verdict.cautions.iter().map(|caution| markdown(caution));
            start.into_iter().chain(cautions).chain(self.tables(found).into_iter().map(in_markdown)).collect()
        })
    }

    /// The verdict and all tables as LaTeX that needs no package.
    pub fn to_latex(&self) -> String {
        self.document(usize::MAX, latex, |found| {
            let title =
                if found.title.is_empty() { String::new() } else { format!("\\paragraph{{{}}}", latex(&found.title)) };
            let verdict = self.verdict(found);
            let items: String = verdict
                .findings
                .iter()
                .map(|(lead, rest)| format!("\\item {} {}\n", latex(lead), latex(rest)))
                .collect();
            let list = if items.is_empty() { items } else { format!("\\begin{{itemize}}\n{items}\\end{{itemize}}") };
            let cautions = verdict.cautions.iter().map(|caution| latex(caution));
            // A table floats away from its heading.
            let titled = |table: Table| Table {
                caption: [table.caption, found.title.clone()].join("; ").trim_end_matches("; ").into(),
                ..table
            };
            let tables = self.tables(found).into_iter().map(titled).map(in_latex);
            [title, latex(&verdict.basis), list].into_iter().chain(cautions).chain(tables).collect()
        })
    }
}
