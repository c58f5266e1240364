//! `restow trace`

use std::path::{Path, PathBuf};

use clap::builder::PossibleValuesParser;
use restow_analysis::text::{counted, decimals_for, grouped, table};
use restow_sim::units::Seconds;
use restow_traces::{Layout, Location, Model, Profile, ReadOptions, Recipe, Trace, format_names};

use super::info::{CHART_WIDTH, as_json, for_people};
use super::output::{say, warn, write_new};
use crate::error::{Error, Result};
use crate::experiment::{Document, Source, trace_cache};
use crate::library::describe_notes;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Describe a trace, and what reading it repairs or assumes
    Info {
        #[command(flatten)]
        input: Input,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Convert a trace to the plain format, as time-ordered Parquet
    Import {
        #[command(flatten)]
        input: Input,
        /// A new or empty folder
        #[arg(long, value_name = "DIR")]
        out: PathBuf,
    },
    /// Learn classes of tasks from a trace, as a model for `generate`
    Fit {
        #[command(flatten)]
        input: Input,
        /// The most classes of tasks that come and go
        #[arg(long, value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u8).range(1..=50))]
        classes: u8,
        /// Write the model to this file [default: standard output]
        #[arg(long, value_name = "FILE")]
        out: Option<PathBuf>,
    },
    /// Write a seeded look-alike, larger or smaller
    Generate(Generate),
}

#[derive(clap::Args)]
pub(super) struct Input {
    /// The trace's folder, archive or file
    path: PathBuf,
    /// Its format [default: found from the content]
    #[arg(long, value_name = "F", value_parser = PossibleValuesParser::new(format_names()))]
    format: Option<String>,
    /// Refuse a trace that needs repairs
    #[arg(long)]
    strict: bool,
    /// The cores that a normalised trace's largest machine stands for [default: 32]
    #[arg(long, value_name = "N")]
    largest_cores: Option<f64>,
    /// The memory that it stands for [default: 131072]
    #[arg(long, value_name = "MIB")]
    largest_memory_mib: Option<f64>,
    /// Of azure-packing, the machineId whose VMs to keep
    #[arg(long, value_name = "ID")]
    machine_type: Option<i64>,
}

#[derive(clap::Args)]
pub(super) struct Generate {
    /// A model from `trace fit` [default: a made-up cell of 100 machines]
    model: Option<PathBuf>,
    /// A new or empty folder
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// The layout to write
    #[arg(long, value_name = "F", default_value = "plain", value_parser = ["plain", "google-2011"])]
    format: String,
    /// The number of machines, with the tasks in proportion
    #[arg(long, value_name = "N", conflicts_with = "scale")]
    hosts: Option<u32>,
    /// Multiply the model's machines and tasks
    #[arg(long, value_name = "FACTOR")]
    scale: Option<f64>,
    /// As in 6h or 30d [default: that of the model's trace]
    #[arg(long, value_name = "TIME")]
    duration: Option<Seconds>,
    /// What decides every draw
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
}

impl Input {
    fn options(&self) -> Result<ReadOptions> {
        let mut options = ReadOptions::default();
        options.format = self.format.clone();
        options.machine_type = self.machine_type;
        options.strict = self.strict;
        options.cache = trace_cache();
        let largest = &mut options.largest_machine;
        largest.cores = self.largest_cores.unwrap_or(largest.cores);
        largest.memory_mib = self.largest_memory_mib.unwrap_or(largest.memory_mib);
        largest.validate().map_err(|error| Error::Input(format!("the largest machine's {error}")))?;
        Ok(options)
    }
}

