//! [`Work`](super::Work) with its names resolved and its steps laid out flat, as the kernel runs it.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use super::{Draw, Mapping, Scheduling};
use crate::VmSpec;

/// Each takes about a kilobyte.
pub(crate) const MAX_LIVE_TASKS: u64 = 4_000_000;

#[derive(Clone, Copy)]
pub(crate) enum Op {
    Compute(Draw<f64>),
    Delay(Draw<f64>),
    Send {
        to: usize,
        bytes: Draw<f64>,
        background: bool,
    },
    Receive {
        from: usize,
        background: bool,
    },
    Access {
        disk: usize,
        is_write: bool,
        bytes: Draw<f64>,
        background: bool,
    },
    Delete {
        disk: usize,
        bytes: Draw<f64>,
    },
    Wait,
    /// Stands for the operations that this program asks for.
    Ask(usize),
    Repeat(u64),
    /// Goes back to this op while the innermost `Repeat` has turns left.
    Again(usize),
    Visit(usize),
    /// A transfer between the VM that is visited and the one before.
    Cross {
        bytes: Draw<f64>,
        is_outward: bool,
    },
    Return,
    /// Each of these three is ended by a `Release`.
    Hold {
        pool: usize,
        tokens: f64,
    },
    HoldMemory(Draw<f64>),
    HoldSeat,
    Release,
}

pub(crate) struct Task {
    pub name: String,
    pub target: usize,
    pub code: Vec<Op>,
    pub predecessors: usize,
    pub successors: Vec<usize>,
    /// Core-seconds done, and MiB.
    pub memory: Vec<(f64, f64)>,
    pub on_init: Vec<usize>,
    pub on_finish: Vec<usize>,
    pub on_error: Vec<usize>,
}

pub(crate) struct App {
    pub name: String,
    pub mapping: Mapping,
    pub tasks: Vec<Task>,
    pub records_tasks: bool,
}

pub(crate) struct Source {
    /// Each application with the sum of the shares up to it.
    pub mix: Vec<(usize, f64)>,
    pub start_s: f64,
    pub count: u64,
    /// Between arrivals, or a user's thinking.
    pub pause: Draw<f64>,
    pub users: Option<u32>,
    /// Whether the first arrival comes at the start, with no pause before it.
    pub is_prompt: bool,
}

/// A VM that work can run in.
pub(crate) struct Member {
    pub name: Arc<str>,
    pub scheduling: Scheduling,
    /// Unless the workload has it.
    pub spec: Option<Arc<VmSpec>>,
}

#[derive(Default)]
pub(crate) struct Program {
    pub members: Vec<Member>,
    /// The members that `on` can name together.
    pub targets: Vec<Range<usize>>,
    pub pools: Vec<(String, f64)>,
    pub programs: Vec<String>,
    pub apps: Vec<App>,
    pub sources: Vec<Source>,
}

pub(crate) type Names<'a> = BTreeMap<&'a str, usize>;

impl Program {
    /// Whether a submission can have several tasks.
    pub fn has_teams(&self) -> bool {
        self.apps.iter().any(|app| app.tasks.len() > 1)
    }

    /// What would need the parts of a run to share more than posts.
    pub fn obstacle_to_parts(&self) -> Option<&'static str> {
        let tasks = || self.apps.iter().flat_map(|app| &app.tasks);
        let obstacles = [
            (
                self.members.iter().any(|it| it.spec.as_ref().is_none_or(|spec| spec.host.is_none())),
                "VMs without `hosts` or `per_host`",
            ),
            (!self.pools.is_empty(), "pools"),
            (self.sources.iter().any(|source| source.users.is_some()), "closed arrivals"),
            (
                tasks()
                    .any(|task| [&task.on_init, &task.on_finish, &task.on_error].iter().any(|hooks| !hooks.is_empty())),
                "hooks",
            ),
            (tasks().flat_map(|task| &task.code).any(|op| matches!(op, Op::Visit(_))), "blocks on other VMs"),
        ];
        obstacles.into_iter().find(|obstacle| obstacle.0).map(|obstacle| obstacle.1)
    }
}
