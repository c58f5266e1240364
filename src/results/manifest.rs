//! What a results folder is for, so that a changed experiment is never mixed into it.

use std::collections::{BTreeMap, HashMap};

use serde::{Deserialize, Serialize};

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Manifest {
    pub schema_version: u32,
    pub version: String,
    pub swept_keys: Vec<String>,
    /// In the order of the experiment file.
    pub policies: Vec<String>,
    pub combinations: Vec<Combination>,
    /// The hash of each file or trace that was read, by path.
    pub inputs: BTreeMap<String, String>,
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
}

impl Manifest {
    /// The manifest of a folder that has the runs of `self` and also takes those of `new`.
    ///
    /// Seeds, policies and swept values may come and go. One combination in common shows that nothing else has changed.
    pub(super) fn extended(&self, new: &Self) -> Result<Self, Clash> {
        if self.version != new.version {
            return Err(Clash::Version(self.version.clone()));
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
}
