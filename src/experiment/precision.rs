//! The `[precision]` table.

use restow_analysis::metric_names;
use restow_sim::SettingError;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::document::choices;

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Precision {
    /// A column of runs.parquet.
    pub metric: String,
    #[serde(default)]
    pub of: IntervalOf,
    /// The half-width to reach.
    pub margin: Option<f64>,
    /// The same, as a share.
    pub relative_margin: Option<f64>,
    pub max_seeds: usize,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum IntervalOf {
    #[default]
    Mean,
    Difference,
}

impl Precision {
    pub(super) fn validate(&self, seeds: usize) -> Result<(), SettingError> {
        let (metric, known): (_, Vec<&str>) = (self.metric.as_str(), metric_names().collect());
        if !known.contains(&metric) {
            return Err(SettingError::new("metric", format!("cannot be `{metric}`{}", choices(metric, &known))));
        }
        if self.max_seeds < seeds.max(2) {
            return Err(SettingError::new("max_seeds", "must be at least 2, and no less than the number of `seeds`"));
        }
        match (self.margin, self.relative_margin) {
            (Some(margin), None) => SettingError::positive("margin", margin),
            (None, Some(share)) => SettingError::positive("relative_margin", share),
            _ => Err(SettingError::new("margin", "or `relative_margin` must be given, and not both")),
        }
    }
}
