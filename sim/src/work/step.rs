//! One thing that a task does.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Draw;
use crate::units::{Bytes, Seconds};

/// Either one action, or a block of `steps` or of a routine to `run`. A block can repeat, go to another VM, and hold
/// tokens and memory meanwhile, in that order from the outside in.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Step {
    /// Do the work that takes one of the VM's own cores this long.
    pub compute: Option<Draw<Seconds>>,
    /// Let this time pass, using nothing.
    pub delay: Option<Draw<Seconds>>,
    /// Send this much `to` a task of the same application.
    pub send: Option<Draw<Bytes>>,
    /// The task that `send` sends to.
    pub to: Option<String>,
    /// Take the next message of this task.
    pub receive: Option<String>,
    /// Read this much from `disk`.
    pub read: Option<Draw<Bytes>>,
    /// Write this much to `disk`. The task fails if there is no room.
    pub write: Option<Draw<Bytes>>,
    /// Free this much of `disk`.
    pub delete: Option<Draw<Bytes>>,
    /// Left out, the first.
    pub disk: Option<String>,
    /// Go on without waiting for the send, receive, read or write.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub background: bool,
    /// Wait for all that is in the background, as the end of a task does.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub wait: bool,
    /// Do the steps that the program of this name asks for, until it has no more.
    pub program: Option<String>,
    /// The steps of a block.
    pub steps: Option<Vec<Step>>,
    /// The routine that makes a block.
    pub run: Option<String>,
    /// How often a block is done.
    pub times: Option<u64>,
    /// The group, or the VM, where a block is done.
    pub on: Option<String>,
    /// What is sent there first.
    pub request: Option<Draw<Bytes>>,
    /// What is sent back afterwards.
    pub reply: Option<Draw<Bytes>>,
    /// The pool that a block queues for.
    pub hold: Option<String>,
    /// How many of that pool's tokens it holds. Left out, one.
    pub tokens: Option<f64>,
    /// The memory of its VM that a block queues for.
    pub memory: Option<Draw<Bytes>>,
}

impl Step {
    /// A step with only [`compute`](Self#structfield.compute).
    pub fn compute(time: impl Into<Draw<Seconds>>) -> Self {
        Self { compute: Some(time.into()), ..Self::default() }
    }

    /// A step that sends to a task and waits until the data is there.
    pub fn send(amount: impl Into<Draw<Bytes>>, to: impl Into<String>) -> Self {
        Self { send: Some(amount.into()), to: Some(to.into()), ..Self::default() }
    }

    /// A step that waits for a task's next message.
    pub fn receive(from: impl Into<String>) -> Self {
        Self { receive: Some(from.into()), ..Self::default() }
    }

    /// A block that is done once, where the task is.
    pub fn block(steps: Vec<Self>) -> Self {
        Self { steps: Some(steps), ..Self::default() }
    }
}
