//! One worker's part of one run.

use std::collections::BTreeMap;

use restow_policies::Subcluster;
use restow_sim::partition::Part;
use restow_sim::{Event, HostState, VmId};
use restow_traces::merge_events;

use super::division::{Division, parts_of};
use super::merge::{PartRecorder, PartResult};
use super::messages::{Directions, Instruction, News, Reply};
use super::share::Share;
use crate::batch::{Cut, Demand, OnProgress, Readings, Run, Scenario};
use crate::error::{Error, Result};
use crate::results::{Folder, RunTables};

/// Says something to the centre, and returns its answer.
pub(super) type Turn<'t> = &'t mut dyn FnMut(Reply) -> Directions;

struct Worker<'a, 't> {
    cut: &'a Cut,
    index: usize,
    division: Division,
    part: Part<'a>,
    readings: Readings<'a>,
    share: Share<'a>,
    picked: Vec<Event>,
    /// The lower bound of its own VMs on its own hosts, in a run where none ever leaves.
    demand: Option<Demand>,
    /// By request: the VM that holds the room, and the last that the centre was told of its host.
    reservations: BTreeMap<u64, (VmId, Option<bool>)>,
    news: Vec<News>,
    /// Infinite once there are no more.
    meeting_s: f64,
    turn: Turn<'t>,
}

impl Worker<'_, '_> {
    fn obey(&mut self, instruction: Instruction) {
        let part = &mut self.part;
        match instruction {
            Instruction::Act(number, mut action, names) => {
                let mut ids =
                    names.iter().map(|name| part.simulation.cluster().find_vm(name).map_or(VmId::NONE, |vm| vm.id()));
                action.visit(
                    |vm| *vm = ids.next().unwrap_or(VmId::NONE),
                    |host| *host = self.cut.as_seen_by(self.index, *host),
                );
                part.relay(number, action);
            }
            Instruction::Describe(number, name) => {
                self.news.push(
                    part.describe_vm(&name)
                        .map_or_else(|refusal| News::Refused(number, refusal), |vm| News::Described(number, vm.into())),
                );
            }
            Instruction::Deliver(post) => part.take_post(&post),
            Instruction::Letter(letter) => part.take_letter(letter),
            Instruction::Conclude(number, conclusion) => part.conclude(number, conclusion),
            Instruction::Reserve(number, vm, host) => match part.reserve(&vm, self.cut.as_seen_by(self.index, host)) {
                Ok(id) => _ = self.reservations.insert(number, (id, Some(false))),
                Err(refusal) => self.news.push(News::Refused(number, refusal)),
            },
            Instruction::Unreserve(number) => {
                if let Some((id, _)) = self.reservations.remove(&number) {
                    part.unreserve(id);
                }
            }
            Instruction::Abort(name) => part.abort_emigration(&name),
            Instruction::Release(number, name) => {
                let emigrant = part.emigrate(&name);
                for slot in emigrant.iter().filter_map(|it| it.slot) {
                    self.share.set_here(slot, false);
                }
                self.news.push(News::Left(number, emigrant.map(Box::new)));
            }
            Instruction::Adopt(number, emigrant) => {
                let Some((reservation, _)) = self.reservations.remove(&number) else { return };
                if let Some(slot) = emigrant.slot {
                    self.share.set_here(slot, true);
                }
                part.immigrate(&emigrant, reservation);
            }
        }
    }

    /// Goes to every meeting before this time.
    fn meet_before(&mut self, time_s: f64) -> Result {
        while self.meeting_s < time_s {
            self.readings.take_until(&mut self.part.simulation, self.meeting_s)?;
            self.part.simulation.run_unwatched_until(self.meeting_s)?;
            self.part.settle()?;
            for (&number, (id, told)) in &mut self.reservations {
                let is_on = self.part.reserved_on(*id).map(|state| state == HostState::On);
                if std::mem::replace(told, is_on) != is_on {
                    self.news.push(if is_on.is_some() { News::Ready(number) } else { News::Dropped(number) });
                }
            }
            let report = match self.division {
                Division::Central(_) => self.part.report_state(),
                ref division => self.part.report(*division == Division::Agents),
            };
            let instructions;
            (instructions, self.meeting_s) = match (self.turn)(Reply::State(report, std::mem::take(&mut self.news))) {
                Directions::Meet(instructions, time_s) => (instructions, time_s),
                Directions::Finish(instructions) => (instructions, f64::INFINITY),
                Directions::Publish | Directions::Stop => return Err(Error::Run("another part failed".to_owned())),
            };
            for instruction in instructions {
                self.obey(instruction);
            }
        }
        Ok(())
    }

