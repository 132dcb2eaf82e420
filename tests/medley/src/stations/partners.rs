//! Waits with no limit, for a thread that is started to end them.

use std::panic;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::{Arc, Barrier, Condvar, Mutex, OnceLock, mpsc};
use std::thread::{self, JoinHandle};

use super::{Named, Station};
use crate::goods::Parcel;

pub const ALL: Named = &[("std_partner", partner)];

/// What the partner can show by, that it has been through the lock.
struct Signs {
    parcel: Mutex<(Parcel, bool)>,
    condvar: Condvar,
    barrier: Barrier,
    flag: AtomicBool,
    once: OnceLock<()>,
    sender: mpsc::Sender<()>,
}

impl Signs {
    fn give(&self, way: u32, waiter: &thread::Thread) {
        match way {
            0 => self.condvar.notify_one(),
            1 => _ = self.barrier.wait(),
            2 => (self.flag.store(true, Release), waiter.unpark()).0,
            3 => self.once.set(()).unwrap(),
            4 => self.sender.send(()).unwrap(),
            _ => {}
        }
    }

    fn wait<T>(self: &Arc<Self>, way: u32, receiver: &mpsc::Receiver<()>, partner: &JoinHandle<T>) {
        let until = |is_done: &dyn Fn() -> bool, pause: fn()| {
            while !is_done() {
                pause();
            }
        };
        match way {
            0 => drop(self.condvar.wait_while(self.parcel.lock().unwrap(), |(_, is_done)| !*is_done)),
            1 => _ = self.barrier.wait(),
            2 => until(&|| self.flag.load(Acquire), thread::park),
            3 => _ = self.once.wait(),
            4 => receiver.recv().unwrap(),
            5 => until(&|| self.parcel.lock().unwrap().1, thread::yield_now),
            6 => until(&|| Arc::strong_count(self) == 1, thread::yield_now),
            _ => until(&|| partner.is_finished(), thread::yield_now),
        }
    }
}

/// It is joined under the lock that it takes, which is no deadlock once it has given its sign.
fn partner() -> Station {
    Box::new(|visitor| {
        let (way, (sender, receiver), waiter) = (visitor.way(8, 8), mpsc::channel(), thread::current());
        let (parcel, condvar, flag, once) = Default::default();
        let signs = Arc::new(Signs { parcel, condvar, barrier: Barrier::new(2), flag, once, sender });
        let (mut helper, theirs, panics) = (visitor.helper(), signs.clone(), visitor.dice.bool());
        let partner = thread::spawn(move || {
            helper.stay();
            *theirs.parcel.lock().unwrap() = (helper.give(), true);
            theirs.give(way, &waiter);
            if panics { panic::resume_unwind(Box::new(helper.give())) } else { helper.give() }
        });
        visitor.stay();
        signs.wait(way, &receiver, &partner);
        let mut guard = signs.parcel.lock().unwrap();
        visitor.take(Some(partner.join().unwrap_or_else(|payload| *payload.downcast().unwrap())));
        visitor.swap(&mut guard.0);
    })
}
