//! Takes timed rules through their windows. Ahead of an `offline` one it closes the hosts, and calls for them to be emptied.

mod lead_time;

use rustc_hash::FxHashMap;

use crate::messages::Due;
use crate::rules::Rule;
use crate::world::Context;
use crate::{Cluster, EvacuationRecord, HostId, Notice, Record, Settings};
use lead_time::LeadTime;

/// The least time between two looks at whether hosts have to close, and between two calls to empty them.
const PAUSE_S: f64 = 5.0;

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    Ahead,
    Emptying,
    InForce,
    Over,
}

/// One host under one rule.
#[derive(Clone)]
struct Evacuation {
    host: HostId,
    empty_s: Option<f64>,
    /// When the window opened.
    vms_left: Option<u64>,
    was_awake: bool,
}

#[derive(Clone)]
struct Window {
    rule: usize,
    from_s: f64,
    until_s: f64,
    phase: Phase,
    closed_s: f64,
    /// By host. Empty unless the rule is `offline`.
    evacuations: Vec<Evacuation>,
}

/// What the engine has to see to, after a window's timer.
#[derive(Default)]
pub(crate) struct Aftermath {
    pub may_lack_memory: Vec<HostId>,
    pub to_wake: Vec<HostId>,
}

#[derive(Clone)]
pub(crate) struct Maintenance {
    lead_time: LeadTime,
    windows: Vec<Window>,
    /// For each closed host, the windows that close it and its place in those.
    closed: FxHashMap<HostId, Vec<(usize, usize)>>,
}

impl Maintenance {
    pub fn new(settings: &Settings, cx: &mut Context<'_>) -> Self {
        let mut windows = Vec::new();
        for (rule, constraint) in cx.cluster.rules.constraints.iter().enumerate().filter(|(_, it)| it.is_timed()) {
            let hosts = if let Rule::Offline { hosts } = &constraint.rule { &hosts[..] } else { &[] };
            let evacuation =
                |&host| Evacuation { host: HostId::new(host), empty_s: None, vms_left: None, was_awake: false };
            cx.agenda.schedule(if hosts.is_empty() { constraint.from_s } else { 0.0 }, Due::Window(windows.len()));
            windows.push(Window {
                rule,
                from_s: constraint.from_s,
                until_s: constraint.until_s,
                phase: Phase::Ahead,
                closed_s: 0.0,
                evacuations: hosts.iter().map(evacuation).collect(),
            });
        }
        Self { lead_time: LeadTime::new(settings), windows, closed: FxHashMap::default() }
    }

    /// Takes the agenda's word that a window needs a look.
    pub fn end_timer(&mut self, index: usize, cx: &mut Context<'_>) -> Aftermath {
        let now_s = cx.now_s();
        let mut aftermath = Aftermath::default();
        if self.windows[index].phase == Phase::Ahead {
            let slack_s = self.slack_s(index, cx.cluster);
            if slack_s > PAUSE_S {
                // The VMs and their demand change, so it looks again, and ever more often. Those of time 0 are yet to come.
                let wait_s = if now_s == 0.0 { 0.001 } else { PAUSE_S.max(slack_s / 8.0) };
                cx.agenda.schedule(now_s + wait_s, Due::Window(index));
                return aftermath;
            }
            self.close_hosts(index, cx.cluster);
        }
        let window = &mut self.windows[index];
        if window.phase == Phase::Emptying && now_s >= window.from_s {
            window.phase = Phase::InForce;
            for evacuation in &mut window.evacuations {
                let host = cx.cluster.host(evacuation.host);
                evacuation.vms_left = Some(host.vms.len() as u64);
            }
            aftermath.may_lack_memory = cx.cluster.set_rule_in_force(window.rule, true);
        } else if now_s >= window.until_s {
            aftermath.may_lack_memory = cx.cluster.set_rule_in_force(window.rule, false);
            aftermath.to_wake = self.reopen_hosts(index, cx);
            return aftermath;
        }
        let mut next_s = if window.phase == Phase::Emptying { window.from_s } else { window.until_s };
        if window.evacuations.iter().any(|evacuation| evacuation.empty_s.is_none()) {
            cx.inbox.notify(Notice::Maintenance);
            next_s = next_s.min(now_s + PAUSE_S.max((now_s - window.closed_s) / 20.0));
        }
        cx.agenda.schedule(next_s, Due::Window(index));
        aftermath
    }

