//! Tasks that are child processes. Each is held at its read until the clock has caught up with it.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use restow_sim::units::Seconds;
use restow_sim::work::{Assignment, Driver, Programs, Step};
use restow_sim::{PolicyResult, SettingError};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::LoadedFiles;
use super::launch::{self, Conversation};
use super::protocol::VERSION;

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Program {
    /// A program and its arguments. It is started with your rights.
    command: Vec<String>,
    /// Where it runs. Left out, the experiment's folder.
    #[schemars(default = "super::here")]
    directory: PathBuf,
    /// The real time that an answer may take.
    #[serde(default = "super::default_period")]
    timeout: Seconds,
    /// Handed to the program.
    #[serde(default)]
    params: Map<String, Value>,
    #[serde(skip)]
    loaded_files: LoadedFiles,
}

/// The `[programs]` table.
#[derive(Clone, Default, Serialize, Deserialize, JsonSchema)]
pub struct TaskPrograms(BTreeMap<String, Program>);

impl TaskPrograms {
    /// Checks every program's keys.
    pub fn validate(&self) -> Result<(), SettingError> {
        self.0
            .iter()
            .try_for_each(|(name, it)| launch::validate(&it.command, it.timeout).map_err(|error| error.within(name)))
    }

    /// The name, the command and the files of each.
    pub fn list(&self) -> impl Iterator<Item = (&str, String, Vec<PathBuf>)> {
        self.0
            .iter()
            .map(|(name, it)| (name.as_str(), it.command.join(" "), super::sources::files(&it.command, &it.directory)))
    }

    /// The name and the directory of each, and what it has loaded.
    pub fn logs(&self) -> impl Iterator<Item = (&str, &Path, &LoadedFiles)> {
        self.0.iter().map(|(name, it)| (name.as_str(), it.directory.as_path(), &it.loaded_files))
    }
}

impl Programs for TaskPrograms {
    fn has(&self, program: &str) -> bool {
        self.0.contains_key(program)
    }

    fn start(&self, assignment: &Assignment<'_>) -> PolicyResult<Box<dyn Driver>> {
        let program = self.0.get(assignment.program).ok_or("there is no such program")?;
        let mut greeting = json!(assignment);
        greeting["type"] = "hello".into();
        greeting["protocol"] = VERSION.into();
        greeting["params"] = program.params.clone().into();
        let Program { command, directory, timeout, loaded_files, .. } = program;
        Ok(Box::new(Conversation::start(command, directory, *timeout, loaded_files.clone(), &greeting)?.0))
    }
}

impl Driver for Conversation {
    fn next_step(&mut self, now_s: f64) -> PolicyResult<Option<Step>> {
        self.ask(&json!({ "type": "next", "time_s": now_s }))
    }
}
