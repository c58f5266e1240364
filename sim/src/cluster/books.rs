//! Changes to the cluster that keep its sums, queue and indexes true.

use super::search::Indexes;
use super::{Sharing, Use};
use crate::{Basis, Cluster, Host, HostId, HostState, Resources, Vm, VmId, VmState};

const UNSHARED: u8 = 1;
const UNINDEXED: u8 = 2;
const UNREVIEWED: u8 = 4;
const OVERLOADED: u8 = 8;
const UNSEEN: u8 = 16;

/// With fewer VMs than this, solving a host in full costs little, and sums it afresh.
const CROWD: usize = 4;

/// With this many, it pays to avoid that for a migration too.
const THRONG: usize = 16;

/// How many places ahead on a list a host is asked into the cache.
const READ_AHEAD: usize = 8;

/// Work that changes have left to do. A host is on each list at most once.
#[derive(Default)]
pub(crate) struct WorkLists {
    /// Watched VMs that have started or stopped running, or changed their host or size.
    pub relocated: std::collections::VecDeque<VmId>,
    /// Hosts whose CPU must be shared out again before time moves on.
    pub unshared: Vec<HostId>,
    /// Hosts that the indexes must look at before a policy next reads them.
    unindexed: Vec<HostId>,
    /// Hosts that the policy's next review is told about.
    pub(super) unreviewed: Vec<HostId>,
    /// Hosts that its next call of any kind is told about.
    pub(super) unseen: Vec<HostId>,
    /// Hosts that may now admit a waiting VM.
    pub freed: Vec<HostId>,
    /// VMs to offer to the policy whether or not a host has gained room.
    pub unoffered: Vec<VmId>,
}

impl WorkLists {
    #[inline]
    fn mark(&mut self, host: &mut Host) {
        self.mark_unshared(host);
        self.mark_changed(host);
    }

    #[inline]
    fn mark_unshared(&mut self, host: &mut Host) {
        if host.marks & UNSHARED == 0 {
            self.unshared.push(host.id);
            host.marks |= UNSHARED;
        }
    }

    /// Notes a change that a policy can see.
    #[inline]
    pub(super) fn mark_changed(&mut self, host: &mut Host) {
        if host.marks & UNINDEXED == 0 {
            self.unindexed.push(host.id);
            host.marks |= UNINDEXED;
        }
    }
}

/// What a host's VMs and tasks add up to.
pub(crate) struct Sums {
    pub demand_mhz: f64,
    pub seen_mhz: f64,
    pub booked: Resources,
    pub used_mib: f64,
}

/// What a VM was to its host's sharing before a change.
struct Former {
    seats: [Option<HostId>; 2],
    was_steady: bool,
    /// What it wanted. None if that was not all there was to it.
    wanted_mhz: Option<f64>,
}

impl Host {
    pub(crate) fn mark_shared(&mut self) {
        self.marks &= !UNSHARED;
    }
}

impl Cluster {
    /// Notes that something about a host has changed.
    pub(crate) fn touch(&mut self, host: HostId) {
        let host = &mut self.hosts[host.index()];
        host.sharing = Sharing::General;
        self.lists.mark(host);
    }

    pub(crate) fn add_vm(&mut self, mut vm: Vm) {
        self.rules.enrol(&mut vm);
        vm.memory_booked_mib = vm.memory_booked_mib.max(self.rules.floor_of(&vm).memory_mib);
        if let Some(monitor) = &mut self.monitor {
            vm.await_reading();
            monitor.watch(&vm, self.now_s);
        }
        let id = vm.id;
        if let Some(by_name) = self.vms_by_name.get_mut() {
            by_name.insert(vm.spec.name.clone(), id);
        }
        while self.vms.len() < id.index() {
            let mut vacant = Vm::new(VmId::NONE, vm.spec.clone(), 1.0, 0.0);
            vacant.exists = false;
            self.vms.push(vacant);
        }
        match self.vms.get_mut(id.index()) {
            Some(vacant) => *vacant = vm,
            None => self.vms.push(vm),
        }
        self.vm_count += 1;
        self.lists.unoffered.push(id);
        self.touch_rules(Some(id), [None; 2]);
    }

    /// Removes a VM that is on no host.
    pub(crate) fn remove_vm(&mut self, id: VmId) {
        self.book(id, -1.0);
        self.queue.remove(id);
        let vm = &mut self.vms[id.index()];
        vm.exists = false;
        if let Some(by_name) = self.vms_by_name.get_mut()
            && by_name.get(vm.name()) == Some(&id)
        {
            by_name.remove(vm.name());
        }
        self.vm_count -= 1;
    }

