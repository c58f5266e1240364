//! Transfers whose ends can be VMs. They stop while such a VM does not run, and follow it to another host.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::FxHashMap;

use super::Cargo;

use crate::network::{Shipment, TransferId};
use crate::units::MIB;
use crate::{HostId, HostState, Outcome, Place, Refusal, RequestId, SettingError, Simulation, VmId};

#[derive(Clone, Copy)]
pub(super) struct Access {
    pub disk: usize,
    pub is_write: bool,
    pub bytes: f64,
    /// The VM that is being saved or restored.
    pub image_of: Option<VmId>,
}

pub(super) struct Load {
    ends: [Place; 2],
    left_bytes: f64,
    access: Option<Access>,
    under_way: Option<(TransferId, [HostId; 2])>,
}

impl Load {
    pub fn new(from: Place, to: Place, bytes: f64, access: Option<Access>) -> Self {
        Self { ends: [from, to], left_bytes: bytes, access, under_way: None }
    }

    fn vms(&self) -> impl Iterator<Item = VmId> + use<> {
        let at_ends = self.ends.into_iter().filter_map(|end| if let Place::Vm(vm) = end { Some(vm) } else { None });
        at_ends.chain(self.access.and_then(|access| access.image_of))
    }
}

#[derive(Default)]
pub(super) struct Carriage {
    loads: FxHashMap<RequestId, Load>,
    by_vm: BTreeSet<(VmId, RequestId)>,
}

impl Carriage {
    fn of(&self, vm: VmId) -> Vec<RequestId> {
        self.by_vm.range((vm, RequestId(0))..=(vm, RequestId(u64::MAX))).map(|entry| entry.1).collect()
    }
}

impl Simulation<'_> {
    /// A transfer that a policy or a step asks for.
    pub(super) fn send_between(
        &mut self,
        from: Place,
        to: Place,
        bytes: f64,
        request: RequestId,
    ) -> Result<(), Refusal> {
        SettingError::not_negative("bytes", bytes).map_err(|_| Refusal::BadValue)?;
        for end in [from, to] {
            match end {
                Place::Vm(vm) => _ = self.existing(vm)?,
                Place::Host(host) if self.border.foreign_name(host).is_some() => {}
                Place::Host(host) if self.cluster.available_host(host)?.state == HostState::On => {}
                Place::Host(_) => return Err(Refusal::HostUnavailable),
            }
        }
        if let (Place::Vm(from), Place::Vm(to)) = (from, to) {
            self.cluster.count_traffic(from, to, bytes);
        }
        self.carry(Load::new(from, to, bytes, None), request);
        Ok(())
    }

    /// Its request is concluded when it ends.
    pub(super) fn carry(&mut self, load: Load, request: RequestId) {
        for vm in load.vms() {
            self.cluster.live_mut(vm).is_watched = true;
            self.carriage.by_vm.insert((vm, request));
        }
        self.carriage.loads.insert(request, load);
        self.steer(request);
    }

    #[inline(never)]
    pub(super) fn follow(&mut self, vm: VmId) {
        self.carriage.of(vm).into_iter().for_each(|request| self.steer(request));
    }

    /// Starts, stops or moves a load's transfer to match where its ends are.
    fn steer(&mut self, request: RequestId) {
        let load = &self.carriage.loads[&request];
        let [from, to] = load.ends.map(|end| match end {
            Place::Host(host) => Some(host),
            Place::Vm(vm) => {
                self.cluster.live(vm).runs_on().filter(|&host| self.cluster.host(host).state == HostState::On)
            }
        });
        let (hosts, drive) = (from.zip(to).map(<[HostId; 2]>::from), load.access.map(|it| self.disks[it.disk].drive));
        if hosts == load.under_way.map(|(_, hosts)| hosts) {
            return;
        }
        let left_bytes = self.halt(request);
        let Some(hosts @ [from, to]) = hosts else { return };
        let shipment = Shipment { drive, ..Shipment::new(from, to, left_bytes) };
        match self.network.start(shipment, Cargo::Load(request), self.cluster.now_s, &mut self.agenda) {
            Some(transfer) => {
                _ = self.carriage.loads.entry(request).and_modify(|load| load.under_way = Some((transfer, hosts)))
            }
            None => self.end_load(request, Outcome::Refused(Refusal::NoRoute)),
        }
    }

    /// Returns the bytes that are left.
    fn halt(&mut self, request: RequestId) -> f64 {
        let Some(load) = self.carriage.loads.get_mut(&request) else { return 0.0 };
        if let Some((transfer, [from, to])) = load.under_way.take() {
            let sent_bytes = self.network.cancel(transfer, self.cluster.now_s, &mut self.agenda);
            load.left_bytes -= sent_bytes;
            self.ledger.summary.traffic_gib += if from == to { 0.0 } else { sent_bytes / (1024.0 * MIB) };
        }
        load.left_bytes
    }

    pub(super) fn deliver(&mut self, request: RequestId) {
        if let Some(load) = self.carriage.loads.get_mut(&request)
            && load.under_way.take().is_some_and(|(_, [from, to])| from != to)
        {
            self.ledger.summary.traffic_gib += load.left_bytes / (1024.0 * MIB);
        }
        self.end_load(request, Outcome::Done);
    }

    /// Does nothing if the request has no load.
    pub(super) fn end_load(&mut self, request: RequestId, outcome: Outcome) {
        self.halt(request);
        let Some(load) = self.carriage.loads.remove(&request) else { return };
        load.vms().for_each(|vm| _ = self.carriage.by_vm.remove(&(vm, request)));
        if let Some(access) = load.access {
            self.end_access(access, outcome == Outcome::Done);
        }
        self.conclude(request, outcome);
    }

    pub(super) fn abort_loads_of(&mut self, vm: VmId) {
        self.carriage.of(vm).into_iter().for_each(|request| self.end_load(request, Outcome::Aborted));
    }

    /// What the loads under way have sent between hosts, which is not in the totals yet.
    pub(super) fn uncounted_traffic_gib(&self) -> f64 {
        let loads: BTreeMap<_, _> = self.carriage.loads.iter().collect();
        let between_hosts = loads.values().filter_map(|load| load.under_way).filter(|(_, [from, to])| from != to);
        between_hosts.map(|(transfer, _)| self.network.sent_bytes(transfer, self.cluster.now_s)).sum::<f64>()
            / (1024.0 * MIB)
    }

    /// Counts what the loads under way have sent.
    pub(super) fn close_loads(&mut self) {
        let open: BTreeSet<RequestId> = self.carriage.loads.keys().copied().collect();
        open.into_iter().for_each(|request| _ = self.halt(request));
    }
}
