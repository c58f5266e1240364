//! Starts a user's program, and greets it.

use std::path::Path;
use std::process::Command;
use std::time::Duration;

use restow_sim::units::Seconds;
use restow_sim::{PolicyResult, SettingError};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::child::Child;
use super::protocol::{Hello, VERSION};
use super::sources::{LoadedFiles, Watch};

const PYTHON_HELPER: &str = include_str!("../../python/restow_policy.py");

pub(super) fn validate(command: &[String], timeout: Seconds) -> Result<(), SettingError> {
    SettingError::period("timeout", timeout.0)?;
    if command.is_empty() { Err(SettingError::new("command", "must name a program")) } else { Ok(()) }
}

pub(super) struct Conversation {
    child: Child,
    /// After the child, so that it is dropped when that has ended.
    _watch: Watch,
    _helper: tempfile::TempDir,
    timeout: Duration,
}

impl Conversation {
    pub fn start(
        words: &[String],
        directory: &Path,
        timeout: Seconds,
        loaded_files: LoadedFiles,
        greeting: &impl Serialize,
    ) -> PolicyResult<(Self, Hello)> {
        let directory = std::path::absolute(directory.join("."))?;
        let program = if words[0].contains('/') { directory.join(&words[0]) } else { words[0].clone().into() };
        let mut command = Command::new(program);
        let watch = Watch::new(&mut command, &directory, loaded_files)?;
        let helper = tempfile::tempdir()?;
        std::fs::write(helper.path().join("restow_policy.py"), PYTHON_HELPER)?;
        let mut python_path = vec![watch.python_path().to_owned()];
        let given = std::env::var_os("PYTHONPATH").unwrap_or_default();
        python_path.extend(std::env::split_paths(&given).filter(|path| !path.as_os_str().is_empty()));
        python_path.push(helper.path().to_owned());
        command.args(&words[1..]).current_dir(&directory).env("PYTHONPATH", std::env::join_paths(python_path)?);
        let child = Child::spawn(&mut command).map_err(|error| format!("`{}` cannot be started: {error}", words[0]))?;
        let timeout = Duration::try_from_secs_f64(timeout.0.min(1e9))?;
        let mut conversation = Self { child, _watch: watch, _helper: helper, timeout };
        let hello: Hello = conversation.ask(greeting)?;
        if hello.protocol != VERSION {
            return Err(
                format!("the program speaks protocol {}, and this restow speaks {VERSION}", hello.protocol).into()
            );
        }
        Ok((conversation, hello))
    }

    pub fn ask<T: DeserializeOwned>(&mut self, question: &impl Serialize) -> PolicyResult<T> {
        let line = self.child.ask(serde_json::to_string(question)?, self.timeout)?;
        let shown = || line.trim().chars().take(200).collect::<String>();
        let hint = if line.starts_with(['{', '[']) { "" } else { "; anything else must be printed to standard error" };
        Ok(serde_json::from_str(&line)
            .map_err(|error| format!("the program's answer is not valid ({error}): {}{hint}", shown()))?)
    }
}
