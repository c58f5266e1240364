//! Writing to the terminal: results to standard output, everything else to standard error.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, Write};
use std::path::Path;

use crate::error::{Error, Result};
use crate::library::Update;

pub(super) fn say(text: impl Display) -> Result {
    say_bytes(format!("{text}\n").as_bytes())
}

/// A reader such as `head` may stop early, which is no failure.
pub(super) fn say_bytes(bytes: &[u8]) -> Result {
    match io::stdout().write_all(bytes).and_then(|()| io::stdout().flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(Error::Run(format!("cannot write the output: {error}")))
        }
        _ => Ok(()),
    }
}

/// Messages quote people's files, so control characters are spelt out and never reach the terminal.
pub(super) fn warn(text: impl Display) {
    let spelt = |c: char| if c.is_control() && c != '\n' { c.escape_debug().to_string() } else { c.to_string() };
    let text: String = format!("{text}\n").chars().map(spelt).collect();
    // There is nowhere left to report a failure of this.
    io::stderr().write_all(text.as_bytes()).ok();
}

/// Writes nothing if any of the files exists.
pub(super) fn write_new(files: &[(&Path, &str)]) -> Result {
    if let Some((path, _)) = files.iter().find(|(path, _)| path.exists()) {
        return Err(Error::Input(format!("{}: the file exists, and was left as it is", path.display())));
    }
    files.iter().try_for_each(|(path, text)| {
        File::create_new(path)
            .and_then(|mut file| file.write_all(text.as_bytes()))
            .map_err(|error| Error::cannot_write(path, error))
    })
}

pub(super) fn tell(update: Update<'_>) {
    if let Some(message) = update.message() {
        warn(message);
    }
}
