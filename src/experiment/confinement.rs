//! Holds an experiment from someone else to one folder: it may start no program, and name nothing that lies outside.

use std::collections::HashSet;
use std::io;
use std::path::{Component, Path, PathBuf};

use toml::Value;

use super::{Document, Hosts, Point, Rate};
use crate::error::Result;

#[derive(Clone)]
pub(crate) struct Confinement {
    /// Without links.
    root: PathBuf,
}

impl Confinement {
    pub fn to(root: &Path) -> io::Result<Self> {
        Ok(Self { root: root.canonicalize()? })
    }

    /// A platform in XML is read before the experiment has been checked as a whole.
    pub(super) fn check_platform(&self, document: &Document) -> Result {
        let hosts = document.table.get("platform").and_then(|platform| platform.get("hosts"));
        hosts
            .and_then(Value::as_str)
            .map_or(Ok(()), |path| self.check_path(document, "platform.hosts", Path::new(path)))
    }

    /// It looks at the typed values, which are what a run will use however the file spelt them.
    pub(super) fn check(&self, point: &Point) -> Result {
        let Point { document, spec, policies, .. } = point;
        let policy_with_program = policies.iter().find(|policy| policy.config.program().is_some());
        let key_of_program = policy_with_program.map(|policy| &*policy.key);
        if let Some(key) = key_of_program.or(spec.programs.list().next().map(|_| "programs")) {
            return Err(document.error(key, "a submitted experiment may start no program"));
        }
        let file_of = |rate: &Option<Rate>| if let Some(Rate::File(path)) = rate { Some(path.clone()) } else { None };
        let named = [
            ("workload.trace", spec.workload.trace.clone()),
            ("workload.task_list", spec.workload.task_list.clone()),
            (
                "platform.hosts",
                if let Some(Hosts::File(path)) = &spec.platform.hosts { Some(path.clone()) } else { None },
            ),
            ("cost.price_per_kwh", file_of(&spec.cost.price_per_kwh)),
            ("cost.carbon_g_per_kwh", file_of(&spec.cost.carbon_g_per_kwh)),
        ];
        for (key, path) in named {
            path.map_or(Ok(()), |path| self.check_path(document, key, &path))?;
        }
        for policy in policies {
            policy.config.files().iter().try_for_each(|file| self.check_path(document, &policy.key, file))?;
        }
        Ok(())
    }

    fn check_path(&self, document: &Document, key: &str, path: &Path) -> Result {
        let refusal =
            || document.error(key, format_args!("`{}` leads outside the service's root folder", path.display()));
        self.holds(&self.root.join(path)).then_some(()).ok_or_else(refusal)
    }

    /// The answer does not show whether anything outside exists. What does not exist inside is reported by its reader.
    pub fn holds(&self, path: &Path) -> bool {
        if !path.starts_with(&self.root) || path.components().any(|part| part == Component::ParentDir) {
            return false;
        }
        let Some(existing) = path.ancestors().find(|it| it.symlink_metadata().is_ok()) else { return false };
        if existing != path {
            return self.resolved(existing).is_some();
        }
        let mut seen = HashSet::new();
        let mut pending = vec![path.to_owned()];
        while let Some(next) = pending.pop() {
            let Some(real) = self.resolved(&next) else { return false };
            if real.is_dir() && seen.insert(real.clone()) {
                pending.extend(real.read_dir().into_iter().flatten().flatten().map(|entry| entry.path()));
            }
        }
        true
    }

    /// None unless it is a file or a folder inside, once its links are followed.
    pub fn resolved(&self, path: &Path) -> Option<PathBuf> {
        path.canonicalize().ok().filter(|real| real.starts_with(&self.root) && (real.is_file() || real.is_dir()))
    }
}
