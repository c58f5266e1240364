//! The experiments that are part of the program.

pub(crate) struct BuiltIn {
    pub name: &'static str,
    pub text: &'static str,
}

macro_rules! built_in {
    ($($name:literal),*) => {
        &[$(BuiltIn { name: $name, text: include_str!(concat!("../../experiments/", $name, ".toml")) }),*]
    };
}

/// The first is what `run` does without a file.
pub(crate) const ALL: &[BuiltIn] = built_in!("demo", "google-2011", "planetlab");

impl BuiltIn {
    /// The comment that the file begins with.
    pub fn summary(&self) -> &str {
        self.text.lines().next().unwrap_or_default().trim_start_matches("# ")
    }
}