    /// A meeting comes after the events of its instant, and can change whose the later ones are.
    fn feed(&mut self, mut events: &[Event]) -> Result {
        while let Some(first) = events.first() {
            self.meet_before(first.time_s)?;
            let due;
            (due, events) = events.split_at(events.partition_point(|event| event.time_s <= self.meeting_s));
            let mut picked = std::mem::take(&mut self.picked);
            picked.clear();
            picked.extend(due.iter().filter_map(|event| self.share.pick(event)));
            self.feed_own(&picked)?;
            self.picked = picked;
        }
        Ok(())
    }

    fn feed_own(&mut self, events: &[Event]) -> Result {
        self.readings.feed(&mut self.part.simulation, events)?;
        if let Some(demand) = &mut self.demand {
            demand.follow(events);
        }
        Ok(())
    }

    /// Plays the workload, and returns this part's share of the lower bound, if it has one.
    fn play(&mut self, scenario: &Scenario<'_>, seed: u64, progress: OnProgress<'_>) -> Result<Option<Demand>> {
        let is_alone = self.meeting_s.is_infinite();
        let mut share = self.share.clone();
        self.demand = is_alone.then(|| Demand::new(scenario, seed, Some(&self.cut.parts[self.index])));
        if is_alone
            && let Some(mut own) = scenario.replay_some(Box::new(move |host, recorded| share.takes(host, recorded)))?
        {
            let of_hosts: Vec<Event> =
                scenario.platform_events(seed).iter().filter_map(|it| self.share.pick(it)).collect();
            merge_events(&mut *own, &of_hosts, scenario.duration_s, |events| {
                progress(self.part.simulation.cluster().now_s() / scenario.duration_s)?;
                self.feed_own(events)
            })?;
            return Ok(self.demand.take());
        }
        // Where VMs change parts, the bound needs all events. The first worker has enough else to do.
        let mut whole =
            (!is_alone && self.index + 1 == self.cut.parts.len()).then(|| Demand::new(scenario, seed, None));
        self.part.expect_sparse_slots();
        scenario.play(seed, |events| {
            progress(self.part.simulation.cluster().now_s() / scenario.duration_s)?;
            self.feed(events)?;
            for demand in whole.iter_mut() {
                demand.follow(events);
            }
            Ok(())
        })?;
        self.meet_before(scenario.duration_s)?;
        Ok(whole.or(self.demand.take()))
    }
}

/// Returns once the centre has said its last, or with an error that the centre may not know of yet.
pub(super) fn simulate_part(
    scenario: &Scenario<'_>,
    run: &Run<'_>,
    (folder, audit): (&Folder, bool),
    index: usize,
    turn: Turn<'_>,
    progress: OnProgress<'_>,
) -> Result {
    let cut = scenario.cut();
    let mut settings = scenario.settings(run.policy);
    settings.audit = audit;
    settings.seed = run.seed;
    let division = Division::of(scenario, run.policy);
    let mut setup = scenario.setup(run.policy, run.seed, &settings);
    setup.subcluster = Subcluster::of(parts_of(scenario), index);
    let mut policy = run.policy.build(&setup, division.is_central())?;
    let mut recorder = PartRecorder::new(RunTables::of_part(folder, &run.id, index, scenario.features())?);
    let mut worker = Worker {
        cut,
        index,
        share: Share::new(cut, index, &scenario.hosts, policy.follows_the_record()),
        part: Part::new(&scenario.hosts, &cut.parts[index], &settings, &mut *policy, &mut recorder)?,
        readings: Readings::new(scenario, Some(&cut.parts[index])),
        picked: Vec::new(),
        demand: None,
        reservations: BTreeMap::new(),
        news: Vec::new(),
        meeting_s: if division.needs_meetings(scenario) { 0.0 } else { f64::INFINITY },
        division,
        turn,
    };
    worker.part.simulation.expect_vms(scenario.most_vms() as usize * 5 / 4 / cut.parts.len());
    let demand = worker.play(scenario, run.seed, progress)?;
    let Worker { part: Part { mut simulation }, mut readings, turn, .. } = worker;
    readings.take_until(&mut simulation, scenario.duration_s)?;
    let summary = simulation.finish(scenario.duration_s)?;
    let money = readings.bill.total(&summary);
    let loads = readings.loads.rows;
    let (staged, shared) = recorder.close()?;
    let result =
        PartResult { money, summary, bounds: demand.map(|demand| demand.bounds(scenario.duration_s)), loads, shared };
    if matches!(turn(Reply::Finished(Box::new(result))), Directions::Publish) {
        turn(Reply::Published(staged.publish()?));
    }
    Ok(())
}
