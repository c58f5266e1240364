//! Gives each set of items, of bins that are alike, the one in which the most can stay.

use std::collections::BTreeMap;

use crate::planner::state::State;

/// The moves that lead to the same sets of items. Rules tell bins apart, so under them each set keeps its bin.
pub(super) fn relabelled(state: &State<'_>) -> Vec<(usize, usize)> {
    let problem = state.problem;
    if !problem.rules.list.is_empty() {
        return state.moves();
    }
    let is_exchangeable = |bin: usize| problem.bins[bin].takes_arrivals && !problem.is_pinned(bin);
    let are_alike = |a: usize, b: usize| {
        is_exchangeable(a) && is_exchangeable(b) && problem.bins[a].capacity == problem.bins[b].capacity
    };
    let mut staying: BTreeMap<(usize, usize), f64> = BTreeMap::new();
    for (index, item) in problem.items.iter().enumerate() {
        if let Some((set, home)) = state.at(index).zip(item.home).filter(|&(set, home)| are_alike(set, home)) {
            *staying.entry((set, home)).or_default() += item.cost;
        }
    }
    let mut pairs: Vec<((usize, usize), f64)> = staying.into_iter().collect();
    pairs.sort_by(|a, b| b.1.total_cmp(&a.1));
    let mut labels: Vec<Option<usize>> = vec![None; problem.bins.len()];
    let mut is_taken = vec![false; problem.bins.len()];
    for ((set, home), _) in pairs {
        if labels[set].is_none() && !is_taken[home] {
            labels[set] = Some(home);
            is_taken[home] = true;
        }
    }
    let sets = || (0..problem.bins.len()).filter(|&bin| !state.is_empty(bin));
    for set in sets() {
        if labels[set].is_none() && !std::mem::replace(&mut is_taken[set], true) {
            labels[set] = Some(set);
        }
    }
    // Whatever took such a set's bin has left one like it.
    let mut left: Vec<usize> = sets().filter(|&bin| !is_taken[bin]).collect();
    for set in sets() {
        if labels[set].is_none() {
            labels[set] = left.iter().position(|&bin| are_alike(set, bin)).map(|position| left.swap_remove(position));
        }
    }
    let ends = (0..problem.items.len()).filter_map(|item| Some((item, labels[state.at(item)?]?)));
    ends.filter(|&(item, bin)| problem.items[item].home != Some(bin)).collect()
}
