//! Experiment files: reading them, changing them from the command line, and expanding their sweep.

pub(crate) mod built_in;
mod capacity;
mod confinement;
mod cost;
mod document;
mod migration;
mod monitoring;
mod overrides;
mod platform;
mod platform_config;
mod policies;
mod precision;
mod preset;
pub(crate) mod rules;
mod schema;
mod script;
mod source;
mod spec;
mod sweep;

use restow_traces::Note;
use toml::{Table, Value};

pub(crate) use capacity::{Capacity, Subject};
pub(crate) use confinement::Confinement;
pub(crate) use cost::{Cost, Rate};
pub(crate) use document::Document;
pub(crate) use monitoring::{MonitoringKeys, Sees};
pub(crate) use overrides::{Override, Setting};
pub(crate) use platform::{Hosts, MAX_HOSTS, is_xml};
pub(crate) use policies::{Kinds, PolicyEntry};
pub(crate) use precision::{IntervalOf, Precision};
pub(crate) use schema::schema;
pub(crate) use source::Source;
pub(crate) use spec::{Simulator, Spec, trace_cache};

use crate::error::Result;
use platform_config::PlatformConfigs;
use sweep::Sweep;

/// An experiment at one combination of its swept values.
pub(crate) struct Point {
    /// One for each swept key, in their order.
    pub values: Vec<Value>,
    pub document: Document,
    pub spec: Spec,
    pub rules: Vec<rules::Written>,
    pub policies: Vec<PolicyEntry>,
}

/// What to run: hosts, a workload, policies and seeds, perhaps at several settings. It has been checked, though its
/// traces have not been read yet.
///
/// An [`ExperimentBuilder`](crate::ExperimentBuilder) makes one, and a [`Batch`](crate::Batch) runs it.
pub struct Experiment {
    pub(crate) name: String,
    pub(crate) swept_keys: Vec<String>,
    pub(crate) seeds: Vec<u64>,
    pub(crate) points: Vec<Point>,
    /// What was assumed in reading the file.
    pub(crate) notes: Vec<Note>,
    /// The file as it was run, with every default written out and every path absolute.
    pub(crate) resolved: Table,
    /// The names of all policies in the file, also those that `--policy` leaves out.
    pub(crate) policy_order: Vec<String>,
    /// Holds a workload that was given as frames.
    #[expect(dead_code, reason = "it is held for its drop")]
    pub(crate) scratch: Option<tempfile::TempDir>,
}

impl Experiment {
    /// `only` has the arguments of `--policy`.
    pub(crate) fn load(source: Source, settings: &[Override], only: &[String], kinds: &Kinds) -> Result<Self> {
        let name = source.name().to_owned();
        let code_page =
            || Note::assumption("windows_1252", 1, "experiment file is not UTF-8, and was read as Windows-1252");
        let mut notes: Vec<Note> = source.is_code_page.then(code_page).into_iter().collect();
        let folder = source.folder().to_owned();
        let confinement = source.confinement.clone();
        let mut document = Document::parse(source)?;
        kinds.fill_in_directories(&mut document.table);
        kinds.visit_paths(&mut document.table, &mut |path| {
            let joined: std::path::PathBuf = folder.join(path.replace('\\', "/")).components().collect();
            *path = joined.to_string_lossy().into_owned();
        });
        for setting in settings {
            overrides::apply_override(&mut document, setting, kinds)?;
        }
        kinds.fill_in_directories(&mut document.table);
        preset::apply(&mut document)?;
        let sweep = Sweep::take_from(&mut document)?;
        let mut platform_configs = PlatformConfigs::default();
        let points = sweep.combinations().into_iter().map(|values| {
            let mut document = sweep.apply(&document, &values, kinds)?;
            confinement.as_ref().map_or(Ok(()), |it| it.check_platform(&document))?;
            platform_configs.apply(&mut document)?;
            migration::fit_to_model(&mut document, &sweep);
            let spec = Spec::of(&document)?;
            let policies = kinds.configure(&document, only)?;
            let rules = spec
                .rule
                .iter()
                .enumerate()
                .map(|(index, table)| rules::parse(&document, index, table))
                .collect::<Result<_>>()?;
            let point = Point { values, document, spec, rules, policies };
            confinement.as_ref().map_or(Ok(()), |it| it.check(&point)).map(|()| point)
        });
        let points: Vec<Point> = points.collect::<Result<_>>()?;
        let names = |point: &Point| Vec::from_iter(point.policies.iter().map(|policy| policy.name.clone()));
        if points.iter().any(|point| names(point) != names(&points[0])) {
            return Err(
                document.error("sweep", "the sweep changes a policy's name; give each kind a [[policy]] of its own")
            );
        }
        let seeds = points[0].spec.seeds.list();
        let most_seeds = points[0].spec.precision.as_ref().map_or(seeds.len(), |precision| precision.max_seeds);
        sweep::check_size(&document, points.len() * points[0].policies.len(), most_seeds)?;
        let mut resolved = resolved_table(&points[0], &sweep, kinds);
        platform_configs.leave_out_of(&mut resolved);
        migration::restore_as_given(&mut resolved, &document, &sweep);
        notes.extend(platform_configs.note());
        let tables = points[0].document.table.get("policy").and_then(Value::as_array).into_iter().flatten();
        let policy_order = tables.filter_map(policies::name_of).map(String::from).collect();
        Ok(Self { name, swept_keys: sweep.keys(), seeds, points, notes, resolved, policy_order, scratch: None })
    }

    pub(crate) fn runs_per_seed(&self) -> usize {
        self.points.len() * self.points[0].policies.len()
    }

    pub(crate) fn partitions(&self) -> usize {
        self.points[0].spec.partitions.count as usize
    }

    pub(crate) fn precision(&self) -> Option<&Precision> {
        self.points[0].spec.precision.as_ref()
    }
}

fn resolved_table(first: &Point, sweep: &Sweep, kinds: &Kinds) -> Table {
    let mut table = first.spec.to_table();
    table.insert(
        "policy".into(),
        first.policies.iter().map(|policy| Value::from(policy.resolved.clone())).collect::<Vec<_>>().into(),
    );
    let swept: Table = sweep.to_table(&first.policies);
    if !swept.is_empty() {
        table.insert("sweep".into(), swept.into());
    }
    kinds.visit_paths(&mut table, &mut |path| {
        *path = std::path::absolute(&*path)
            .map_or_else(|_| path.clone(), |absolute| absolute.to_string_lossy().into_owned());
    });
    table
}

pub(crate) fn resolved_file(table: &Table) -> String {
    format!("# The experiment as restow {} ran it, with every default written out.\n\n{table}", crate::VERSION)
}

/// A value without the quotes that TOML puts around text.
pub(crate) fn plain_text(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), String::from)
}
