//! Cuts a platform into parts of about equal CPU, between subnets where it can.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use restow_sim::topology::Routing;
use restow_sim::{HostId, HostSpec};

/// How far from its even share a part's end may move to fall between larger subnets, as a share of a part.
const TOLERANCE: f64 = 0.1;

pub(crate) struct Cut {
    /// The hosts of each part, by number.
    pub parts: Vec<Arc<[HostId]>>,
    /// The CPU for VMs in each.
    pub mhz: Vec<f64>,
    /// For each host, its part and its number there.
    pub places: Vec<(u32, HostId)>,
}

fn links(routing: &dyn Routing, from: usize, to: usize) -> Option<Vec<usize>> {
    let route = if from == to { Default::default() } else { routing.route(HostId::new(from), HostId::new(to))? };
    Some(route.hops().map(|hop| hop.0).collect())
}

/// For each host of an order but the first, how many links are between it and the one before.
fn gaps(order: &[usize], routing: &dyn Routing) -> Vec<usize> {
    let between =
        |pair: &[usize]| routing.route(HostId::new(pair[0]), HostId::new(pair[1])).map_or(1000, |it| it.hops().len());
    order.windows(2).map(between).collect()
}

/// The hosts in an order that keeps each subnet together, and the gaps between them.
fn line_up(count: usize, routing: &dyn Routing) -> (Vec<usize>, Vec<usize>) {
    let given: Vec<usize> = (0..count).collect();
    let given_gaps = gaps(&given, routing);
    // On a star, no order is better than another.
    if given_gaps.iter().all(|&gap| gap <= 2) {
        return (given, given_gaps);
    }
    let mut depth_first = given.clone();
    // By the way to its switch, so that a switch's own hosts come before those behind it.
    depth_first
        .sort_by_cached_key(|&host| links(routing, 0, host).map(|way| way[..way.len().saturating_sub(1)].to_vec()));
    let orders = [(given_gaps, given), (gaps(&depth_first, routing), depth_first)];
    orders
        .into_iter()
        .min_by_key(|(gaps, _)| gaps.iter().sum::<usize>())
        .map(|(gaps, order)| (order, gaps))
        .unwrap_or_default()
}

/// Where in the line a part ends, of the positions allowed. `sums` has the CPU before each position.
fn best_end(sums: &[f64], gaps: &[usize], allowed: std::ops::RangeInclusive<usize>, target: f64, share: f64) -> usize {
    let miss = |end: usize| (sums[end] - target).abs();
    let nearest = |width: usize| {
        allowed.clone().filter(|&end| gaps[end - 1] >= width).min_by(|&a, &b| miss(a).total_cmp(&miss(b)))
    };
    let widths: BTreeSet<usize> = gaps.iter().copied().collect();
    let exact = nearest(0).unwrap_or(*allowed.start());
    let close =
        widths.iter().skip(1).rev().filter_map(|&width| nearest(width)).find(|&end| miss(end) <= TOLERANCE * share);
    let between_subnets = || {
        let width = *widths.iter().nth(1)?;
        let is_edge = |&end: &usize| end == 0 || gaps.get(end - 1).is_none_or(|&gap| gap >= width);
        let size = sums[(exact..sums.len()).find(is_edge)?] - sums[(0..=exact).rfind(is_edge)?];
        nearest(width).filter(|&end| size <= share * (1.0 + 1e-9) && miss(end) <= share)
    };
    close.or_else(between_subnets).unwrap_or(exact)
}

impl Cut {
    /// There must be from one part to one for each host. Service nodes, if there are more of them than parts, are dealt
    /// out in turn, and the first part gets the first two.
    pub fn of(hosts: &[HostSpec], routing: &dyn Routing, count: usize) -> Self {
        let (mut order, mut gaps) = line_up(hosts.len(), routing);
        let mut services: Vec<usize> = (0..hosts.len()).filter(|&host| !hosts[host].takes_vms).collect();
        if services.len() > count && hosts.len() - services.len() >= count {
            order.retain(|&host| hosts[host].takes_vms);
            gaps = self::gaps(&order, routing);
        } else {
            services.clear();
        }
        let mhz_of = |host: usize| if hosts[host].takes_vms { hosts[host].cores * hosts[host].core_mhz } else { 0.0 };
        let mut sums = vec![0.0];
        for &host in order.iter() {
            sums.push(sums[sums.len() - 1] + mhz_of(host));
        }
        let total = sums[order.len()];
        let mut start = 0;
        let mut cut = Self { parts: Vec::new(), mhz: Vec::new(), places: vec![(0, HostId::new(0)); hosts.len()] };
        for left in (1..=count).rev() {
            let share = (total - sums[start]) / left as f64;
            let end = if left == 1 {
                order.len()
            } else {
                best_end(&sums, &gaps, start + 1..=order.len() + 1 - left, sums[start] + share, share)
            };
            let is_dealt_here = |(turn, _): &(usize, &usize)| turn.saturating_sub(1) % count == count - left;
            let dealt = services.iter().enumerate().filter(is_dealt_here).map(|(_, host)| host);
            let own: BTreeSet<HostId> = order[start..end].iter().chain(dealt).map(|&host| HostId::new(host)).collect();
            for (index, host) in own.iter().enumerate() {
                cut.places[host.index()] = (cut.parts.len() as u32, HostId::new(index));
            }
            cut.parts.push(own.into_iter().collect());
            cut.mhz.push(sums[end] - sums[start]);
            start = end;
        }
        cut
    }

    pub fn part_of(&self, host: HostId) -> Option<usize> {
        self.places.get(host.index()).map(|place| place.0 as usize)
    }

    /// A host as a part numbers it.
    pub fn as_seen_by(&self, part: usize, host: HostId) -> HostId {
        match self.places.get(host.index()) {
            Some(&(own, local)) if own as usize == part => local,
            _ => HostId::new(self.parts[part].len() + host.index()),
        }
    }

    /// The links whose ends are in different parts, among the routes from the first host. A switch is in the first part
    /// that has a host behind it.
    pub fn cut_links(&self, routing: &dyn Routing) -> BTreeSet<usize> {
        // A node is the way to it: the node before, and the link from there.
        let mut nodes = HashMap::new();
        let mut cut = BTreeSet::new();
        let first = self.parts[0][0].index();
        for (part, host) in
            self.parts.iter().enumerate().flat_map(|(part, hosts)| hosts.iter().map(move |host| (part, host)))
        {
            let mut before = (0, 0);
            for link in links(routing, first, host.index()).unwrap_or_default() {
                let next = nodes.len() + 1;
                let node = *nodes.entry((before.0, link)).or_insert((next, part));
                cut.extend((node.1 != before.1).then_some(link));
                before = node;
            }
        }
        cut
    }
}
