//! `restow init`

use std::path::{Path, PathBuf};

use restow_analysis::text::table;
use restow_traces::did_you_mean;

use super::output::{say, warn, write_new};
use crate::convert::from_vmplaces;
use crate::error::{Error, Result};
use crate::experiment::built_in;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The experiment to write to NAME.toml
    name: Option<String>,
    /// Convert a VMPlaceS simulator.properties, with the vm_classes.txt beside it
    #[arg(long, value_name = "FILE")]
    from: Option<PathBuf>,
}

pub(super) fn init(arguments: &Arguments) -> Result {
    match (arguments.name.as_deref().map(|name| name.trim_end_matches(".toml")), &arguments.from) {
        (name, Some(properties)) => {
            let (text, remarks) = from_vmplaces(properties)?;
            for remark in remarks.iter() {
                warn(format_args!("note: {remark}"));
            }
            write_experiment(&[(&format!("{}.toml", name.unwrap_or("simulator")), &text)])
        }
        (Some(name), None) => {
            let experiment = built_in::ALL.iter().find(|experiment| experiment.name == name).ok_or_else(|| {
                let hint = did_you_mean(name, built_in::ALL.iter().map(|experiment| experiment.name));
                Error::Input(format!("there is no built-in experiment `{name}` (`restow init` lists them){hint}"))
            })?;
            write_experiment(&[&[(format!("{name}.toml").as_str(), experiment.text)], experiment.companions].concat())
        }
        (None, None) => {
            let rows = built_in::ALL
                .iter()
                .map(|experiment| vec![experiment.name.to_owned(), experiment.summary().to_owned()]);
            say(format_args!(
                "{}\n\n`restow init NAME` writes one to NAME.toml.",
                table(vec!["name".into(), "experiment".into()], rows, 2)
            ))
        }
    }
}

/// The first file is the experiment.
fn write_experiment(files: &[(&str, &str)]) -> Result {
    write_new(&files.iter().map(|&(name, text)| (Path::new(name), text)).collect::<Vec<_>>())?;
    let names: Vec<&str> = files.iter().map(|(name, _)| *name).collect();
    say(format_args!("Wrote {}. Run it with: restow run {}", names.join(" and "), names[0]))
}
