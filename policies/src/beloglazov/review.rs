//! One review: relieve the overloaded hosts, then empty the least loaded.

use restow_sim::random::Stream;
use restow_sim::{Cluster, HostId, HostState, Vm};

use super::best_fit::{BestFit, Target, Wish};
use super::detector::{Detector, Test};
use super::history::{Histories, History};
use super::selector::{Candidate, Selector};
use crate::draft::Draft;

pub(super) struct Review<'c> {
    pub draft: Draft<'c>,
    judge: Judge<'c>,
    targets: &'c mut BestFit,
    was_overloaded: Vec<bool>,
}

/// Applies the detector to drafted hosts.
struct Judge<'c> {
    test: Test,
    histories: &'c Histories,
    /// The history of each host's drafted VMs, where that has been worked out.
    by_host: Vec<Option<Box<History>>>,
}

impl Judge<'_> {
    fn history(&mut self, draft: &Draft<'_>, host: HostId) -> &History {
        self.by_host[host.index()].get_or_insert_with(|| {
            let capacity_mhz = draft.cluster.host(host).capacity().cpu_mhz;
            let mut sum = Box::<History>::default();
            for vm in &draft.host(host).vms {
                sum.add(self.histories.of(vm), 1.0, capacity_mhz);
            }
            sum
        })
    }

    fn is_overloaded(&mut self, draft: &Draft<'_>, host: HostId, with: Option<&Vm>) -> bool {
        let capacity_mhz = draft.cluster.host(host).capacity().cpu_mhz;
        let load = (draft.host(host).cpu_mhz + with.map_or(0.0, |vm| vm.need().cpu_mhz)) / capacity_mhz;
        let test = self.test;
        let history = || {
            let mut sum = *self.history(draft, host);
            if let Some(vm) = with {
                sum.add(self.histories.of(vm), 1.0, capacity_mhz);
            }
            sum
        };
        load > 1.0 || test.is_overloaded(load, history)
    }

    fn room_mhz(&mut self, draft: &Draft<'_>, host: HostId) -> f64 {
        if self.test.detector == Detector::Thr || draft.host(host).vms.is_empty() {
            return f64::INFINITY;
        }
        let capacity_mhz = draft.cluster.host(host).capacity().cpu_mhz;
        let test = self.test;
        let longest = self.histories.longest;
        let load = draft.host(host).cpu_mhz / capacity_mhz;
        capacity_mhz * test.room(load, self.history(draft, host).trimmed(), longest)
    }

    fn note_arrival(&mut self, draft: &Draft<'_>, vm: &Vm, host: HostId) {
        if let Some(history) = &mut self.by_host[host.index()] {
            history.add(self.histories.of(vm), 1.0, draft.cluster.host(host).capacity().cpu_mhz);
        }
    }

    fn note_departure(&mut self, host: HostId) {
        self.by_host[host.index()] = None;
    }
}

impl<'c> Review<'c> {
    pub fn new(cluster: &'c Cluster, test: Test, histories: &'c Histories, targets: &'c mut BestFit) -> Self {
        let hosts = cluster.hosts().len();
        let judge = Judge { test, histories, by_host: vec![None; hosts] };
        Self { draft: Draft::of(cluster), judge, targets, was_overloaded: vec![false; hosts] }
    }

    fn list_as_target(&mut self, id: HostId) {
        let drafted = self.draft.host(id);
        let target = Target {
            is_empty: drafted.vms.is_empty(),
            cpu_mhz: drafted.cpu_mhz,
            fill: if drafted.vms.is_empty() { 1.0 } else { self.judge.test.most_load() },
            free_mib: drafted.free_mib,
            room_mhz: self.judge.room_mhz(&self.draft, id),
        };
        self.targets.set(self.draft.cluster.host(id), target);
    }

    fn lift(&mut self, vm: &Vm, from: HostId) {
        self.draft.lift(vm, from);
        self.judge.note_departure(from);
    }

