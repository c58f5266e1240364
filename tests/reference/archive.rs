//! The release archive, unpacked away from the project.

use crate::support::{Sandbox, project};

#[test]
fn the_archive_runs_every_built_in_experiment_that_needs_no_download() {
    let sandbox = Sandbox::new();
    let shell = |line: &str| {
        let outcome = sandbox.shell(line);
        assert_eq!(outcome.status, Some(0), "{line}: {}", outcome.stderr);
        outcome.stdout
    };
    let pack = format!("{} --binary {} --out .", project("packaging/archive.py"), env!("CARGO_BIN_EXE_restow"));
    shell(&format!("tar --strip-components 1 -xf \"$({pack})\""));
    assert!(shell("cat share/doc/restow/THIRD-PARTY-LICENSES").contains("==== timely"));
    assert!(sandbox.path("share/man/man1/restow-run.1").exists());
    let listed = shell("bin/restow init");
    let names = listed.lines().skip(1).take_while(|line| !line.is_empty()).filter_map(|line| line.split(' ').next());
    let mut ran = 0;
    for name in names {
        if !shell(&format!("bin/restow init {name} && cat {name}.toml")).contains("is a download") {
            shell(&format!("bin/restow run {name}.toml --set seeds=1 --set duration=5m --set warm_up=0 --no-report"));
            ran += 1;
        }
    }
    assert_eq!(ran, 12);
}

#[test]
fn restow_is_the_only_binary_so_that_cargo_installs_it_from_git_unasked() {
    let listed = Sandbox::new().shell(&format!("cd {} && cargo metadata --no-deps --format-version 1", project("")));
    let metadata: serde_json::Value = serde_json::from_str(&listed.stdout).unwrap();
    let targets = metadata["packages"].as_array().unwrap().iter().flat_map(|it| it["targets"].as_array().unwrap());
    assert_eq!(targets.filter(|it| it["kind"][0] == "bin").map(|it| &it["name"]).collect::<Vec<_>>(), ["restow"]);
}
