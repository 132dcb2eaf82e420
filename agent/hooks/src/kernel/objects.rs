//! The kernel's objects, each as signals.
//!
//! Whoever receives from one follows all that was sent to it. Where it cannot be told which object a call involves, it
//! takes a wider one: too much order hides a race, but too little invents one.
//!
//! Taking tells others something too. Here T2 knows that T1 has read, and so would a sender that finds room:
//!
//! ```text
//! T1  write x  read a pipe: its first byte
//! T2                                        read it: the second  write x
//! ```

use std::ffi::c_int;

use foresee_shadow::Signal;
use libc::{S_IFIFO, S_IFMT, S_IFSOCK, STDERR_FILENO, STDOUT_FILENO};

use super::uses::Uses;
use super::{has_children, status};
use crate::state::State;

/// Pipes, files and the like, by a hash of their inodes.
static INODES: [Ends; 1021] = [const { Ends::new() }; _];
/// The two ends of a connection have nothing in common that can be asked for cheaply.
static SOCKETS: Ends = Ends::new();
/// Which files there are, who may use them, and the current folder.
static PATHS: Signal = Signal::new();
/// Every send and take, but for sends to standard output and error.
static ANYTHING: Signal = Signal::new();
/// Whoever installed a handler or sent a signal.
pub static SIGNALS: Signal = Signal::new();

/// They are apart so that senders do not follow each other.
struct Ends {
    sends: Signal,
    takes: Signal,
}

impl Ends {
    const fn new() -> Self {
        Self { sends: Signal::new(), takes: Signal::new() }
    }
}

/// An object, as a call names it.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Object {
    /// What this descriptor refers to.
    File(c_int),
    /// The same, in a call that takes only a socket, which spares asking.
    Socket,
    Paths,
    Anything,
    Signals,
}

/// An object that has been looked up.
#[derive(Clone, Copy)]
pub struct Found {
    object: Object,
    sends: &'static Signal,
    takes: Option<&'static Signal>,
    /// A write's result depends on the other end: it may be full, or closed.
    is_queue: bool,
}

impl Object {
    fn is_output(self) -> bool {
        matches!(self, Self::File(STDOUT_FILENO | STDERR_FILENO))
    }

    /// A descriptor takes a system call to look up, so what was found before a call is kept until after it.
    fn find(self, state: &mut State) -> Option<Found> {
        let plain = |sends| Found { object: self, sends, takes: None, is_queue: false };
        let two_ended =
            |ends: &'static Ends, is_queue| Found { takes: Some(&ends.takes), is_queue, ..plain(&ends.sends) };
        match self {
            Self::File(_) if state.file.is_some_and(|found| found.object == self) => state.file,
            Self::File(descriptor) => {
                let file = status(descriptor)?;
                let inode = file.st_dev.wrapping_mul(0x9E37_79B9).wrapping_add(file.st_ino) as usize;
                state.file = Some(match file.st_mode & S_IFMT {
                    S_IFSOCK => two_ended(&SOCKETS, true),
                    kind => two_ended(&INODES[inode % INODES.len()], kind == S_IFIFO),
                });
                state.file
            }
            Self::Socket => Some(two_ended(&SOCKETS, true)),
            Self::Paths => Some(plain(&PATHS)),
            Self::Anything => Some(plain(&ANYTHING)),
            Self::Signals => Some(plain(&SIGNALS)),
        }
    }
}

/// Comes before a call.
pub(super) fn publish(state: &mut State, uses: Uses) {
    state.file = None;
    if let Some(found) = uses.sends_to.and_then(|object| object.find(state)) {
        state.disturb();
        state.thread.send_to(found.sends);
        if !found.object.is_output() {
            state.thread.send_to(&ANYTHING);
        }
    }
    if let Some(takes) = uses.receives_from.filter(|_| uses.takes).and_then(|object| object.find(state)?.takes) {
        state.thread.send_to(takes);
        state.thread.send_to(&ANYTHING);
    }
}

/// Comes after it.
pub(super) fn follow(state: &mut State, uses: Uses, has_failed: bool) {
    // A send that fails may have seen the other end close.
    let looked_at = uses.receives_from.or(uses.sends_to.filter(|_| has_failed));
    if let Some(found) = looked_at.and_then(|object| object.find(state)) {
        follow_takes(state, found);
        state.thread.look_at(found.sends);
    }
    let written = uses.sends_to.filter(|&object| uses.writes && !object.is_output() && Some(object) != looked_at);
    if let Some(queue) = written.and_then(|object| object.find(state)).filter(|found| found.is_queue) {
        follow_takes(state, queue);
        state.thread.pin_sections();
    }
    state.file = None;
}

fn follow_takes(state: &mut State, found: Found) {
    let signals = found.takes.into_iter().chain(has_children().then_some(&ANYTHING));
    signals.for_each(|signal| state.thread.receive_from(signal));
}
