//! The figure that a run has for each of its named resources.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};

use super::{Metric, Whole, figure};

pub(super) const PREFIX: &str = "stranded_";

/// Each is declared when it is first met, and then lasts as the others do.
static DECLARED: Mutex<BTreeMap<String, &'static Metric>> = Mutex::new(BTreeMap::new());

pub(super) fn stranded(resource: &str) -> &'static Metric {
    let mut declared = DECLARED.lock().unwrap_or_else(PoisonError::into_inner);
    declared.entry(resource.to_owned()).or_insert_with(|| {
        let metric = figure(format!("{PREFIX}{resource}").leak(), format!("stranded {resource}").leak(), "%");
        Box::leak(Box::new(metric.part_of(Whole::One).packing()))
    })
}
