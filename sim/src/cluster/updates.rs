//! Changes to VMs that keep the cluster's sums, queue and indexes true.

use super::{Sharing, Use};
use crate::{Basis, Cluster, Host, HostId, HostState, Resources, Size, Vm, VmId, VmState};

/// With fewer VMs than this, solving a host in full costs little, and sums it afresh.
const CROWD: usize = 4;

/// With this many, it pays to avoid that for a migration too.
const THRONG: usize = 16;

/// What a VM was to its host's sharing before a change.
struct Former {
    seats: [Option<HostId>; 2],
    was_steady: bool,
    /// What it wanted. None if that was not all there was to it.
    wanted_mhz: Option<f64>,
}

impl Cluster {
    pub(crate) fn add_vm(&mut self, mut vm: Vm) {
        self.rules.enrol(&mut vm);
        vm.memory_booked_mib = vm.memory_booked_mib.max(self.rules.floor_of(&vm).memory_mib);
        if let Some(monitor) = &mut self.monitor {
            vm.await_reading();
            monitor.watch(&vm, self.now_s);
        }
        let id = vm.id;
        if let Some(peaks) = &mut self.peaks {
            peaks.set(id, None);
        }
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
        if let Some(ended) = self.lists.ended.get_mut() {
            ended.push((id, self.now_s));
        }
    }

    /// Sets the demand of the VM in a slot, if it is steady. Most events of a replay end here.
    #[inline]
    pub(crate) fn set_steady_usage(&mut self, slot: u32, cores: f64, memory_mib: Option<f64>) -> bool {
        let Some(vm) = self.vms.get_mut(slot as usize) else { return false };
        let Some(host) = vm.steady_on else { return false };
        let host = &mut self.hosts[host.index()];
        vm.settle_steady(self.now_s);
        let old_mhz = vm.trace_mhz;
        let new_mhz = cores * vm.core_mhz;
        if old_mhz.max(new_mhz) > vm.ceiling_mhz {
            self.shortfall.count_slow_cores(vm, host, -1.0);
            vm.trace_mhz = new_mhz;
            self.shortfall.count_slow_cores(vm, host, 1.0);
        }
        // Assumes that the host has enough. If not, sharing it out corrects this before time moves.
        vm.trace_mhz = new_mhz;
        vm.served_mhz = new_mhz.min(vm.ceiling_mhz);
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
        let now_s = self.now_s;
        let admission = self.admission;
        let vm = &mut self.vms[id.index()];
        let old_host = vm.host;
        let old_other_host = vm.other_host();
        let old_state = vm.state;
        let old_booking = vm.booking(&admission);
        let old_size = vm.size;
        let ran_on = vm.runs_on();
        vm.settle(now_s);
        let result = change(vm);
        if vm.is_watched && (ran_on, old_host, old_size) != (vm.runs_on(), vm.host, vm.size) {
            self.lists.relocated.push_back(id);
        }

        vm.steady_on = None;
        vm.served_mhz = 0.0;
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
        let old_seats = [old_host, old_other_host];
        let seats = [vm.host, vm.other_host()];
        let bears_on_rules = (old_seats, old_state, old_size) != (seats, vm.state, vm.size);
        if vm.host != old_host {
            if vm.extras().pinned.is_some() {
                vm.extras_mut().pinned = None;
            }
            self.placed_count = self.placed_count + usize::from(vm.host.is_some()) - usize::from(old_host.is_some());
            relist(&mut self.hosts, id, old_host, vm.host, |host| &mut host.vms);
        }
        if vm.other_host() != old_other_host {
            relist(&mut self.hosts, id, old_other_host, vm.other_host(), |host| &mut host.incoming);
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
            self.note_seats(id, old_seats, old_size);
            self.touch_rules(Some(id), old_seats);
            self.touch_rules(None, seats);
        }
        result
    }

    /// Brings up to date what follows from requests alone.
    fn note_seats(&mut self, id: VmId, old_seats: [Option<HostId>; 2], old_size: Size) {
        let vm = self.live(id);
        let seats = [vm.host, vm.other_host()];
        let changes = [(old_seats[0], vm.request_at(old_size) * -1.0), (vm.host, vm.request_at(vm.size))];
        if self.named.count() > 0 && !vm.resources().is_empty() && seats != old_seats {
            for host in old_seats.into_iter().chain(seats).flatten() {
                self.book_resources(host);
                self.repack(host, Resources::default());
            }
        }
        for (host, change) in changes {
            if let Some(host) = host {
                self.repack(host, change);
            }
        }
    }

    fn former(&self, id: VmId) -> Former {
        let vm = self.live(id);
        let wanted_mhz = match vm.host {
            Some(_) if vm.steady_on.is_some() => Some(vm.trace_mhz.min(vm.ceiling_mhz)),
            Some(host) if vm.extras().is_alone() => Some(vm.bound_mhz(self.host(host))),
            _ => None,
        };
        Former { seats: [vm.host, vm.other_host()], was_steady: vm.steady_on.is_some(), wanted_mhz }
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
        if let Some(host) = former.seats[0].map(|host| &mut self.hosts[host.index()])
            && (former.was_steady && is_simple(host) || adjust(host, former.wanted_mhz.is_some()))
        {
            host.wanted_mhz -= former.wanted_mhz.unwrap_or(0.0);
            host.unsteady_vms -= u32::from(!former.was_steady);
        }
        for destination in [former.seats[1], vm.other_host()].into_iter().flatten() {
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
