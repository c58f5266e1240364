//! `kind = "script"`. It lives here because it joins a table reader to a policy.

use std::collections::{HashMap, HashSet};
use std::path::PathBuf;

use restow_policies::{Command, PolicyKind, Script, Setup};
use restow_sim::{HostId, Parameters, Policy, PolicyResult, SettingError, VmSpec};
use restow_traces::{ActionRow, InputError, did_you_mean, read_actions};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::document::choices;

const ACTIONS: [&str; 15] = [
    "migrate",
    "suspend",
    "resume",
    "start",
    "shutdown",
    "create",
    "destroy",
    "save",
    "restore",
    "set",
    "cap",
    "priority",
    "pin",
    "power-on",
    "power-off",
];

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct ScriptKind {
    /// A table with the columns time_s, action, vm, host and value.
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
        let rows = read_actions(&self.actions)?;
        let created = rows.iter().filter(|row| row.action == "create").filter_map(|row| row.vm.as_deref()).collect();
        let timed = |row: &ActionRow| {
            Ok((row.run_time_s(setup.trace_start_s)?, Line { row, setup, hosts: &hosts, created: &created }.command()?))
        };
        let commands: Result<Vec<_>, InputError> = rows.iter().map(timed).collect();
        Ok(Box::new(Script::new(commands?)))
    }
}

struct Line<'a> {
    row: &'a ActionRow,
    setup: &'a Setup<'a>,
    hosts: &'a HashMap<&'a str, HostId>,
    created: &'a HashSet<&'a str>,
}

impl Line<'_> {
    fn command(&self) -> Result<Command, InputError> {
        Ok(match self.row.action.as_str() {
            "migrate" => Command::Migrate { vm: self.vm()?, to: self.host()? },
            "suspend" => Command::Suspend { vm: self.vm()? },
            "resume" => Command::Resume { vm: self.vm()? },
            "start" => Command::Start { vm: self.vm()?, on: self.host()? },
            "shutdown" => Command::ShutDown { vm: self.vm()? },
            "create" => Command::Create { spec: self.new_vm()?.into() },
            "destroy" => Command::Destroy { vm: self.vm()? },
            "save" => Command::Save { vm: self.vm()?, disk: self.disk()? },
            "restore" => Command::Restore { vm: self.vm()? },
            "set" => Command::SetParameters { vm: self.vm()?, parameters: self.parameters()? },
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
        if self.created.contains(&*name) || (self.setup.has_vm)(&name) {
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

    fn disk(&self) -> Result<usize, InputError> {
        let names: Vec<&str> = self.setup.settings.disks.iter().map(|disk| &*disk.name).collect();
        let found = names.iter().position(|&name| self.row.value.as_ref().is_none_or(|wanted| wanted == name));
        found.ok_or_else(|| {
            self.row.location.error(format_args!(
                "`save` needs a [[disk]], named in `value` unless it is the first; there are: {}",
                names.join(", ")
            ))
        })
    }

    /// The numbers of a `value` such as `vcpus=2 memory_mib=1024`, in the order of `keys`.
    fn numbers<const N: usize>(&self, keys: [&str; N]) -> Result<[Option<f64>; N], InputError> {
        let mut numbers = [None; N];
        for part in self.row.value.as_ref().ok_or_else(|| self.needs("value"))?.split_whitespace() {
            let read = |(key, number): (&str, &str)| {
                keys.iter()
                    .position(|known| *known == key)
                    .zip(number.parse().ok().filter(|it| (0.0..f64::INFINITY).contains(it)))
            };
            let (index, number) = part.split_once('=').and_then(read).ok_or_else(|| {
                self.row
                    .location
                    .error(format_args!("`{part}` is not KEY=NUMBER with one of the keys {}", keys.join(", ")))
            })?;
            numbers[index] = Some(number);
        }
        Ok(numbers)
    }

    fn new_vm(&self) -> Result<VmSpec, InputError> {
        let [vcpus, memory_mib, dirty_mib_s, migration_mbit_s] =
            self.numbers(["vcpus", "memory_mib", "dirty_mib_s", "migration_mbit_s"])?;
        let (vcpus, memory_mib) = vcpus
            .zip(memory_mib)
            .ok_or_else(|| self.row.location.error("`create` needs `vcpus` and `memory_mib` in its `value`"))?;
        if self.row.host.is_some() {
            return Err(self.row.location.error("`create` takes no `host`; give that to a `start` after it"));
        }
        let mut spec = VmSpec::new(self.vm()?, vcpus, memory_mib);
        spec.dirty_mib_s = dirty_mib_s;
        spec.migration_mbit_s = migration_mbit_s;
        spec.validate().map(|()| spec).map_err(|error| self.row.location.error(error))
    }

    fn parameters(&self) -> Result<Parameters, InputError> {
        let mut new = Parameters::default();
        [new.memory_mib, new.dirty_mib_s, new.working_set, new.migration_mbit_s] =
            self.numbers(["memory_mib", "dirty_mib_s", "working_set", "migration_mbit_s"])?;
        let checked = SettingError::fraction("working_set", new.working_set.unwrap_or(0.0))
            .and(SettingError::positive("migration_mbit_s", new.migration_mbit_s.unwrap_or(1.0)));
        checked.map(|()| new).map_err(|error| self.row.location.error(error))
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
