//! `restow submit`

use std::collections::BTreeSet;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use xxhash_rust::xxh3::xxh3_64;

use super::Changes;
use super::check::show_notes;
use super::invocation;
use super::output::{say, say_bytes, warn};
use crate::batch::Prepared;
use crate::error::{Error, Result};
use crate::experiment::{Kinds, resolved_file};
use crate::results::{Folder, SLURM_FOLDER, replace_file};
use crate::slurm::SbatchOptions;

/// Each shard reads the inputs anew, and sites limit the size of arrays.
const MOST_SHARDS_BY_DEFAULT: usize = 32;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The experiment file
    file: PathBuf,
    /// The results folder, which all nodes must see [default: under results/]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    #[command(flatten)]
    changes: Changes,
    /// The tasks of the job array [default: one for each run, up to 32]
    #[arg(long, value_name = "N")]
    shards: Option<NonZeroUsize>,
    /// The cores of each task, and the runs that it does at once
    #[arg(long, value_name = "N", default_value = "1")]
    jobs: NonZeroUsize,
    /// An option for sbatch, as in --sbatch=--time=2:00:00; can be repeated
    #[arg(long, value_name = "OPTION", allow_hyphen_values = true)]
    sbatch: Vec<String>,
    /// Re-derive the simulator's invariants throughout each run
    #[arg(long)]
    audit: bool,
    /// Print the script, and neither write nor submit anything
    #[arg(long)]
    dry_run: bool,
}

pub(super) fn submit(arguments: &Arguments, kinds: &Kinds) -> Result {
    let experiment = arguments.changes.apply_to(Some(&arguments.file), kinds)?;
    let mut batch = Prepared::of(&experiment, arguments.out.as_deref())?;
    show_notes(&batch);
    let resolved = batch.resolve(&experiment);
    let path = Folder::choose(arguments.out.as_deref(), &experiment.name, &batch.manifest, &resolved)?;
    let runs = experiment.run_count();
    // With all its policies, since the sweep can name one that --policy leaves out.
    let whole = Changes { policies: Vec::new(), ..arguments.changes.clone() }.apply_to(Some(&arguments.file), kinds)?;
    let job = Job {
        name: &experiment.name,
        folder: std::path::absolute(&path).map_err(|error| Error::cannot_write(&path, error))?,
        experiment: resolved_file(&batch.resolve(&whole)),
        shards: shards(arguments, runs)?,
        adds_seeds: experiment.precision().is_some(),
        arguments,
    };
    let script = job.script()?;
    if arguments.dry_run {
        return say_bytes(script.as_bytes());
    }
    if let Err(error) = Command::new("sbatch").arg("--version").output() {
        return Err(Error::Run(format!("cannot run sbatch: {error}; --dry-run prints the script without it")));
    }
    Folder::claim(&path, &mut batch.manifest, &resolved)?;
    let file = path.join(SLURM_FOLDER).join("submit.sh");
    replace_file(&file, script.as_bytes())?;
    match Command::new("sh").arg(job.folder.join(SLURM_FOLDER).join("submit.sh")).stdin(Stdio::null()).status() {
        Ok(status) if status.success() => {
            say(format_args!("Results of {} will be in {}", batch.size(experiment.seeds.len()), path.display()))
        }
        Ok(_) => Err(Error::Run(format!("Slurm did not take the jobs of {}", file.display()))),
        Err(error) => Err(Error::Run(format!("cannot run {}: {error}", file.display()))),
    }
}

/// The indices of a user's own `--array` are numbers of shards.
fn shards(arguments: &Arguments, runs: usize) -> Result<usize> {
    let usual = arguments.shards.map_or(MOST_SHARDS_BY_DEFAULT, NonZeroUsize::get).min(runs);
    let Some(array) = SbatchOptions::of(&arguments.sbatch).array else { return Ok(usual) };
    let refusal = |cause: &str| Error::Input(format!("--sbatch=--array={array}: {cause}"));
    let indices = SbatchOptions::indices(&array).ok_or_else(|| refusal("expected indices such as 1-8%2"))?;
    let first = indices.first().copied().unwrap_or(0);
    let last = indices.last().copied().unwrap_or(0);
    if arguments.shards.is_none() && first <= 1 && last - first + 1 == indices.len() {
        return Ok(indices.len());
    }
    let shards = arguments.shards.map_or(usual, NonZeroUsize::get);
    if last > shards {
        return Err(refusal(&format!("the batch has {shards} shards; set their number with --shards")));
    }
    let covered = indices.iter().map(|index| index % shards).collect::<BTreeSet<_>>().len();
    if covered < shards {
        warn(format_args!("warning: --array={array} does only {covered} of the {shards} shards"));
    }
    Ok(shards)
}

