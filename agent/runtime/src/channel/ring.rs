//! A bounded queue with many senders and one receiver.
//!
//! A sender takes the next number with one atomic addition, which fixes its place in the stream, and then fills that
//! slot. The receiver writes to no slot, and says how far it has got only once a batch. So unlike a channel for many
//! receivers, it has no loop to retry on either side and no atomic read-modify-write on the receiver's.

use std::mem::MaybeUninit;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use foresee_analysis::{prefetch_far_beyond, prefetch_to_write};

use super::primitives::{AtomicU64, UnsafeCell};

/// How many slots ahead a sender asks for.
const AHEAD: u64 = 16;

pub struct Ring<T, const N: usize> {
    sent: Counter,
    received: Counter,
    slots: Box<[Slot<T>; N]>,
}

#[repr(align(128))]
struct Counter(AtomicU64);

struct Slot<T> {
    /// One more than the number of the latest value that was put here.
    filled: AtomicU64,
    value: UnsafeCell<MaybeUninit<T>>,
}

// SAFETY: a slot belongs to one sender until `filled` says so, and then to the receiver until `received` does.
unsafe impl<T: Send, const N: usize> Sync for Ring<T, N> {}

impl<T, const N: usize> Ring<T, N> {
    /// A ring that lasts as long as the process, and its one receiver.
    pub fn open() -> (&'static Self, Receiver<T, N>) {
        let slot = |_| Slot { filled: AtomicU64::new(0), value: UnsafeCell::new(MaybeUninit::uninit()) };
        let Ok(slots) = Box::from_iter((0..N).map(slot)).try_into() else { unreachable!("there are N slots") };
        let [sent, received] = [0, 0].map(AtomicU64::new).map(Counter);
        let ring = Box::leak(Box::new(Self { sent, received, slots }));
        (ring, Receiver { ring, next: 0 })
    }

    /// Sends a value, which is made in place, and returns how many were ahead of it.
    ///
    /// While there is no room it calls `wait`. If that returns `false`, nothing later can be received.
    #[inline(always)]
    pub fn send(&self, value: impl FnOnce() -> T, mut wait: impl FnMut() -> bool) -> usize {
        let number = self.sent.0.fetch_add(1, SeqCst);
        loop {
            let ahead = number - self.received.0.load(Acquire);
            if ahead < N as u64 {
                let slot = self.slot(number);
                // SAFETY: no other sender has this number, and the value of a lap before has been received.
                slot.value.with_mut(|place| unsafe { place.write(MaybeUninit::new(value())) });
                slot.filled.store(number + 1, Release);
                // The receiver's core had that line last, and a later addition would wait for a store to it.
                prefetch_to_write(self.slot(number + AHEAD));
                return ahead as usize;
            }
            if !wait() {
                return N;
            }
        }
    }

    /// About how many values wait to be received.
    pub fn backlog(&self) -> usize {
        let received = self.received.0.load(Acquire);
        self.sent.0.load(Relaxed).saturating_sub(received) as usize
    }

    #[inline(always)]
    fn filled(&self, number: u64) -> Option<&Slot<T>> {
        Some(self.slot(number)).filter(|slot| slot.filled.load(Acquire) == number + 1)
    }

    #[inline(always)]
    fn slot(&self, number: u64) -> &Slot<T> {
        &self.slots[(number % N as u64) as usize]
    }
}

pub struct Receiver<T: 'static, const N: usize> {
    ring: &'static Ring<T, N>,
    next: u64,
}

impl<T, const N: usize> Receiver<T, N> {
    /// The next value, if it has arrived.
    #[inline(always)]
    pub fn receive(&mut self) -> Option<T> {
        let slot = self.ring.filled(self.next)?;
        self.next += 1;
        // SAFETY: the value is whole, it is taken only here, and no sender comes back until `received` passes it.
        Some(slot.value.with_mut(|value| unsafe { (*value).assume_init_read() }))
    }

    /// Receives up to `limit` values where they lie, and leaves the first that is refused. None is ever dropped.
    ///
    /// It also stops at the end of a lap.
    #[inline(always)]
    pub fn receive_while(&mut self, limit: usize, accepts: impl Fn(&T) -> bool) -> impl ExactSizeIterator<Item = &T> {
        // SAFETY: as for `receive`, and the borrow keeps `make_room` from being called meanwhile.
        let value = |slot: &'static Slot<T>| slot.value.with_mut(|value| unsafe { (*value).assume_init_ref() });
        let start = (self.next % N as u64) as usize;
        let slots = &self.ring.slots[start..N.min(start + limit)];
        let is_next = |&(slot, filled): &(&'static Slot<T>, u64)| {
            prefetch_far_beyond(slot);
            slot.filled.load(Acquire) == filled && accepts(value(slot))
        };
        let count = slots.iter().zip(self.next + 1..).take_while(is_next).count();
        self.next += count as u64;
        slots[..count].iter().map(value)
    }

    /// Gives the senders back the slots of all that was received.
    pub fn make_room(&self) {
        self.ring.received.0.store(self.next, Release);
    }
}
