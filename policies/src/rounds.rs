//! Requests migrations so that a host sends one VM at a time, and receives one at a time.
//!
//! A link then gets its VMs across one by one, where sharing it would keep them all under way until the last.

use restow_sim::{Action, Decision, HostId, RequestId, VmId};
use rustc_hash::{FxHashMap, FxHashSet};

pub(crate) struct Hop<'a> {
    pub vm: VmId,
    pub from: HostId,
    pub to: HostId,
    /// The positions of earlier hops that make room for it.
    pub after: &'a [usize],
}

/// The rounds in which a host's link is taken in one direction.
#[derive(Default)]
struct Bookings {
    taken: FxHashSet<(HostId, u32)>,
    /// By host: no earlier round is free.
    first_free: FxHashMap<HostId, u32>,
}

impl Bookings {
    fn first_free(&self, host: HostId) -> u32 {
        self.first_free.get(&host).copied().unwrap_or(0)
    }

    fn is_taken(&self, host: HostId, round: u32) -> bool {
        self.taken.contains(&(host, round))
    }

    fn take(&mut self, host: HostId, round: u32) {
        self.taken.insert((host, round));
        let first_free = self.first_free.entry(host).or_default();
        while self.taken.contains(&(host, *first_free)) {
            *first_free += 1;
        }
    }
}

/// The earliest round for each hop in turn. Queued in their own order, each source would wait for all of the one before.
fn rounds_of(hops: &[Hop<'_>]) -> Vec<u32> {
    let mut sending = Bookings::default();
    let mut receiving = Bookings::default();
    let mut rounds: Vec<u32> = Vec::with_capacity(hops.len());
    for hop in hops {
        let has_room = hop.after.iter().map(|&earlier| rounds[earlier] + 1).max().unwrap_or(0);
        let mut round = has_room.max(sending.first_free(hop.from)).max(receiving.first_free(hop.to));
        while sending.is_taken(hop.from, round) || receiving.is_taken(hop.to, round) {
            round += 1;
        }
        sending.take(hop.from, round);
        receiving.take(hop.to, round);
        rounds.push(round);
    }
    rounds
}

/// Returns the request of each hop. A hop waits for the one before it on each of its two links, not for a whole round.
pub(crate) fn request_in_rounds(hops: &[Hop<'_>], decision: &mut Decision) -> Vec<RequestId> {
    let rounds = rounds_of(hops);
    let mut order: Vec<usize> = (0..hops.len()).collect();
    order.sort_by_key(|&position| rounds[position]);
    let mut last_departure: FxHashMap<HostId, RequestId> = FxHashMap::default();
    let mut last_arrival: FxHashMap<HostId, RequestId> = FxHashMap::default();
    let mut requests: Vec<Option<RequestId>> = vec![None; hops.len()];
    for position in order {
        let Hop { vm, from, to, after } = hops[position];
        let after: Vec<RequestId> = after.iter().filter_map(|&earlier| requests[earlier]).collect();
        let behind: Vec<RequestId> =
            last_departure.get(&from).into_iter().chain(last_arrival.get(&to)).copied().collect();
        let request = decision.request_in_turn(Action::Migrate { vm, to }, &after, &behind);
        last_departure.insert(from, request);
        last_arrival.insert(to, request);
        requests[position] = Some(request);
    }
    requests.into_iter().flatten().collect()
}
