//! The command line.

mod cache;
mod check;
mod compare;
mod examples;
mod goal;
mod info;
mod init;
mod interruption;
mod invocation;
mod output;
mod partition;
mod plan;
mod progress;
mod run;
mod serve;
mod setup;
mod submit;
mod ticker;
mod trace;
mod workers;

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, CommandFactory, FromArgMatches, Parser, Subcommand};
use restow_policies::PolicyKind;

use crate::error::Result;
use crate::experiment::{Experiment, Kinds, Override, Source, built_in};
use crate::library::ExperimentBuilder;

/// Replays cluster traces against VM placement policies, and says which is better.
#[derive(Parser)]
#[command(name = "restow", version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run an experiment from a file or a built-in one, or else the demonstration
    Run(Box<run::Arguments>),
    /// Validate an experiment and list its runs, without simulating
    Check(check::Arguments),
    /// List the built-in experiments, or write one out
    Init(init::Arguments),
    /// Say which policy to take, and how sure that is
    Compare(compare::Arguments),
    /// Write DIR/report.html, and its charts as SVG
    Report(compare::ReportArguments),
    /// Run an experiment on Slurm
    Submit(submit::Arguments),
    /// Run experiments for others over HTTP, with a page to edit and watch them on
    Serve(serve::Arguments),
    #[command(hide = true)]
    ServeBatch(serve::BatchArguments),
    /// Show how one run would be split
    Partition(partition::Arguments),
    /// Solve one placement problem
    Plan(plan::Arguments),
    /// Work with traces
    #[command(subcommand)]
    Trace(trace::Command),
    /// List or clear the traces that were converted for runs
    Cache(cache::Arguments),
    /// Print a shell's completion script
    Completions(setup::CompletionsArguments),
    /// Print the man page, or write one for each command
    Man(setup::ManArguments),
    /// Print the JSON Schema of experiment files, for editors
    Schema,
}

/// Changes to an experiment file.
#[derive(Args, Clone)]
struct Changes {
    /// Change a key, as in network.model=tcp or policy.entropy.period=60s
    #[arg(long = "set", value_name = "KEY=VALUE")]
    settings: Vec<String>,
    /// Keep only the policies named
    #[arg(long = "policy", value_name = "NAME")]
    policies: Vec<String>,
    /// Refuse a trace that needs repairs
    #[arg(long)]
    strict: bool,
    /// What other flags of the command set.
    #[arg(skip)]
    implied: Vec<Override>,
}

impl Changes {
    fn apply_to(&self, file: Option<&PathBuf>, kinds: &Kinds) -> Result<Experiment> {
        let source = file.map_or_else(|| Ok(Source::built_in(&built_in::ALL[0])), |file| Source::find(file))?;
        let given = self.settings.iter().map(|setting| Override::flag(format!("--set {setting}"), setting));
        let strict = self.strict.then(|| Override::flag("--strict", "workload.strict=true"));
        let changes = given.chain(strict).chain(self.implied.iter().cloned());
        let builder = ExperimentBuilder::of(source, kinds.clone()).keep_policies(&self.policies);
        changes.fold(builder, ExperimentBuilder::change).build()
    }
}

/// The whole `restow` command, to which a program can add policies of its own.
///
/// ```no_run
/// use restow::sim::{Cluster, HostId, Policy, PolicyResult, Vm};
/// use restow::{CommandLine, PolicyKind, Setup};
///
/// #[derive(Clone, serde::Serialize, serde::Deserialize)]
/// #[serde(deny_unknown_fields)]
/// struct LastFit {}
///
/// impl Policy for LastFit {
///     fn place(&mut self, vm: &Vm, cluster: &Cluster) -> PolicyResult<Option<HostId>> {
///         Ok(cluster.fitting_hosts(vm, HostId::new(0)).last())
///     }
/// }
///
/// impl PolicyKind for LastFit {
///     fn build(&self, _: &Setup<'_>) -> PolicyResult<Box<dyn Policy>> {
///         Ok(Box::new(self.clone()))
///     }
/// }
///
/// fn main() -> std::process::ExitCode {
///     CommandLine::new().with_policy::<LastFit>("last-fit").run()
/// }
/// ```
pub struct CommandLine {
    kinds: Kinds,
}

impl Default for CommandLine {
    fn default() -> Self {
        Self::new()
    }
}

impl CommandLine {
    /// The command with the built-in policies.
    pub fn new() -> Self {
        Self { kinds: Kinds::built_in() }
    }

    /// Lets experiment files name `K` as `kind`. It replaces a built-in policy of that kind.
    #[must_use]
    pub fn with_policy<K: PolicyKind>(mut self, kind: &'static str) -> Self {
        self.kinds.add_own::<K>(kind);
        self
    }

    /// Does what the process's arguments say. The status is 1 if a run failed, and 2 for bad input.
    pub fn run(self) -> ExitCode {
        self.run_on(std::env::args_os())
    }

    /// The same in an interpreter, where this script stands for the command.
    #[doc(hidden)]
    pub fn run_as(self, script: PathBuf, arguments: Vec<OsString>) -> ExitCode {
        invocation::set_script(script, arguments.clone());
        self.run_on(["restow".into()].into_iter().chain(arguments))
    }

    /// The same with other arguments, for the fuzzer. Workers would still be started with those of the process.
    #[doc(hidden)]
    pub fn run_on(self, words: impl IntoIterator<Item = OsString>) -> ExitCode {
        let interface = || examples::add_to(Arguments::command(), "");
        let parsed = Arguments::from_arg_matches(&interface().get_matches_from(words));
        let outcome = match parsed.unwrap_or_else(|error| error.exit()).command {
            Command::Run(arguments) => run::run(&arguments, &self.kinds),
            Command::Check(arguments) => check::check(&arguments, &self.kinds),
            Command::Init(arguments) => init::init(&arguments),
            Command::Compare(arguments) => compare::compare(&arguments),
            Command::Report(arguments) => compare::report(&arguments),
            Command::Submit(arguments) => submit::submit(&arguments, &self.kinds),
            Command::Serve(arguments) => serve::serve(&arguments),
            Command::ServeBatch(arguments) => serve::serve_batch(&arguments, &self.kinds),
            Command::Partition(arguments) => partition::partition(&arguments, &self.kinds),
            Command::Plan(arguments) => plan::plan(&arguments),
            Command::Trace(command) => trace::run(&command),
            Command::Cache(arguments) => cache::cache(&arguments),
            Command::Completions(arguments) => setup::completions(&arguments, interface()),
            Command::Man(arguments) => setup::man(&arguments, interface()),
            Command::Schema => setup::schema(&self.kinds),
        };
        outcome.map_or_else(
            |failure| {
                output::warn(format_args!("error: {failure}"));
                ExitCode::from(if failure.is_bad_input() { 2 } else { 1 })
            },
            |()| ExitCode::SUCCESS,
        )
    }
}
