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
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use foresee_shadow::Signal;
use libc::{S_IFCHR, S_IFDIR, S_IFIFO, S_IFMT, S_IFREG, S_IFSOCK, STDERR_FILENO, STDOUT_FILENO, dev_t};

use super::uses::Uses;
use super::{has_children, status};
use crate::state::State;

/// What is done in one place can show in another, in a way that no lookup can follow.
///
/// The program has made an [unknown](Uses::is_unknown) call, or has a descriptor like inotify's, which looks like an eventfd.
pub(super) static HAS_DETOURS: AtomicBool = AtomicBool::new(false);

/// Pipes, files and the like, by a hash of their inodes.
static INODES: [Ends; 1021] = [const { Ends::new() }; _];
/// The two ends of a connection have nothing in common that can be asked for cheaply.
static SOCKETS: Ends = Ends::new();
/// Nor have those of a pseudo-terminal.
static TERMINALS: Ends = Ends::new();
/// Which files there are, who may use them, and the current folder.
static PATHS: Signal = Signal::new();
/// Every `open`, since it is known only afterwards which were of a FIFO.
static OPENS: Signal = Signal::new();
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

impl Object {
    fn is_output(self) -> bool {
        matches!(self, Self::File(STDOUT_FILENO | STDERR_FILENO))
    }
}

/// An object that has been looked up.
#[derive(Clone, Copy)]
struct Found {
    object: Object,
    sends: &'static Signal,
    takes: Option<&'static Signal>,
    nature: Nature,
}

#[derive(Clone, Copy, PartialEq)]
enum Nature {
    /// A write's result depends on the other end: it may be full, or closed.
    Queue,
    /// It can be changed through its path too.
    Named,
    Other,
}

/// The descriptors of a thread's present call. Each takes a system call to look up, so it is kept until the call is over.
#[derive(Default)]
pub struct Descriptors([Option<Found>; 2]);

impl Descriptors {
    fn find(&mut self, object: Object) -> Option<Found> {
        let plain = |sends| Found { object, sends, takes: None, nature: Nature::Other };
        let two_ended =
            |(ends, nature): (&'static Ends, _)| Found { takes: Some(&ends.takes), nature, ..plain(&ends.sends) };
        Some(match object {
            Object::File(descriptor) => {
                if let Some(&known) = self.0.iter().flatten().find(|found| found.object == object) {
                    return Some(known);
                }
                let found = two_ended(look_up(descriptor)?);
                self.0 = [Some(found), self.0[0]];
                found
            }
            Object::Socket => two_ended((&SOCKETS, Nature::Queue)),
            Object::Paths => plain(&PATHS),
            Object::Anything => plain(&ANYTHING),
            Object::Signals => plain(&SIGNALS),
        })
    }
}

fn look_up(descriptor: c_int) -> Option<(&'static Ends, Nature)> {
    let file = status(descriptor)?;
    let inode = &INODES[file.st_dev.wrapping_mul(0x9E37_79B9).wrapping_add(file.st_ino) as usize % INODES.len()];
    Some(match file.st_mode & S_IFMT {
        S_IFSOCK => (&SOCKETS, Nature::Queue),
        S_IFCHR if is_terminal(file.st_rdev) => (&TERMINALS, Nature::Queue),
        S_IFIFO => (inode, Nature::Queue),
        S_IFREG | S_IFDIR => (inode, Nature::Named),
        _ => (inode, Nature::Other),
    })
}

/// These are Linux's numbers for `/dev/tty` and `/dev/ptmx`, and for those in `/dev/pts`.
fn is_terminal(device: dev_t) -> bool {
    matches!(libc::major(device), 5 | 136..=143)
}

/// Comes before a call.
pub(super) fn publish(state: &mut State, uses: Uses) {
    if uses.is_unknown {
        HAS_DETOURS.store(true, Relaxed);
    }
    let mut descriptors = Descriptors::default();
    if let Some(found) = uses.sends_to.and_then(|object| descriptors.find(object)) {
        state.disturb();
        state.thread.send_to(found.sends);
        if !found.object.is_output() {
            state.thread.send_to(&ANYTHING);
        }
    }
    if let Some(takes) = uses.receives_from.filter(|_| uses.takes).and_then(|object| descriptors.find(object)?.takes) {
        state.thread.send_to(takes);
        state.thread.send_to(&ANYTHING);
    }
    state.descriptors = descriptors;
}

/// Comes after it.
pub(super) fn follow(state: &mut State, uses: Uses, has_failed: bool) {
    let mut descriptors = std::mem::take(&mut state.descriptors);
    // A send that fails may have seen the other end close.
    let looked_at = uses.receives_from.or(uses.sends_to.filter(|_| has_failed));
    if let Some(found) = looked_at.and_then(|object| descriptors.find(object)) {
        follow_others(state, found);
        state.thread.look_at(found.sends);
    }
    let written = uses.sends_to.filter(|&object| uses.writes && !object.is_output() && Some(object) != looked_at);
    if let Some(queue) = written.and_then(|object| descriptors.find(object)).filter(|it| it.nature == Nature::Queue) {
        follow_others(state, queue);
        state.thread.pin_sections();
    }
}

/// The other end of a FIFO may be waiting for this.
pub(super) fn before_open(state: &mut State) {
    state.thread.send_to(&OPENS);
}

/// Opening a FIFO shows that its other end has been opened.
pub(super) fn after_open(state: &mut State, descriptor: c_int) {
    if status(descriptor).is_some_and(|file| file.st_mode & S_IFMT == S_IFIFO) {
        state.thread.receive_from(&OPENS);
    }
}

/// Follows whatever has changed an object without sending to it.
fn follow_others(state: &mut State, found: Found) {
    let wider = match has_children() || HAS_DETOURS.load(Relaxed) {
        true => Some(&ANYTHING),
        false => (found.nature == Nature::Named).then_some(&PATHS),
    };
    found.takes.into_iter().chain(wider).for_each(|signal| state.thread.receive_from(signal));
}
