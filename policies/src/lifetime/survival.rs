//! How likely a VM is to live on, from how long those like it have lived.
//!
//! It is a life table: of those that reach a band of age, the share that ends in it. Those that still run count too, or long lives
//! would be missed for as long as they last.

use rustc_hash::FxHashMap;

/// Each is about a third wider than the one before.
const BANDS: usize = 48;
const BANDS_PER_DOUBLING: f64 = 2.5;
const FINEST_AGE_S: f64 = 10.0;

/// How many VMs' worth of its wider group's rate a group starts with.
const PRIOR_VMS: f64 = 3.0;

/// With no evidence, a VM is this likely to end within its present age, roughly.
const PRIOR_RATE: f64 = 0.3;

/// How many times ahead are looked at, from two minutes to eight days.
pub(super) const LOOKS: usize = 12;

pub(super) type Curve = [f64; LOOKS];

pub(super) fn look_s(look: usize) -> f64 {
    (0..look).fold(120.0, |time_s, _| time_s * 2.2)
}

/// The area under a curve of chances.
pub(super) fn expected_s(curve: &Curve) -> f64 {
    (0..LOOKS).map(|look| curve[look] * (look_s(look) - look.checked_sub(1).map_or(0.0, look_s))).sum()
}

fn band_of(age_s: f64) -> usize {
    ((libm::log2(age_s / FINEST_AGE_S + 1.0) * BANDS_PER_DOUBLING) as usize).min(BANDS - 1)
}

/// From the widest to the narrowest: all VMs, those of one size, and those of that size in one job.
pub(super) type Groups = [Option<usize>; 3];

#[derive(Clone)]
struct Lives {
    ends: [f64; BANDS],
    /// How many reached each band. One that is still in it counts by how far it has come.
    at_risk: [f64; BANDS],
}

const NO_LIVES: Lives = Lives { ends: [0.0; BANDS], at_risk: [0.0; BANDS] };

pub(super) struct Survival {
    edges_s: [f64; BANDS + 1],
    /// By group.
    ended: FxHashMap<usize, Lives>,
    /// Those and the running ones, as of the last revision.
    evidence: FxHashMap<usize, Lives>,
    curves: FxHashMap<(Groups, usize), Curve>,
}

impl Survival {
    pub fn new() -> Self {
        let edges_s = std::array::from_fn(|band| (libm::exp2(band as f64 / BANDS_PER_DOUBLING) - 1.0) * FINEST_AGE_S);
        Self { edges_s, ended: FxHashMap::default(), evidence: FxHashMap::default(), curves: FxHashMap::default() }
    }

    fn expose(edges_s: &[f64], lives: &mut Lives, age_s: f64) {
        for band in 0..=band_of(age_s) {
            lives.at_risk[band] += ((age_s - edges_s[band]) / (edges_s[band + 1] - edges_s[band])).min(1.0);
        }
    }

    pub fn add_end(&mut self, groups: Groups, age_s: f64) {
        for group in groups.into_iter().flatten() {
            let lives = self.ended.entry(group).or_insert(NO_LIVES);
            let band = band_of(age_s);
            lives.ends[band] += 1.0;
            for reached in &mut lives.at_risk[..=band] {
                *reached += 1.0;
            }
        }
    }

    pub fn forget(&mut self, group: usize) {
        self.ended.remove(&group);
    }

    /// Takes in the ends so far, and the ages of the VMs that run.
    pub fn revise(&mut self, running: impl Iterator<Item = (Groups, f64)>) {
        self.evidence.clone_from(&self.ended);
        self.curves.clear();
        for (groups, age_s) in running {
            for group in groups.into_iter().flatten() {
                Self::expose(&self.edges_s, self.evidence.entry(group).or_insert(NO_LIVES), age_s);
            }
        }
    }

    /// The chance that a VM of this age is still there at each look ahead.
    pub fn curve(&mut self, groups: Groups, age_s: f64) -> Curve {
        let band = band_of(age_s);
        if let Some(curve) = self.curves.get(&(groups, band)) {
            return *curve;
        }
        let rates: [f64; BANDS] = std::array::from_fn(|band| self.rate(groups, band));
        let hazard = |age_s: f64| {
            let last = band_of(age_s);
            let whole: f64 = (0..last).map(|band| rates[band] * (self.edges_s[band + 1] - self.edges_s[band])).sum();
            whole + rates[last] * (age_s - self.edges_s[last])
        };
        let age_s = if band == 0 { 0.0 } else { self.edges_s[band].midpoint(self.edges_s[band + 1]) };
        let curve = std::array::from_fn(|look| libm::exp(hazard(age_s) - hazard(age_s + look_s(look))));
        self.curves.insert((groups, band), curve);
        curve
    }

    fn rate(&self, groups: Groups, band: usize) -> f64 {
        let width_s = self.edges_s[band + 1] - self.edges_s[band];
        let mut chance = PRIOR_RATE * width_s / self.edges_s[band].midpoint(self.edges_s[band + 1]);
        for (level, group) in groups.into_iter().enumerate() {
            let lives = group.and_then(|group| self.evidence.get(&group)).unwrap_or(&NO_LIVES);
            let prior_vms = if level == 0 { 1.0 } else { PRIOR_VMS };
            chance = (lives.ends[band] + chance * prior_vms) / (lives.at_risk[band] + prior_vms);
        }
        -libm::log1p(-chance) / width_s
    }
}

#[cfg(test)]
mod tests {
    use super::{Survival, look_s};

    const GROUPS: [Option<usize>; 3] = [Some(0), Some(1), None];

    #[test]
    fn exponential_lives_give_an_exponential_curve_at_any_age_although_many_still_run() {
        let mut survival = Survival::new();
        let lives_s = (0..20_000).map(|rank| -3600.0 * f64::ln((f64::from(rank) + 0.5) / 20_000.0));
        let (ended, running): (Vec<f64>, Vec<f64>) = lives_s.partition(|&life_s| life_s < 5000.0);
        for life_s in ended {
            survival.add_end(GROUPS, life_s);
        }
        survival.revise(running.iter().map(|_| (GROUPS, 5000.0)));
        for age_s in [0.0, 1500.0] {
            let expected = f64::exp(-look_s(4) / 3600.0);
            assert!((survival.curve(GROUPS, age_s)[4] - expected).abs() < 0.01);
        }
    }

    #[test]
    fn a_vm_that_has_outlived_the_short_ones_is_expected_to_go_on() {
        let mut survival = Survival::new();
        for life_s in [[300.0; 900], [1e6; 900]].concat() {
            survival.add_end(GROUPS, life_s);
        }
        survival.revise(std::iter::empty());
        assert!((survival.curve(GROUPS, 0.0)[8] - 0.5).abs() < 0.15);
        assert!(survival.curve(GROUPS, 1000.0)[8] > 0.99);
    }
}
