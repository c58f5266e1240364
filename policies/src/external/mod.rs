//! `external`: a policy in any language, as a child process that speaks JSON lines.

mod child;
mod launch;
mod protocol;
mod sources;
mod task;

use std::collections::BTreeMap;
use std::path::PathBuf;

use restow_sim::units::Seconds;
use restow_sim::{Cluster, Decision, Host, HostId, Notice, Policy, PolicyResult, RequestId, SettingError, Vm};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use crate::placement::{Placement, Placer};
use crate::{PolicyKind, Setup};
use launch::Conversation;
use protocol::{Answer, Changes, Choice, Finished, Mirror, VERSION, host_named};

pub use sources::LoadedFiles;
pub use task::TaskPrograms;

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct External {
    /// A program and its arguments. It is started with your rights.
    command: Vec<String>,
    /// Where it runs. Left out, the experiment's folder.
    #[schemars(default = "here")]
    directory: PathBuf,
    #[serde(default = "default_period")]
    period: Seconds,
    /// The real time that an answer may take.
    #[serde(default = "default_period")]
    timeout: Seconds,
    #[serde(default)]
    placement: Placement,
    /// Handed to the program.
    #[serde(default)]
    params: Map<String, Value>,
}

fn here() -> PathBuf {
    ".".into()
}

fn default_period() -> Seconds {
    Seconds(30.0)
}

impl PolicyKind for External {
    const PATH_KEYS: &'static [&'static str] = &["directory"];

    fn validate(&self) -> Result<(), SettingError> {
        SettingError::period("period", self.period.0)?;
        launch::validate(&self.command, self.timeout)
    }

    fn files(&self) -> Vec<PathBuf> {
        sources::files(&self.command, &self.directory)
    }

    fn program(&self) -> Option<String> {
        Some(self.command.join(" "))
    }

    fn build(&self, setup: &Setup<'_>) -> PolicyResult<Box<dyn Policy>> {
        let greeting = json!({ "type": "hello", "protocol": VERSION, "name": setup.name, "seed": setup.seed, "params": self.params });
        let (program, hello) =
            Conversation::start(&self.command, &self.directory, self.timeout, setup.loaded_files.clone(), &greeting)?;
        Ok(Box::new(Running {
            program,
            period_s: self.period.0,
            placer: (!hello.places).then(|| Placer::new(self.placement, setup)),
            mirror: Mirror::default(),
            requests: BTreeMap::new(),
        }))
    }
}

struct Running {
    program: Conversation,
    period_s: f64,
    /// None if the program places VMs itself.
    placer: Option<Placer>,
    mirror: Mirror,
    /// The program's own ids of its open requests.
    requests: BTreeMap<RequestId, u64>,
}

#[derive(Serialize)]
struct Question<'a> {
    r#type: &'a str,
    time_s: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    vm: Option<&'a str>,
    #[serde(flatten)]
    changes: Changes,
}

impl Running {
    fn note_changes(&mut self, cluster: &Cluster) {
        self.mirror.changed_hosts.extend(cluster.just_changed_hosts().map(Host::id));
    }
}

impl Policy for Running {
    fn start(&mut self, cluster: &Cluster, _: &mut Decision) -> PolicyResult {
        self.note_changes(cluster);
        Ok(())
    }

    fn place(&mut self, vm: &Vm, cluster: &Cluster) -> PolicyResult<Option<HostId>> {
        self.note_changes(cluster);
        if let Some(placer) = &mut self.placer {
            return placer.place(vm, cluster);
        }
        let changes = self.mirror.catch_up(cluster, Some(vm));
        let choice: Choice =
            self.program.ask(&Question { r#type: "place", time_s: cluster.now_s(), vm: Some(vm.name()), changes })?;
        Ok(choice.host.map(|name| host_named(&name, cluster)).transpose()?)
    }

    fn period_s(&self) -> Option<f64> {
        Some(self.period_s)
    }

    fn review(&mut self, cluster: &Cluster, decision: &mut Decision) -> PolicyResult {
        self.note_changes(cluster);
        let changes = self.mirror.catch_up(cluster, None);
        let verdict: Answer =
            self.program.ask(&Question { r#type: "review", time_s: cluster.now_s(), vm: None, changes })?;
        let mut by_id: BTreeMap<u64, RequestId> = self.requests.iter().map(|(&request, &id)| (id, request)).collect();
        for order in verdict.actions {
            let after: Vec<RequestId> = order.after.iter().filter_map(|id| by_id.get(id).copied()).collect();
            let request = decision.request_after(order.to_action(cluster)?, &after);
            if let Some(id) = order.id {
                by_id.insert(id, request);
                self.requests.insert(request, id);
            }
        }
        if let Some(status) = verdict.status {
            decision.set_status(status);
        }
        Ok(())
    }

    fn notice(&mut self, notice: Notice, cluster: &Cluster, _: &mut Decision) -> PolicyResult {
        self.note_changes(cluster);
        if let Notice::Finished(request, outcome) = notice {
            self.mirror.finished.extend(self.requests.remove(&request).map(|id| Finished::new(id, outcome)));
        }
        Ok(())
    }
}
