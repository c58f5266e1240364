//! What the centre and the parts say to each other. Hosts have their numbers in the whole platform.

use std::collections::BTreeMap;
use std::sync::Arc;

use restow_sim::partition::{Conclusion, Emigrant, Letter, Post, Report, VmReport};
use restow_sim::{Action, HostId, Refusal};
use serde::{Deserialize, Serialize};

use super::merge::PartResult;

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Message {
    /// The next run, or with none the end of the batch.
    Job(Option<Job>),
    Reply(Reply),
    Directions(Directions),
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Job {
    pub id: String,
    pub scenario: usize,
    pub policy: String,
    pub seed: u64,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Reply {
    /// At a meeting.
    State(Report, Vec<News>),
    /// Its files are complete, and still staged.
    Finished(Box<PartResult>),
    /// The sizes of those files.
    Published(BTreeMap<String, u64>),
    Failed(String),
}

/// Of a migration between parts, by the number of its request.
#[derive(Clone, Serialize, Deserialize)]
pub(super) enum News {
    Described(u64, Box<VmReport>),
    Refused(u64, Refusal),
    /// The destination has the room booked, and is on.
    Ready(u64),
    /// It has crashed or shrunk since.
    Dropped(u64),
    /// None if the VM has ended.
    Left(u64, Option<Box<Emigrant>>),
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Directions {
    /// Do these, run up to this time, and meet.
    Meet(Vec<Instruction>, f64),
    /// Do these, and run to the end.
    Finish(Vec<Instruction>),
    Publish,
    /// The run is over, for good or ill.
    Stop,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Instruction {
    /// With the names of the VMs that the action refers to, in order.
    Act(u64, Action, Vec<Arc<str>>),
    Deliver(Post),
    Letter(Letter),
    /// Ends a request that the part's agents made of others.
    Conclude(u64, Conclusion),
    Describe(u64, Arc<str>),
    Reserve(u64, Box<VmReport>, HostId),
    Unreserve(u64),
    Abort(Arc<str>),
    Release(u64, Arc<str>),
    Adopt(u64, Box<Emigrant>),
}
