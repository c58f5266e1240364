//! Orders the events that one task has in one instant, where the files do not.
//!
//! A task goes round from submitted to running to ended, so where it stands shows what comes next.

use std::cmp::Ordering;

use super::tasks::{Phase, TaskEvent, Transition};

/// Any fixed order, so that the order of the rows makes no difference.
fn by_content(a: &TaskEvent, b: &TaskEvent) -> Ordering {
    let key = |it: &TaskEvent| {
        (it.transition, it.machine, it.priority, it.cpu.map(f64::to_bits), it.memory.map(f64::to_bits))
    };
    key(a).cmp(&key(b))
}

pub(super) fn put_in_order(events: &mut [TaskEvent], mut phase: Phase) {
    use Transition::{End, Schedule, ScheduleElsewhere, Submit, Update, Wait};
    events.sort_by(by_content);
    // What is left stays sorted, so the first of each kind is found by halving.
    for next in 0..events.len().saturating_sub(1) {
        let left = &mut events[next..];
        let find = |kind: Transition| {
            Some(left.partition_point(|it| it.transition < kind))
                .filter(|&at| left.get(at).is_some_and(|it| it.transition == kind))
        };
        let starts_again = find(Schedule).is_some() && find(End).is_some();
        let preference = match phase {
            // An update is of the last run.
            Phase::Running if starts_again => [End, Submit, Wait, Schedule, ScheduleElsewhere, Update],
            Phase::Running => [Update, End, Submit, Wait, Schedule, ScheduleElsewhere],
            Phase::Pending => [Wait, Schedule, ScheduleElsewhere, Update, End, Submit],
            Phase::Gone => [Submit, Schedule, ScheduleElsewhere, Wait, Update, End],
        };
        let position = preference.into_iter().find_map(find).unwrap_or(0);
        left[..=position].rotate_right(1);
        phase = match left[0].transition {
            Submit => Phase::Pending,
            Schedule | ScheduleElsewhere => Phase::Running,
            End => Phase::Gone,
            Wait | Update => phase,
        };
    }
}