    /// Sets the demand of the VM in a slot, if it is steady. Most events of a replay end here.
    #[inline]
    pub(crate) fn set_steady_usage(&mut self, slot: u32, cores: f64, memory_mib: Option<f64>) -> bool {
        let Some(vm) = self.vms.get_mut(slot as usize) else { return false };
        let Some(host) = vm.steady_on else { return false };
        let host = &mut self.hosts[host.index()];
        vm.settle_steady(self.now_s);
        let (old_mhz, new_mhz) = (vm.trace_mhz, cores * vm.core_mhz);
        if old_mhz.max(new_mhz) > vm.ceiling_mhz {
            self.shortfall.count_slow_cores(vm, host, -1.0);
            vm.trace_mhz = new_mhz;
            self.shortfall.count_slow_cores(vm, host, 1.0);
        }
        // Assumes that the host has enough. If not, sharing it out corrects this before time moves.
        (vm.trace_mhz, vm.served_mhz) = (new_mhz, new_mhz.min(vm.ceiling_mhz));
        host.wanted_mhz += vm.served_mhz - old_mhz.min(vm.ceiling_mhz);
        host.demand_mhz += new_mhz - old_mhz;
        self.demand_mhz += new_mhz - old_mhz;
        let memory_mib = memory_mib.filter(|_| self.admission.memory == Basis::Use);
        if let Some(monitor) = &mut self.monitor {
            let served_mhz = vm.served_mhz;
            monitor.record(slot as usize, self.now_s, |old| {
                if let Some(used_mib) = memory_mib {
                    vm.report_memory(memory_mib);
                    host.used_mib += used_mib - old.memory_mib;
                }
                Use { demand_mhz: new_mhz, served_mhz, memory_mib: memory_mib.unwrap_or(old.memory_mib) }
            });
            self.lists.mark_unshared(host);
            return true;
        }
        if self.admission.cpu == Basis::Use {
            host.booked.cpu_mhz += new_mhz - old_mhz;
        }
        if let Some(used_mib) = memory_mib {
            vm.report_memory(memory_mib);
            host.booked.memory_mib += used_mib - std::mem::replace(&mut vm.memory_booked_mib, used_mib);
        }
        self.lists.mark(host);
        true
    }

    /// Changes anything about a VM, its host and destination included.
    pub(crate) fn alter<T>(&mut self, id: VmId, change: impl FnOnce(&mut Vm) -> T) -> T {
        let former = self.former(id);
        self.book(id, -1.0);
        let (now_s, admission) = (self.now_s, self.admission);
        let vm = &mut self.vms[id.index()];
        let (old_host, old_destination, old_state) = (vm.host, vm.destination(), vm.state);
        let (old_booking, old_size) = (vm.booking(&admission), vm.size);
        let ran_on = vm.runs_on();
        vm.settle(now_s);
        let result = change(vm);
        if vm.is_watched && (ran_on, old_host, old_size) != (vm.runs_on(), vm.host, vm.size) {
            self.lists.relocated.push_back(id);
        }

        (vm.steady_on, vm.served_mhz) = (None, 0.0);
        if vm.state == VmState::Running && vm.extras().is_withheld {
            vm.extras_mut().is_withheld = false;
        }
        vm.update_task_demand(&self.hosts);
        if !vm.is_measured() {
            vm.await_reading();
        }
        let vm = &self.vms[id.index()];
        let booked_mib = self.memory_mib_of(vm, self.seen_memory_mib(vm));
        let vm = &mut self.vms[id.index()];
        vm.memory_booked_mib = booked_mib;
        let (old_seats, seats) = ([old_host, old_destination], [vm.host, vm.destination()]);
        let bears_on_rules = (old_seats, old_state, old_size) != (seats, vm.state, vm.size);
        if vm.host != old_host {
            if vm.extras().pinned.is_some() {
                vm.extras_mut().pinned = None;
            }
            self.placed_count = self.placed_count + usize::from(vm.host.is_some()) - usize::from(old_host.is_some());
            relist(&mut self.hosts, id, old_host, vm.host, |host| &mut host.vms);
        }
        if vm.destination() != old_destination {
            relist(&mut self.hosts, id, old_destination, vm.destination(), |host| &mut host.incoming);
        }
        match (old_state == VmState::Waiting, vm.state == VmState::Waiting) {
            (false, true) => {
                vm.history.waiting_since_s = now_s;
                self.lists.unoffered.push(id);
            }
            (true, false) => {
                vm.history.waited_s += now_s - vm.history.waiting_since_s;
                self.queue.remove(id);
            }
            (true, true) if self.queue.contains(id) => {
                let booking = vm.booking(&admission);
                self.queue.put(id, self.indexes.profile(booking));
                if old_booking.has_more_than(booking) {
                    self.lists.unoffered.push(id);
                }
            }
            _ => {}
        }
        vm.tidy();
        self.book(id, 1.0);
        self.note_change_for_sharing(id, &former);
        self.gauge(id);
        if bears_on_rules {
            self.touch_rules(Some(id), old_seats);
            self.touch_rules(None, seats);
        }
        result
    }

