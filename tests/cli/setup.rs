//! Completions, man pages, and what goes to a pipe.

use crate::fixtures::small;
use crate::support::Sandbox;

#[test]
fn completions_and_man_pages_know_every_command() {
    let sandbox = Sandbox::new();
    for shell in ["bash", "zsh", "fish", "powershell"] {
        let script = sandbox.succeed(&["completions", shell]).stdout;
        assert!(["partition", "no-report", "import"].iter().all(|word| script.contains(word)), "{shell}");
        assert!(!script.contains("seat"), "{shell}");
    }
    assert!(sandbox.succeed(&["man"]).stdout.contains(".TH restow 1"));
    sandbox.succeed(&["man", "--out", "man1"]);
    let page = std::fs::read_to_string(sandbox.path("man1/restow-trace-import.1")).unwrap();
    assert!(page.contains(r"\-\-strict") && page.contains("restow trace import cell"), "{page}");
}

#[test]
fn a_pipe_gets_no_progress_and_no_color_means_none() {
    let sandbox = small();
    let outcome = sandbox.succeed(&["run", "e.toml"]);
    assert!(!(outcome.stdout + &outcome.stderr).contains(['\u{1b}', '\r']));
    let has_colour = |no_color: &str| {
        let help = sandbox.command(&["--help"]).env("CLICOLOR_FORCE", "1").env("NO_COLOR", no_color).output();
        help.unwrap().stdout.contains(&0x1b)
    };
    assert!(has_colour("") && !has_colour("1"));
}

#[test]
fn check_names_the_programs_that_an_experiment_would_start_and_starts_none() {
    let sandbox = small();
    let settings =
        ["policy=[{ kind = 'external', command = ['touch', 'a'] }]", "programs.p={ command = ['touch', 'b'] }"];
    let notes = sandbox.succeed(&["check", "e.toml", "--set", settings[0], "--set", settings[1]]).stderr;
    assert!(notes.contains("starts a program: touch a") && notes.contains("starts a program: touch b"), "{notes}");
    assert!(!sandbox.path("a").exists() && !sandbox.path("b").exists());
}
