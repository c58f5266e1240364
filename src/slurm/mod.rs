//! What Slurm tells a job through its environment, and what sbatch makes of its options.

mod address;
mod memory;
mod options;

pub(crate) use address::reachable_address;
pub(crate) use memory::memory_mib;
pub(crate) use options::SbatchOptions;

/// The variable `SLURM_` and this.
pub(crate) fn variable(name: &str) -> Option<String> {
    std::env::var(format!("SLURM_{name}")).ok()
}
