//! What a results folder is for, so that a changed experiment is never mixed into it.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::Program;

/// The one earlier version whose folders can be continued.
pub(super) const FIRST_RELEASE: &str = "0.1.0";

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Manifest {
    pub schema_version: u32,
    /// Of the restow that began the folder.
    pub version: String,
    pub swept_keys: Vec<String>,
    /// In the order of the experiment file.
    pub policies: Vec<String>,
    pub combinations: Vec<Combination>,
    /// The hash of each file or trace that was read, by path.
    pub inputs: BTreeMap<String, String>,
    /// Those of the experiment at hand.
    #[serde(skip)]
    pub programs: Vec<Program>,
}

/// One point of a sweep.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Combination {
    /// A hash of its values, with files counted by content.
    pub id: String,
    /// As TOML.
    pub values: Vec<String>,
    /// A hash of all settings but those of the policies.
    pub settings: String,
    /// A hash of each policy's settings, by name.
    pub policies: BTreeMap<String, String>,
}

/// Why runs do not belong in a folder.
pub(super) enum Clash {
    Version(String),
    Sweep,
    Settings,
    Policy(String),
    /// A swept file has the same path and another content.
    Input(String),
}

impl Manifest {
    /// The manifest of a folder that has the runs of `self` and also takes those of `new`.
    ///
    /// Seeds, policies and swept values may come and go. One combination in common shows that nothing else has changed.
    pub(super) fn extended(&self, new: &Self) -> Result<Self, Clash> {
        if self.version != new.version {
            return Err(Clash::Version(self.version.clone()));
        }
        if let Some(path) = self.edited_swept_input(new) {
            return Err(Clash::Input(path.to_owned()));
        }
        let mut old: HashMap<&str, &Combination> = self.combinations.iter().map(|old| (&*old.id, old)).collect();
        let mut whole = new.clone();
        for combination in &mut whole.combinations {
            let Some(old) = old.remove(&*combination.id) else { continue };
            if old.settings != combination.settings {
                return Err(if self.swept_keys == new.swept_keys { Clash::Settings } else { Clash::Sweep });
            }
            combination.values.clone_from(&old.values);
            for (name, settings) in &old.policies {
                if combination.policies.insert(name.clone(), settings.clone()).is_some_and(|new| new != *settings) {
                    return Err(Clash::Policy(name.clone()));
                }
            }
        }
        if self.swept_keys != new.swept_keys || old.len() == self.combinations.len() {
            return Err(Clash::Sweep);
        }
        // A policy that ran only elsewhere in the sweep has nothing here to be held against.
        let shared = || self.combinations.iter().filter(|known| !old.contains_key(&*known.id));
        let is_unchecked = |name: &&String| {
            shared().all(|known| !known.policies.contains_key(*name))
                && old.values().any(|known| known.policies.contains_key(*name))
        };
        if new.combinations[0].policies.keys().any(|name| is_unchecked(&name)) {
            return Err(Clash::Sweep);
        }
        whole.combinations.extend(self.combinations.iter().filter(|known| old.contains_key(&*known.id)).cloned());
        whole.policies.extend(self.policies.iter().filter(|name| !new.policies.contains(name)).cloned());
        whole.inputs.extend(self.inputs.clone());
        Ok(whole)
    }

    /// Combinations go by the content of their files, so an edited one would pass for an added one.
    fn edited_swept_input<'n>(&self, new: &'n Self) -> Option<&'n str> {
        let old_files = self.swept_inputs();
        let new_files = new.swept_inputs();
        let mut moves = BTreeSet::from([(PathBuf::new(), PathBuf::new())]);
        let by_hash: HashMap<&str, &str> = old_files.iter().map(|(&path, &hash)| (hash, path)).collect();
        for (&path, hash) in new_files.iter().filter(|(path, _)| !old_files.contains_key(*path)) {
            // One that is still swept under its old path was copied, and the study has not moved.
            let old_path = by_hash.get(hash).filter(|old_path| !new_files.contains_key(*old_path));
            moves.extend(old_path.and_then(|old_path| folders_of_move(Path::new(old_path), Path::new(path))));
        }
        let was_different = |path: &str, hash: &str| {
            let mut earlier =
                moves.iter().filter_map(|(from, to)| Some(from.join(Path::new(path).strip_prefix(to).ok()?)));
            earlier.any(|path| old_files.get(&*path.to_string_lossy()).is_some_and(|&old| old != hash))
        };
        new_files.into_iter().find(|&(path, hash)| was_different(path, hash)).map(|(path, _)| path)
    }

    /// The hash of each input that is among the swept values, by path.
    fn swept_inputs(&self) -> BTreeMap<&str, &str> {
        let values: BTreeSet<&String> = self.combinations.iter().flat_map(|it| &it.values).collect();
        let is_swept = |path: &&String| {
            let written = toml::Value::from(path.as_str()).to_string();
            values.contains(&written) || values.iter().any(|value| value.contains(&written))
        };
        self.inputs.iter().filter(|(path, _)| is_swept(path)).map(|(path, hash)| (&**path, &**hash)).collect()
    }
}

/// The folders between which a file has moved, if it has kept its name.
fn folders_of_move(mut from: &Path, mut to: &Path) -> Option<(PathBuf, PathBuf)> {
    let has_same_name = |from: &Path, to: &Path| from.file_name().is_some() && from.file_name() == to.file_name();
    if !has_same_name(from, to) {
        return None;
    }
    while has_same_name(from, to) {
        from = from.parent()?;
        to = to.parent()?;
    }
    Some((from.to_owned(), to.to_owned()))
}