struct Job<'a> {
    name: &'a str,
    folder: PathBuf,
    /// The jobs read their own copy, so that editing the file does not change what is queued.
    experiment: String,
    shards: usize,
    adds_seeds: bool,
    arguments: &'a Arguments,
}

fn quoted(word: &str) -> Result<String> {
    // A line break could end the here-document that the word stands in.
    let quoted = shlex::try_quote(word).ok().filter(|_| !word.contains(char::is_control));
    quoted
        .map(String::from)
        .ok_or_else(|| Error::Input(format!("{word:?} has a control character, which a job script cannot hold")))
}

fn text_of(path: &Path) -> Result<&str> {
    path.to_str().ok_or_else(|| Error::Input(format!("{}: a job script needs paths in UTF-8", path.display())))
}

fn all_quoted(words: impl Iterator<Item = String>) -> Result<String> {
    words.map(|word| Ok(format!(" {}", quoted(&word)?))).collect()
}

impl Job<'_> {
    fn script(&self) -> Result<String> {
        let Self { name, experiment, shards, arguments, .. } = self;
        let program =
            invocation::program().map_err(|error| Error::Run(format!("cannot find this program: {error}")))?;
        let logs = self.folder.join(SLURM_FOLDER);
        let hash = format!("{:016x}", xxh3_64(experiment.as_bytes()));
        let copy = logs.join(format!("experiment-{hash}.toml"));
        let [restow, folder, copy, log_folder] =
            [&program, &self.folder, &copy, &logs].map(|path| quoted(text_of(path)?));
        let restow = restow?;
        let folder = folder?;
        let copy = copy?;
        let log_folder = log_folder?;

        // Slurm expands `%` in the name of a log, unless there is a backslash in it, which it then drops.
        let logs = Some(text_of(&logs)?).filter(|logs| !logs.contains('\\')).map(|logs| logs.replace('%', "%%"));
        let logs =
            logs.ok_or_else(|| Error::Input(format!("{folder}: Slurm cannot write logs to a path with a backslash")))?;
        let options = |job: String, log: &str, given: &[String]| {
            let own = [format!("--job-name={job}"), format!("--output={logs}/{log}.log")];
            all_quoted(own.into_iter().chain(given.iter().cloned()))
        };
        let array_options = options(format!("restow-{name}"), "%A_%a", &arguments.sbatch)?;
        let given = SbatchOptions::of(&arguments.sbatch);
        let last_options = options(format!("restow-{name}-report"), "%j", &given.shared)?;
        let tasks = given.array.and_then(|array| SbatchOptions::indices(&array)).map_or(*shards, |all| all.len());

        let jobs = arguments.jobs;
        let policies = arguments.changes.policies.iter().map(|policy| format!("--policy={policy}"));
        let flags = all_quoted(policies.chain(arguments.audit.then(|| "--audit".to_owned())))?;
        let run = format!("{restow} run {copy} --out {folder} --jobs {jobs}{flags}");
        let last = if self.adds_seeds { run.clone() } else { format!("{restow} report {folder}") };
        Ok(format!(
            r#"#!/bin/sh
# Submits a batch of restow to Slurm. Running this again does only the runs that are missing.
set -eu
unset SBATCH_ARRAY_INX

mkdir -p {log_folder}
[ -e {copy} ] || cat >{copy} <<'END_{hash}'
{experiment}END_{hash}

submit_array() {{
    sbatch --parsable{array_options} <<'END'
#!/bin/sh
#SBATCH --array=1-{shards}
#SBATCH --cpus-per-task={jobs}
exec {run} --shard "$SLURM_ARRAY_TASK_ID/{shards}"
END
}}

submit_report() {{
    sbatch --parsable --dependency="afterany:$1"{last_options} <<'END'
#!/bin/sh
#SBATCH --cpus-per-task={jobs}
exec {last}
END
}}

array=$(submit_array)
echo "Submitted job array ${{array%%;*}} with {tasks} tasks."
report=$(submit_report "${{array%%;*}}")
echo "Submitted job ${{report%%;*}}, which then merges and reports."
"#
        ))
    }
}
