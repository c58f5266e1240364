//! `recorded`: starts each VM where the traced cluster ran it, as a baseline.

use restow_sim::{Policy, PolicyResult};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{PolicyKind, Setup};

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Recorded {}

impl PolicyKind for Recorded {
    fn check(&self, setup: &Setup<'_>) -> PolicyResult {
        if setup.has_recorded_hosts {
            Ok(())
        } else {
            Err("`recorded` needs a trace that says where its VMs ran, on that trace's own machines".into())
        }
    }

    fn build(&self, _: &Setup<'_>) -> PolicyResult<Box<dyn Policy>> {
        Ok(Box::new(Self {}))
    }
}

impl Policy for Recorded {
    fn follows_the_record(&self) -> bool {
        true
    }
}
