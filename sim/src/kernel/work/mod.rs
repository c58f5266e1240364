//! Runs applications. Each task of a submission is a process that goes through its operations until one makes it wait.
//!
//! The rest of the kernel only queues [`Signal`]s here, so nothing in it is entered twice.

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

use crate::agenda::Ticket;
use crate::random::Stream;
use crate::record::Tally;
use crate::work::program::{self, Program};
use crate::{HostId, Outcome, RequestId, SimError, Simulation, Size, VmId};
use pool::Pool;
pub use post::Post;

/// Marks the requests that processes make, which no policy knows of.
const OWN_REQUEST: u64 = 1 << 63;

/// Far more than any real instant takes.
const MAX_OPS_PER_INSTANT: u64 = 50_000_000;

pub(super) fn is_of_work(request: RequestId) -> bool {
    request.0 & OWN_REQUEST != 0
}

#[derive(Clone, Copy)]
pub(super) enum Signal {
    Finished(RequestId, Outcome),
    /// The turn of a user, or of an open source's only one, with the key of its random numbers.
    Arrival {
        source: u32,
        key: u64,
    },
    Hook {
        app: u32,
        key: u64,
    },
    CheckMemory(usize),
    /// A VM has ended, or lost its host.
    Lost(VmId),
}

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

struct Activity {
    process: usize,
    /// The task that a message is for.
    recipient: Option<usize>,
}

/// The state of one member of the program.
#[derive(Default)]
struct Station {
    vm: Option<VmId>,
    parked: Vec<usize>,
    /// The processes at home here whose memory depends on their progress.
    growing: Vec<usize>,
    memory_check: Option<Ticket>,
}

pub(super) struct Engine {
    program: Arc<Program>,
    signals: VecDeque<Signal>,
    ready: VecDeque<usize>,
    processes: Slab<Process>,
    submissions: Slab<Submission>,
    activities: FxHashMap<RequestId, Activity>,
    /// By process.
    driven: FxHashMap<usize, driven::Driven>,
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
    /// Whether any task so far has had memory that follows its progress.
    pub has_growing_memory: bool,
    requests_made: u64,
    submissions_made: u64,
    ops: (f64, u64),
    /// An instant, and how many submissions both came and ended in it.
    instant_endings: (f64, u64),
    pub tally: Tally,
}

impl Engine {
    pub fn new(program: Program) -> Self {
        let own = program.pools.iter().map(|pool| pool.1);
        Self {
            signals: VecDeque::new(),
            ready: VecDeque::new(),
            processes: Slab::new(),
            submissions: Slab::new(),
            activities: FxHashMap::default(),
            driven: FxHashMap::default(),
            stations: program.members.iter().map(|_| Station::default()).collect(),
            station_of: FxHashMap::default(),
            foreign_hosts: Vec::new(),
            spanning: FxHashMap::default(),
            pools: own.chain(std::iter::repeat_n(0.0, 2 * program.members.len())).map(Pool::new).collect(),
            turns: vec![0; program.targets.len()],
            submitted: vec![0; program.sources.len()],
            unchecked: Vec::new(),
            has_growing_memory: false,
            requests_made: 0,
            submissions_made: 0,
            ops: (0.0, 0),
            instant_endings: (0.0, 0),
            tally: Tally::default(),
            program: Arc::new(program),
        }
    }

    #[inline]
    pub fn is_busy(&self) -> bool {
        !(self.signals.is_empty() && self.ready.is_empty())
    }

    pub fn signal(&mut self, signal: Signal) {
        self.signals.push_back(signal);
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

impl Simulation<'_> {
    /// Handles one signal, or runs one process until it waits.
    #[inline(never)]
    pub(super) fn do_work(&mut self) -> Result<(), SimError> {
        self.count_op()?;
        // Processes first, so that each submission's tasks queue for their vCPUs together.
        if let Some(process) = self.work.ready.pop_front() {
            return self.run_process(process);
        }
        match self.work.signals.pop_front() {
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
        let (now_s, (instant_s, count)) = (self.cluster.now_s, self.work.ops);
        self.work.ops = (now_s, if instant_s == now_s { count + 1 } else { 0 });
        if count > MAX_OPS_PER_INSTANT {
            return Err(self.invalid_workload("its applications keep going without letting time pass".to_owned()));
        }
        Ok(())
    }

    /// Lets the processes go on that waited for a VM to get a host, or to grow.
    #[inline(never)]
    pub(super) fn notice_change_of(&mut self, vm: VmId) {
        let Some((&station, vm)) = self.work.station_of.get(&vm).zip(self.cluster.vm(vm)) else { return };
        self.work.size_pools(station, vm.size);
        std::mem::take(&mut self.work.stations[station].parked).into_iter().for_each(|process| self.work.wake(process));
    }

    /// The VM of a station, unless there is none of that name now.
    fn vm_of(&mut self, station: usize) -> Option<VmId> {
        if let Some(vm) = self.work.stations[station].vm.filter(|&vm| self.cluster.vm(vm).is_some()) {
            return Some(vm);
        }
        let vm = self.cluster.find_vm(&self.work.program.members[station].name)?;
        let id = vm.id;
        self.work.size_pools(station, vm.size);
        self.cluster.live_mut(id).is_watched = true;
        self.work.stations[station].vm = Some(id);
        self.work.station_of.insert(id, station);
        Some(id)
    }
}
