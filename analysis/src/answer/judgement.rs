//! How one policy fares against another, all things considered.

use serde::Serialize;

use super::yardstick::{Difference, Yardstick};
use crate::metrics::{OVERLOAD, UNSERVED};
use crate::sample::{Measured, Sample};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Outcome {
    /// A sure gain, and no harm that is material on average.
    Better,
    /// A sure gain and a sure harm.
    TradeOff,
    Worse,
    #[default]
    Unsure,
    /// Every interval is inside the margin.
    Same,
}

#[derive(Default)]
pub(crate) struct Judgement {
    pub outcome: Outcome,
    pub differences: Vec<Difference>,
}

impl Judgement {
    /// None if the two have no runs in common.
    pub fn of(yardstick: &Yardstick<'_>, judged: &[&Measured], own: &Sample, other: &Sample) -> Option<Self> {
        let differences: Vec<Difference> =
            judged.iter().filter_map(|measured| yardstick.difference(measured, own, other)).collect();
        (!differences.is_empty()).then(|| Self { outcome: outcome_of(&differences), differences })
    }
}

fn outcome_of(differences: &[Difference]) -> Outcome {
    // A cap, or all excess heaped on one host, lessens the time in overload and serves no one. So that time decides
    // nothing in favour of the policy that leaves more CPU unserved, however little more.
    let unserved = differences.iter().find(|it| it.metric.column == UNSERVED.column).map_or(0.0, Difference::harm);
    let decides = |it: &Difference| it.is_sure && !(it.metric.column == OVERLOAD.column && it.harm() * unserved < 0.0);
    let gains = || differences.iter().filter(|it| it.is_material() && it.harm() < 0.0);
    let harms = || differences.iter().filter(|it| it.is_material() && it.harm() > 0.0);
    match (gains().any(decides), harms().any(decides)) {
        (true, true) => Outcome::TradeOff,
        (true, false) if harms().count() == 0 => Outcome::Better,
        (false, true) if gains().count() == 0 => Outcome::Worse,
        _ if differences.iter().all(Difference::is_negligible) => Outcome::Same,
        _ => Outcome::Unsure,
    }
}
