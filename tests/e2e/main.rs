//! Runs programs and the command as a user would, and checks what they say.

mod compile_errors;
mod findings;
mod process;
mod projects;
mod replay;
mod reports;
mod shared_traces;
mod stress;
mod swapped;
mod terminal;
mod watched;

use std::ffi::OsStr;
use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};

use serde_json::Value;

const SCENARIO: &str = env!("CARGO_BIN_EXE_scenario");
const WORKSPACE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/..");

#[derive(Debug, PartialEq)]
struct Outcome {
    code: Option<i32>,
    stdout: String,
    stderr: String,
}

fn command(program: impl AsRef<OsStr>, options: &str) -> Command {
    let mut command = Command::new(program);
    command.env("FORESEE_OPTIONS", options).env("RUST_BACKTRACE", "0");
    command
}

fn run(command: &mut Command) -> Outcome {
    outcome(command.output().unwrap())
}

fn outcome(output: std::process::Output) -> Outcome {
    let text = |bytes| String::from_utf8(bytes).unwrap();
    Outcome { code: output.status.code(), stdout: text(output.stdout), stderr: text(output.stderr) }
}

/// `words` is a scenario's name, and perhaps `fixed`.
fn scenario(words: &str, options: &str) -> Outcome {
    run(command(SCENARIO, options).args(words.split(' ')))
}

/// The command, in `folder`, with `words` as its first arguments.
fn cli(folder: &Path, words: &str) -> Command {
    let mut command = command(env!("CARGO_BIN_EXE_cli"), "");
    command.current_dir(folder).args(words.split(' '));
    command
}

fn cli_with_input(words: &str, input: impl AsRef<[u8]>) -> Outcome {
    let mut command = cli(Path::new("."), words);
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let (mut stdin, input) = (child.stdin.take().unwrap(), input.as_ref());
    std::thread::scope(|scope| {
        // A refusal may come before the input is all read.
        scope.spawn(move || _ = stdin.write_all(input));
        outcome(child.wait_with_output().unwrap())
    })
}

#[track_caller]
fn json(text: &str) -> Value {
    serde_json::from_str(text).unwrap_or_else(|error| panic!("{error} in {text}"))
}

fn list(value: &Value) -> &[Value] {
    value.as_array().unwrap()
}

/// Each finding as its status and kind.
fn verdicts(report: &Value) -> Vec<String> {
    let verdict = |finding: &Value| format!("{} {}", finding["status"], finding["kind"]).replace('"', "");
    list(&report["findings"]).iter().map(verdict).collect()
}

#[track_caller]
fn assert_has(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "no `{part}` in:\n{text}");
    }
}

/// Each party must be on a line that ends in `// !`, and have that line on its stack.
#[track_caller]
fn assert_marked(report: &Value) {
    for party in list(&report["findings"]).iter().flat_map(|finding| list(&finding["parties"])) {
        if party["wait"]["waiter"] == "idle_thread" {
            continue;
        }
        let (file, line) = (party["site"]["file"].as_str().unwrap(), &party["site"]["line"]);
        let source = std::fs::read_to_string(Path::new(WORKSPACE).join(file)).unwrap();
        assert!(source.lines().nth(line.as_u64().unwrap() as usize - 1).unwrap().ends_with("// !"), "{file}:{line}");
        assert!(list(&party["stack"]).iter().any(|frame| frame["site"]["line"] == *line), "{party:#}");
    }
}
