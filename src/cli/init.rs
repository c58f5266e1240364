//! `restow init`

use std::fs::File;
use std::io::{ErrorKind, Write};

use restow_traces::did_you_mean;

use super::output::{say, table};
use crate::error::{Failure, Result};
use crate::experiment::built_in;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The experiment to write to NAME.toml
    name: Option<String>,
}

pub(super) fn init(arguments: &Arguments) -> Result {
    let Some(name) = &arguments.name else {
        let rows =
            built_in::ALL.iter().map(|experiment| vec![experiment.name.to_owned(), experiment.summary().to_owned()]);
        return say(format_args!(
            "{}\n\n`restow init NAME` writes one to NAME.toml.",
            table(vec!["name".into(), "experiment".into()], rows, 2)
        ));
    };
    let experiment =
        built_in::ALL.iter().find(|experiment| experiment.name == name.trim_end_matches(".toml")).ok_or_else(|| {
            let hint = did_you_mean(name, built_in::ALL.iter().map(|experiment| experiment.name));
            Failure::Input(format!("there is no built-in experiment `{name}` (`restow init` lists them){hint}"))
        })?;
    let file = format!("{}.toml", experiment.name);
    match File::create_new(&file).and_then(|mut created| created.write_all(experiment.text.as_bytes())) {
        Ok(()) => say(format_args!("Wrote {file}. Run it with: restow run {file}")),
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {
            Err(Failure::Input(format!("{file}: the file exists, and was left as it is")))
        }
        Err(error) => Err(Failure::cannot_write(file.as_ref(), error)),
    }
}
