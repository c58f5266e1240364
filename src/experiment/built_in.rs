//! The experiments that are part of the program.

pub(crate) struct BuiltIn {
    pub name: &'static str,
    pub text: &'static str,
    /// Other files that it needs, each with its text.
    pub companions: &'static [(&'static str, &'static str)],
}

macro_rules! built_in {
    ($name:literal $(, $companion:literal)*) => {
        BuiltIn {
            name: $name,
            text: include_str!(concat!("../../experiments/", $name, ".toml")),
            companions: &[$(($companion, include_str!(concat!("../../experiments/", $companion)))),*],
        }
    };
}

/// The first is what `run` does without a file.
pub(crate) const ALL: &[BuiltIn] = &[
    built_in!("demo"),
    built_in!("consolidation"),
    built_in!("rolling-upgrade"),
    built_in!("python", "shed.py"),
    built_in!("simgrid-vm"),
    built_in!("vmplaces"),
    built_in!("mpi-and-migrations", "evacuate.csv"),
    built_in!("network-aware"),
    built_in!("provisioning"),
    built_in!("networkcloudsim-scheduling"),
    built_in!("networkcloudsim-hpc"),
    built_in!("krauss"),
    built_in!("google-2011"),
    built_in!("bitbrains"),
    built_in!("huawei-east-1"),
    built_in!("opendc"),
    built_in!("planetlab"),
    built_in!("planetlab-cloudsim"),
];

impl BuiltIn {
    /// The comment that the file begins with.
    pub fn summary(&self) -> &str {
        self.text.lines().next().unwrap_or_default().trim_start_matches("# ")
    }
}
