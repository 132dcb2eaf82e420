//! The `foresee` and `cargo foresee` commands. This library exists so that both share one body, and has no stable API.

mod args;
mod cargo;
mod convert;
mod decompress;
mod input;
mod instrument;
mod merge;
mod output;
mod replay;
mod stress;
mod workers;

use std::process::ExitCode;

use clap::CommandFactory;
use foresee_report::{EXIT_TROUBLE, printable};

use args::{Cli, Command};

#[doc(hidden)]
pub fn main() -> ExitCode {
    let arguments: Vec<_> = std::env::args_os().collect();
    let outcome = cargo::act_as_compiler(&arguments).unwrap_or_else(|| match Cli::from_arguments(arguments).command {
        Command::Replay(replay) => replay::run(&replay),
        Command::Convert(convert) => convert::run(&convert),
        Command::Stress(stress) => stress::run(&stress),
        Command::Merge(merge) => merge::run(&merge),
        Command::Test(args) => cargo::run("test", &args),
        Command::Run(args) => cargo::run("run", &args),
        Command::Nextest(args) => cargo::run("nextest", &args),
        Command::Bench(args) => cargo::run("bench", &args),
        Command::Build(args) => cargo::run("build", &args),
        Command::Completions { shell } => output::to_stdout(|out| {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "foresee", &mut script);
            out.write_all(&script)
        })
        .map(|()| 0),
    });
    ExitCode::from(outcome.unwrap_or_else(|error| {
        output::tell(&format!("error: {}", printable(&format!("{error:#}"))));
        EXIT_TROUBLE
    }))
}
