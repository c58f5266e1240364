//! Learns a model from the lives of a trace's VMs.

use std::collections::BTreeMap;

use statrs::distribution::{Continuous, ContinuousCDF, Normal, Uniform};
use statrs::stats_tests::NaNPolicy;
use statrs::stats_tests::ks_test::{KSOneSampleAlternativeMethod, ks_onesample};

use super::classes::classify;
use super::{Goodness, LogNormal, Machines, Model, TaskClass};
use crate::error::Result;
use crate::{Life, Profile, Trace};

impl Model {
    /// The VMs that last from start to end form one class, and the others up to `classes` more, by
    /// their length, demand and memory. None if the trace has no length or no VMs.
    pub fn fit(trace: &Trace, classes: usize) -> Result<Option<Self>> {
        let mut profile = Profile::of(trace, 1)?;
        let duration_s = trace.duration_s();
        // A VM that ends with the trace was most likely cut off by it.
        for life in profile.lives.iter_mut() {
            life.ends &= life.start_s + life.length_s < duration_s - 1e-6;
        }
        let spans_trace = |life: &&Life| life.start_s == 0.0 && (!life.ends || life.length_s >= 0.999 * duration_s);
        let (residents, passing): (Vec<&Life>, Vec<&Life>) = profile.lives.iter().partition(spans_trace);
        let mut groups: Vec<Vec<&Life>> = vec![Vec::new(); classes];
        if !passing.is_empty() {
            let points: Vec<_> = passing
                .iter()
                .map(|life| {
                    [life.length_s.max(1.0), life.cores.max(1e-3), life.size.memory_mib.max(1.0)].map(libm::log)
                })
                .collect();
            for (class, life) in classify(&points, classes).into_iter().zip(&passing) {
                groups[class].push(life);
            }
        }
        groups.sort_by_key(|group| std::cmp::Reverse(group.len()));
        let arrivals = passing.iter().filter(|life| life.start_s > 0.0).count() as f64;
        let class =
            |lives: &[&Life], ends: bool| class_of(lives, ends.then_some(duration_s), arrivals, profile.stride as f64);
        let classes: Vec<TaskClass> =
            groups.iter().filter_map(|group| class(group, true)).chain(class(&residents, false)).collect();

        let mut sizes: BTreeMap<(u64, u64), u64> = BTreeMap::new();
        for host in trace.hosts().iter().filter(|host| host.present) {
            *sizes.entry((host.cores.to_bits(), host.memory_mib.to_bits())).or_default() += 1;
        }
        let machines = sizes.into_iter().map(|((cores, memory), count)| Machines {
            count,
            cores: f64::from_bits(cores),
            memory_mib: f64::from_bits(memory),
        });
        let facts = trace.facts();
        Ok((!classes.is_empty()).then(|| Self {
            duration_s,
            arrivals_per_hour: arrivals * profile.stride as f64 * 3600.0 / duration_s,
            core_mhz: facts.cpu_demand_mhz_s.map(|mhz_s| mhz_s / facts.cpu_demand_core_s).filter(|mhz| *mhz > 0.0),
            machines: machines.collect(),
            classes,
        }))
    }
}

