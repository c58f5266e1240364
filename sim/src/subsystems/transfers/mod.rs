//! Transfers between VMs, hosts and disks. One stops while a VM at its end does not run, and follows it to another host.

mod storage;

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::FxHashMap;

use crate::cluster::Image;
use crate::messages::Purpose;
use crate::network::{Network, Shipment, TransferId};
use crate::units::MIB;
use crate::world::Context;
use crate::{Cluster, HostId, HostState, Outcome, Place, Refusal, RequestId, SettingError, VmId};
pub(crate) use storage::Storage;

const GIB: f64 = 1024.0 * MIB;

/// A read or a write.
#[derive(Clone, Copy)]
pub(crate) struct Access {
    pub disk: usize,
    pub is_write: bool,
    pub bytes: f64,
    /// The VM that is being saved or restored.
    pub image_of: Option<VmId>,
}

#[derive(Clone)]
struct Delivery {
    ends: [Place; 2],
    left_bytes: f64,
    access: Option<Access>,
    under_way: Option<(TransferId, [HostId; 2])>,
}

impl Delivery {
    fn vms(&self) -> impl Iterator<Item = VmId> + use<> {
        let at_ends = self.ends.into_iter().filter_map(|end| if let Place::Vm(vm) = end { Some(vm) } else { None });
        at_ends.chain(self.access.and_then(|access| access.image_of))
    }
}

/// Each belongs to a request, which is concluded when it ends.
#[derive(Clone)]
pub(crate) struct Transfers {
    open: FxHashMap<RequestId, Delivery>,
    by_vm: BTreeSet<(VmId, RequestId)>,
    pub storage: Storage,
}

impl Transfers {
    pub fn new(storage: Storage) -> Self {
        Self { open: FxHashMap::default(), by_vm: BTreeSet::new(), storage }
    }

    pub fn send(
        &mut self,
        ends: [Place; 2],
        bytes: f64,
        request: RequestId,
        cx: &mut Context<'_>,
    ) -> Result<(), Refusal> {
        SettingError::not_negative("bytes", bytes).map_err(|_| Refusal::BadValue)?;
        for end in ends {
            match end {
                Place::Vm(vm) => _ = cx.cluster.existing(vm)?,
                Place::Host(host) if cx.scope.foreign_name(host).is_some() => {}
                Place::Host(host) if cx.cluster.available_host(host)?.state == HostState::On => {}
                Place::Host(_) => return Err(Refusal::HostUnavailable),
            }
        }
        if let [Place::Vm(from), Place::Vm(to)] = ends {
            cx.cluster.count_traffic(from, to, bytes);
        }
        self.begin(Delivery { ends, left_bytes: bytes, access: None, under_way: None }, request, cx);
        Ok(())
    }

    /// A write takes its room at once.
    pub fn access(
        &mut self,
        access: Access,
        by: Place,
        request: RequestId,
        cx: &mut Context<'_>,
    ) -> Result<(), Refusal> {
        if access.is_write {
            self.storage.take(access.disk, access.bytes)?;
        }
        let disk = Place::Host(self.storage.disk(access.disk).host);
        let ends = if access.is_write { [by, disk] } else { [disk, by] };
        self.begin(Delivery { ends, left_bytes: access.bytes, access: Some(access), under_way: None }, request, cx);
        Ok(())
    }

    /// To be told when a VM has started or stopped running, or changed its host.
    #[inline(never)]
    pub fn follow(&mut self, vm: VmId, cx: &mut Context<'_>) {
        for request in self.requests_of(vm) {
            self.steer(request, cx);
        }
    }

    /// Takes the network's word that a request's bytes have come.
    pub fn deliver(&mut self, request: RequestId, cx: &mut Context<'_>) {
        if let Some(delivery) = self.open.get_mut(&request)
            && delivery.under_way.take().is_some_and(|(_, [from, to])| from != to)
        {
            cx.accounting.count_traffic(delivery.left_bytes / GIB);
        }
        self.end(request, Outcome::Done, cx);
    }

    /// Does nothing if the request has no transfer.
    pub fn abort(&mut self, request: RequestId, cx: &mut Context<'_>) {
        self.end(request, Outcome::Aborted, cx);
    }

    pub fn abort_those_of(&mut self, vm: VmId, cx: &mut Context<'_>) {
        for request in self.requests_of(vm) {
            self.abort(request, cx);
        }
    }

