//! What one invocation of a policy comes to.

use crate::{Action, HostId, RequestId, VmId};

/// A message between a policy's agents, on its way from one part to another.
#[derive(Clone, serde::Serialize, serde::Deserialize)]
pub struct Letter {
    /// By its number in the whole.
    pub to: HostId,
    /// Only the policy knows what it means.
    pub content: Box<[u8]>,
}

#[derive(Clone)]
pub(crate) struct Request {
    pub id: RequestId,
    pub action: Action,
    pub after: Vec<RequestId>,
    /// It waits for these too, but goes ahead however they end.
    pub behind: Vec<RequestId>,
}

/// Collects the requests of one invocation. They take effect once the decision time has passed.
#[derive(Clone, Default)]
pub struct Decision {
    next_request: u64,
    pub(crate) requests: Vec<Request>,
    pub(crate) timers: Vec<(f64, u64)>,
    pub(crate) considered: Option<Vec<HostId>>,
    /// How many hosts and VMs of other parts it looked at.
    pub(crate) considered_abroad: (usize, usize),
    pub(crate) letters: Vec<Letter>,
    pub(crate) status: Option<String>,
    pub(crate) lower_bound_mib: Option<f64>,
}

impl Decision {
    /// Asks for an action. [`Notice::Finished`](crate::Notice::Finished) tells how it went.
    pub fn request(&mut self, action: Action) -> RequestId {
        self.request_after(action, &[])
    }

    /// Asks for an action to begin as soon as earlier requests have ended.
    ///
    /// It is refused if one of them fails while it waits, unless that is because a VM has ended.
    pub fn request_after(&mut self, action: Action, after: &[RequestId]) -> RequestId {
        self.request_in_turn(action, after, &[])
    }

    /// As [`Self::request_after`], also waiting its turn `behind` requests whose outcome does not matter to it.
    #[doc(hidden)]
    pub fn request_in_turn(&mut self, action: Action, after: &[RequestId], behind: &[RequestId]) -> RequestId {
        let id = RequestId(self.next_request);
        self.next_request += 1;
        self.requests.push(Request { id, action, after: after.to_vec(), behind: behind.to_vec() });
        id
    }

    /// Asks for a live migration.
    pub fn migrate(&mut self, vm: VmId, to: HostId) -> RequestId {
        self.request(Action::Migrate { vm, to })
    }

    /// Asks for a [`Notice::Timer`](crate::Notice::Timer) with this tag at a simulated time.
    pub fn wake_at(&mut self, time_s: f64, tag: u64) {
        self.timers.push((time_s, tag));
    }

    /// Says which hosts this decision looked at, for a decision time that depends on size. The default
    /// is all of them.
    pub fn considered(&mut self, hosts: impl IntoIterator<Item = HostId>) {
        self.considered.get_or_insert_default().extend(hosts);
    }

    /// Counts a host of another part, with so many VMs, among those considered.
    #[doc(hidden)]
    pub fn considered_abroad(&mut self, vms: usize) {
        self.considered_abroad = (self.considered_abroad.0 + 1, self.considered_abroad.1 + vms);
    }

    /// Hands a message that has crossed the network to the agents of the part that has its recipient.
    #[doc(hidden)]
    pub fn hand_over(&mut self, letter: Letter) {
        self.letters.push(letter);
    }

    /// Sets the `status` of this decision in the results.
    pub fn set_status(&mut self, status: impl Into<String>) {
        self.status = Some(status.into());
    }

    /// Sets the `lower_bound_mib` of this decision in the results.
    pub fn set_lower_bound_mib(&mut self, mib: f64) {
        self.lower_bound_mib = Some(mib);
    }

    /// Whether the invocation did more than keep timers, tasks and messages going.
    pub(crate) fn is_substantial(&self) -> bool {
        self.considered.is_some()
            || self.status.is_some()
            || self.requests.iter().any(|request| request.action.reconfigures())
    }
}
