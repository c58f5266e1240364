//! The `restow` command.

fn main() -> std::process::ExitCode {
    restow::CommandLine::new().run()
}
