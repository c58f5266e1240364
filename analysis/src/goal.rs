//! What the user wants of a policy.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::metrics::{ENERGY, METRICS, Metric};

const DEFAULT_MARGIN: f64 = 0.005;

/// The `[goal]` table. With neither `minimize` nor `limits`, the goal is the least energy among the policies whose
/// service is not materially worse than the best.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Goal {
    /// A column of `runs`. Left out, `energy_kwh`.
    pub minimize: Option<String>,
    /// Upper limits on the means of columns of `runs`.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub limits: BTreeMap<String, f64>,
    /// A difference under this share of a figure is negligible. Left out, 0.005.
    pub margin: Option<f64>,
    /// By column, a difference that is negligible whatever the size of the figure.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub floors: BTreeMap<String, f64>,
}

/// What is wrong with a [`Goal`].
#[doc(hidden)]
pub struct Fault {
    /// Dotted, within the table.
    pub key: String,
    /// Worded to follow the key.
    pub problem: String,
}

/// Words to follow the name of a column that is no figure.
fn no_such_figure(column: &str) -> String {
    let closeness = |metric: &&Metric| strsim::jaro_winkler(column, metric.column);
    let nearest = METRICS.iter().max_by(|a, b| closeness(a).total_cmp(&closeness(b)));
    match nearest.filter(|metric| closeness(metric) > 0.75) {
        Some(metric) => format!("is no figure of `runs`; did you mean `{}`?", metric.column),
        None => {
            let columns: Vec<&str> = METRICS.iter().map(|metric| metric.column).collect();
            format!("is no figure of `runs` (there are: {})", columns.join(", "))
        }
    }
}

impl Goal {
    /// Checks the names of the columns, and the numbers.
    #[doc(hidden)]
    pub fn check(&self) -> Result<(), Fault> {
        let refuse = |key: &str, problem: String| Err(Fault { key: key.to_owned(), problem });
        if let Some(column) = self.minimize.as_ref().filter(|column| Metric::named(column).is_none()) {
            return refuse("minimize", format!("names `{column}`, which {}", no_such_figure(column)));
        }
        if let Some(margin) = self.margin.filter(|margin| !(0.0..1.0).contains(margin)) {
            return refuse("margin", format!("must be a share from 0 to under 1, as 0.005 for 0.5 %, not {margin}"));
        }
        for (table, values) in [("limits", &self.limits), ("floors", &self.floors)] {
            for (column, &value) in values {
                let key = format!("{table}.{column}");
                let Some(metric) = Metric::named(column) else { return refuse(&key, no_such_figure(column)) };
                // Only a profit can be below zero.
                if value.is_nan() || value < 0.0 && (table == "floors" || metric.unit != "money") {
                    return refuse(&key, format!("must be a number, 0 or more, not {value}"));
                }
                if metric.unit == "%" && value > 1.0 && value.is_finite() {
                    return refuse(&key, format!("is a share of at most 1, so {value} % would be {}", value / 100.0));
                }
            }
        }
        Ok(())
    }

    /// False of a figure that is not a share.
    #[doc(hidden)]
    pub fn takes_percent(column: &str) -> bool {
        Metric::named(column).is_none_or(|metric| metric.unit == "%")
    }

    /// Whether the user has said what to choose by.
    pub(crate) fn is_stated(&self) -> bool {
        self.minimize.is_some() || !self.limits.is_empty()
    }

    pub(crate) fn objective(&self) -> &str {
        self.minimize.as_deref().unwrap_or(ENERGY.column)
    }

    /// Those that rule anything out. An infinite one only lifts a limit that was set elsewhere.
    pub(crate) fn finite_limits(&self) -> impl Iterator<Item = (&str, f64)> {
        self.limits.iter().filter(|(_, limit)| limit.is_finite()).map(|(column, &limit)| (column.as_str(), limit))
    }

    /// The columns that a choice cannot be made without.
    pub(crate) fn columns(&self) -> impl Iterator<Item = &str> {
        self.finite_limits().map(|(column, _)| column).chain([self.objective()])
    }

    pub(crate) fn relative_margin(&self) -> f64 {
        self.margin.unwrap_or(DEFAULT_MARGIN)
    }
}
