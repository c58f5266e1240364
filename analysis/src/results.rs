//! A results folder.

use std::path::{Path, PathBuf};

use polars::prelude::DataFrame;
use toml::{Table, Value};

use crate::Goal;
use crate::error::{Error, Result};
use crate::frame::{Frame, stacked};

/// The version of the results' layout. It is raised when a column changes its meaning or goes away.
pub const SCHEMA_VERSION: u32 = 1;

/// The swept key whose values are pooled and ranked over, where any other makes a comparison of its own.
pub(crate) const TRACE_KEY: &str = "workload.trace";

/// The runs of a results folder.
pub struct Results {
    pub(crate) folder: PathBuf,
    pub(crate) runs: Frame,
    /// The text of `experiment.toml`, which a copy of the folder may lack.
    pub(crate) experiment_text: Option<String>,
    pub(crate) experiment: Table,
    /// The swept keys other than the trace.
    pub(crate) setting_keys: Vec<String>,
    /// Those that have runs, in the experiment's order.
    pub(crate) names: Vec<String>,
    /// The same as people read them, with each oracle marked.
    pub(crate) policies: Vec<String>,
}

impl Results {
    /// Reads `runs.parquet` and `experiment.toml`.
    pub fn open(folder: &Path) -> Result<Self> {
        let file = folder.join("runs.parquet");
        if !file.exists() {
            let cause = if folder.join("experiment.toml").exists() {
                "no run has finished yet"
            } else if folder.is_file() {
                "this is a file; name the folder that `restow run` wrote"
            } else if folder.is_dir() {
                "this is not a results folder: it has no runs.parquet"
            } else {
                "there is no such folder"
            };
            return Err(Error::in_file(folder, cause));
        }
        let runs = Frame::read(&file, &[])?;
        if let Some(version) = runs
            .metadata
            .get("restow.schema_version")
            .filter(|it| !it.parse().is_ok_and(|it: u32| it <= SCHEMA_VERSION))
        {
            let cause = format!(
                "it has schema version {version}, and this restow reads up to {SCHEMA_VERSION}; use a newer one"
            );
            return Err(Error::in_file(&file, cause));
        }
        let file = folder.join("experiment.toml");
        let experiment_text = file.exists().then(|| std::fs::read_to_string(&file)).transpose();
        let experiment_text = experiment_text.map_err(|cause| Error::in_file(&file, cause))?;
        let experiment: Table =
            experiment_text.as_deref().unwrap_or_default().parse().map_err(|cause| Error::in_file(&file, cause))?;

        let is_swept =
            |name: &str| name.contains('.') || experiment.get("sweep").is_some_and(|sweep| sweep.get(name).is_some());
        let setting_keys = runs.names().filter(|&name| is_swept(name) && name != TRACE_KEY).map(String::from).collect();
        let names = runs.texts("policy")?;
        let mut policies: Vec<String> =
            runs.groups(&["policy".to_owned()])?.iter().map(|rows| names[rows[0]].to_owned()).collect();
        let order: Vec<&str> = policy_names(&experiment).collect();
        policies.sort_by_key(|name| order.iter().position(|listed| listed == name).unwrap_or(usize::MAX));
        let label = |name: &String| {
            let mut rows = (0..runs.len()).filter(|&row| names[row] == name);
            let is_oracle = runs.has("oracle") && rows.all(|row| runs.value("oracle", row) == true);
            if is_oracle && !name.to_lowercase().contains("oracle") { format!("{name} (oracle)") } else { name.clone() }
        };
        let labels = policies.iter().map(label).collect();
        Ok(Self {
            folder: folder.to_owned(),
            runs,
            experiment_text,
            experiment,
            setting_keys,
            names: policies,
            policies: labels,
        })
    }

    /// The folder.
    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// A row for each run.
    pub fn runs(&self) -> &DataFrame {
        &self.runs.data
    }

