//! What subsystems leave for each other, so that none has to call back into one above it.

use std::collections::VecDeque;

use crate::network::TransferId;
use crate::{HostId, Notice, Outcome, RequestId, VmId};

/// Something on the agenda.
#[derive(Clone)]
pub(crate) enum Due {
    Transfer(TransferId),
    Task(usize),
    MigrationTimeout(usize),
    PostCopy(usize),
    /// Migrations have ended, and others may have their turn.
    MigrationTurns,
    Window(usize),
    PeakReading,
    /// The VM in this lane has reached an event that was held back.
    Lane(u32),
    HostTransition(HostId),
    IdleTimeout(HostId),
    Decided(RequestId),
    Signal(Signal),
    MemoryCheck(usize),
    Call(Call),
}

impl From<TransferId> for Due {
    fn from(transfer: TransferId) -> Self {
        Self::Transfer(transfer)
    }
}

/// What a transfer on the network is for.
#[derive(Clone, Copy)]
pub(crate) enum Purpose {
    Migration(usize),
    Request(RequestId),
}

/// Something that waits until the instant's VMs have been placed.
#[derive(Clone)]
pub(crate) enum Call {
    Start,
    Review,
    Notice(Notice),
    Letter(Box<[u8]>),
    PowerOffIfIdle(HostId),
}

/// Something for the applications.
#[derive(Clone, Copy)]
pub(crate) enum Signal {
    Finished(RequestId, Outcome),
    /// The turn of a user, or of an open source's only one, with the key of its random numbers.
    Arrival {
        source: u32,
        key: u64,
    },
    Hook {
        app: u32,
        key: u64,
    },
    CheckMemory(usize),
    /// A VM has ended, or lost its host.
    Lost(VmId),
}

/// What is still to be handled in this instant.
#[derive(Clone, Default)]
pub(crate) struct Inbox {
    pub calls: VecDeque<Call>,
    pub signals: VecDeque<Signal>,
}

impl Inbox {
    pub fn notify(&mut self, notice: Notice) {
        self.calls.push_back(Call::Notice(notice));
    }
}
