//! Runs applications. Each task of a submission is a process that goes through its operations until one makes it wait.
//!
//! The other subsystems only queue [`Signal`]s for this one, so nothing in it is entered twice.

mod arrivals;
mod deadlock;
mod driven;
mod endings;
mod execute;
mod memory;
mod outcome;
mod pool;
mod post;

use std::collections::VecDeque;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use slab::Slab;
use smallvec::SmallVec;

use super::compute::Compute;
use super::transfers::Transfers;
use crate::agenda::Ticket;
use crate::messages::{Inbox, Signal};
use crate::random::Stream;
use crate::record::Tally;
use crate::units::Seconds;
use crate::work::program::{self, Program};
use crate::world::{Context, Scope};
use crate::{Cluster, HostId, RequestId, Settings, SimError, Size, VmId, VmSpec};
pub(crate) use driven::Drivers;
use pool::Pool;
pub use post::Post;

/// Far more than any real instant takes.
const MAX_OPS_PER_INSTANT: u64 = 50_000_000;

/// What a process is held up by.
#[derive(Clone, Copy, PartialEq)]
enum Block {
    Predecessors(usize),
    Activity(RequestId),
    Message(usize),
    Background,
    Pool(usize),
    /// Its VM is on no host that is on.
    Parked(usize),
}

#[derive(Clone)]
struct Process {
    submission: usize,
    task: usize,
    next_op: usize,
    block: Option<Block>,
    random: Stream,
    /// The members that it has come through, its home first.
    stations: SmallVec<[usize; 2]>,
    turns_left: SmallVec<[u64; 2]>,
    /// What each open block holds: a pool and an amount.
    held: SmallVec<[Option<(usize, f64)>; 2]>,
    /// The pool of the vCPU that it has while it computes under overlap.
    seat: Option<usize>,
    activities: SmallVec<[RequestId; 2]>,
    /// The tasks whose messages it has asked for and not got.
    awaited: SmallVec<[usize; 2]>,
    start_s: Option<f64>,
    /// Of the computations that are over, and the whole of the one under way.
    computed_s: f64,
    sent_bytes: f64,
}

#[derive(Clone)]
struct Submission {
    app: usize,
    number: u64,
    key: u64,
    arrival_s: f64,
    /// The closed source whose user waits for it.
    user_of: Option<u32>,
    /// For each task its home, and its process until it ends.
    tasks: Vec<(usize, Option<usize>)>,
    tasks_left: usize,
    /// Messages that have come and are not taken yet, by receiver and sender.
    mail: FxHashMap<(usize, usize), u32>,
}

#[derive(Clone)]
struct Activity {
    process: usize,
    /// The task that a message is for.
    recipient: Option<usize>,
}

/// The state of one member of the program.
#[derive(Clone, Default)]
struct Station {
    vm: Option<VmId>,
    parked: Vec<usize>,
    /// The processes at home here whose memory depends on their progress.
    growing: Vec<usize>,
    memory_check: Option<Ticket>,
}

#[derive(Clone)]
pub(crate) struct Applications {
    program: Arc<Program>,
    response_limit: Option<Seconds>,
    ready: VecDeque<usize>,
    processes: Slab<Process>,
    submissions: Slab<Submission>,
    activities: FxHashMap<RequestId, Activity>,
    stations: Vec<Station>,
    /// In a part of a run, the host of each member that is elsewhere.
    foreign_hosts: Vec<Option<HostId>>,
    /// The submissions with such members, by their numbers.
    spanning: FxHashMap<u64, usize>,
    station_of: FxHashMap<VmId, usize>,
    /// The program's, then the vCPUs and the memory of each station.
    pools: Vec<Pool>,
    /// For each target, how many VMs round robin has taken.
    turns: Vec<usize>,
    /// For each source, how many it has submitted.
    submitted: Vec<u64>,
    /// Stations where memory may now run out at another time.
    unchecked: Vec<usize>,
    /// For tasks in other parts.
    posts: Vec<Post>,
    requests_made: u64,
    submissions_made: u64,
    ops: (f64, u64),
    /// An instant, and how many submissions both came and ended in it.
    instant_endings: (f64, u64),
    tally: Tally,
}

/// What applications run on.
pub(crate) struct Services<'a, 'w> {
    pub cx: &'a mut Context<'w>,
    pub compute: &'a mut Compute,
    pub transfers: &'a mut Transfers,
    pub drivers: &'a mut Drivers,
}

/// The applications at work.
struct Runner<'a, 'w> {
    work: &'a mut Applications,
    cx: &'a mut Context<'w>,
    compute: &'a mut Compute,
    transfers: &'a mut Transfers,
    drivers: &'a mut Drivers,
}

