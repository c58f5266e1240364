//! Drives the built binary in a scratch folder, and reads what it wrote.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;

use arrow_cast::display::array_value_to_string;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;

pub fn project(path: &str) -> String {
    format!("{}/{path}", env!("CARGO_MANIFEST_DIR"))
}

#[track_caller]
pub fn assert_within(found: f64, expected: f64, relative: f64) {
    assert!((found - expected).abs() <= relative * expected.abs().max(1e-9), "found {found}, expected {expected}");
}

pub struct Outcome {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Outcome {
    fn of(mut command: Command) -> Self {
        let output = command.output().unwrap();
        let text = |bytes: Vec<u8>| String::from_utf8(bytes).unwrap();
        Self { status: output.status.code(), stdout: text(output.stdout), stderr: text(output.stderr) }
    }
}

pub struct Sandbox(tempfile::TempDir);

impl Sandbox {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> &Self {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content).unwrap();
        self
    }

    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_restow"));
        command.args(arguments).current_dir(self.path("")).env("RESTOW_CACHE", self.path(".cache"));
        command
    }

    pub fn restow(&self, arguments: &[&str]) -> Outcome {
        Outcome::of(self.command(arguments))
    }

    /// Runs a line of shell, in which `restow` is the built binary.
    #[cfg(unix)]
    pub fn shell(&self, line: &str) -> Outcome {
        let mut command = Command::new("sh");
        let built = Path::new(env!("CARGO_BIN_EXE_restow")).parent().unwrap();
        command.args(["-c", line]).current_dir(self.path("")).env("RESTOW_CACHE", self.path(".cache"));
        command.env("PATH", format!("{}:{}", built.display(), std::env::var("PATH").unwrap()));
        Outcome::of(command)
    }

    #[track_caller]
    pub fn succeed(&self, arguments: &[&str]) -> Outcome {
        let outcome = self.restow(arguments);
        assert_eq!(outcome.status, Some(0), "{arguments:?}: {}", outcome.stderr);
        outcome
    }

    #[track_caller]
    pub fn json(&self, arguments: &[&str]) -> serde_json::Value {
        serde_json::from_str(&self.succeed(arguments).stdout).unwrap()
    }

    /// Runs an experiment under the audit into the folder `out`, and returns the rows of `runs.parquet`.
    #[track_caller]
    pub fn run(&self, out: &str, arguments: &[&str]) -> Vec<Row> {
        self.succeed(&[&["run", "--audit", "--no-report", "--out", out], arguments].concat());
        self.table(&format!("{out}/runs.parquet"))
    }

    /// The rows of a Parquet file, or of all in a folder.
    pub fn table(&self, name: &str) -> Vec<Row> {
        let path = self.path(name);
        let mut files: Vec<_> =
            path.read_dir().map_or(vec![path], |entries| entries.map(|entry| entry.unwrap().path()).collect());
        files.sort();
        files.iter().flat_map(|file| parquet_rows(file)).collect()
    }
}

/// Cells as text. A missing one is empty.
#[derive(Clone, Debug, PartialEq)]
pub struct Row(pub BTreeMap<String, String>);

impl Row {
    #[track_caller]
    pub fn text(&self, column: &str) -> &str {
        &self.0[column]
    }

    #[track_caller]
    pub fn number(&self, column: &str) -> f64 {
        self.text(column).parse().unwrap()
    }
}

fn parquet_rows(file: &Path) -> Vec<Row> {
    let batches = ParquetRecordBatchReaderBuilder::try_new(File::open(file).unwrap()).unwrap().build().unwrap();
    let rows_of = |batch: arrow_array::RecordBatch| {
        let cell = |row: usize, column: usize| {
            (batch.schema().field(column).name().clone(), array_value_to_string(batch.column(column), row).unwrap())
        };
        (0..batch.num_rows())
            .map(|row| Row((0..batch.num_columns()).map(|column| cell(row, column)).collect()))
            .collect::<Vec<_>>()
    };
    batches.flat_map(|batch| rows_of(batch.unwrap())).collect()
}

pub fn csv_rows(file: &Path) -> Vec<Row> {
    csv::Reader::from_path(file).unwrap().deserialize().map(|row| Row(row.unwrap())).collect()
}

/// Runs a scenario folder, and holds the results to 1e-5 against SimGrid's answers in its `simgrid` folder.
#[track_caller]
pub fn assert_agrees_with_simgrid(scenario: &Path) {
    let sandbox = Sandbox::new();
    sandbox.run("out", &[scenario.join("experiment.toml").to_str().unwrap()]);
    let check = |ours: f64, theirs: f64, row: &Row| {
        // SimGrid's answers have six decimals.
        assert!(
            (ours - theirs).abs() <= 2e-6 + 1e-5 * theirs,
            "{}: {ours} for {theirs} in {row:?}",
            scenario.display()
        );
    };
    for table in ["vms", "migrations"] {
        let ours = sandbox.table(&format!("out/{table}"));
        let theirs = csv_rows(&scenario.join(format!("simgrid/{table}.csv")));
        assert_eq!(ours.len(), theirs.len());
        assert!(!theirs.is_empty());
        for theirs in &theirs {
            let ours = ours.iter().find(|row| row.text("vm") == theirs.text("vm")).unwrap();
            if table == "vms" {
                check(ours.number("cpu_served_core_s"), theirs.number("cpu_served_core_s"), ours);
            } else if theirs.text("end_s").is_empty() {
                assert_eq!(ours.text("outcome"), "unfinished");
            } else {
                let duration = |row: &Row| row.number("end_s") - row.number("start_s");
                check(duration(ours), duration(theirs), ours);
                check(ours.number("downtime_s"), theirs.number("downtime_s"), ours);
            }
        }
    }
}

/// 200 runs of a few milliseconds each.
pub const BATCH: &str = r#"
duration = "20m"
seeds = 50
platform.hosts = { count = 6, cores = 8, memory_mib = 32768 }
workload.vmplaces.vms_per_host = 12
policy = [{ kind = "static" }, { kind = "ffd" }]
sweep."network.model" = ["ideal", "tcp"]
"#;

/// What identifies each run of a folder, and what came of it.
pub fn outcomes(sandbox: &Sandbox, folder: &str) -> Vec<[String; 5]> {
    let rows = sandbox.table(&format!("{folder}/runs.parquet"));
    rows.iter().map(|row| ["run", "policy", "seed", "status", "digest"].map(|it| row.text(it).to_owned())).collect()
}