    /// The memory that a VM takes on its hosts, if it uses this much.
    fn memory_mib_of(&self, vm: &Vm, used_mib: Option<f64>) -> f64 {
        if matches!(vm.extras().image, Some(super::Image::Stored { .. })) {
            return 0.0;
        }
        let used_mib = used_mib.filter(|_| self.admission.memory == Basis::Use);
        used_mib.unwrap_or(vm.size.memory_mib).max(self.rules.floor_of(vm).memory_mib)
    }

    fn former(&self, id: VmId) -> Former {
        let vm = self.live(id);
        let wanted_mhz = match vm.host {
            Some(_) if vm.steady_on.is_some() => Some(vm.trace_mhz.min(vm.ceiling_mhz)),
            Some(host) if vm.extras().is_alone() => Some(vm.bound_mhz(self.host(host))),
            _ => None,
        };
        Former { seats: [vm.host, vm.destination()], was_steady: vm.steady_on.is_some(), wanted_mhz }
    }

    /// On a crowded host that has only steady VMs, one more or less is like a change of demand. So is nearly any change
    /// on a thronged host that has enough CPU. Any other host that the VM was or is on has to be solved in full.
    fn note_change_for_sharing(&mut self, id: VmId, former: &Former) {
        let vm = &mut self.vms[id.index()];
        let is_simple = |host: &Host| host.vms.len() >= CROWD && host.sharing.is_all_steady();
        let adjust = |host: &mut Host, is_possible: bool| {
            let has_enough = matches!(host.sharing, Sharing::Uncontended { .. } | Sharing::Adjusted);
            let is_adjusted = is_possible && has_enough && host.vms.len() >= THRONG && host.state == HostState::On;
            host.sharing = if is_adjusted { Sharing::Adjusted } else { Sharing::General };
            is_adjusted
        };
        if let Some(host) = former.seats[0].map(|host| &mut self.hosts[host.index()]) {
            if former.was_steady && is_simple(host) || adjust(host, former.wanted_mhz.is_some()) {
                host.wanted_mhz -= former.wanted_mhz.unwrap_or(0.0);
                host.unsteady_vms -= u32::from(!former.was_steady);
            }
        }
        for destination in [former.seats[1], vm.destination()].into_iter().flatten() {
            adjust(&mut self.hosts[destination.index()], true);
        }
        let Some(host) = vm.host.map(|host| &mut self.hosts[host.index()]) else { return };
        if is_simple(host) {
            vm.review_steadiness(host);
        }
        if vm.steady_on.is_some() {
            vm.served_mhz = vm.trace_mhz.min(vm.ceiling_mhz);
            host.wanted_mhz += vm.served_mhz;
        } else if adjust(host, vm.extras().is_alone()) {
            vm.review_steadiness(host);
            vm.served_mhz = vm.bound_mhz(host);
            host.wanted_mhz += vm.served_mhz;
            host.unsteady_vms += u32::from(vm.steady_on.is_none());
        }
    }

    /// Adds a VM to the sums that it belongs in, or with a sign of -1 takes it out.
    fn book(&mut self, id: VmId, sign: f64) {
        self.count_use(id, sign);
        let vm = &self.vms[id.index()];
        let booking = vm.booking(&self.admission) * sign;
        for (host, seen_mhz) in [(vm.host, vm.load().cpu_mhz * sign), (vm.destination(), 0.0)] {
            if let Some(host) = host.map(|host| &mut self.hosts[host.index()]) {
                host.booked += booking;
                host.seen_mhz += seen_mhz;
                self.lists.mark_changed(host);
            }
        }
    }

    /// The same for the sums of what is really used.
    pub(super) fn count_use(&mut self, id: VmId, sign: f64) {
        let vm = &self.vms[id.index()];
        self.shortfall.count(vm, vm.host.map(|host| &self.hosts[host.index()]), sign);
        self.demand_mhz += vm.present_mhz() * sign;
        let used_mib = self.monitor.as_ref().map_or(0.0, |_| self.memory_mib_of(vm, vm.memory_used_mib()) * sign);
        for (host, demand_mhz) in [(vm.host, vm.claim_mhz() * sign), (vm.destination(), 0.0)] {
            if let Some(host) = host.map(|host| &mut self.hosts[host.index()]) {
                host.demand_mhz += demand_mhz;
                host.used_mib += used_mib;
                self.lists.mark_unshared(host);
            }
        }
    }

