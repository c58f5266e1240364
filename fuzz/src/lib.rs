//! A case is the files of one command. Each begins with a line `==> NAME <==`, as `head` prints them.

use std::path::{Component, Path};
use std::process::ExitCode;

const OPENING: &[u8] = b"==> ";

/// What a target runs. Any that is not named here is a trace format.
fn command_of(target: &str) -> &'static str {
    match target {
        "experiment" => "check e.toml",
        "xml" => "partition platform.xml --parts 1",
        "btrplace" => "plan instance.json --effort 0.001",
        "properties" => "init --from simulator.properties",
        _ => "trace import . --out .imported",
    }
}

fn files_of(case: &[u8]) -> Vec<(&Path, Vec<u8>)> {
    let mut files: Vec<(&Path, Vec<u8>)> = Vec::new();
    for line in case.split_inclusive(|&byte| byte == b'\n') {
        let name = line.strip_prefix(OPENING).and_then(|rest| str::from_utf8(rest.strip_suffix(b" <==\n")?).ok());
        let stays_inside = |name: &&Path| name.components().all(|part| matches!(part, Component::Normal(_)));
        match (name.map(Path::new).filter(stays_inside), files.last_mut()) {
            (Some(name), _) => files.push((name, Vec::new())),
            (None, Some((_, content))) => content.extend(line),
            (None, None) => {}
        }
    }
    // The line end before the next name is not part of a file, so that a file can lack one.
    for (_, content) in files.iter_mut() {
        content.pop_if(|byte| *byte == b'\n');
    }
    files
}

/// Whether an experiment might name a path outside its folder, which a fuzzer must not wander into.
fn may_stray(content: &[u8]) -> bool {
    content.contains(&b'\\') || content.windows(2).any(|pair| matches!(pair, b".." | b"\"/" | b"'/" | b"\n/" | b"\r/"))
}

/// Runs a case in a folder of its own, which becomes the working directory. None if it was passed over.
///
/// # Panics
/// If restow does, or if there is no temporary folder.
pub fn run_case(target: &str, case: &[u8]) -> Option<ExitCode> {
    let folder = tempfile::tempdir().expect("there is a temporary folder");
    std::env::set_current_dir(folder.path()).expect("the folder was just made");
    for (name, content) in files_of(case) {
        // A zero byte or a packed file could hide such a path.
        if target == "experiment"
            && name == "e.toml"
            && (may_stray(&content) || !content.is_ascii() || content.contains(&0))
        {
            return None;
        }
        std::fs::create_dir_all(name.parent()?).and_then(|()| std::fs::write(name, content)).ok()?;
    }
    Some(restow::CommandLine::new().run_on(["restow"].into_iter().chain(command_of(target).split(' ')).map(Into::into)))
}
