//! `external`: a policy in any language, as a child process that speaks JSON lines.

mod child;
mod protocol;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use restow_sim::units::Seconds;
use restow_sim::{Cluster, Decision, Host, HostId, Notice, Policy, PolicyResult, RequestId, SettingError, Vm};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use crate::placement::{Placement, Placer};
use crate::{PolicyKind, Setup};
use child::Child;
use protocol::{Changes, Choice, Finished, Hello, Mirror, VERSION, Verdict, host_named};

const PYTHON_HELPER: &str = include_str!("../../python/restow_policy.py");

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct External {
    command: Vec<String>,
    directory: PathBuf,
    #[serde(default = "default_period")]
    period: Seconds,
    #[serde(default = "default_period")]
    timeout: Seconds,
    #[serde(default)]
    placement: Placement,
    #[serde(default)]
    params: Map<String, Value>,
}

fn default_period() -> Seconds {
    Seconds(30.0)
}

impl PolicyKind for External {
    const PATH_KEYS: &'static [&'static str] = &["directory"];

    fn validate(&self) -> Result<(), SettingError> {
        SettingError::period("period", self.period.0)?;
        SettingError::period("timeout", self.timeout.0)?;
        if self.command.is_empty() { Err(SettingError::new("command", "must name a program")) } else { Ok(()) }
    }

    fn files(&self) -> Vec<PathBuf> {
        self.command.iter().map(|word| self.directory.join(word)).filter(|path| path.is_file()).collect()
    }

    fn program(&self) -> Option<String> {
        Some(self.command.join(" "))
    }

    fn build(&self, setup: &Setup<'_>) -> PolicyResult<Box<dyn Policy>> {
        let helper = tempfile::tempdir()?;
        std::fs::write(helper.path().join("restow_policy.py"), PYTHON_HELPER)?;
        let python_path = std::env::var_os("PYTHONPATH").unwrap_or_default();
        let python_path = std::env::split_paths(&python_path)
            .filter(|path| !path.as_os_str().is_empty())
            .chain([helper.path().to_owned()]);
        let local = std::path::absolute(self.directory.join(&self.command[0]))?;
        let mut command =
            Command::new(if self.command[0].contains('/') { local } else { self.command[0].clone().into() });
        command
            .args(&self.command[1..])
            .current_dir(std::path::absolute(self.directory.join("."))?)
            .env("PYTHONPATH", std::env::join_paths(python_path)?);
        let child =
            Child::spawn(&mut command).map_err(|error| format!("`{}` cannot be started: {error}", self.command[0]))?;

        let mut running = Running {
            child,
            _helper: helper,
            timeout: Duration::try_from_secs_f64(self.timeout.0.min(1e9))?,
            period_s: self.period.0,
            placer: Some(Placer::new(self.placement, setup)),
            mirror: Mirror::default(),
            requests: BTreeMap::new(),
        };
        let hello: Hello = running.ask(&json!({ "type": "hello", "protocol": VERSION, "name": setup.name, "seed": setup.seed, "params": self.params }))?;
        if hello.protocol != VERSION {
            return Err(
                format!("the program speaks protocol {}, and this restow speaks {VERSION}", hello.protocol).into()
            );
        }
        running.placer.take_if(|_| hello.places);
        Ok(Box::new(running))
    }
}

struct Running {
    child: Child,
    _helper: tempfile::TempDir,
    timeout: Duration,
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
    fn ask<T: DeserializeOwned>(&mut self, question: &impl Serialize) -> PolicyResult<T> {
        let line = self.child.ask(serde_json::to_string(question)?, self.timeout)?;
        let shown = || line.trim().chars().take(200).collect::<String>();
        Ok(serde_json::from_str(&line)
            .map_err(|error| format!("the program's answer is not valid ({error}): {}", shown()))?)
    }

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
            self.ask(&Question { r#type: "place", time_s: cluster.now_s(), vm: Some(vm.name()), changes })?;
        Ok(choice.host.map(|name| host_named(&name, cluster)).transpose()?)
    }

    fn period_s(&self) -> Option<f64> {
        Some(self.period_s)
    }

    fn review(&mut self, cluster: &Cluster, decision: &mut Decision) -> PolicyResult {
        self.note_changes(cluster);
        let changes = self.mirror.catch_up(cluster, None);
        let verdict: Verdict = self.ask(&Question { r#type: "review", time_s: cluster.now_s(), vm: None, changes })?;
        let mut by_id: BTreeMap<u64, RequestId> = self.requests.iter().map(|(&request, &id)| (id, request)).collect();
        for order in verdict.actions {
            let after: Vec<RequestId> = order.after.iter().filter_map(|id| by_id.get(id).copied()).collect();
            let request = decision.request_after(order.to_action(cluster)?, &after);
            if let Some(id) = order.id {
                by_id.insert(id, request);
                self.requests.insert(request, id);
            }
        }
        verdict.status.into_iter().for_each(|status| decision.set_status(status));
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
