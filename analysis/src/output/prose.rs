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

fn html(text: &str) -> String {
    maud::html! { (text) }.into_string()
}

fn in_html(table: Table) -> String {
    let markup = maud::html! {
        table {
            caption { (table.caption) }
            thead { tr { @for title in &table.header { th { (title) } } } }
            tbody { @for row in &table.rows { tr { @for cell in row { td { (squeezed(cell)) } } } } }
        }
    };
    markup.into_string()
}

/// How a format marks things up.
struct Markup {
    escape: fn(&str) -> String,
    /// These take text that has been escaped.
    heading: fn(&str) -> String,
    strong: fn(&str) -> String,
    list: fn(&str, &[String]) -> String,
}

const PLAIN: Markup = Markup {
    escape: str::to_owned,
    heading: |title| format!("== {title}"),
    strong: str::to_owned,
    list: |basis, items| items.iter().fold(basis.to_owned(), |list, item| format!("{list}\n- {item}")),
};

const MARKDOWN: Markup = Markup {
    escape: markdown,
    heading: |title| format!("## {title}"),
    strong: |text| format!("**{text}**"),
    list: |basis, items| items.iter().fold(format!("{basis}\n"), |list, item| format!("{list}\n- {item}")),
};

const HTML: Markup = Markup {
    escape: html,
    heading: |title| format!("<h4>{title}</h4>"),
    strong: |text| format!("<strong>{text}</strong>"),
    list: |basis, items| format!("{basis}<ul><li>{}</li></ul>", items.join("</li><li>")),
};

const LATEX: Markup = Markup {
    escape: latex,
    heading: |title| format!("\\paragraph{{{title}}}"),
    strong: |text| format!("\\textbf{{{text}}}"),
    list: |basis, items| {
        let items: String = items.iter().map(|item| format!("\\item {item}\n")).collect();
        format!("{basis}\n\n\\begin{{itemize}}\n{items}\\end{{itemize}}")
    },
};

impl Markup {
    fn statement(&self, (lead, rest): (&str, &str)) -> String {
        format!("{} {}", (self.strong)(&(self.escape)(lead)), (self.escape)(rest))
    }
}

impl Comparison<'_> {
    /// The best settings, the first `most` settings one by one, and then the general cautions.
    fn document(&self, most: usize, markup: &Markup, tables: impl Fn(&Findings<'_>) -> Vec<String>) -> String {
        let best_settings = self.best_settings.iter().take(most);
        let mut paragraphs: Vec<String> =
            best_settings.map(|best| markup.statement(best.recommendation.parts())).collect();
        for found in self.findings.iter().take(most) {
            if !found.title.is_empty() {
                paragraphs.push((markup.heading)(&(markup.escape)(&found.title)));
            }
            if self.has_a_choice() {
                paragraphs.push(markup.statement(found.recommendation.parts()));
            }
            paragraphs.extend(tables(found));
            let verdict = self.verdict(found);
            let basis = (markup.escape)(&verdict.basis);
            let items: Vec<String> =
                verdict.findings.iter().map(|(lead, rest)| markup.statement((lead, rest))).collect();
            paragraphs.push(if items.is_empty() { basis } else { (markup.list)(&basis, &items) });
            paragraphs.extend(verdict.cautions.iter().map(|caution| (markup.escape)(caution)));
        }
        let left_out = self.findings.len().saturating_sub(most);
        let rest =
            (left_out > 0).then(|| format!("`restow compare` shows {} too.", counted(left_out, "other setting")));
        paragraphs.extend(rest.into_iter().chain(self.general_cautions()).map(|line| (markup.escape)(&line)));
        paragraphs.retain(|paragraph| !paragraph.is_empty());
        paragraphs.join("\n\n") + "\n"
    }

    /// With one policy and no limits, a recommendation says nothing.
    pub(crate) fn has_a_choice(&self) -> bool {
        self.results.policies.len() > 1 || self.goal.finite_limits().next().is_some()
    }

    /// All that is said, without the tables.
    pub(super) fn to_words(&self) -> String {
        let markup = Markup { heading: str::to_owned, ..PLAIN };
        self.document(usize::MAX, &markup, |_| Vec::new()).trim_end().replace("\n\n", "\n")
    }

    /// The recommendation, the means and the verdict, for a terminal.
    pub fn to_summary(&self) -> String {
        if !self.has_a_choice() && (2..=MOST_SETTINGS_IN_SUMMARY).contains(&self.findings.len()) {
            return self.summary_of_settings();
        }
        self.document(MOST_SETTINGS_IN_SUMMARY, &PLAIN, |found| vec![in_terminal(self.means_table(found))])
    }

    /// With one policy, it is the settings that a reader compares, so they share a table.
    fn summary_of_settings(&self) -> String {
        let mut paragraphs: Vec<String> =
            self.best_settings.iter().map(|best| PLAIN.statement(best.recommendation.parts())).collect();
        paragraphs.push(in_terminal(self.settings_table(&self.findings)));
        for found in &self.findings {
            let cautions = self.verdict(found).cautions;
            if !cautions.is_empty() {
                paragraphs.push((PLAIN.heading)(&found.title));
                paragraphs.extend(cautions);
            }
        }
        paragraphs.extend(self.general_cautions());
        paragraphs.join("\n\n") + "\n"
    }

    /// The recommendation, all tables and the verdict, for a terminal.
    pub fn to_text(&self) -> String {
        self.document(usize::MAX, &PLAIN, |found| self.tables(found).into_iter().map(in_terminal).collect())
    }

    /// The summary as a piece of HTML, for a notebook.
    #[doc(hidden)]
    pub fn to_html(&self) -> String {
        let text = self.document(MOST_SETTINGS_IN_SUMMARY, &HTML, |found| vec![in_html(self.means_table(found))]);
        text.split("\n\n").map(|part| format!("<div style=\"margin: 0.8em 0\">{part}</div>")).collect()
    }

    /// The recommendation, all tables and the verdict, in GitHub's Markdown.
    pub fn to_markdown(&self) -> String {
        self.document(usize::MAX, &MARKDOWN, |found| self.tables(found).into_iter().map(in_markdown).collect())
    }

    /// The same as LaTeX that needs no package.
    pub fn to_latex(&self) -> String {
        self.document(usize::MAX, &LATEX, |found| {
            // A table floats away from its heading.
            let titled = |table: Table| Table {
                caption: [table.caption, found.title.clone()].join("; ").trim_end_matches("; ").into(),
                ..table
            };
            self.tables(found).into_iter().map(titled).map(in_latex).collect()
        })
    }
}
