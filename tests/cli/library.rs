//! The library gives what the command line does.

use restow::{Batch, Error, ExperimentBuilder, ReadOptions, TraceFrames};

use crate::support::{BATCH, Sandbox, outcomes, project};

const ON_A_TRACE: &str = "policy = [{ kind = 'first-fit' }, { kind = 'beloglazov' }]";

#[test]
fn a_batch_has_the_runs_of_the_command_line_in_the_same_order() {
    let sandbox = Sandbox::new();
    sandbox.write("e.toml", BATCH).run("cli", &["e.toml", "--set", "seeds=3"]);
    let experiment = ExperimentBuilder::from_toml("e", BATCH).set("seeds", 3).build().unwrap();
    let results = Batch::of(&experiment).out(sandbox.path("own")).jobs(3).run().unwrap().results().unwrap();
    assert_eq!(outcomes(&sandbox, "own"), outcomes(&sandbox, "cli"));
    assert_eq!(results.read_table("migrations").unwrap().height(), sandbox.table("cli/migrations").len());
    assert!(results.read_table("moves").unwrap_err().to_string().contains("there are: decisions, host_load"));
}

#[test]
fn frames_of_a_sampled_trace_run_as_the_trace_does_and_policies_still_see_measurements() {
    let sandbox = Sandbox::new();
    sandbox.succeed(&[
        "trace",
        "generate",
        "--format",
        "google-2011",
        "--hosts",
        "20",
        "--duration",
        "2h",
        "--out",
        "t",
    ]);
    let direct = sandbox.write("e.toml", ON_A_TRACE).run("cli", &["e.toml", "--set", "workload.trace=t"]);
    let frames = TraceFrames::read_with(sandbox.path("t"), &ReadOptions::default()).unwrap();
    let builder = ExperimentBuilder::from_toml("e", ON_A_TRACE).set("duration", direct[0].number("duration_s"));
    Batch::of(&builder.workload(frames).build().unwrap()).out(sandbox.path("own")).run().unwrap();
    let through_frames = sandbox.table("own/runs.parquet");
    assert_eq!(through_frames.len(), 2);
    for (own, direct) in through_frames.iter().zip(&direct) {
        assert_eq!((own.text("digest"), own.text("sees")), (direct.text("digest"), "measured"));
    }
}

#[test]
fn errors_say_what_kind_they_are_and_where() {
    let Err(Error::File(error)) = ExperimentBuilder::from_toml("e", "seeds = 2\nduraton = 5").build() else { panic!() };
    assert_eq!((error.location.file(), error.location.line_number()), ("e.toml", Some(2)));
    let Err(Error::Input(text)) = ExperimentBuilder::from_toml("e", BATCH).set("seeds", 0).build() else { panic!() };
    assert!(text.starts_with("seeds = 0: "), "{text}");
}

#[test]
fn the_manual_has_the_table_of_figures_as_they_are_declared() {
    let table = restow_analysis::figure_table();
    let page = std::fs::read_to_string(project("docs/results.md")).unwrap();
    assert!(page.contains(&format!("\n\n{table}\n")), "docs/results.md should have this table:\n\n{table}");
}
