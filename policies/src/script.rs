//! `script`: does what it is told, when it is told.

use std::collections::VecDeque;
use std::sync::Arc;

use restow_sim::{
    Action, Cluster, Decision, HostId, Notice, Parameters, Policy, PolicyResult, RequestId, VmId, VmSpec,
};

/// One line of a script. VMs go by name, because they need not exist yet.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each is the action of the same name")]
pub enum Command {
    Migrate { vm: String, to: HostId },
    Start { vm: String, on: HostId },
    Suspend { vm: String },
    Resume { vm: String },
    ShutDown { vm: String },
    SetCap { vm: String, cores: Option<f64> },
    SetPriority { vm: String, priority: f64 },
    Pin { vm: String, cores: Vec<u32> },
    Create { spec: Arc<VmSpec> },
    Destroy { vm: String },
    Save { vm: String, disk: usize },
    Restore { vm: String },
    SetParameters { vm: String, parameters: Parameters },
    PowerOn { host: HostId },
    PowerOff { host: HostId },
}

impl Command {
    fn into_action(self, cluster: &Cluster) -> Action {
        // The simulator refuses and counts a command for a VM that is not there.
        let id = |name: String| cluster.find_vm(&name).map_or(VmId::NONE, |vm| vm.id());
        match self {
            Self::Migrate { vm, to } => Action::Migrate { vm: id(vm), to },
            Self::Start { vm, on } => Action::Start { vm: id(vm), on },
            Self::Suspend { vm } => Action::Suspend { vm: id(vm) },
            Self::Resume { vm } => Action::Resume { vm: id(vm) },
            Self::ShutDown { vm } => Action::ShutDown { vm: id(vm) },
            Self::SetCap { vm, cores } => Action::SetCap { vm: id(vm), cores },
            Self::SetPriority { vm, priority } => Action::SetPriority { vm: id(vm), priority },
            Self::Pin { vm, cores } => Action::Pin { vm: id(vm), cores },
            Self::Create { spec } => Action::Create { spec },
            Self::Destroy { vm } => Action::Destroy { vm: id(vm) },
            Self::Save { vm, disk } => Action::Save { vm: id(vm), disk },
            Self::Restore { vm } => Action::Restore { vm: id(vm) },
            Self::SetParameters { vm, parameters } => Action::SetParameters { vm: id(vm), parameters },
            Self::PowerOn { host } => Action::PowerOn { host },
            Self::PowerOff { host } => Action::PowerOff { host },
        }
    }
}

/// A policy that carries out timed commands. It places VMs by first fit.
pub struct Script {
    commands: VecDeque<(f64, Command)>,
    /// Later commands wait for this, since they may name the VM that it makes.
    creating: Option<RequestId>,
}

impl Script {
    /// Takes commands with their times in seconds. Those of one instant keep their order.
    pub fn new(mut commands: Vec<(f64, Command)>) -> Self {
        commands.sort_by(|a, b| a.0.total_cmp(&b.0));
        Self { commands: commands.into(), creating: None }
    }

    fn catch_up(&mut self, cluster: &Cluster, decision: &mut Decision) {
        while let Some((_, command)) = self.commands.pop_front_if(|next| next.0 <= cluster.now_s()) {
            let creates = matches!(command, Command::Create { .. });
            let request = decision.request(command.into_action(cluster));
            if creates {
                self.creating = Some(request);
                return;
            }
        }
        if let Some(&(time_s, _)) = self.commands.front() {
            decision.wake_at(time_s, 0);
        }
    }
}

impl Policy for Script {
    fn start(&mut self, cluster: &Cluster, decision: &mut Decision) -> PolicyResult {
        self.catch_up(cluster, decision);
        Ok(())
    }

    fn notice(&mut self, notice: Notice, cluster: &Cluster, decision: &mut Decision) -> PolicyResult {
        if matches!(notice, Notice::Timer(_))
            || matches!(notice, Notice::Finished(request, _) if self.creating == Some(request))
        {
            self.catch_up(cluster, decision);
        }
        Ok(())
    }
}
