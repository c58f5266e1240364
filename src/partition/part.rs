//! One worker's part of one run.

use std::collections::BTreeMap;

use restow_sim::{Event, HostState, Simulation, VmId};

use super::merge::{PartResult, Totals};
use super::messages::{News, Order, Orders, Reply};
use super::share::Share;
use crate::batch::{Cut, Readings, Run, Scenario};
use crate::error::{Failure, Result};
use crate::results::{Folder, RunTables};

/// Says something to the centre, and returns its answer.
pub(super) type Turn<'t> = &'t mut dyn FnMut(Reply) -> Orders;

struct Part<'a, 't> {
    cut: &'a Cut,
    index: usize,
    simulation: Simulation<'a>,
    readings: Readings<'a>,
    share: Share<'a>,
    picked: Vec<Event>,
    /// By request: the VM that holds the room, and the last that the centre was told of its host.
    reservations: BTreeMap<u64, (VmId, Option<bool>)>,
    news: Vec<News>,
    /// Infinite once there are no more.
    meeting_s: f64,
    turn: Turn<'t>,
}

impl Part<'_, '_> {
    fn obey(&mut self, order: Order) {
        let simulation = &mut self.simulation;
        match order {
            Order::Act(number, mut action, names) => {
                let mut ids =
                    names.iter().map(|name| simulation.cluster().find_vm(name).map_or(VmId::NONE, |vm| vm.id()));
                action.visit(
                    |vm| *vm = ids.next().unwrap_or(VmId::NONE),
                    |host| *host = self.cut.as_seen_by(self.index, *host),
                );
                simulation.relay(number, action);
            }
            Order::Describe(number, name) => {
                self.news.push(
                    simulation
                        .describe_vm(&name)
                        .map_or_else(|refusal| News::Refused(number, refusal), |vm| News::Described(number, vm)),
                );
            }
            Order::Deliver(post) => simulation.take_post(&post),
            Order::Reserve(number, vm, host) => match simulation.reserve(&vm, self.cut.as_seen_by(self.index, host)) {
                Ok(id) => _ = self.reservations.insert(number, (id, Some(false))),
                Err(refusal) => self.news.push(News::Refused(number, refusal)),
            },
            Order::Unreserve(number) => {
                self.reservations.remove(&number).into_iter().for_each(|(id, _)| simulation.unreserve(id))
            }
            Order::Abort(name) => simulation.abort_emigration(&name),
            Order::Release(number, name) => {
                let emigrant = simulation.emigrate(&name);
                emigrant.iter().filter_map(|it| it.slot).for_each(|slot| self.share.set_here(slot, false));
                self.news.push(News::Left(number, emigrant.map(Box::new)));
            }
            Order::Adopt(number, emigrant) => {
                let Some((reservation, _)) = self.reservations.remove(&number) else { return };
                emigrant.slot.into_iter().for_each(|slot| self.share.set_here(slot, true));
                simulation.immigrate(&emigrant, reservation);
            }
        }
    }

    /// Goes to every meeting before this time.
    fn meet_before(&mut self, time_s: f64) -> Result {
        while self.meeting_s < time_s {
            self.readings.take_until(&mut self.simulation, self.meeting_s)?;
            self.simulation.run_until(self.meeting_s)?;
            self.simulation.settle()?;
            for (&number, (id, told)) in &mut self.reservations {
                let is_on = self.simulation.reserved_on(*id).map(|state| state == HostState::On);
                if std::mem::replace(told, is_on) != is_on {
                    self.news.push(if is_on.is_some() { News::Ready(number) } else { News::Dropped(number) });
                }
            }
            let orders;
            (orders, self.meeting_s) =
                match (self.turn)(Reply::State(self.simulation.report(), std::mem::take(&mut self.news))) {
                    Orders::Meet(orders, time_s) => (orders, time_s),
                    Orders::Finish(orders) => (orders, f64::INFINITY),
                    Orders::Publish | Orders::Stop => return Err(Failure::Run("another part failed".to_owned())),
                };
            orders.into_iter().for_each(|order| self.obey(order));
        }
        Ok(())
    }

    /// A meeting comes after the events of its instant, and can change whose the later ones are.
    fn feed(&mut self, mut events: &[Event]) -> Result {
        while let Some(first) = events.first() {
            self.meet_before(first.time_s)?;
            let due;
            (due, events) = events.split_at(events.partition_point(|event| event.time_s <= self.meeting_s));
            self.picked.clear();
            self.picked.extend(due.iter().filter_map(|event| self.share.pick(event)));
            self.readings.feed(&mut self.simulation, &self.picked)?;
        }
        Ok(())
    }
}

/// Returns once the centre has said its last, or with an error that the centre may not know of yet.
pub(super) fn simulate_part(
    scenario: &Scenario<'_>,
    run: &Run<'_>,
    (folder, audit): (&Folder, bool),
    index: usize,
    turn: Turn<'_>,
) -> Result {
    let (cut, mut settings) = (scenario.cut(), scenario.settings(run.policy));
    (settings.audit, settings.seed) = (audit, run.seed);
    let mut placer = run.policy.placer(&scenario.setup(run.policy, run.seed, &settings))?;
    let mut recorder = Totals::new(RunTables::of_part(folder, &run.id, index, scenario.has_applications())?);
    let mut part = Part {
        cut,
        index,
        share: Share::new(cut, index, &scenario.hosts, placer.follows_the_record()),
        simulation: Simulation::of_part(&scenario.hosts, &cut.parts[index], &settings, &mut *placer, &mut recorder)?,
        readings: Readings::new(scenario, Some(&cut.parts[index])),
        picked: Vec::new(),
        reservations: BTreeMap::new(),
        news: Vec::new(),
        meeting_s: if scenario.needs_meetings(run.policy) { 0.0 } else { f64::INFINITY },
        turn,
    };
    // The bound needs all events. The first worker has enough else to do.
    let mut demand = (index + 1 == cut.parts.len()).then(|| scenario.demand(run.seed));
    scenario.play(run.seed, |events| {
        part.feed(events)?;
        demand.iter_mut().for_each(|demand| demand.follow(events));
        Ok(())
    })?;
    part.meet_before(scenario.duration_s)?;
    let Part { mut simulation, mut readings, turn, .. } = part;
    readings.take_until(&mut simulation, scenario.duration_s)?;
    let summary = simulation.finish(scenario.duration_s)?;
    let (money, loads) = (readings.bill.total(&summary), readings.loads.rows);
    let (drafts, shared) = recorder.close()?;
    let result =
        PartResult { money, summary, bounds: demand.map(|demand| demand.bounds(scenario.duration_s)), loads, shared };
    if matches!(turn(Reply::Finished(Box::new(result))), Orders::Publish) {
        turn(Reply::Published(drafts.publish()?));
    }
    Ok(())
}
