//! The programs that a scenario's runs start, each with a log of the files that it has loaded.

use std::path::PathBuf;

use restow_policies::{LoadedFiles, TaskPrograms};

use crate::experiment::Point;
use crate::results::Program;

pub(crate) struct Programs {
    /// Each with the name of its policy and its directory.
    of_policies: Vec<(String, PathBuf, LoadedFiles)>,
    pub of_tasks: TaskPrograms,
}

impl Programs {
    pub(super) fn of(point: &Point) -> Self {
        let mut of_policies = Vec::new();
        for policy in point.policies.iter().filter(|policy| policy.config.program().is_some()) {
            if let Some(directory) = policy.resolved.get("directory").and_then(toml::Value::as_str) {
                of_policies.push((policy.name.clone(), directory.into(), LoadedFiles::default()));
            }
        }
        Self { of_policies, of_tasks: point.spec.programs.clone() }
    }

    pub(super) fn log_of(&self, policy: &str) -> LoadedFiles {
        self.of_policies.iter().find(|(name, ..)| name == policy).map(|(.., log)| log.clone()).unwrap_or_default()
    }

    /// Those of the tasks, and that of one policy or else those of all.
    pub(super) fn list(
        &self,
        combination: &str,
        policy: Option<&str>,
    ) -> impl Iterator<Item = (Program, &LoadedFiles)> {
        let of_policies = self.of_policies.iter().filter(move |(name, ..)| policy.is_none_or(|policy| policy == name));
        let of_policies = of_policies.map(|(name, directory, log)| (format!("policy.{name}"), &**directory, log));
        let of_tasks = self.of_tasks.logs().map(|(name, directory, log)| (format!("programs.{name}"), directory, log));
        of_policies.chain(of_tasks).map(move |(name, directory, log)| {
            (Program { combination: combination.to_owned(), name, directory: directory.to_owned() }, log)
        })
    }
}
