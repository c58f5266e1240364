//! The fuzzer. `RESTOW_FUZZ_TARGET` names its target.

#![no_main]

use std::process::ExitCode;
use std::sync::LazyLock;

static TARGET: LazyLock<String> = LazyLock::new(|| std::env::var("RESTOW_FUZZ_TARGET").unwrap_or_default());

libfuzzer_sys::fuzz_target!(|case: &[u8]| {
    let status = restow_fuzz::run_case(&TARGET, case);
    assert_ne!(status, Some(ExitCode::FAILURE), "input is either taken or refused");
});
