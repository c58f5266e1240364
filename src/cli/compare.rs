//! `restow compare` and `restow report`

use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};

use clap::ValueEnum;
use restow_analysis::{Comparison, Part, Results};

use super::goal::GoalFlags;
use super::output::{say, say_bytes, warn};
use crate::error::{Error, Result};
use crate::library::write_report;
use crate::results::{Folder, replace_file};

#[derive(clap::Args)]
pub(super) struct Subject {
    /// The results folder
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// The policy that the others are compared with [default: the experiment's first]
    #[arg(long, value_name = "NAME")]
    baseline: Option<String>,
    #[command(flatten)]
    goal: GoalFlags,
}

impl Subject {
    fn compare<'a>(&self, results: &'a Results, metrics: &[String]) -> Result<Comparison<'a>> {
        Ok(Comparison::for_goal(results, self.baseline.as_deref(), metrics, self.goal.goal_for(results)?)?)
    }
}

#[derive(clap::Args)]
pub(super) struct Arguments {
    #[command(flatten)]
    subject: Subject,
    /// Only this column of runs.parquet; can be repeated
    #[arg(long = "metric", value_name = "COLUMN")]
    metrics: Vec<String>,
    /// The same as --format json
    #[arg(long, conflicts_with = "format")]
    json: bool,
    /// [default: by the ending of --out, or else table]
    #[arg(long, value_enum)]
    format: Option<Format>,
    /// Which table to give as CSV or Parquet
    #[arg(long, value_enum, default_value = "pairs")]
    table: Table,
    /// Write to this file, not to the terminal
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Format {
    Table,
    Json,
    Csv,
    #[value(alias = "md")]
    Markdown,
    #[value(alias = "tex")]
    Latex,
    Parquet,
}

#[derive(Clone, Copy, ValueEnum)]
enum Table {
    Pairs,
    Means,
    Ranks,
    Pareto,
    Judgements,
    Recommended,
    Warnings,
}

#[derive(clap::Args)]
pub(super) struct ReportArguments {
    #[command(flatten)]
    subject: Subject,
    /// Of a sweep, the combination to chart in detail, counted from 1
    #[arg(long, value_name = "N", default_value = "1")]
    setting: std::num::NonZeroUsize,
}

fn open(folder: &Path) -> Result<Results> {
    if let Err(failure) = Folder::catch_up(folder) {
        warn(format_args!("warning: runs.parquet lacks some finished runs: {failure}"));
    }
    Ok(Results::open(folder)?)
}

pub(super) fn compare(arguments: &Arguments) -> Result {
    let by_ending = || Format::from_str(arguments.out.as_ref()?.extension()?.to_str()?, true).ok();
    let format =
        if arguments.json { Format::Json } else { arguments.format.or_else(by_ending).unwrap_or(Format::Table) };
    if format == Format::Parquet && arguments.out.is_none() && io::stdout().is_terminal() {
        return Err(Error::Input("Parquet is not text; give a file with --out".to_owned()));
    }
    let results = open(&arguments.subject.folder)?;
    let comparison = arguments.subject.compare(&results, &arguments.metrics)?;
    let part = match arguments.table {
        Table::Pairs => Part::Pairs,
        Table::Means => Part::Means,
        Table::Ranks => Part::Ranks,
        Table::Pareto => Part::Pareto,
        Table::Judgements => Part::Judgements,
        Table::Recommended => Part::Recommended,
        Table::Warnings => Part::Warnings,
    };
    let content = match format {
        Format::Table => comparison.to_text().into_bytes(),
        Format::Json => comparison.to_json().into_bytes(),
        Format::Markdown => comparison.to_markdown().into_bytes(),
        Format::Latex => comparison.to_latex().into_bytes(),
        Format::Csv => comparison.to_csv(part)?,
        Format::Parquet => comparison.to_parquet(part)?,
    };
    match &arguments.out {
        Some(file) if is_part_of(file, &arguments.subject.folder) => {
            Err(Error::Input(format!("{}: this file is part of the results; give another name", file.display())))
        }
        Some(file) => replace_file(file, &content),
        None => say_bytes(&content),
    }
}

fn is_part_of(file: &Path, folder: &Path) -> bool {
    let is_same = |name: &str| {
        file.canonicalize().is_ok_and(|file| folder.join(name).canonicalize().is_ok_and(|own| own == file))
    };
    is_same("runs.parquet") || is_same("experiment.toml")
}

pub(super) fn report(arguments: &ReportArguments) -> Result {
    let folder = &arguments.subject.folder;
    let results = open(folder)?;
    let comparison = arguments.subject.compare(&results, &[])?;
    let file = write_report(&comparison, arguments.setting.get() - 1, folder)?;
    say(format_args!("{}\nThe report is {}", comparison.to_summary(), file.display()))
}
