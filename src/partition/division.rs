//! Where the policy of a partitioned run does its deciding.

use restow_policies::Parts;

use crate::batch::Scenario;
use crate::experiment::PolicyEntry;

#[derive(PartialEq)]
pub(crate) enum Division {
    /// It only places VMs, which each part does for itself.
    Placing,
    /// Each part runs the agents of its own hosts.
    Agents,
    /// It runs on the first worker. If it has agents, this is why they cannot be in the parts.
    Central(Option<String>),
}

pub(super) fn parts_of(scenario: &Scenario<'_>) -> Parts {
    Parts { hosts: scenario.cut().parts.clone(), step_s: scenario.point.spec.partitions.step.0 }
}

impl Division {
    pub fn of(scenario: &Scenario<'_>, policy: &PolicyEntry) -> Self {
        match policy.config.has_agents_in(&parts_of(scenario), &scenario.hosts) {
            Some(Ok(())) => Self::Agents,
            Some(Err(why)) => Self::Central(Some(why)),
            None if policy.only_places() => Self::Placing,
            None => Self::Central(None),
        }
    }

    pub(super) fn is_central(&self) -> bool {
        matches!(self, Self::Central(_))
    }

    /// Whether the parts ever have anything to say to each other.
    pub(super) fn needs_meetings(&self, scenario: &Scenario<'_>) -> bool {
        *self != Self::Placing || scenario.has_teams()
    }
}
