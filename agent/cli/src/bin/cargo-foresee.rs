//! The `cargo-foresee` command.

fn main() -> std::process::ExitCode {
    cargo_foresee::main()
}