    /// Changes the speed of a host's cores.
    pub(crate) fn set_core_mhz(&mut self, id: HostId, core_mhz: f64) {
        let host = &mut self.hosts[id.index()];
        for vm in &host.vms {
            self.shortfall.count_slow_cores(&self.vms[vm.index()], host, -1.0);
        }
        host.add_own_demand(host.tasks.len() as f64 * (core_mhz - host.core_mhz));
        host.core_mhz = core_mhz;
        for vm in &host.vms {
            self.shortfall.count_slow_cores(&self.vms[vm.index()], host, 1.0);
        }
        host.resize(host.cores, host.memory_mib, &self.admission);
    }

    /// A host's demand and bookings, summed afresh.
    pub(crate) fn sums_of(&self, host: &Host) -> Sums {
        let own_mhz = host.tasks.len() as f64 * host.core_mhz;
        let mut sums = Sums { demand_mhz: own_mhz, seen_mhz: own_mhz, booked: Resources::default(), used_mib: 0.0 };
        let hides_memory = self.monitor.is_some() && self.admission.memory == Basis::Use;
        for (position, &vm) in host.incoming.iter().chain(&host.vms).enumerate() {
            let vm = self.live(vm);
            if position >= host.incoming.len() {
                sums.demand_mhz += vm.claim_mhz();
                sums.seen_mhz += vm.load().cpu_mhz;
            }
            sums.booked += vm.booking(&self.admission);
            sums.used_mib +=
                if hides_memory { self.memory_mib_of(vm, vm.memory_used_mib()) } else { vm.memory_booked_mib };
        }
        sums
    }

    /// Brings what a policy reads up to date, and lists the hosts that may admit a waiting VM.
    pub(crate) fn refresh(&mut self) {
        if self.indexes.has_shown_changes() {
            self.show_changes();
            let gained = self.indexes.take_shown_gains();
            if self.queue.len() > 0 {
                self.lists.freed.extend(gained);
            }
        } else {
            self.index_changes(Indexes::update);
        }
    }

    /// Brings the same up to date for a reader from outside. Which hosts have gained room is still judged from one
    /// [`refresh`](Self::refresh) to the next, so that looking cannot change a run.
    pub(crate) fn show_changes(&mut self) {
        self.index_changes(|indexes, host| {
            indexes.show(host);
            false
        });
    }

    /// `update` returns whether the host has gained room.
    #[inline]
    fn index_changes(&mut self, update: impl Fn(&mut Indexes, &Host) -> bool) {
        for (position, &id) in self.lists.unindexed.iter().enumerate() {
            if let Some(later) = self.lists.unindexed.get(position + READ_AHEAD) {
                self.hosts[later.index()].prefetch();
                self.indexes.prefetch(*later);
            }
            let host = &mut self.hosts[id.index()];
            if host.marks & UNREVIEWED == 0 {
                self.lists.unreviewed.push(id);
            }
            if host.marks & UNSEEN == 0 {
                self.lists.unseen.push(id);
            }
            host.marks = host.marks & !UNINDEXED | UNREVIEWED | UNSEEN;
            if host.is_overloaded() != (host.marks & OVERLOADED != 0) {
                host.marks ^= OVERLOADED;
                if !self.overloaded.remove(&id) {
                    self.overloaded.insert(id);
                }
            }
            if update(&mut self.indexes, host) && self.queue.len() > 0 {
                self.lists.freed.push(id);
            }
        }
        self.lists.unindexed.clear();
    }

    pub(crate) fn mark_reviewed(&mut self) {
        for host in self.lists.unreviewed.drain(..) {
            self.hosts[host.index()].marks &= !UNREVIEWED;
        }
    }

    pub(crate) fn mark_seen(&mut self) {
        for host in self.lists.unseen.drain(..) {
            self.hosts[host.index()].marks &= !UNSEEN;
        }
    }

    pub(crate) fn queue_len(&self) -> usize {
        self.queue.len()
    }

    pub(crate) fn enqueue(&mut self, vm: VmId) {
        // From now on it matters which hosts gain room.
        self.indexes.listings(&self.hosts);
        self.queue.put(vm, self.indexes.profile(self.live(vm).booking(&self.admission)));
    }

    /// The first VM at or after a position in the queue that fits a host.
    pub(crate) fn next_waiting_for(&self, host: HostId, mut from: usize) -> Option<(usize, VmId)> {
        let room = self.indexes.profile(self.host(host).room());
        loop {
            let (position, vm) = self.queue.find(from, room)?;
            if self.fits(self.live(vm), host) {
                return Some((position, vm));
            }
            from = position + 1;
        }
    }
}

fn relist(
    hosts: &mut [Host],
    vm: VmId,
    from: Option<HostId>,
    to: Option<HostId>,
    list: fn(&mut Host) -> &mut Vec<VmId>,
) {
    if let Some(host) = from {
        list(&mut hosts[host.index()]).retain(|&listed| listed != vm);
    }
    if let Some(host) = to {
        list(&mut hosts[host.index()]).push(vm);
    }
}
