//! Runs the commands and the experiments of the manual and of `--help`, and holds the output that it shows to the real one.

use crate::reference;
use crate::support::{Sandbox, project};

/// What an example that is only some tables of an experiment is added to. It has the names that such examples use.
const START: &str = r#"
duration = 60
platform.hosts = [{ prefix = "rack1-", count = 2, cores = 8, memory_mib = 99 }, { prefix = "rack2-", count = 2, cores = 8, memory_mib = 99 }]
network.tree = { hosts_per_edge = 2, edges_per_aggregate = 2 }
work.vms = [{ name = "db-", per_host = 1, vcpus = 1, memory_mib = 1 }, { name = "web-", per_host = 1, vcpus = 1, memory_mib = 1 }]
policy = [{ kind = "static" }, { kind = "entropy" }]
"#;

/// Commands that need a network, other machines or a build. Other tests do what they do.
const ELSEWHERE: [&str; 10] = [
    "restow serve",
    "curl ",
    "pip ",
    "cargo ",
    "git clone",
    "srun ",
    "--workers ",
    "benchmarks/",
    "fuzz/",
    "packaging/",
];

/// A sandbox with the files that the manual tells its readers to have.
fn readers_folder() -> Sandbox {
    let sandbox = Sandbox::new();
    let traces = reference("data/traces");
    let instance = reference("data/btrplace/li-r3-c33.json.gz");
    let line = format!(
        "mkdir data && tar -C data -xf {traces}/planetlab/20110303.tar.gz && ln -s {traces}/google-2011/clusterdata-2011-2 data \
         && cp {instance} instance.json.gz && cp {instance} instance.json"
    );
    assert_eq!(sandbox.shell(&line).status, Some(0));
    sandbox.write("big.toml", START).write("study.toml", START);
    sandbox
}

#[track_caller]
fn run_line(sandbox: &Sandbox, line: &str) -> String {
    let dry = line.replace("restow submit", "restow submit --dry-run");
    let outcome = sandbox.shell(if line.contains("--dry-run") { line } else { &dry });
    assert_eq!(outcome.status, Some(0), "{line}: {}", outcome.stderr);
    outcome.stdout + &outcome.stderr
}

fn assert_fits_the_schema(sandbox: &Sandbox, file: &str) {
    run_line(sandbox, &format!("restow schema | python3 {} {file}", project("tests/reference/validate.py")));
}

/// Returns how many of its blocks were tried.
fn follow(page: &str) -> usize {
    let sandbox = readers_folder();
    let text = std::fs::read_to_string(project(page)).unwrap();
    let mut printed = String::new();
    let mut tried = 0;
    for (language, block) in text.split("```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap()) {
        let named = block.strip_prefix("# ").and_then(|rest| rest.lines().next()).filter(|name| !name.contains(' '));
        match (language, named) {
            ("sh", _) => {
                let lines = block.lines().filter(|line| !ELSEWHERE.iter().any(|word| line.contains(word)));
                printed = lines.map(|line| run_line(&sandbox, line)).collect();
                if let Some(arguments) = block.strip_prefix("cargo run --release --") {
                    printed = run_line(&sandbox, &format!("restow{}", arguments.lines().next().unwrap()));
                }
            }
            ("text", _) => {
                block.lines().for_each(|line| assert!(printed.contains(line), "{page}: `{line}` is not in\n{printed}"))
            }
            ("toml" | "python", Some(name)) => _ = sandbox.write(name, block),
            ("toml", None) => {
                sandbox.write(
                    "example.toml",
                    if block.contains("duration") { block.to_owned() } else { START.to_owned() + block },
                );
                run_line(&sandbox, "restow run example.toml --no-report");
                assert_fits_the_schema(&sandbox, "example.toml");
            }
            ("rust", _) => {
                assert!(std::fs::read_to_string(project("examples/own-policy/src/main.rs")).unwrap().contains(block))
            }
            _ => continue,
        }
        tried += 1;
    }
    tried
}

#[test]
fn the_readme_and_the_tutorial_can_be_followed() {
    assert!(follow("README.md") >= 2 && follow("docs/tutorial.md") >= 6);
}

#[test]
fn the_examples_of_every_other_page_work() {
    let pages =
        std::fs::read_dir(project("docs")).unwrap().map(|page| format!("docs/{}", page.unwrap().file_name().display()));
    let pages = pages.filter(|page| page.ends_with(".md") && page != "docs/tutorial.md");
    assert!(pages.chain(["traces/README.md".to_owned()]).map(|page| follow(&page)).sum::<usize>() >= 12);
}

#[test]
fn every_command_has_examples_in_its_help_and_they_work() {
    let sandbox = readers_folder();
    let mut done = Vec::new();
    let commands = [
        "",
        "run",
        "init",
        "check",
        "compare",
        "report",
        "submit",
        "partition",
        "plan",
        "trace",
        "cache",
        "completions",
        "man",
        "schema",
    ];
    for command in commands {
        let help = run_line(&sandbox, &format!("COLUMNS=200 restow {command} --help"));
        let examples: Vec<String> =
            help.lines().filter(|line| line.starts_with("  restow ")).map(String::from).collect();
        assert!(!examples.is_empty(), "{help}");
        for example in examples {
            if !done.contains(&example) {
                run_line(&sandbox, &example);
                done.push(example);
            }
        }
    }
    run_line(&sandbox, "bash -n restow.bash");
}

#[test]
fn the_schema_takes_every_built_in_experiment_and_refuses_slips() {
    let sandbox = Sandbox::new();
    assert_fits_the_schema(&sandbox, &project("experiments/*.toml"));
    for (right, wrong) in
        [("duration", "duraton"), ("\"entropy\"", "\"entropy\", repair = \"lazy\""), ("cores = 8", "cores = \"8\"")]
    {
        sandbox.write("e.toml", START.replace(right, wrong));
        let outcome =
            sandbox.shell(&format!("restow schema | python3 {} e.toml", project("tests/reference/validate.py")));
        assert!(outcome.stderr.contains("ValidationError"), "{wrong}: {}", outcome.stderr);
    }
}