    /// The rows of all runs in another table, such as `migrations`.
    pub fn read_table(&self, name: &str) -> Result<DataFrame> {
        let tables = self.table_names();
        if !tables.iter().any(|table| table == name) {
            let cause = format!("there is no table `{name}` (there are: {})", tables.join(", "));
            return Err(Error::in_file(&self.folder, cause));
        }
        let mut all = DataFrame::empty();
        for row in 0..self.runs.len() {
            let Some(rows) = self.table(name, row, &[])? else { continue };
            all = stacked(all, rows.data).map_err(|cause| Error::in_file(&rows.path, cause))?;
        }
        Ok(all)
    }

    fn table_names(&self) -> Vec<String> {
        let is_table = |folder: &PathBuf| {
            let mut files = folder.read_dir().into_iter().flatten().flatten();
            files.any(|file| file.path().extension().is_some_and(|ending| ending == "parquet"))
        };
        let folders = self.folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.path()).filter(is_table);
        let mut names: Vec<String> = folders.filter_map(|folder| Some(folder.file_name()?.to_str()?.into())).collect();
        names.sort();
        names
    }

    /// The `[goal]` of the experiment, or else the default one.
    pub fn goal(&self) -> Result<Goal> {
        let refuse = |cause: String| Error::in_file(&self.folder.join("experiment.toml"), cause);
        let Some(table) = self.experiment.get("goal") else { return Ok(Goal::default()) };
        let goal: Goal = table
            .clone()
            .try_into()
            .map_err(|cause: toml::de::Error| refuse(format!("in `goal`, {}", cause.message())))?;
        goal.check().map_err(|fault| refuse(format!("`goal.{}` {}", fault.key, fault.problem)))?;
        Ok(goal)
    }

    /// The numbers in a column of `runs.parquet`. One that an earlier release did not write has none.
    pub(crate) fn column(&self, name: &str) -> Result<Vec<Option<f64>>> {
        if self.runs.has(name) { self.runs.numbers(name) } else { Ok(vec![None; self.runs.len()]) }
    }

    /// Whether the workload is a trace, of which there could be others.
    pub(crate) fn replays_a_trace(&self) -> bool {
        self.experiment.get("workload").is_none_or(|workload| workload.get("trace").is_some())
    }

    /// A policy's name in the experiment and in the tables.
    pub(crate) fn name_of<'a>(&'a self, label: &'a str) -> &'a str {
        self.policies.iter().position(|known| known == label).map_or(label, |policy| &self.names[policy])
    }

    /// The experiment's first policy, whether or not it has run.
    pub(crate) fn first_policy(&self) -> Option<&str> {
        policy_names(&self.experiment).next()
    }

    /// How many runs the experiment asks for.
    pub(crate) fn planned_runs(&self) -> usize {
        let length = |list: &Value| list.as_array().map_or(1, Vec::len);
        let seeds = self
            .experiment
            .get("seeds")
            .map_or(1, |it| it.as_integer().map_or_else(|| length(it), |count| count as usize));
        let sweep = self.experiment.get("sweep").and_then(Value::as_table).into_iter().flat_map(Table::values);
        sweep.map(length).chain([seeds, policy_names(&self.experiment).count()]).fold(1, usize::saturating_mul)
    }

    /// Some columns of one run's rows of a table, from all its parts. None if the folder lacks them.
    pub(crate) fn table(&self, name: &str, row: usize, columns: &[&str]) -> Result<Option<Frame>> {
        let run = self.runs.value("run", row);
        let Some(run) = run.as_str().filter(|run| run.chars().all(char::is_alphanumeric)) else { return Ok(None) };
        let file_of = |suffix: String| {
            Some(self.folder.join(name).join(format!("{run}{suffix}.parquet"))).filter(|file| file.exists())
        };
        let mut files = file_of(String::new()).into_iter().chain((0..).map_while(|part| file_of(format!("-{part}"))));
        let first = files.next().map(|file| Frame::read(&file, columns)).transpose()?;
        first.map(|first| files.try_fold(first, |all, file| all.followed_by(&Frame::read(&file, columns)?))).transpose()
    }
}

fn policy_names(experiment: &Table) -> impl Iterator<Item = &str> {
    let policies = experiment.get("policy").and_then(Value::as_array).into_iter().flatten();
    policies.filter_map(|policy| policy.get("name").or_else(|| policy.get("kind"))?.as_str())
}
