//! What the best choice of hosts can carry, and what it must draw.

use std::collections::BTreeMap;
use std::ops::Range;

use restow_sim::{Change, HostId, HostSpec, PowerCurve};

use super::ladder::Ladder;
use crate::batch::Scenario;

/// The most prices of CPU to try. Each gives a valid bound, so leaving some out only weakens it.
const MAX_PRICES: usize = 64;

/// Hosts that are alike.
#[derive(Clone)]
struct Class {
    count: usize,
    mhz: f64,
    memory_mib: f64,
    /// Loads in MHz, each with the watts that it takes above what is counted for the host when off.
    points: Vec<(f64, f64)>,
}

#[derive(Clone)]
pub(super) struct Fleet {
    pub slowest_core_mhz: f64,
    pub total_mhz: f64,
    classes: Vec<Class>,
    by_cpu: Ladder,
    by_memory: Ladder,
    /// Of the hosts that are there throughout.
    off_w: f64,
}

fn points_of(power: &PowerCurve, mhz: f64, off_w: f64) -> Vec<(f64, f64)> {
    let steps = (power.points_w().len() - 1) as f64;
    let busy = (0..).zip(power.points_w()).map(|(step, watts)| (mhz * f64::from(step) / steps, watts - off_w));
    busy.chain([(0.0, power.watts(0.0) - off_w)]).collect()
}

impl Fleet {
    pub fn new(scenario: &Scenario<'_>, seed: u64, part: Option<&[HostId]>) -> Self {
        let hosts = &scenario.hosts;
        let spec = &scenario.point.spec;
        let mut sizes: Vec<_> = hosts.iter().map(|host| (host.cores, host.memory_mib, host.present)).collect();
        let mut speeds = vec![1f64; hosts.len()];
        for event in scenario.platform_events(seed) {
            match event.change {
                Change::HostResize { host, cores, memory_mib } => {
                    let size = &mut sizes[host.index()];
                    size.0 = size.0.max(cores);
                    size.1 = size.1.max(memory_mib);
                }
                Change::HostSpeed { host, share } => speeds[host.index()] = speeds[host.index()].max(share),
                Change::HostLeave { host } => sizes[host.index()].2 = false,
                _ => {}
            }
        }
        for (size, speed) in sizes.iter_mut().zip(speeds) {
            size.0 *= speed;
        }
        let off_w_of = |host: &HostSpec, stays: bool| if stays { host.power.off_w(&spec.power) } else { 0.0 };
        let mut classes: BTreeMap<Vec<u64>, Class> = BTreeMap::new();
        let with_size = |host: usize| (&hosts[host], &sizes[host]);
        let mut pairs: Vec<_> = match part {
            Some(part) => part.iter().map(|host| with_size(host.index())).collect(),
            None => (0..hosts.len()).map(with_size).collect(),
        };
        let off_w = pairs.iter().map(|(host, size)| off_w_of(host, size.2)).sum();
        pairs.retain(|(host, _)| host.takes_vms);
        for alike in pairs.chunk_by(|a, b| (a.1, a.0.core_mhz, &a.0.power) == (b.1, b.0.core_mhz, &b.0.power)) {
            let (host, &(cores, memory_mib, stays)) = alike[0];
            let mhz = cores * host.core_mhz;
            let memory_mib = memory_mib * scenario.most_memory_overcommit();
            let points = points_of(&host.power, mhz, off_w_of(host, stays));
            let key =
                [mhz, memory_mib].into_iter().chain(points.iter().map(|point| point.1)).map(f64::to_bits).collect();
            classes.entry(key).or_insert(Class { count: 0, mhz, memory_mib, points }).count += alike.len();
        }
        let classes: Vec<Class> = classes.into_values().collect();
        let largest_first =
            |size: fn(&Class) -> f64| Ladder::new(classes.iter().map(|it| (size(it), it.count)), |size| -size);
        Self {
            slowest_core_mhz: hosts.iter().map(|host| host.core_mhz).fold(f64::INFINITY, f64::min),
            total_mhz: classes.iter().map(|class| class.mhz * class.count as f64).sum(),
            by_cpu: largest_first(|class| class.mhz),
            by_memory: largest_first(|class| class.memory_mib),
            off_w,
            classes,
        }
    }

    /// For one or more VMs. Also gives a range of CPU for which, with this memory, the answer is the same.
    pub fn fewest_hosts(&self, cpu_mhz: f64, memory_mib: f64) -> (usize, Range<f64>) {
        let for_memory = self.by_memory.count_to_reach(memory_mib).max(1);
        let hosts = self.by_cpu.count_to_reach(cpu_mhz).max(for_memory);
        let least_mhz = if hosts == for_memory { f64::NEG_INFINITY } else { self.by_cpu.sum_of_first(hosts - 1) + 1.0 };
        (hosts, least_mhz..self.by_cpu.sum_of_first(hosts))
    }

    /// The least watts of at least so many hosts that serve so many MHz.
    ///
    /// By Lagrangian duality: at any price per MHz, the total is at least the price of the load plus, for each host that
    /// is on, the least that its watts can exceed the price of what it serves.
    pub fn least_watts(&self) -> impl Fn(usize, f64) -> f64 {
        let mut prices = vec![0.0];
        for class in &self.classes {
            let busy = || class.points.iter().filter(|point| point.0 > 0.0);
            let from = |(mhz, watts): (f64, f64)| {
                busy().filter(|to| to.0 > mhz).map(|to| (to.1 - watts) / (to.0 - mhz)).fold(f64::INFINITY, f64::min)
            };
            prices.extend(class.points.iter().copied().chain([(0.0, 0.0)]).map(from).filter(|price| price.is_finite()));
        }
        prices.sort_by(f64::total_cmp);
        prices.dedup();
        let lines = prices.iter().step_by(prices.len().div_ceil(MAX_PRICES)).map(|&price| {
            let excess = |class: &Class| {
                class.points.iter().map(|(mhz, watts)| watts - price * mhz).fold(f64::INFINITY, f64::min)
            };
            (price, Ladder::new(self.classes.iter().map(|class| (excess(class), class.count)), |excess| excess))
        });
        let (lines, off_w): (Vec<_>, _) = (lines.collect(), self.off_w);
        move |hosts, mhz| {
            let at =
                |(price, excess): &(f64, Ladder)| price * mhz + excess.sum_of_first(hosts.max(excess.count_negative()));
            off_w + lines.iter().map(at).fold(f64::NEG_INFINITY, f64::max)
        }
    }
}
