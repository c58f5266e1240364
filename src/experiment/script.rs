//! `kind = "script"`. It lives here because it joins a table reader to a policy.

use std::collections::HashMap;
use std::path::PathBuf;

use restow_policies::{Command, PolicyKind, Script, Setup};
use restow_sim::{HostId, Policy, PolicyResult};
use restow_traces::{ActionRow, InputError, did_you_mean, read_actions};
use serde::{Deserialize, Serialize};

use super::document::choices;

const ACTIONS: [&str; 10] =
    ["migrate", "suspend", "resume", "start", "shutdown", "cap", "priority", "pin", "power-on", "power-off"];

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ScriptKind {
    actions: PathBuf,
}

impl PolicyKind for ScriptKind {
    const PATH_KEYS: &'static [&'static str] = &["actions"];

    fn files(&self) -> Vec<PathBuf> {
        vec![self.actions.clone()]
    }

    fn check(&self, setup: &Setup<'_>) -> PolicyResult {
        self.build(setup).map(drop)
    }

    fn build(&self, setup: &Setup<'_>) -> PolicyResult<Box<dyn Policy>> {
        let hosts = setup.hosts.iter().enumerate().map(|(index, host)| (&*host.name, HostId::new(index))).collect();
        let timed =
            |row: &ActionRow| Ok((row.run_time_s(setup.trace_start_s)?, Line { row, setup, hosts: &hosts }.command()?));
        let commands: Result<Vec<_>, InputError> = read_actions(&self.actions)?.iter().map(timed).collect();
        Ok(Box::new(Script::new(commands?)))
    }
}

struct Line<'a> {
    row: &'a ActionRow,
    setup: &'a Setup<'a>,
    hosts: &'a HashMap<&'a str, HostId>,
}

impl Line<'_> {
    fn command(&self) -> Result<Command, InputError> {
        Ok(match self.row.action.as_str() {
            "migrate" => Command::Migrate { vm: self.vm()?, to: self.host()? },
            "suspend" => Command::Suspend { vm: self.vm()? },
            "resume" => Command::Resume { vm: self.vm()? },
            "start" => Command::Start { vm: self.vm()?, on: self.host()? },
            "shutdown" => Command::ShutDown { vm: self.vm()? },
            "cap" => Command::SetCap { vm: self.vm()?, cores: self.amount()? },
            "priority" => {
                Command::SetPriority { vm: self.vm()?, priority: self.amount()?.ok_or_else(|| self.needs("value"))? }
            }
            "pin" => Command::Pin { vm: self.vm()?, cores: self.core_numbers()? },
            "power-on" => Command::PowerOn { host: self.host()? },
            "power-off" => Command::PowerOff { host: self.host()? },
            other => {
                return Err(self
                    .row
                    .location
                    .error(format_args!("there is no action `{other}`{}", choices(other, &ACTIONS))));
            }
        })
    }

    fn needs(&self, column: &str) -> InputError {
        self.row.location.error(format_args!("`{}` needs a `{column}`", self.row.action))
    }

    fn vm(&self) -> Result<String, InputError> {
        let name = self.row.vm.clone().ok_or_else(|| self.needs("vm"))?;
        if (self.setup.has_vm)(&name) {
            Ok(name)
        } else {
            Err(self.row.location.error(format_args!("VM `{name}` is unknown: it is not in the workload")))
        }
    }

    fn host(&self) -> Result<HostId, InputError> {
        let name = self.row.host.as_deref().ok_or_else(|| self.needs("host"))?;
        let hint = || did_you_mean(name, self.setup.hosts.iter().map(|host| &*host.name));
        self.hosts
            .get(name)
            .copied()
            .ok_or_else(|| self.row.location.error(format_args!("the platform has no host `{name}`{}", hint())))
    }

    fn amount(&self) -> Result<Option<f64>, InputError> {
        let read = |text: &String| {
            let amount = text.replace(',', ".").parse().ok().filter(|amount| (0.0..f64::INFINITY).contains(amount));
            amount.ok_or_else(|| {
                self.row.location.error(format_args!("`value` is `{text}`, which is not a number of 0 or more"))
            })
        };
        self.row.value.as_ref().map(read).transpose()
    }

    fn core_numbers(&self) -> Result<Vec<u32>, InputError> {
        let text = self.row.value.as_deref().unwrap_or_default();
        let cores: Result<_, _> = text.split_whitespace().map(str::parse).collect();
        cores.map_err(|_| {
            self.row
                .location
                .error(format_args!("`value` is `{text}`, which is not a list of core numbers with spaces between"))
        })
    }
}