    /// For a VM that leaves its host.
    #[inline]
    pub fn discard_image(&mut self, id: VmId, cluster: &mut Cluster) {
        let vm = cluster.live_mut(id);
        if vm.is_saved()
            && let Some(Image::Stored { disk, bytes }) = vm.extras_mut().image.take()
        {
            self.storage.free(disk as usize, bytes);
        }
    }

    /// What those under way have sent between hosts, which is not in the totals yet.
    pub fn uncounted_gib(&self, network: &Network<Purpose>, now_s: f64) -> f64 {
        let in_order: BTreeMap<_, _> = self.open.iter().collect();
        let under_way = in_order.values().filter_map(|delivery| delivery.under_way);
        let between_hosts = under_way.filter(|(_, [from, to])| from != to);
        between_hosts.map(|(transfer, _)| network.sent_bytes(transfer, now_s)).sum::<f64>() / GIB
    }

    /// Counts what those under way have sent.
    pub fn close(&mut self, cx: &mut Context<'_>) {
        let in_order: BTreeSet<RequestId> = self.open.keys().copied().collect();
        for request in in_order {
            self.halt(request, cx);
        }
    }

    fn requests_of(&self, vm: VmId) -> Vec<RequestId> {
        self.by_vm.range((vm, RequestId(0))..=(vm, RequestId(u64::MAX))).map(|entry| entry.1).collect()
    }

    fn begin(&mut self, delivery: Delivery, request: RequestId, cx: &mut Context<'_>) {
        for vm in delivery.vms() {
            cx.cluster.live_mut(vm).is_watched = true;
            self.by_vm.insert((vm, request));
        }
        self.open.insert(request, delivery);
        self.steer(request, cx);
    }

    /// Starts, stops or moves a transfer to match where its ends are.
    fn steer(&mut self, request: RequestId, cx: &mut Context<'_>) {
        let delivery = &self.open[&request];
        let [from, to] = delivery.ends.map(|end| match end {
            Place::Host(host) => Some(host),
            Place::Vm(vm) => cx.cluster.live(vm).runs_on().filter(|&host| cx.cluster.host(host).state == HostState::On),
        });
        let hosts = from.zip(to).map(<[HostId; 2]>::from);
        if hosts == delivery.under_way.map(|(_, hosts)| hosts) {
            return;
        }
        let drive = delivery.access.map(|access| self.storage.disk(access.disk).drive);
        let left_bytes = self.halt(request, cx);
        let Some(hosts @ [from, to]) = hosts else { return };
        let shipment = Shipment { drive, ..Shipment::new(from, to, left_bytes) };
        let Some(transfer) = cx.network.start(shipment, Purpose::Request(request), cx.cluster.now_s, cx.agenda) else {
            return self.end(request, Outcome::Refused(Refusal::NoRoute), cx);
        };
        self.open.entry(request).and_modify(|delivery| delivery.under_way = Some((transfer, hosts)));
    }

    /// Returns the bytes that are left.
    fn halt(&mut self, request: RequestId, cx: &mut Context<'_>) -> f64 {
        let Some(delivery) = self.open.get_mut(&request) else { return 0.0 };
        if let Some((transfer, [from, to])) = delivery.under_way.take() {
            let sent_bytes = cx.network.cancel(transfer, cx.cluster.now_s, cx.agenda);
            delivery.left_bytes -= sent_bytes;
            if from != to {
                cx.accounting.count_traffic(sent_bytes / GIB);
            }
        }
        delivery.left_bytes
    }

    fn end(&mut self, request: RequestId, outcome: Outcome, cx: &mut Context<'_>) {
        self.halt(request, cx);
        let Some(delivery) = self.open.remove(&request) else { return };
        for vm in delivery.vms() {
            self.by_vm.remove(&(vm, request));
        }
        if let Some(access) = delivery.access {
            self.end_access(access, outcome == Outcome::Done, cx.cluster);
        }
        cx.conclude(request, outcome);
    }

    fn end_access(&mut self, access: Access, is_done: bool, cluster: &mut Cluster) {
        // A write that fails leaves nothing, and neither does an image that has been restored.
        let leaves_nothing = if access.is_write { !is_done } else { is_done && access.image_of.is_some() };
        if leaves_nothing {
            self.storage.free(access.disk, access.bytes);
        }
        let Some(id) = access.image_of else { return };
        let image = (!leaves_nothing).then_some(Image::Stored { disk: access.disk as u32, bytes: access.bytes });
        cluster.alter(id, |vm| vm.extras_mut().image = image);
        if is_done && !access.is_write {
            cluster.set_suspended(id, false);
        }
    }
}