impl Applications {
    pub fn new(program: Program, settings: &Settings, cluster: &Cluster, scope: &Scope) -> Self {
        let own = program.pools.iter().map(|pool| pool.1);
        Self {
            response_limit: settings.work.response_limit,
            ready: VecDeque::new(),
            processes: Slab::new(),
            submissions: Slab::new(),
            activities: FxHashMap::default(),
            stations: vec![Station::default(); program.members.len()],
            station_of: FxHashMap::default(),
            foreign_hosts: post::foreign_hosts(&program, cluster, scope),
            spanning: FxHashMap::default(),
            pools: own.chain(std::iter::repeat_n(0.0, 2 * program.members.len())).map(Pool::new).collect(),
            turns: vec![0; program.targets.len()],
            submitted: vec![0; program.sources.len()],
            unchecked: Vec::new(),
            posts: Vec::new(),
            requests_made: 0,
            submissions_made: 0,
            ops: (0.0, 0),
            instant_endings: (0.0, 0),
            tally: Tally::default(),
            program: Arc::new(program),
        }
    }

    /// The VMs that the applications bring along.
    pub fn own_vms(&self) -> Vec<Arc<VmSpec>> {
        let here = self.program.members.iter().enumerate().filter(|&(member, _)| self.abroad(member).is_none());
        here.filter_map(|(_, member)| member.spec.clone()).collect()
    }

    /// Whether any task gets its steps from a program.
    pub fn has_programs(&self) -> bool {
        !self.program.programs.is_empty()
    }

    #[inline]
    pub fn is_busy(&self, inbox: &Inbox) -> bool {
        !(inbox.signals.is_empty() && self.ready.is_empty())
    }

    /// Handles one signal, or runs one process until it waits.
    #[inline(never)]
    pub fn step(&mut self, services: Services<'_, '_>) -> Result<(), SimError> {
        self.on(services).step()
    }

    /// Lets the processes go on that waited for a VM to get a host, or to grow.
    #[inline(never)]
    pub fn notice_change_of(&mut self, vm: VmId, cluster: &Cluster) {
        let Some((&station, vm)) = self.station_of.get(&vm).zip(cluster.vm(vm)) else { return };
        self.size_pools(station, vm.size);
        for process in std::mem::take(&mut self.stations[station].parked) {
            self.wake(process);
        }
    }

    pub fn end_warm_up(&mut self) {
        self.tally = Tally::default();
    }

    /// Records what is still under way, unless some of it is in a deadlock. None if there are no applications.
    pub fn close(&mut self, services: Services<'_, '_>) -> Result<Option<Tally>, SimError> {
        self.on(services).close()
    }

    fn on<'a, 'w>(&'a mut self, services: Services<'a, 'w>) -> Runner<'a, 'w> {
        let Services { cx, compute, transfers, drivers } = services;
        Runner { work: self, cx, compute, transfers, drivers }
    }

    /// The VM of a station, unless there is none of that name now.
    fn vm_of(&mut self, station: usize, cluster: &mut Cluster) -> Option<VmId> {
        if let Some(vm) = self.stations[station].vm.filter(|&vm| cluster.vm(vm).is_some()) {
            return Some(vm);
        }
        let vm = cluster.find_vm(&self.program.members[station].name)?;
        let id = vm.id;
        self.size_pools(station, vm.size);
        cluster.live_mut(id).is_watched = true;
        self.stations[station].vm = Some(id);
        self.station_of.insert(id, station);
        Some(id)
    }

    fn seats_of(&self, station: usize) -> usize {
        self.program.pools.len() + 2 * station
    }

    fn memory_of(&self, station: usize) -> usize {
        self.seats_of(station) + 1
    }

    fn size_pools(&mut self, station: usize, size: Size) {
        for (pool, capacity) in
            [(self.seats_of(station), size.vcpus.ceil()), (self.memory_of(station), size.memory_mib)]
        {
            self.pools[pool].capacity = capacity;
            self.release(pool, 0.0);
        }
        self.recheck_memory(station);
    }

    fn task_of(&self, process: &Process) -> &program::Task {
        &self.program.apps[self.submissions[process.submission].app].tasks[process.task]
    }

    fn wake(&mut self, process: usize) {
        self.processes[process].block = None;
        self.ready.push_back(process);
    }
}

impl Runner<'_, '_> {
    fn step(&mut self) -> Result<(), SimError> {
        self.count_op()?;
        // Processes first, so that each submission's tasks queue for their vCPUs together.
        if let Some(process) = self.work.ready.pop_front() {
            return self.run_process(process);
        }
        match self.cx.inbox.signals.pop_front() {
            Some(Signal::Finished(request, outcome)) => self.end_activity(request, outcome),
            Some(Signal::Arrival { source, key }) => self.arrive_from(source, key)?,
            Some(Signal::Hook { app, key }) => self.submit_application(app as usize, key, None)?,
            Some(Signal::CheckMemory(station)) => self.check_memory(station),
            Some(Signal::Lost(vm)) => self.fail_processes_in(vm),
            None => {}
        }
        Ok(())
    }

    fn count_op(&mut self) -> Result<(), SimError> {
        let now_s = self.cx.now_s();
        let (instant_s, count) = self.work.ops;
        self.work.ops = (now_s, if instant_s == now_s { count + 1 } else { 0 });
        if count > MAX_OPS_PER_INSTANT {
            return Err(self.invalid_workload("its applications keep going without letting time pass".to_owned()));
        }
        Ok(())
    }

    fn invalid_workload(&self, problem: String) -> SimError {
        SimError::Workload { time_s: self.cx.now_s(), problem }
    }
}
