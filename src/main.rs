//! The `restow` command.

/// A large trace allocates for millions of VMs, where the system's allocator takes a tenth of the time.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    restow::CommandLine::new().run()
}
