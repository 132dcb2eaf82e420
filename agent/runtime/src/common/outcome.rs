//! What decides how the process ends.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use foresee_report::printable;

use super::settings;
use super::system::say;

static FOUND: AtomicBool = AtomicBool::new(false);
static UNCHECKED: AtomicBool = AtomicBool::new(false);
static UNTRACKED_LOCKS: AtomicBool = AtomicBool::new(false);
static FORKED: AtomicBool = AtomicBool::new(false);
static FORK_UNMENTIONED: AtomicBool = AtomicBool::new(false);

pub(crate) fn note_failing_finding() {
    FOUND.store(true, SeqCst);
}

/// The exit code that the findings so far call for.
pub(crate) fn failure() -> Option<u8> {
    FOUND.load(SeqCst).then(|| settings::current().options.exit_code).filter(|&code| code != 0)
}

pub(crate) fn note_unchecked() {
    UNCHECKED.store(true, SeqCst);
}

/// Whether some of the run went unchecked or unrecorded.
pub(crate) fn is_unchecked() -> bool {
    UNCHECKED.load(SeqCst)
}

/// Tells the user that something they asked for failed, and keeps the run from passing.
pub(crate) fn complain(problem: &str) {
    note_unchecked();
    say(&format!("foresee: {}\n", printable(problem)));
}

#[cfg(feature = "library")]
pub(crate) fn note_untracked_lock() {
    UNTRACKED_LOCKS.store(true, SeqCst);
}

pub(crate) fn has_untracked_locks() -> bool {
    UNTRACKED_LOCKS.load(SeqCst)
}

pub(crate) fn note_fork() {
    FORKED.store(true, SeqCst);
    FORK_UNMENTIONED.store(true, SeqCst);
}

/// Whether this is a forked child, which has no agent.
pub fn is_forked() -> bool {
    FORKED.load(SeqCst)
}

/// Says once, in a forked child, that what it does goes unchecked.
#[cold]
pub fn mention_fork() {
    if FORK_UNMENTIONED.load(SeqCst) && FORK_UNMENTIONED.swap(false, SeqCst) {
        say("foresee: a forked child is not checked until it calls `exec`\n");
    }
}
