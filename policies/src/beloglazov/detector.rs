//! Ways to tell that a host is overloaded, or about to be.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use statrs::statistics::{Data, OrderStatistics};

use super::history::{History, LENGTH};

/// The load above which a host with too short a history is overloaded.
pub(crate) const FALLBACK_THRESHOLD: f64 = 0.7;

const SPREAD_SAMPLES: usize = 12;
const TREND_SAMPLES: usize = 10;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Detector {
    Thr,
    Iqr,
    Mad,
    Lr,
    Lrr,
}

impl Detector {
    /// The threshold or safety factor that the 2012 paper found best.
    pub fn default_parameter(self) -> f64 {
        match self {
            Self::Thr => 0.8,
            Self::Iqr => 1.5,
            Self::Mad => 2.5,
            Self::Lr | Self::Lrr => 1.2,
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Test {
    pub detector: Detector,
    pub parameter: f64,
    /// CloudSim 3.0.3 works out the regressions' weights and then does not use them.
    pub is_weighted: bool,
}

impl Test {
    /// `load` and the history are shares of the host's capacity.
    #[inline]
    pub fn is_overloaded(&self, load: f64, history: impl FnOnce() -> History) -> bool {
        if self.detector == Detector::Thr { load > self.parameter } else { self.judge(load, history().trimmed()) }
    }

    fn judge(&self, load: f64, history: &[f64]) -> bool {
        match self.detector {
            Detector::Iqr if history.len() >= SPREAD_SAMPLES => {
                load > 1.0 - self.parameter * interquartile_range(history)
            }
            Detector::Mad if history.len() >= SPREAD_SAMPLES => {
                load > 1.0 - self.parameter * median_absolute_deviation(history)
            }
            Detector::Lr | Detector::Lrr if history.len() >= TREND_SAMPLES => {
                self.parameter * self.next_value(history) >= 1.0
            }
            _ => load > FALLBACK_THRESHOLD,
        }
    }

    /// No load above this share of its capacity passes the test.
    pub fn most_load(&self) -> f64 {
        if self.detector == Detector::Thr { self.parameter.min(1.0) } else { 1.0 }
    }

    /// A host fails the test with any VM whose [weight](Self::weight) is above this share of its capacity. No VM's
    /// history is longer than `longest`.
    pub fn room(&self, load: f64, history: &[f64], longest: usize) -> f64 {
        match self.detector {
            Detector::Thr => f64::INFINITY,
            _ if longest < self.least_samples() => FALLBACK_THRESHOLD - load,
            Detector::Iqr if history.len() == longest => 1.0 - self.parameter * interquartile_range(history) - load,
            Detector::Mad if history.len() == longest => {
                1.0 - self.parameter * median_absolute_deviation(history) - load
            }
            Detector::Lr if history.len() >= TREND_SAMPLES => 1.0 - self.parameter * self.next_value(history),
            _ => f64::INFINITY,
        }
    }

    /// A regression is linear in the history. A VM can narrow a host's spread by no more than its own range.
    pub fn weight(&self, load: f64, history: &History, longest: usize) -> f64 {
        match self.detector {
            Detector::Iqr | Detector::Mad if longest >= SPREAD_SAMPLES => {
                let samples = history.padded()[..longest].iter().copied();
                let range = samples.clone().fold(0.0, f64::max) - samples.fold(f64::INFINITY, f64::min);
                load - self.parameter * range
            }
            Detector::Lr if longest >= TREND_SAMPLES => self.parameter * self.next_value(history.padded()),
            _ => load,
        }
    }

    fn least_samples(&self) -> usize {
        if matches!(self.detector, Detector::Iqr | Detector::Mad) { SPREAD_SAMPLES } else { TREND_SAMPLES }
    }

    /// Where a line through the latest samples is one period from now.
    fn next_value(&self, history: &[f64]) -> f64 {
        let samples: [f64; TREND_SAMPLES] = std::array::from_fn(|x| history[TREND_SAMPLES - 1 - x]);
        // The tricube of each sample's age, as a share of the oldest's.
        let tricube = |x: usize| (1.0 - (1.0 - x as f64 / (TREND_SAMPLES - 1) as f64).powi(3)).powi(3);
        let weights = std::array::from_fn(|x| if self.is_weighted { tricube(x) } else { 1.0 });
        let mut line = fit_line(&samples, &weights);
        if self.detector == Detector::Lrr && self.is_weighted {
            let misses: [f64; TREND_SAMPLES] = std::array::from_fn(|x| (samples[x] - line.0 - line.1 * x as f64).abs());
            let scale = 6.0 * median(&mut misses.clone());
            let bisquare = |miss: f64| (1.0 - (miss / scale).powi(2)).max(0.0).powi(2);
            let robust = fit_line(&samples, &std::array::from_fn(|x| weights[x] * bisquare(misses[x])));
            // With a perfect fit, or too few samples left, the first line stands.
            line = if robust.0.is_finite() && robust.1.is_finite() { robust } else { line };
        }
        line.0 + line.1 * TREND_SAMPLES as f64
    }
}

/// The intercept and slope of weighted least squares, with the samples at 0, 1, 2 and so on.
fn fit_line(samples: &[f64; TREND_SAMPLES], weights: &[f64; TREND_SAMPLES]) -> (f64, f64) {
    fn mean_of(weights: &[f64; TREND_SAMPLES], term: impl Fn(usize) -> f64) -> f64 {
        (0..TREND_SAMPLES).map(|x| weights[x] * term(x)).sum::<f64>() / weights.iter().sum::<f64>()
    }
    let mean_x = mean_of(weights, |x| x as f64);
    let mean_y = mean_of(weights, |x| samples[x]);
    let covariance = mean_of(weights, |x| (x as f64 - mean_x) * (samples[x] - mean_y));
    let slope = covariance / mean_of(weights, |x| (x as f64 - mean_x).powi(2));
    (mean_y - slope * mean_x, slope)
}

fn median(values: &mut [f64]) -> f64 {
    OrderStatistics::median(&mut Data::new(values))
}

fn with_copy(history: &[f64], work: impl FnOnce(&mut [f64]) -> f64) -> f64 {
    let copy = &mut [0.0; LENGTH][..history.len()];
    copy.copy_from_slice(history);
    work(copy)
}

fn interquartile_range(history: &[f64]) -> f64 {
    with_copy(history, |values| {
        let mut values = Data::new(values);
        let mut quartile = |share: f64| values.order_statistic((share * (history.len() + 1) as f64).round() as usize);
        quartile(0.75) - quartile(0.25)
    })
}

fn median_absolute_deviation(history: &[f64]) -> f64 {
    with_copy(history, |values| {
        let middle = median(values);
        for value in values.iter_mut() {
            *value = (*value - middle).abs();
        }
        median(values)
    })
}

#[cfg(test)]
mod tests {
    use super::{Detector, Test, interquartile_range, median_absolute_deviation};

    #[test]
    fn spreads_follow_their_definitions() {
        let values = [9.0, 1.0, 4.0, 16.0, 25.0, 36.0, 49.0, 64.0, 81.0, 100.0, 121.0, 144.0];
        // Ranks round(13 / 4) = 3 and round(39 / 4) = 10. The median is 42.5.
        assert_eq!(interquartile_range(&values), 100.0 - 9.0);
        assert_eq!(median_absolute_deviation(&values), (33.5 + 38.5) / 2.0);
    }

    fn next_value(detector: Detector, is_weighted: bool, newest_first: [f64; 10]) -> f64 {
        Test { detector, parameter: 1.0, is_weighted }.next_value(&newest_first)
    }

    #[test]
    fn every_regression_continues_a_straight_line() {
        let line = std::array::from_fn(|age| 0.8 - 0.05 * age as f64);
        for (detector, is_weighted) in [(Detector::Lr, false), (Detector::Lr, true), (Detector::Lrr, true)] {
            assert!((next_value(detector, is_weighted, line) - 0.85).abs() < 1e-12);
        }
    }

    #[test]
    fn weights_ignore_the_oldest_sample_and_robustness_damps_a_spike() {
        let spike_at = |spike: usize| std::array::from_fn(|age| if age == spike { 0.9 } else { 0.3 });
        assert!((next_value(Detector::Lr, true, spike_at(9)) - 0.3).abs() < 1e-12);
        // Unweighted, the spike adds 0.06 to the mean and -0.6 × 4.5 / 82.5 to the slope.
        assert!((next_value(Detector::Lr, false, spike_at(9)) - (0.36 - 5.5 * 0.6 * 4.5 / 82.5)).abs() < 1e-12);
        let [plain, robust] =
            [Detector::Lr, Detector::Lrr].map(|detector| next_value(detector, true, spike_at(3)) - 0.3);
        assert!(robust.abs() < plain.abs() / 2.0);
    }
}
