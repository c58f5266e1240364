//! Pictures of the hosts over time: a coarse one whose size does not grow with the platform, and one for playback.

use restow_sim::{Engine, HostId};

use crate::results::HostLoad;

const MAX_GROUPS: usize = 40;
const INTERVALS: usize = 40;

/// Playback has up to five times as many intervals, within about so many rows, and beyond so many hosts has groups too.
const PLAYBACK_ROWS: usize = 1_600_000;
const PLAYBACK_GROUPS: usize = 40_000;

#[derive(Clone)]
pub(crate) struct HostLoads<'a> {
    hosts: usize,
    group_size: usize,
    intervals: usize,
    /// Where only some hosts are simulated here, their numbers. The rows then have their contribution.
    part: Option<&'a [HostId]>,
    pub rows: Vec<HostLoad>,
    /// For each host, its served core-seconds, powered seconds and overloaded seconds at the last reading.
    before: Vec<[f64; 3]>,
    duration_s: f64,
    intervals_done: usize,
}

impl<'a> HostLoads<'a> {
    pub fn new(hosts: usize, part: Option<&'a [HostId]>, duration_s: f64) -> Self {
        Self {
            hosts,
            group_size: hosts.div_ceil(MAX_GROUPS),
            intervals: INTERVALS,
            part,
            rows: Vec::new(),
            before: vec![[0.0; 3]; part.map_or(hosts, <[HostId]>::len)],
            duration_s,
            intervals_done: 0,
        }
    }

    pub fn for_playback(hosts: usize, duration_s: f64) -> Self {
        let intervals = INTERVALS * (PLAYBACK_ROWS / (INTERVALS * hosts)).clamp(1, 5);
        Self { group_size: hosts.div_ceil(PLAYBACK_GROUPS), intervals, ..Self::new(hosts, None, duration_s) }
    }

    fn boundary_s(&self, number: usize) -> f64 {
        if number > self.intervals { f64::INFINITY } else { self.duration_s * (number as f64 / self.intervals as f64) }
    }

    pub fn next_s(&self) -> f64 {
        self.boundary_s(self.intervals_done + 1)
    }

    pub fn read(&mut self, engine: &Engine) {
        let start_s = self.boundary_s(self.intervals_done);
        let end_s = self.next_s();
        self.intervals_done += 1;
        let group_size = self.group_size;
        let mut own = self.before.iter_mut().enumerate().peekable();
        for first_host in (0..self.hosts).step_by(group_size) {
            let hosts = group_size.min(self.hosts - first_host);
            let mut sums = [0.0; 3];
            while let Some((index, before)) =
                own.next_if(|(index, _)| self.part.map_or(*index, |part| part[*index].index()) < first_host + hosts)
            {
                let host = engine.host_record(HostId::new(index));
                let now = [host.cpu_served_core_s, host.powered_s, host.violation_s];
                let [served, powered, overloaded] = std::mem::replace(before, now);
                sums = [
                    sums[0] + (now[0] - served) / host.cores,
                    sums[1] + now[1] - powered,
                    sums[2] + now[2] - overloaded,
                ];
            }
            let [cpu_load, powered, overloaded] =
                sums.map(|sum| (sum / (hosts as f64 * (end_s - start_s))).clamp(0.0, 1.0));
            let first_host = first_host as u64;
            let hosts = hosts as u64;
            self.rows.push(HostLoad { start_s, end_s, first_host, hosts, cpu_load, powered, overloaded });
        }
    }
}
