//! Replays the fuzzer's seeds and what it has found. A case's name says if it is to be refused.

use std::path::Path;
use std::process::{Command, ExitCode};

#[test]
fn each_case_is_taken_or_refused_as_its_name_says() {
    // restow writes past the test harness, so the cases run in a process whose output is kept.
    if std::env::var_os("RESTOW_FUZZ_CHILD").is_none() {
        let mut child = Command::new(std::env::current_exe().unwrap());
        let output = child.env("RESTOW_FUZZ_CHILD", "1").env("RESTOW_CACHE", "").output().unwrap();
        return assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stdout));
    }
    let entries = |folder: &Path| folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    for target in entries(&Path::new(env!("CARGO_MANIFEST_DIR")).join("cases")) {
        for case in entries(&target) {
            let [target, name] = [&target, &case].map(|path| path.file_name().unwrap().to_str().unwrap());
            let expected = if name.starts_with("refused-") { ExitCode::from(2) } else { ExitCode::SUCCESS };
            let status = restow_fuzz::run_case(target, &std::fs::read(&case).unwrap());
            assert_eq!(status, Some(expected), "{target}/{name}");
        }
    }
}
