//! Text and tables as LaTeX that needs no package.

use std::ops::Range;

use super::tables::{Table, squeezed};

/// What a page of the standard classes holds at `\scriptsize`, in digits across and in rows.
const PAGE_WIDTH: usize = 86;
const PAGE_ROWS: usize = 55;
const COLUMN_GAP: usize = 3;

pub(super) fn latex(text: &str) -> String {
    let escaped = |c: char| match c {
        '&' | '%' | '$' | '#' | '_' | '{' | '}' => format!("\\{c}"),
        // After `\\` or `\item`, these would be taken for options.
        '[' | ']' | '*' => format!("{{{c}}}"),
        '\\' => r"\textbackslash{}".to_owned(),
        '~' => r"\textasciitilde{}".to_owned(),
        '^' => r"\textasciicircum{}".to_owned(),
        '<' => r"\textless{}".to_owned(),
        '>' => r"\textgreater{}".to_owned(),
        '|' => r"\textbar{}".to_owned(),
        '`' => r"\textasciigrave{}".to_owned(),
        '±' => r"$\pm$".to_owned(),
        '·' => r"$\cdot$".to_owned(),
        _ => c.to_string(),
    };
    text.chars().map(escaped).collect()
}

/// The columns of numbers, in groups that each fit a page beside the names.
fn column_groups(table: &Table) -> Vec<Range<usize>> {
    let width_of = |column: usize| {
        let cells = table.rows.iter().chain([&table.header]).map(|row| squeezed(&row[column]).chars().count());
        cells.max().unwrap_or(0) + COLUMN_GAP
    };
    let room = PAGE_WIDTH.saturating_sub((0..table.labels).map(width_of).sum());
    let mut groups: Vec<Range<usize>> = Vec::new();
    for column in table.labels..table.header.len() {
        match groups.last_mut().filter(|group| (group.start..=column).map(width_of).sum::<usize>() <= room) {
            Some(group) => group.end += 1,
            None => groups.push(column..column + 1),
        }
    }
    groups
}

/// As several tables, if it is too wide or too long for a page.
pub(super) fn in_latex(table: Table) -> String {
    let groups = column_groups(&table);
    let mut floats = Vec::new();
    for rows in table.rows.chunks(PAGE_ROWS) {
        for group in &groups {
            let line = |row: &Vec<String>| {
                let cells = row[..table.labels].iter().chain(&row[group.clone()]);
                cells.map(|cell| latex(&squeezed(cell))).collect::<Vec<_>>().join(" & ") + " \\\\\n"
            };
            let caption = latex(&table.caption) + if floats.is_empty() { "" } else { " (continued)" };
            let columns = "l".repeat(table.labels) + &"r".repeat(group.len());
            let header = line(&table.header);
            let body = rows.iter().map(line).collect::<String>();
            floats.push(format!(
                "\\begin{{table}}[!htbp]\n\\centering\\scriptsize\n\\caption{{{caption}}}\n\\begin{{tabular}}{{{columns}}}\n\
                 \\hline\n{header}\\hline\n{body}\\hline\n\\end{{tabular}}\n\\end{{table}}"
            ));
        }
    }
    floats.join("\n\n")
}

#[cfg(test)]
mod tests {
    use super::{Table, in_latex};

    #[test]
    fn a_table_larger_than_a_page_is_split_and_loses_no_cell() {
        let row = |row: usize| (0..7).map(|column| format!("row {row:03} column {column}")).collect::<Vec<_>>();
        let text =
            in_latex(Table { caption: "c".into(), header: row(0), rows: (1..=60).map(row).collect(), labels: 1 });
        // Cells of 16 letters go four to a page, so there are two tables across and two down.
        assert_eq!((text.matches("{lrrr}").count(), text.matches("(continued)").count()), (4, 3));
        for cells in (1..=60).map(row) {
            let counts: Vec<usize> = cells.iter().map(|cell| text.matches(cell).count()).collect();
            assert_eq!(counts, [2, 1, 1, 1, 1, 1, 1]);
        }
    }
}
