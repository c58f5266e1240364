//! Rounds of messages between workers. A round is a timestamp, and it is over when timely's frontier has passed it.
//!
//! timely's threads cannot borrow, so each one serves a thread that simulates.

use std::any::Any;
use std::cell::RefCell;
use std::rc::Rc;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Mutex, PoisonError};

use serde::{Deserialize, Serialize};
use timely::WorkerConfig;
use timely::communication::{AllocatorBuilder, WorkerGuards};
use timely::dataflow::operators::{Exchange, Input, Inspect, Probe};
use timely::dataflow::{InputHandle, ProbeHandle};
use timely::worker::Worker;

use super::messages::Message;
use crate::error::{Error, Result};

/// The means of each of this process's workers to reach the others, and what keeps those open.
pub(super) type Connections = (Vec<AllocatorBuilder>, Box<dyn Any + Send>);

/// Messages, each with its recipient.
type Outbox = Vec<(usize, Message)>;

#[derive(Clone, Serialize, Deserialize)]
struct Letter {
    round: u64,
    to: usize,
    from: usize,
    message: Message,
}

pub(super) struct Clock {
    pub index: usize,
    outboxes: Sender<Outbox>,
    inboxes: Receiver<Vec<Message>>,
}

fn keep_time(worker: &mut Worker, outboxes: &Receiver<Outbox>, inboxes: &Sender<Vec<Message>>) {
    // Letters of the next round can come before this one is over here.
    let mut input = InputHandle::new();
    let probe = ProbeHandle::new();
    let arrived = Rc::new(RefCell::new(Vec::new()));
    let from = worker.index();
    let arrivals = Rc::clone(&arrived);
    worker.dataflow::<u64, _, _>(|scope| {
        let letters = scope.input_from(&mut input).container::<Vec<Letter>>().exchange(|letter| letter.to as u64);
        letters.inspect(move |letter: &Letter| arrivals.borrow_mut().push(letter.clone())).probe_with(&probe);
    });
    for (round, outbox) in (0..).zip(outboxes) {
        for (to, message) in outbox {
            input.send(Letter { round, to, from, message });
        }
        input.advance_to(round + 1);
        worker.step_or_park_while(None, || probe.less_than(input.time()));
        let mut letters: Vec<Letter> = arrived.borrow_mut().extract_if(.., |letter| letter.round == round).collect();
        letters.sort_by_key(|letter| letter.from);
        inboxes.send(letters.into_iter().map(|letter| letter.message).collect()).ok();
    }
}

impl Clock {
    /// One for each worker of this process, numbered from `first`. Dropping the guards waits until all clocks of all
    /// processes have been dropped, so that none takes another's end for a failure.
    pub fn start((builders, others): Connections, first: usize) -> Result<(Vec<Self>, WorkerGuards<()>)> {
        let pair = |index: usize| {
            let (outboxes, sent) = channel();
            let (delivery, inboxes) = channel();
            (Self { index, outboxes, inboxes }, Mutex::new((sent, delivery)))
        };
        let (clocks, ends): (Vec<_>, Vec<_>) = (first..first + builders.len()).map(pair).unzip();
        let guards = timely::execute::execute_from(builders, others, WorkerConfig::default(), move |worker| {
            let own = ends[worker.index() - first].lock().unwrap_or_else(PoisonError::into_inner);
            keep_time(worker, &own.0, &own.1);
        });
        Ok((clocks, guards.map_err(Error::Run)?))
    }

    /// Sends these, and once every worker has done the same returns what came, in the order of the senders.
    pub fn exchange(&mut self, outbox: impl IntoIterator<Item = (usize, Message)>) -> Vec<Message> {
        self.outboxes
            .send(outbox.into_iter().collect())
            .ok()
            .and_then(|()| self.inboxes.recv().ok())
            .unwrap_or_default()
    }
}
