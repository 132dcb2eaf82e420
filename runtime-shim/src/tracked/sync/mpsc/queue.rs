//! The channel behind both kinds of sender.
//!
//! It is not a wrapper, because each event must be sent in the order in which the queue really changed.

use std::collections::VecDeque;
use std::sync::mpsc::{RecvTimeoutError, TrySendError};
use std::sync::{Mutex, MutexGuard};
use std::time::Instant;

use foresee_runtime::Order;
use foresee_runtime::track::{Effect, OwnedSignal, State};

use super::waiters::Waiters;
use crate::backend::sync::lock_hidden;

/// How long an operation may wait.
#[derive(Clone, Copy)]
pub(super) enum Wait {
    No,
    Until(Instant),
    Forever,
}

pub(super) struct Queue<T> {
    capacity: Option<usize>,
    contents: Mutex<Contents<T>>,
    readable: Waiters,
    writable: Waiters,
    /// The order of messages, and whether the queue was empty or full. It synchronises nothing.
    order: State,
    senders_gone: OwnedSignal,
    receiver_gone: OwnedSignal,
}

struct Contents<T> {
    /// A receiver follows only the sender of its own message.
    messages: VecDeque<(T, OwnedSignal)>,
    /// In a bounded queue, a send follows the receive that freed its slot.
    freed: VecDeque<OwnedSignal>,
    received: u64,
    senders: usize,
    receiver: Receiving,
}

#[derive(Clone, Copy, PartialEq)]
enum Receiving {
    Elsewhere,
    Waiting,
    Gone,
}

type Guard<'a, T> = MutexGuard<'a, Contents<T>>;

impl<T> Queue<T> {
    pub fn new(capacity: Option<usize>) -> Self {
        let contents = Contents {
            messages: VecDeque::new(),
            freed: VecDeque::new(),
            received: 0,
            senders: 1,
            receiver: Receiving::Elsewhere,
        };
        Self {
            capacity,
            contents: Mutex::new(contents),
            readable: Waiters::default(),
            writable: Waiters::default(),
            order: State::new(),
            senders_gone: OwnedSignal::new(),
            receiver_gone: OwnedSignal::new(),
        }
    }

    #[track_caller]
    pub fn send(&self, value: T, may_wait: bool) -> Result<(), TrySendError<T>> {
        let mut contents = lock_hidden(&self.contents);
        loop {
            let has_room = match self.capacity {
                None => true,
                // One offer stands at a time. A sender that cannot wait needs the receiver to be there already.
                Some(0) => contents.messages.is_empty() && (may_wait || contents.receiver == Receiving::Waiting),
                Some(capacity) => contents.messages.len() < capacity,
            };
            if contents.receiver == Receiving::Gone {
                self.receiver_gone.follow();
                return Err(TrySendError::Disconnected(value));
            } else if has_room {
                break;
            } else if !may_wait {
                self.order.note(Effect::Load(Order::Relaxed));
                return Err(TrySendError::Full(value));
            }
            contents = self.writable.wait(contents, None);
        }
        self.push(&mut contents, value);
        if self.capacity == Some(0) && may_wait { self.meet_receiver(contents) } else { Ok(()) }
    }

    #[track_caller]
    fn push(&self, contents: &mut Contents<T>, value: T) {
        let slots_in_use = contents.messages.len() + contents.freed.len();
        let reused = self.capacity.is_some_and(|capacity| slots_in_use >= capacity).then(|| contents.freed.pop_front());
        let slot = reused.flatten().unwrap_or_else(OwnedSignal::new);
        slot.follow();
        self.order.note(Effect::Update(Order::Relaxed));
        slot.publish();
        contents.messages.push_back((value, slot));
        self.readable.ring();
    }

    /// Waits until the message just offered is taken.
    fn meet_receiver(&self, mut contents: Guard<'_, T>) -> Result<(), TrySendError<T>> {
        let turn = contents.received;
        while contents.received == turn {
            if contents.receiver == Receiving::Gone {
                self.receiver_gone.follow();
                let (value, _) = contents.messages.pop_front().expect("an offer stays until it is taken");
                return Err(TrySendError::Disconnected(value));
            }
            contents = self.writable.wait(contents, None);
        }
        // A rendezvous has one slot, which the next offer may have taken over.
        contents.freed.iter().chain(contents.messages.iter().map(|(_, slot)| slot)).for_each(OwnedSignal::follow);
        Ok(())
    }

    #[track_caller]
    pub fn receive(&self, wait: Wait) -> Result<T, RecvTimeoutError> {
        let mut contents = lock_hidden(&self.contents);
        loop {
            if let Some((value, slot)) = contents.messages.pop_front() {
                self.free(&mut contents, slot);
                return Ok(value);
            }
            if contents.senders == 0 {
                self.senders_gone.follow();
                return Err(RecvTimeoutError::Disconnected);
            }
            if matches!(wait, Wait::No) || matches!(wait, Wait::Until(deadline) if Instant::now() >= deadline) {
                self.order.note(Effect::Load(Order::Relaxed));
                return Err(RecvTimeoutError::Timeout);
            }
            contents = self.block_receiver(contents, wait);
        }
    }

    #[track_caller]
    fn free(&self, contents: &mut Contents<T>, slot: OwnedSignal) {
        contents.received += 1;
        slot.follow();
        if self.capacity.is_some() {
            self.order.note(Effect::Update(Order::Relaxed));
            slot.publish();
            contents.freed.push_back(slot);
        }
        self.writable.ring();
    }

    #[track_caller]
    fn block_receiver<'a>(&self, mut contents: Guard<'a, T>, wait: Wait) -> Guard<'a, T> {
        if self.capacity == Some(0) {
            // A `try_send` can see that the receiver is here.
            let slot = contents.freed.pop_front().unwrap_or_else(OwnedSignal::new);
            self.order.note(Effect::Update(Order::Relaxed));
            slot.publish();
            contents.freed.push_back(slot);
        }
        contents.receiver = Receiving::Waiting;
        let deadline = if let Wait::Until(deadline) = wait { Some(deadline) } else { None };
        contents = self.readable.wait(contents, deadline);
        contents.receiver = Receiving::Elsewhere;
        contents
    }

    pub fn add_sender(&self) {
        lock_hidden(&self.contents).senders += 1;
    }

    pub fn remove_sender(&self) {
        let mut contents = lock_hidden(&self.contents);
        self.order.note(Effect::Update(Order::Relaxed));
        self.senders_gone.publish();
        contents.senders -= 1;
        if contents.senders == 0 {
            self.readable.ring();
        }
    }

    pub fn remove_receiver(&self) {
        let mut contents = lock_hidden(&self.contents);
        self.order.note(Effect::Update(Order::Relaxed));
        self.receiver_gone.publish();
        contents.receiver = Receiving::Gone;
        self.writable.ring();
        // An offer goes back to its sender. Other messages are dropped now, and may hold a sender of this channel.
        let unread = if self.capacity == Some(0) { VecDeque::new() } else { std::mem::take(&mut contents.messages) };
        drop(contents);
        unread.into_iter().for_each(|(_value, slot)| slot.follow());
    }
}