fn class_of(lives: &[&Life], trace_end_s: Option<f64>, all_arrivals: f64, stride: f64) -> Option<TaskClass> {
    let sum = |amount: &dyn Fn(&Life) -> f64| lives.iter().map(|life| amount(life)).sum::<f64>();
    let ratio = |part: f64, whole: f64| if part > 0.0 && whole > 0.0 { part / whole } else { 1.0 };
    let mut priorities: Vec<i64> = lives.iter().map(|life| life.priority.unwrap_or(0)).collect();
    priorities.sort_unstable();
    let priority = priorities.chunk_by(i64::eq).max_by_key(|same| same.len())?[0];
    let arrived: Vec<&Life> = lives.iter().copied().filter(|life| life.start_s > 0.0).collect();
    // Those that were there at the start had been running for a time that is not known.
    let timed = if arrived.is_empty() { lives } else { &arrived };
    let length_s = trace_end_s.map(|_| lengths(timed));
    Some(TaskClass {
        share: arrived.len() as f64 / all_arrivals.max(1.0),
        initial: (lives.len() - arrived.len()) as f64 * stride,
        priority,
        goodness: length_s.zip(trace_end_s).and_then(|(length_s, end_s)| goodness(timed, length_s, end_s)),
        length_s,
        cpu_cores: with_moments_of(lives.iter().map(|life| life.cores)),
        cpu_variation: sum(&|life| life.cores_sd) / sum(&|life| life.cores).max(1e-12),
        cpu_use_to_request: ratio(sum(&|life| life.cores), sum(&|life| life.size.cpu_request_cores)),
        memory_mib: with_moments_of(lives.iter().map(|life| life.size.memory_mib)),
        memory_use_to_request: ratio(
            sum(&|life| life.used_mib.unwrap_or(life.size.memory_mib)),
            sum(&|life| life.size.memory_mib),
        ),
    })
}

/// Matching the mean and variance keeps the total load, which a fit of the logarithms would not.
fn with_moments_of(values: impl ExactSizeIterator<Item = f64> + Clone) -> LogNormal {
    let count = values.len() as f64;
    let mean = values.clone().sum::<f64>() / count;
    let mean_square = values.clone().map(|value| value * value).sum::<f64>() / count;
    let variance_of_log = if mean > 0.0 { libm::log(mean_square / (mean * mean)).max(0.0) } else { 0.0 };
    LogNormal {
        median: mean * libm::exp(-variance_of_log / 2.0),
        sigma: variance_of_log.sqrt(),
        max: Some(values.fold(0.0, f64::max)),
    }
}

/// Maximum likelihood by expectation-maximisation, since a task that outlasts the trace only shows
/// that it is at least that long.
fn lengths(lives: &[&Life]) -> LogNormal {
    let mut mean = 0.0;
    let mut sigma = 0.0;
    let normal = Normal::standard();
    for round in 0..100 {
        let mut sum = 0.0;
        let mut squares = 0.0;
        for life in lives {
            let seen = libm::log(life.length_s);
            let (expected, expected_square) = if life.ends || round == 0 || sigma < 1e-9 {
                (seen, seen * seen)
            } else {
                let z = ((seen - mean) / sigma).min(8.0);
                let hazard = normal.pdf(z) / normal.sf(z);
                (mean + sigma * hazard, mean * mean + sigma * sigma + sigma * (seen + mean) * hazard)
            };
            sum += expected;
            squares += expected_square;
        }
        mean = sum / lives.len() as f64;
        sigma = (squares / lives.len() as f64 - mean * mean).max(0.0).sqrt();
    }
    LogNormal { median: libm::exp(mean), sigma, max: None }
}

/// If the fit is right, a finished task's quantile among the lengths that could have finished is uniform.
fn goodness(lives: &[&Life], fitted: LogNormal, trace_end_s: f64) -> Option<Goodness> {
    let logarithm = Normal::new(libm::log(fitted.median), fitted.sigma).ok()?;
    let quantile =
        |life: &&Life| logarithm.cdf(libm::log(life.length_s)) / logarithm.cdf(libm::log(trace_end_s - life.start_s));
    let quantiles: Vec<f64> = lives.iter().filter(|life| life.ends).map(quantile).collect();
    let n = quantiles.len();
    let (ks_distance, ks_p) = ks_onesample(
        quantiles,
        &Uniform::standard(),
        KSOneSampleAlternativeMethod::TwoSidedAsymptotic,
        NaNPolicy::Emit,
    )
    .ok()?;
    Some(Goodness { n, ks_distance, ks_p: ks_p.clamp(0.0, 1.0) })
}
