//! Keeping the other tests' results when one hangs.
//!
//! A stuck thread cannot be made to fail, and libtest would wait for it for ever. So the process is replaced by one
//! that runs all the other tests again.

use std::collections::BTreeSet;
use std::env;
use std::os::unix::process::CommandExt;
use std::process::Command;

use foresee_analysis::{ContextId, Event, Op, ThreadId};
use foresee_report::{Options, printable, waiting};
use foresee_trace::Names;
use rustc_hash::FxHashMap;

use crate::common::system;

/// libtest's flags that take a value.
const VALUED: [&str; 7] = ["--color", "--format", "--logfile", "--shuffle-seed", "--skip", "--test-threads", "-Z"];

#[derive(Default)]
pub(super) struct Libtest {
    /// For each running thread but the first, its ancestor that the first started.
    roots: FxHashMap<ThreadId, ThreadId>,
    /// Where the first thread last started one.
    latest_spawn: ContextId,
    hung: BTreeSet<String>,
}

impl Libtest {
    pub fn observe(&mut self, event: &Event) {
        match event.op {
            Op::Fork(child) => {
                let root = self.roots.get(&event.thread).copied().unwrap_or(child);
                self.roots.insert(child, root);
                if root == child {
                    self.latest_spawn = event.context;
                }
            }
            Op::Exit => _ = self.roots.remove(&event.thread),
            _ => {}
        }
    }

    /// Whether the first thread is libtest's.
    pub fn is_running(&self, names: &dyn Names) -> bool {
        waiting::is_harness(&names.context(self.latest_spawn).stack)
    }

    /// Notes the running tests that these threads belong to. Returns a line that names each.
    pub fn note_hung(&mut self, threads: impl Iterator<Item = ThreadId>, names: &dyn Names) -> Vec<String> {
        let roots = threads.filter_map(|thread| self.roots.get(&thread).filter(|root| self.roots.contains_key(root)));
        let tests =
            roots.map(|&root| names.thread(root)).filter(|it| waiting::is_harness(&names.context(it.spawned_at).stack));
        self.hung.extend(tests.filter_map(|test| test.name));
        self.hung.iter().map(|name| format!("test `{name}` hangs")).collect()
    }

    /// Returns only if there are none, or they cannot be run. The process then ends with `code` whatever they do.
    pub fn run_the_rest(&self, options: &Options, code: u8) -> Option<()> {
        let program = env::current_exe().ok().filter(|_| !self.hung.is_empty())?;
        system::unblock_signals();
        let mut lister = Command::new(&program);
        lister
            .args(env::args_os().skip(1))
            .arg("--list")
            .env_remove(Options::VARIABLE)
            .env_remove(foresee_report::TALLY_VARIABLE);
        let list = String::from_utf8(lister.output().ok()?.stdout).ok()?;
        let rest = Vec::from_iter(
            list.lines().filter_map(|line| line.strip_suffix(": test")).filter(|it| !self.hung.contains(*it)),
        );
        rest.first()?;
        let hung = Vec::from_iter(self.hung.iter().map(|name| printable(name))).join("`, `");
        system::say(&format!("foresee: running the other tests again, without `{hung}`\n"));
        let mut shell = Command::new("/bin/sh");
        shell
            .args(["-c", &format!("\"$@\"; exit {code}"), "sh"])
            .arg(program)
            .args(flags(env::args().skip(1)))
            .arg("--exact")
            .args(rest);
        if let Some(dump) = options.dump.as_ref().filter(|dump| !dump.contains("%p")) {
            shell.env(
                Options::VARIABLE,
                format!("{} dump='{dump}.%p'", env::var(Options::VARIABLE).unwrap_or_default()),
            );
        }
        drop(shell.exec());
        None
    }
}

/// The arguments without those that choose tests by name.
fn flags(mut arguments: impl Iterator<Item = String>) -> Vec<String> {
    let mut flags = Vec::new();
    while let Some(word) = arguments.next() {
        let value = VALUED.contains(&&*word).then(|| arguments.next()).flatten();
        if word.starts_with('-') && !["--", "--exact"].contains(&&*word) && !word.starts_with("--skip") {
            flags.extend([word].into_iter().chain(value));
        }
    }
    flags
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_the_choice_of_tests_is_dropped() {
        let words = "net --skip slow --test-threads 2 --exact --skip=big --nocapture db".split(' ').map(String::from);
        assert_eq!(super::flags(words), ["--test-threads", "2", "--nocapture"]);
    }
}
