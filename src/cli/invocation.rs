//! How this command was started, so that it can be started again on another machine.

use std::ffi::OsString;
use std::io;
use std::path::PathBuf;
use std::sync::OnceLock;

/// Where the process is an interpreter: the script that stands for the command, and its arguments.
static SCRIPT: OnceLock<(PathBuf, Vec<OsString>)> = OnceLock::new();

pub(super) fn set_script(script: PathBuf, arguments: Vec<OsString>) {
    SCRIPT.get_or_init(|| (script, arguments));
}

pub(super) fn program() -> io::Result<PathBuf> {
    SCRIPT.get().map_or_else(std::env::current_exe, |(script, _)| std::path::absolute(script))
}

pub(super) fn arguments() -> Vec<OsString> {
    SCRIPT.get().map_or_else(|| std::env::args_os().skip(1).collect(), |(_, arguments)| arguments.clone())
}
