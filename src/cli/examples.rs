//! The examples that end each command's `--help`.

use clap::Command;

/// Each is shown for the command that it uses, and the first few for restow itself too.
const EXAMPLES: &[(&str, &str)] = &[
    ("Compare four policies on a built-in workload", "run"),
    ("Write that experiment to demo.toml, to edit", "init demo"),
    ("Run it with a key changed", "run demo.toml --set seeds=3 --set network.model=tcp --out study"),
    ("Say which policy is better", "compare study --baseline ffd-lazy"),
    ("Run one policy, each run in two parts", "run demo.toml --set seeds=1 --policy entropy --partitions 2"),
    ("List the built-in experiments", "init"),
    ("List the runs of a sweep", "check demo.toml --set 'sweep.policy.period=[30, 60]'"),
    ("Make a table for a paper", "compare study --metric energy_kwh --out energy.tex"),
    ("Draw the report against another baseline", "report study --baseline entropy"),
    ("See what would be sent to Slurm", "submit demo.toml --shards 8 --sbatch=--time=1:00:00 --dry-run"),
    ("Serve a folder on this machine, and print a link to the page", "serve --root shared-studies"),
    ("See the parts and the links between them", "partition demo.toml --parts 4"),
    ("Solve an instance of BtrPlace", "plan instance.json --json"),
    ("Make up a small trace in Google's layout", "trace generate --format google-2011 --duration 6h --out cell"),
    ("See what a trace holds", "trace info cell"),
    ("Convert it once, for many runs", "trace import cell --out imported"),
    ("Learn a model of it", "trace fit imported --out model.toml"),
    ("Make a larger one like it", "trace generate model.toml --hosts 500 --seed 3 --out larger"),
    ("List the traces that are kept converted", "cache"),
    ("Remove those that an earlier version made", "cache clear --outdated"),
    ("Save a script for bash to source", "completions bash > restow.bash"),
    ("Write the pages where `man -M share/man restow` finds them", "man --out share/man/man1"),
    ("Save it for files that begin with `#:schema restow.schema.json`", "schema > restow.schema.json"),
];

const OF_RESTOW_ITSELF: usize = 4;

/// `path` is the words between `restow` and the command's arguments.
pub(super) fn add_to(command: Command, path: &str) -> Command {
    let examples = if path.is_empty() { &EXAMPLES[..OF_RESTOW_ITSELF] } else { EXAMPLES };
    let own = examples.iter().filter(|(_, words)| format!("{words} ").starts_with(path));
    let text: String = own.map(|(what, words)| format!("\n  # {what}\n  restow {words}")).collect();
    command.after_help(format!("Examples:{text}")).mut_subcommands(|inner| {
        let path = format!("{path}{} ", inner.get_name());
        add_to(inner, &path)
    })
}
