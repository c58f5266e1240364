//! What a conclusion rests on, and what would make it firmer.

use std::collections::BTreeSet;

use crate::sample::Sample;
use crate::text::counted;

/// With fewer pairs, a test that assumes nothing about their distribution cannot reach 5 %.
pub(crate) const ENOUGH_PAIRS: usize = 6;

pub(crate) struct Basis {
    /// The most independent runs that a policy has.
    pub pairs: usize,
    pub seeds: usize,
    pub traces: usize,
    /// Whether seeds change nothing for any policy.
    pub is_fixed: bool,
    /// Whether they change nothing for most.
    is_mostly_fixed: bool,
    replays_a_trace: bool,
}

impl Basis {
    pub fn of(samples: &[&Sample], replays_a_trace: bool) -> Self {
        let blocks = || samples.iter().flat_map(|sample| sample.rows.keys());
        let traces = blocks().map(|block| block.0).collect::<BTreeSet<_>>().len();
        let seeds = blocks().map(|block| block.1).collect::<BTreeSet<_>>().len();
        let is_fixed = samples.iter().all(|sample| sample.ignores_seeds || sample.rows.is_empty());
        let most_runs = samples.iter().map(|sample| sample.rows.len()).max().unwrap_or(0);
        let is_mostly_fixed = 2 * samples.iter().filter(|sample| sample.ignores_seeds).count() > samples.len();
        Self {
            is_mostly_fixed,
            pairs: if is_fixed { traces } else { most_runs },
            seeds,
            traces,
            is_fixed,
            replays_a_trace,
        }
    }

    /// As in "10 seeds".
    pub fn in_words(&self) -> String {
        match (self.is_fixed, self.traces) {
            (true, _) => counted(self.pairs, "trace"),
            (false, 1) => counted(self.pairs, "seed"),
            (false, _) => format!("{} on {}", counted(self.pairs, "paired run"), counted(self.traces, "trace")),
        }
    }

    /// What would give a larger sample. None if the experiment is one exact case.
    pub fn advice(&self) -> Option<&'static str> {
        match (self.is_fixed, self.replays_a_trace) {
            (false, true) if self.is_mostly_fixed && self.seeds == 1 => {
                Some("add traces, and seeds for the policies that draw at random")
            }
            (false, _) => Some("add seeds"),
            (true, true) => {
                Some("add traces, or draw a sample of the VMs with `workload.select.sample` under several seeds")
            }
            (true, false) => None,
        }
    }
}
