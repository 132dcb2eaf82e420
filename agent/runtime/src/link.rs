//! Sending to the agent, which starts at the first message.

use std::io;
use std::thread::Thread;

use foresee_analysis::{ContextId, Event, Op, ThreadId};

use crate::channel::{self, Control, Message, Receiver};
use crate::common::mute::Muted;
use crate::common::system;
use crate::{agent, crash};

/// Sends an event. The caller must be muted.
#[inline(always)]
pub fn event(thread: ThreadId, op: Op, context: ContextId) {
    channel::send(start, || Message::Event(Event { thread, op, context }));
}

/// Tells the agent something, in order with the events.
pub fn control(control: Control) {
    let _muted = Muted::new();
    let control = Box::new(control);
    channel::send(start, || Message::Control(control));
}

/// Waits until every event so far has been analysed and reported.
pub fn flush() {
    let _muted = Muted::new();
    channel::flush(start);
}

/// Has the agent drain the channel, write its report and stop. An `urgent` caller may hold locks that it needs.
pub(crate) fn finish(urgent: bool) {
    let _muted = Muted::new();
    channel::finish(start, urgent);
}

/// Makes the agent panic, as a fault in the analysis would.
#[cfg(feature = "fault-injection")]
pub fn inject_panic() {
    control(Control::Panic);
}

/// Takes a slot in the channel and never fills it, as when a signal handler interrupts a send and does not return.
#[cfg(feature = "fault-injection")]
pub fn inject_interruption(handler: fn() -> !) {
    let _muted = Muted::new();
    channel::send(start, || handler());
}

fn start(receiver: Receiver) -> io::Result<Thread> {
    crash::SIGNALS.into_iter().for_each(crash::drain_before);
    // Signals are the program's. The agent inherits the mask, so it never has a moment without it.
    system::with_signals_blocked(|| agent::spawn(receiver))
}
