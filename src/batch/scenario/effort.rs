//! Refuses a run that would in effect never end, which is nearly always a slip in a unit.

use restow_sim::Basis;
use restow_sim::units::Seconds;
use restow_sim::work::Draw;

use super::Scenario;
use crate::error::Result;
use crate::experiment::Point;

const MAX_DURATION_S: f64 = 100.0 * 365.25 * 86_400.0;
const MAX_REVIEWS: f64 = 1e9;
/// A million hosts with a change of load every five minutes for each VM make half as many in a month.
const MAX_EVENTS: f64 = 1e11;
const MAX_ARRIVALS: f64 = 1e10;

fn typical_s(pause: Draw<Seconds>) -> f64 {
    match pause {
        Draw::Fixed(time) | Draw::Exponential(time) | Draw::Lognormal { median: time, .. } => time.0,
        Draw::Uniform([low, high]) => (low.0 + high.0) / 2.0,
        _ => f64::INFINITY,
    }
}

pub(super) fn check_duration(point: &Point, duration_s: f64) -> Result {
    if duration_s <= MAX_DURATION_S {
        return Ok(());
    }
    Err(point.document.error("duration", "the run is longer than the limit of 100 years"))
}

impl Scenario<'_> {
    pub(super) fn check_effort(&self) -> Result {
        let spec = &self.point.spec;
        let vms = self.most_vms() as f64;
        let limit = |key: &str, count: f64, what: &str, most: f64| {
            let cause = || format!("a run would have about {count:.0e} {what}, above the limit of {most:e}");
            if count > most { Err(self.point.document.error(key, cause())) } else { Ok(()) }
        };
        let times = |period: Option<Seconds>| period.map_or(0.0, |period| self.duration_s / period.0);
        for (policy, key) in self.point.policies.iter().flat_map(|policy| [(policy, "period"), (policy, "heartbeat")]) {
            let period =
                policy.resolved.get(key).filter(|_| !policy.is_users_code).and_then(|it| it.as_str()?.parse().ok());
            limit(&format!("{}.{key}", policy.key), times(period), "periods", MAX_REVIEWS)?;
        }
        let peak = (spec.admission.cpu == Basis::Peak).then(|| spec.admission.peak.unwrap_or_default().period);
        limit("admission.peak.period", times(peak), "readings", MAX_REVIEWS)?;
        limit("monitoring.window", times(self.monitoring.map(|it| it.window)), "windows", MAX_REVIEWS)?;
        let load_period = spec.workload.vmplaces.as_ref().map(|generator| generator.load_period);
        limit("workload.vmplaces.load_period", vms * times(load_period), "changes of load", MAX_EVENTS)?;
        limit("failures.suspend_period", vms * times(spec.failures.suspend_period), "suspensions", MAX_EVENTS)?;
        spec.work.arrivals.iter().enumerate().try_for_each(|(index, stream)| {
            let pause_s = stream.every.map(typical_s).or(stream.per_s.map(f64::recip));
            let count = times(pause_s.map(Seconds)).min(stream.count.map_or(f64::INFINITY, |count| count as f64));
            limit(&format!("work.arrivals.{index}"), count, "arrivals", MAX_ARRIVALS)
        })
    }
}
