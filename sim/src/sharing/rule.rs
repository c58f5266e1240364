//! Ways to share links and disks other than max-min.

/// A transfer, as a [`SharingRule`] sees it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Flow {
    /// The resources that it crosses, each with what it takes of it for each unit of its rate.
    pub uses: Vec<(usize, f64)>,
    /// Its weight under max-min.
    pub weight: f64,
    /// The most that it can take, in bytes a second.
    pub bound: f64,
    /// What the rule gives it.
    pub rate: f64,
}

/// Shares links and disks among transfers. Put one in [`Settings::sharing_rule`](crate::Settings::sharing_rule).
pub trait SharingRule: Send + Sync {
    /// Sets the rate of each flow, within its bound and the capacities. No other flow uses these resources.
    fn share(&self, capacities: &[f64], flows: &mut [Flow]);
}

/// Gives each flow its least share of any resource, where each is divided in proportion to `claim`.
fn divide(capacities: &[f64], flows: &mut [Flow], claim: impl Fn(&Flow, usize) -> f64) {
    let mut claimed = vec![0.0; capacities.len()];
    for flow in flows.iter() {
        flow.uses.iter().for_each(|&(at, part)| claimed[at] += part * claim(flow, at));
    }
    for flow in flows {
        let share = |&(at, _): &(usize, f64)| {
            if claimed[at] > 0.0 { capacities[at] * claim(flow, at) / claimed[at] } else { 0.0 }
        };
        flow.rate = flow.uses.iter().map(share).fold(flow.bound, f64::min);
    }
}

/// NetworkCloudSim's rule: each of `n` flows gets an `n`th of a link, and what one cannot use is lost.
pub(crate) struct Equal;

impl SharingRule for Equal {
    fn share(&self, capacities: &[f64], flows: &mut [Flow]) {
        divide(capacities, flows, |_, _| 1.0);
    }
}

/// Krauß's rule: first in proportion to the slowest other link of each flow, then again and again to the last rates.
pub(crate) struct Proportional {
    pub iterations: u32,
}

impl SharingRule for Proportional {
    fn share(&self, capacities: &[f64], flows: &mut [Flow]) {
        divide(capacities, flows, |flow, at| {
            let others = flow.uses.iter().filter(|other| other.0 != at).map(|&(other, part)| capacities[other] / part);
            others.reduce(f64::min).unwrap_or(capacities[at])
        });
        for _ in 1..self.iterations {
            let before: Vec<f64> = flows.iter().map(|flow| flow.rate).collect();
            divide(capacities, flows, |flow, _| flow.rate);
            if flows.iter().zip(before).all(|(flow, before)| (flow.rate - before).abs() <= 1e-12 * before) {
                break;
            }
        }
    }
}
