//! Common kinds of application.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Draw, Step, TaskSpec};
use crate::SettingError;
use crate::units::{Bytes, Seconds};

/// All-to-all needs the square of this in steps.
const MAX_TALKING_TASKS: u32 = 1024;
const MAX_TASKS: u32 = 1_000_000;

/// Who talks to whom.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Pattern {
    /// Each task computes on its own.
    ParameterSweep,
    /// Each computes, sends to every other, and waits for every other.
    AllToAll,
    /// The first sends to every other, and all compute.
    Scatter,
    /// All but the last compute and send to the last, which then computes.
    Workflow,
    /// One request computes on each tier and calls the next.
    MultiTier,
}

/// An application by a common pattern. Its tasks are called by their numbers from 0.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Template {
    /// The pattern.
    pub kind: Pattern,
    /// How many, unless it has tiers.
    pub tasks: Option<u32>,
    /// The work of one task in one round, unless it has tiers.
    pub compute: Option<Draw<Seconds>>,
    /// Of each message.
    pub bytes: Option<Draw<Bytes>>,
    /// How often all of it is done. Left out, once.
    pub rounds: Option<u64>,
    /// From the front to the back.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub tiers: Vec<Tier>,
}

/// One tier of a multi-tier application.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Tier {
    /// Its group of VMs.
    pub on: String,
    /// Its work for one request.
    pub compute: Draw<Seconds>,
}

impl Tier {
    /// A tier on this group.
    pub fn new(on: impl Into<String>, compute: Draw<Seconds>) -> Self {
        Self { on: on.into(), compute }
    }
}

impl Template {
    /// A template of any pattern but [`Pattern::MultiTier`], for one round.
    pub fn new(kind: Pattern, tasks: u32, compute: Draw<Seconds>, bytes: Draw<Bytes>) -> Self {
        Self { kind, tasks: Some(tasks), compute: Some(compute), bytes: Some(bytes), rounds: None, tiers: Vec::new() }
    }

    fn task(&self, number: u32, steps: Vec<Step>) -> TaskSpec {
        TaskSpec::new(number.to_string(), vec![Step { times: self.rounds, ..Step::block(steps) }])
    }

    pub(super) fn expand(&self) -> Result<Vec<TaskSpec>, SettingError> {
        let missing = |key: &str| SettingError::new(key, "is missing");
        let bytes = self
            .bytes
            .or((self.kind == Pattern::ParameterSweep).then_some(Bytes(0.0).into()))
            .ok_or_else(|| missing("bytes"))?;
        if self.kind == Pattern::MultiTier {
            let (front, back) = self
                .tiers
                .split_first()
                .filter(|(_, back)| back.len() < 16)
                .ok_or(SettingError::new("tiers", "needs 1 to 16 tiers"))?;
            if self.tasks.is_some() || self.compute.is_some() {
                return Err(SettingError::new("tiers", "stand in place of `tasks` and `compute`"));
            }
            let steps_of =
                |tier: &Tier, call: Option<Step>| [Step::compute(tier.compute)].into_iter().chain(call).collect();
            let calls = back.iter().rfold(None, |call, tier| {
                Some(Step {
                    on: Some(tier.on.clone()),
                    request: Some(bytes),
                    reply: Some(bytes),
                    ..Step::block(steps_of(tier, call))
                })
            });
            return Ok(vec![TaskSpec { on: Some(front.on.clone()), ..self.task(0, steps_of(front, calls)) }]);
        }
        if !self.tiers.is_empty() {
            return Err(SettingError::new("tiers", "belong to the kind `multi-tier`"));
        }
        let count = self.tasks.ok_or_else(|| missing("tasks"))?;
        let work = self.compute.ok_or_else(|| missing("compute"))?;
        let most = if self.kind == Pattern::AllToAll { MAX_TALKING_TASKS } else { MAX_TASKS };
        SettingError::unless((1..=most).contains(&count), "tasks", &format!("from 1 to {most}"), count.into())?;
        let steps_of = |own: u32| -> Vec<Step> {
            let others = || (0..count).filter(move |&other| other != own).map(|other| other.to_string());
            let sends = others().map(|other| Step { background: true, ..Step::send(bytes, other) });
            let compute = [Step::compute(work)];
            let wait = [Step { wait: true, ..Step::default() }];
            match self.kind {
                Pattern::AllToAll => {
                    compute.into_iter().chain(sends).chain(others().map(Step::receive)).chain(wait).collect()
                }
                Pattern::Scatter if own == 0 => sends.chain(wait).chain(compute).collect(),
                Pattern::Scatter => [Step::receive("0")].into_iter().chain(compute).collect(),
                Pattern::Workflow if own == count - 1 => others().map(Step::receive).chain(compute).collect(),
                Pattern::Workflow => compute.into_iter().chain([Step::send(bytes, (count - 1).to_string())]).collect(),
                Pattern::ParameterSweep | Pattern::MultiTier => compute.into(),
            }
        };
        Ok((0..count).map(|own| self.task(own, steps_of(own))).collect())
    }
}
