//! What shells, `man` and editors need: `restow completions`, `restow man` and `restow schema`.

use std::path::PathBuf;

use clap_complete::Shell;

use super::output::{say, say_bytes};
use crate::error::{Error, Result};
use crate::experiment::{self, Kinds};

#[derive(clap::Args)]
pub(super) struct CompletionsArguments {
    /// The shell that will read it
    shell: Shell,
}

#[derive(clap::Args)]
pub(super) struct ManArguments {
    /// Write a page for each command into this folder [default: print that of restow itself]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

pub(super) fn completions(arguments: &CompletionsArguments, command: clap::Command) -> Result {
    // The generator would offer hidden flags too.
    let mut command = command.mut_subcommand("run", |run| {
        let shown = run.get_arguments().filter(|argument| !argument.is_hide_set());
        clap::Command::new("run").about(run.get_about().cloned().unwrap_or_default()).args(shown)
    });
    let mut script = Vec::new();
    clap_complete::generate(arguments.shell, &mut command, "restow", &mut script);
    say_bytes(&script)
}

pub(super) fn man(arguments: &ManArguments, command: clap::Command) -> Result {
    let command = command.disable_help_subcommand(true);
    let Some(folder) = &arguments.out else {
        let mut page = Vec::new();
        clap_mangen::Man::new(command).render(&mut page).map_err(|error| Error::Run(error.to_string()))?;
        return say_bytes(&page);
    };
    let written = std::fs::create_dir_all(folder).and_then(|()| clap_mangen::generate_to(command, folder));
    written.map_err(|error| Error::cannot_write(folder, error))
}

pub(super) fn schema(kinds: &Kinds) -> Result {
    say(format_args!("{:#}", experiment::schema(kinds)))
}
