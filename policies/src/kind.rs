//! How experiment files name and configure policies.

use std::path::PathBuf;

use restow_sim::random::{Stream, stream};
use restow_sim::{HostSpec, Policy, PolicyResult, SettingError, Settings};
use schemars::JsonSchema;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::LoadedFiles;
use crate::subcluster::{Parts, Subcluster};

/// The keys of one `[[policy]]` table, apart from those that every policy has.
///
/// Derive `Deserialize` with `deny_unknown_fields`, so that a misspelt key is reported.
#[expect(unused_variables, reason = "the defaults ignore what they are given")]
pub trait PolicyKind: Serialize + DeserializeOwned + Send + Sync + 'static {
    /// The keys that hold a path, which is relative to the experiment file. Among them, `directory`
    /// defaults to that file's folder.
    const PATH_KEYS: &'static [&'static str] = &[];

    /// Whether its migrations are aborted once they [stall](Settings::gives_up_on_stalls).
    const GIVES_UP_ON_STALLS: bool = false;

    /// The files that it reads. Their content becomes part of each run's identity.
    fn files(&self) -> Vec<PathBuf> {
        Vec::new()
    }

    /// The command line of any program that it starts, which users are told of beforehand.
    fn program(&self) -> Option<String> {
        None
    }

    /// Whether it uses what no operator could know. It is then marked as an oracle, and never recommended.
    fn is_oracle(&self) -> bool {
        false
    }

    /// Checks the values, before any run starts.
    fn validate(&self) -> Result<(), SettingError> {
        Ok(())
    }

    /// Checks what can only be judged against the platform and the workload, before any run starts.
    fn check(&self, setup: &Setup<'_>) -> PolicyResult {
        Ok(())
    }

    /// None unless it is made of agents. If so, whether each part of a run can have its own, or else why not.
    #[doc(hidden)]
    fn has_agents_in(&self, parts: &Parts, hosts: &[HostSpec]) -> Option<Result<(), String>> {
        None
    }

    /// The policy for one run.
    fn build(&self, setup: &Setup<'_>) -> PolicyResult<Box<dyn Policy>>;
}

/// Something that knows policies by kind.
pub trait Registry {
    /// Makes `kind = "..."` mean `K`.
    fn add<K: PolicyKind + JsonSchema>(&mut self, kind: &'static str);
}

/// What a policy may know before its run starts.
#[non_exhaustive]
pub struct Setup<'a> {
    /// The policy's name in the experiment.
    pub name: &'a str,
    /// The run's seed.
    pub seed: u64,
    /// The platform.
    pub hosts: &'a [HostSpec],
    /// The run's settings.
    pub settings: &'a Settings,
    /// The time on the trace's own clock at which the run starts.
    pub trace_start_s: f64,
    /// Whether the workload says on which of these hosts its VMs ran.
    pub has_recorded_hosts: bool,
    /// Whether any of them has a predicted lifetime.
    pub has_predicted_lifetimes: bool,
    /// Whether the workload has a VM of this name at any time.
    pub has_vm: &'a dyn Fn(&str) -> bool,
    #[doc(hidden)]
    pub subcluster: Subcluster,
    #[doc(hidden)]
    pub loaded_files: LoadedFiles,
}

impl<'a> Setup<'a> {
    /// The set-up of a run in which any VM may appear.
    pub fn new(name: &'a str, seed: u64, hosts: &'a [HostSpec], settings: &'a Settings) -> Self {
        Self {
            name,
            seed,
            hosts,
            settings,
            trace_start_s: 0.0,
            has_recorded_hosts: true,
            has_predicted_lifetimes: true,
            has_vm: &|_| true,
            subcluster: Subcluster::default(),
            loaded_files: LoadedFiles::default(),
        }
    }

    /// Random numbers for one purpose of this policy in this run.
    pub fn stream(&self, purpose: &str) -> Stream {
        stream(self.seed, &format!("policy/{}/{purpose}", self.name))
    }
}