    /// To be told when a closed host may have lost its last VM.
    pub fn note_change_of(&mut self, host: HostId, cluster: &Cluster) {
        if cluster.host(host).vms.is_empty() && cluster.host(host).incoming.is_empty() {
            for &(window, place) in self.closed.get(&host).into_iter().flatten() {
                self.windows[window].evacuations[place].empty_s.get_or_insert(cluster.now_s);
            }
        }
    }

    /// Records the windows that are not over.
    pub fn close(&self, cx: &mut Context<'_>) {
        for window in self.windows.iter().filter(|window| !window.evacuations.is_empty()) {
            match window.phase {
                Phase::Ahead => cx.accounting.count_evacuation(0.0, 0),
                Phase::Emptying | Phase::InForce => window.record(cx),
                Phase::Over => {}
            }
        }
    }

    /// How long its hosts can stay open.
    fn slack_s(&self, index: usize, cluster: &Cluster) -> f64 {
        let window = &self.windows[index];
        let hosts: Vec<HostId> = window.evacuations.iter().map(|evacuation| evacuation.host).collect();
        let lead_s = if hosts.is_empty() { 0.0 } else { self.lead_time.for_hosts(&hosts, cluster) };
        window.from_s - lead_s - cluster.now_s
    }

    fn close_hosts(&mut self, index: usize, cluster: &mut Cluster) {
        self.windows[index].phase = Phase::Emptying;
        self.windows[index].closed_s = cluster.now_s;
        for place in 0..self.windows[index].evacuations.len() {
            let evacuation = &mut self.windows[index].evacuations[place];
            let host = evacuation.host;
            evacuation.was_awake = cluster.host(host).state.is_awake();
            self.closed.entry(host).or_default().push((index, place));
            cluster.set_closed(host, true);
            self.note_change_of(host, cluster);
        }
    }

    /// Returns those that were on before, and are to be on again.
    fn reopen_hosts(&mut self, index: usize, cx: &mut Context<'_>) -> Vec<HostId> {
        self.windows[index].phase = Phase::Over;
        let mut to_wake = Vec::new();
        for Evacuation { host, was_awake, .. } in self.windows[index].evacuations.clone() {
            let closing = self.closed.entry(host).or_default();
            closing.retain(|&(window, _)| window != index);
            if let Some(&(window, place)) = closing.first() {
                self.windows[window].evacuations[place].was_awake |= was_awake;
            } else {
                cx.cluster.set_closed(host, false);
                to_wake.extend(was_awake.then_some(host));
            }
        }
        if !self.windows[index].evacuations.is_empty() {
            self.windows[index].record(cx);
        }
        to_wake
    }
}

impl Window {
    fn record(&self, cx: &mut Context<'_>) {
        let mut end_s = self.closed_s;
        for evacuation in &self.evacuations {
            end_s = end_s.max(evacuation.empty_s.unwrap_or(cx.now_s()));
            cx.recorder.record(Record::Evacuation(EvacuationRecord {
                host: cx.cluster.host(evacuation.host).name(),
                from_s: self.from_s,
                until_s: Some(self.until_s).filter(|until_s| until_s.is_finite()),
                closed_s: self.closed_s,
                empty_s: evacuation.empty_s,
                vms_left: evacuation.vms_left,
            }));
        }
        if cx.accounting.counts_from(self.from_s) {
            let vms_left = self.evacuations.iter().filter_map(|evacuation| evacuation.vms_left).sum();
            cx.accounting.count_evacuation(end_s - self.closed_s, vms_left);
        }
    }
}
