//! Model checks of the runtime's own synchronisation.

#[path = "../src/channel/flush.rs"]
mod flush;
#[path = "../src/channel/gate.rs"]
mod gate;
#[path = "../src/channel/ring.rs"]
mod ring;
#[path = "../src/program/stamp.rs"]
mod stamp;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use flush::Tickets;
use gate::Gate;
use loom::cell::UnsafeCell;
use loom::sync::Mutex;
use loom::sync::atomic::{AtomicBool, AtomicU8, AtomicU64};
use loom::thread::spawn;
use ring::Ring;
use stamp::Stamp;

mod primitives {
    pub use loom::cell::UnsafeCell;
    pub use loom::sync::atomic::{AtomicBool, AtomicU8, AtomicU64};
    pub use loom::thread::yield_now;
}

/// Plain memory, on which loom reports any race.
struct Plain<T>(UnsafeCell<T>);

// SAFETY: loom runs one thread at a time.
unsafe impl<T: Send> Sync for Plain<T> {}

impl<T> Plain<T> {
    fn new(value: T) -> Self {
        Self(UnsafeCell::new(value))
    }

    fn update(&self, change: impl FnOnce(&mut T)) {
        // SAFETY: loom panics first if the access is not exclusive.
        self.0.with_mut(|value| change(unsafe { &mut *value }));
    }

    fn get(&self) -> T
    where
        T: Clone,
    {
        // SAFETY: loom panics first if a write is concurrent.
        self.0.with(|value| unsafe { (*value).clone() })
    }
}

/// Runs `each` with 0 on this thread and with 1 on another.
fn both<S: Send + Sync + 'static>(shared: &Arc<S>, each: fn(&S, u64)) {
    let other = spawn({
        let shared = shared.clone();
        move || each(&shared, 1)
    });
    each(shared, 0);
    other.join().unwrap();
}

#[test]
fn the_agent_starts_once_and_every_sender_sees_it() {
    loom::model(|| {
        let shared = Arc::new((Gate(AtomicU8::new(0)), Plain::new(0)));
        assert!(shared.0.is_idle());
        both(&shared, |(gate, starts), _| {
            assert!(gate.enter(|| {
                starts.update(|starts| *starts += 1);
                true
            }));
            assert_eq!(starts.get(), 1);
        });
    });
}

#[test]
fn a_gate_that_closes_while_it_opens_stays_closed() {
    loom::model(|| {
        let gate = Arc::new(Gate(AtomicU8::new(0)));
        both(&gate, |gate, role| if role == 0 { gate.close() } else { _ = gate.enter(|| true) });
        assert!(gate.is_closed() && !gate.enter(|| true));
    });
}

#[test]
fn a_served_ticket_shows_the_events_before_it_whichever_ticket_arrives_first() {
    enum Message {
        Event(usize),
        Flush(u64),
    }
    loom::model(|| {
        let tickets = Tickets { drawn: AtomicU64::new(0), served: AtomicU64::new(0) };
        let shared = Arc::new((tickets, Mutex::new(Vec::new()), [Plain::new(false), Plain::new(false)]));
        both(&shared, |(tickets, channel, analysed), role| {
            channel.lock().unwrap().push(Message::Event(role as usize));
            let ticket = tickets.draw();
            // The other thread stands in for the agent, and serves its own ticket without this one's.
            if role == 1 {
                let mut channel = channel.lock().unwrap();
                channel.push(Message::Flush(ticket));
                for message in std::mem::take(&mut *channel) {
                    match message {
                        Message::Event(of) => analysed[of].update(|analysed| *analysed = true),
                        Message::Flush(ticket) => tickets.serve(ticket),
                    }
                }
            }
            assert!(!tickets.is_served(ticket) || analysed[role as usize].get());
        });
        shared.0.serve(Tickets::LAST);
        shared.0.serve(1);
        assert!(shared.0.is_served(shared.0.draw()));
    });
}

#[test]
fn the_stream_shows_which_store_each_load_saw() {
    loom::model(|| {
        let shared = Arc::new((Stamp(AtomicBool::new(false)), AtomicU64::new(0), Plain::new(Vec::new())));
        both(&shared, |(stamp, atomic, stream), role| {
            stamp.exclusively(|| {
                let seen = atomic.load(Relaxed);
                atomic.store(role + 1, Relaxed);
                stream.update(|stream| stream.push((seen, role + 1)));
            });
        });
        let stream = shared.2.get();
        assert_eq!((stream[0].0, stream[1].0), (0, stream[0].1));
    });
}

#[test]
fn a_ring_keeps_each_senders_order_and_reuses_a_slot_only_once_it_is_free() {
    static WENT_ROUND: std::sync::atomic::AtomicBool = std::sync::atomic::AtomicBool::new(false);
    loom::model(|| {
        let (ring, mut receiver) = Ring::<u8, 2>::open();
        // Nobody waits for long, which keeps the model finite.
        let send = move |value: &u8| {
            let mut is_first_wait = true;
            ring.send(|| *value, || std::mem::take(&mut is_first_wait)) < 2
        };
        let senders = [&[1, 2][..], &[9]].map(|values| spawn(move || values.iter().copied().take_while(send).count()));
        let mut received = Vec::from_iter(receiver.receive_while(2, |&value| value != 2).copied());
        receiver.make_room();
        let sent: usize = senders.map(|sender| sender.join().unwrap()).iter().sum();
        received.extend(std::iter::from_fn(|| receiver.receive()));
        receiver.make_room();
        assert_eq!((received.len(), ring.backlog()), (sent, 3 - sent));
        assert!([[1, 2, 9], [1, 9, 2], [9, 1, 2]].iter().any(|order| order.starts_with(&received)), "{received:?}");
        WENT_ROUND.fetch_or(sent == 3, Relaxed);
    });
    assert!(WENT_ROUND.load(Relaxed));
}

#[test]
fn a_sender_that_stops_waiting_overwrites_nothing() {
    loom::model(|| {
        let (ring, mut receiver) = Ring::<u8, 1>::open();
        assert_eq!([1, 2].map(|value| ring.send(|| value, || false)), [0, 1]);
        assert_eq!([receiver.receive(), receiver.receive()], [Some(1), None]);
    });
}
