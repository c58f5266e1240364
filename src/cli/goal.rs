//! The flags that say what to choose a policy by.

use restow_analysis::{Goal, Results};

use crate::error::{Error, Result};

#[derive(clap::Args)]
pub(super) struct GoalFlags {
    /// Recommend the policy with the least of this column of runs.parquet [default: energy_kwh]
    #[arg(long, value_name = "COLUMN")]
    minimize: Option<String>,
    /// Recommend only a policy whose mean of a column is at most this, as unserved_cpu=0.1%; can be repeated
    #[arg(long = "limit", value_name = "COLUMN=VALUE", value_parser = column_and_value)]
    limits: Vec<(String, f64)>,
    /// A difference under this share of a figure is negligible [default: 0.5%]
    #[arg(long, value_name = "SHARE", value_parser = number)]
    margin: Option<f64>,
    /// A difference in a column that is negligible whatever the size of the figure; can be repeated
    #[arg(long = "floor", value_name = "COLUMN=VALUE", value_parser = column_and_value)]
    floors: Vec<(String, f64)>,
}

fn number(text: &str) -> std::result::Result<f64, String> {
    let (digits, divisor) = text.trim().strip_suffix('%').map_or((text, 1.0), |percent| (percent, 100.0));
    let value: f64 = digits.trim().parse().map_err(|_| format!("`{text}` is no number, such as 0.001 or 0.1%"))?;
    Ok(value / divisor)
}

fn column_and_value(text: &str) -> std::result::Result<(String, f64), String> {
    let (column, value) = text.split_once('=').ok_or("expected COLUMN=VALUE, as in unserved_cpu=0.001")?;
    let column = column.trim();
    if value.contains('%') && !Goal::takes_percent(column) {
        return Err(format!("`{column}` is not a share, so its value cannot be in percent"));
    }
    Ok((column.to_owned(), number(value)?))
}

impl GoalFlags {
    /// The experiment's goal, with what the flags change of it.
    pub fn goal_for(&self, results: &Results) -> Result<Goal> {
        let mut goal = results.goal()?;
        goal.minimize = self.minimize.clone().or(goal.minimize);
        goal.margin = self.margin.or(goal.margin);
        goal.limits.extend(self.limits.iter().cloned());
        goal.floors.extend(self.floors.iter().cloned());
        goal.check().map_err(|fault| {
            let flag = fault.key.replacen("limits.", "limit ", 1).replacen("floors.", "floor ", 1);
            let subject =
                flag.split_once(' ').map_or(format!("--{flag}"), |(flag, column)| format!("--{flag}: `{column}`"));
            Error::Input(format!("{subject} {}", fault.problem))
        })?;
        let mut named = self.minimize.iter().chain(self.limits.iter().map(|(column, _)| column));
        match named.find(|column| !results.has_values_of(column)) {
            Some(column) => Err(Error::Input(format!("no run of these results has a value of `{column}`"))),
            None => Ok(goal),
        }
    }
}