    /// Returns whether a lifted VM found a target. If not, it goes back.
    fn place(&mut self, vm: &'c Vm, from: HostId, may_open_host: bool) -> bool {
        let Self { draft, judge, targets, .. } = self;
        let need_mhz = vm.need().cpu_mhz;
        let wish = Wish {
            vm,
            room_mhz: judge.test.weight(need_mhz, judge.histories.of(vm), judge.histories.longest),
            fill: judge.test.most_load(),
            fill_of_empty: may_open_host.then_some(1.0),
        };
        let target = targets.find(&wish, |host| {
            draft.host(host).cpu_mhz + need_mhz <= draft.cluster.host(host).capacity().cpu_mhz
                && draft.can_take(vm, host)
                && (draft.host(host).vms.is_empty() || !judge.is_overloaded(draft, host, Some(vm)))
                && draft.can_reach(vm, host)
        });
        draft.put(vm, from, target.unwrap_or(from));
        judge.note_arrival(draft, vm, target.unwrap_or(from));
        if let Some(target) = target {
            self.list_as_target(target);
        }
        target.is_some()
    }

    /// A VM that is alone on its host would be no better off alone on another.
    fn needs_relief(&mut self, host: HostId) -> bool {
        self.draft.host(host).vms.len() > 1
            && (self.judge.is_overloaded(&self.draft, host, None) || self.draft.excess_mib(host).is_some())
    }

    /// Lifts VMs off an overloaded host until it is overloaded no more.
    fn shed(&mut self, host: HostId, selector: Selector, random: &mut Stream, lifted: &mut Vec<(&'c Vm, HostId)>) {
        let histories = self.judge.histories;
        let mut vms = self.draft.host(host).vms.clone();
        // Whether a VM can leave takes long to tell, and these selectors judge each VM by itself.
        let may_check_late = matches!(selector, Selector::Mmt | Selector::Mu);
        vms.retain(|vm| may_check_late || self.draft.can_leave(vm, host));
        let describe = |vm: &&Vm| Candidate {
            memory_mib: vm.size().memory_mib,
            utilisation: vm.need().cpu_mhz / (vm.size().vcpus * vm.core_mhz()),
            history: histories.of(vm).values(),
        };
        let mut candidates: Vec<Candidate<'_>> = vms.iter().map(describe).collect();
        while self.needs_relief(host)
            && let Some(chosen) = selector.select(&candidates, random)
        {
            candidates.remove(chosen);
            let vm = vms.remove(chosen);
            if self.draft.can_leave(vm, host) {
                self.lift(vm, host);
                lifted.push((vm, host));
            }
        }
    }

    pub fn relieve(&mut self, selector: Selector, random: &mut Stream) {
        let mut lifted = Vec::new();
        for host in self.draft.occupied() {
            if self.needs_relief(host) {
                self.was_overloaded[host.index()] = true;
                self.shed(host, selector, random, &mut lifted);
            }
        }
        for host in self.draft.cluster.hosts() {
            if host.takes_vms() && !self.was_overloaded[host.id().index()] {
                self.list_as_target(host.id());
            } else {
                self.targets.remove(host.id());
            }
        }
        lifted.sort_by(|a, b| b.0.need().cpu_mhz.total_cmp(&a.0.need().cpu_mhz));
        for (vm, from) in lifted {
            self.place(vm, from, true);
        }
    }

    pub fn evacuate(&mut self) {
        let cluster = self.draft.cluster;
        let mut sources: Vec<(f64, HostId)> = Vec::new();
        for host in cluster.hosts() {
            let drafted = self.draft.host(host.id());
            if drafted.vms.is_empty() || self.was_overloaded[host.id().index()] {
                continue;
            }
            if host.state() == HostState::On {
                sources.push((drafted.cpu_mhz / host.capacity().cpu_mhz, host.id()));
            } else {
                self.targets.remove(host.id());
            }
        }
        sources.sort_by(|a, b| a.0.total_cmp(&b.0));
        for (_, source) in sources {
            if self.draft.host(source).incoming == 0 {
                self.targets.remove(source);
                self.try_emptying(source);
            }
        }
    }

    fn try_emptying(&mut self, source: HostId) {
        let before = self.draft.moves().len();
        for vm in self.draft.host(source).by_falling_cpu() {
            self.lift(vm, source);
            if !self.place(vm, source, false) {
                let mut touched: Vec<HostId> = self.draft.moves()[before..].iter().map(|&(.., to)| to).collect();
                touched.sort_unstable();
                touched.dedup();
                self.draft.undo_to(before);
                for host in touched {
                    self.judge.note_departure(host);
                    self.list_as_target(host);
                }
                return;
            }
        }
    }
}