pub(super) fn run(command: &Command) -> Result {
    match command {
        Command::Info { input, json } => {
            let trace = Trace::open(&input.path, &input.options()?)?;
            say(if *json {
                format!("{:#}", as_json(trace.facts()))
            } else {
                for_people(&trace, &Profile::of(&trace, CHART_WIDTH)?)
            })?;
            for problem in trace.facts().problem.iter() {
                warn(format_args!("warning: {} cannot be replayed: {problem}", input.path.display()));
            }
            Ok(())
        }
        Command::Import { input, out } => {
            let facts = Trace::import(&input.path, &input.options()?, out)?;
            warn(describe_notes(&facts.notes));
            say(format_args!(
                "Imported {} and {} into {}",
                counted(facts.vms as usize, "VM"),
                counted(facts.samples as usize, "sample"),
                out.display()
            ))
        }
        Command::Fit { input, classes, out } => fit(input, usize::from(*classes), out.as_deref()),
        Command::Generate(arguments) => generate(arguments),
    }
}

fn fit(input: &Input, classes: usize, out: Option<&Path>) -> Result {
    let trace = Trace::open(&input.path, &input.options()?)?;
    let at = Location::of(&input.path);
    trace.facts().problem.as_ref().map_or(Ok(()), |problem| Err(at.error(problem)))?;
    let model = Model::fit(&trace, classes)?
        .ok_or_else(|| at.error("the trace covers no time, so there is nothing to learn"))?;
    let text = format!(
        "# A model for `restow trace generate`.\n\n{}",
        toml::to_string(&model).map_err(|error| Error::Run(error.to_string()))?
    );
    let Some(out) = out else { return say(text) };
    write_new(&[(out, &text)])?;

    let figure =
        |value: Option<f64>| value.map_or("-".to_owned(), |value| grouped(value, decimals_for(value, 3).min(4)));
    let rows = model.classes.iter().map(|class| {
        let length = class.length_s;
        let goodness = class.goodness;
        let figures = [
            Some(100.0 * class.share),
            Some(class.initial),
            length.map(|it| it.median),
            length.map(|it| it.sigma),
            Some(class.cpu_cores.median),
            Some(class.memory_mib.median),
        ];
        figures.into_iter().chain([goodness.map(|it| it.ks_distance), goodness.map(|it| it.ks_p)]).map(figure).collect()
    });
    let header =
        ["arrivals %", "at start", "median length s", "sigma", "median cores", "median MiB", "KS distance", "KS p"];
    say(format_args!(
        "{}\n\n{} tasks arrive an hour. Wrote {}.",
        table(header.map(String::from).into(), rows, 0),
        figure(Some(model.arrivals_per_hour)),
        out.display()
    ))
}

fn generate(arguments: &Generate) -> Result {
    let model = match &arguments.model {
        Some(path) => Document::read_whole(Source::read(path)?, Model::validate)?,
        None => Model::default(),
    };
    if arguments.hosts.is_some() && model.hosts() == 0 {
        return Err(Error::Input("--hosts needs a model with machines; use --scale".to_owned()));
    }
    let scale = arguments.hosts.map(|hosts| f64::from(hosts) / model.hosts() as f64).or(arguments.scale).unwrap_or(1.0);
    let recipe =
        Recipe::new(&model, scale, arguments.duration.map_or(model.duration_s, |duration| duration.0), arguments.seed);
    let recipe = recipe.map_err(|error| Error::Input(error.to_string()))?;
    let out = &arguments.out;
    check_free(out)?;
    let layout = if arguments.format == "plain" { Layout::Plain } else { Layout::Google2011 };
    let (tasks, samples) = model.generate(recipe, layout, out).map_err(|error| Error::cannot_write(out, error))?;
    say(format_args!(
        "Wrote {} and {} to {}",
        counted(tasks as usize, "task"),
        counted(samples as usize, "usage row"),
        out.display()
    ))
}

/// Refuses a folder that holds anything.
fn check_free(path: &Path) -> Result {
    let cause = match path.read_dir().map(|mut entries| entries.next().is_none()) {
        Ok(true) => return Ok(()),
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => return Ok(()),
        Ok(false) => "the folder exists and is not empty; give another with --out, or remove it".to_owned(),
        Err(error) => format!("cannot be used as a folder: {error}"),
    };
    Err(Error::Input(format!("{}: {cause}", path.display())))
}
