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

const PYTHON_HELPER: &str = include_str!("../../python/restow_policy.py");

pub(super) fn validate(command: &[String], timeout: Seconds) -> Result<(), SettingError> {
    SettingError::period("timeout", timeout.0)?;
    if command.is_empty() { Err(SettingError::new("command", "must name a program")) } else { Ok(()) }
}

pub(super) struct Conversation {
    child: Child,
    _helper: tempfile::TempDir,
    timeout: Duration,
}

impl Conversation {
    pub fn start(
        words: &[String],
        directory: &Path,
        timeout: Seconds,
        greeting: &impl Serialize,
    ) -> PolicyResult<(Self, Hello)> {
        let helper = tempfile::tempdir()?;
        std::fs::write(helper.path().join("restow_policy.py"), PYTHON_HELPER)?;
        let python_path = std::env::var_os("PYTHONPATH").unwrap_or_default();
        let python_path = std::env::split_paths(&python_path)
            .filter(|path| !path.as_os_str().is_empty())
            .chain([helper.path().to_owned()]);
        let local = std::path::absolute(directory.join(&words[0]))?;
        let mut command = Command::new(if words[0].contains('/') { local } else { words[0].clone().into() });
        command
            .args(&words[1..])
            .current_dir(std::path::absolute(directory.join("."))?)
            .env("PYTHONPATH", std::env::join_paths(python_path)?);
        let child = Child::spawn(&mut command).map_err(|error| format!("`{}` cannot be started: {error}", words[0]))?;
        let mut conversation =
            Self { child, _helper: helper, timeout: Duration::try_from_secs_f64(timeout.0.min(1e9))? };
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
