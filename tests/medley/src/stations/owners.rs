//! Memory that changes hands with no lock over it: through the counts of an `Arc`, or with the start or end of a thread.

use std::cell::RefCell;
use std::sync::{Arc, Mutex, Weak};
use std::{mem, thread};

use super::{Named, Station};
use crate::goods::{Parcel, Shelf};
use crate::visitor::Visitor;

pub const ALL: Named = &[("std_arc", arc), ("std_weak", weak), ("std_helper", helper), ("std_stray", stray)];

/// Uses an `Arc` that others may have too, and lets go of it.
fn use_up(visitor: &mut Visitor, mut shared: Arc<Shelf>) {
    visitor.look(&shared);
    match visitor.dice.u8(..5) {
        0 => _ = Arc::get_mut(&mut shared).map(|shelf| visitor.change(shelf)),
        1 => visitor.change(Arc::make_mut(&mut shared)),
        2 => visitor.take(Arc::try_unwrap(shared).ok().map(|[parcel, ..]| parcel)),
        3 => visitor.take(Arc::into_inner(shared).map(|[parcel, ..]| parcel)),
        _ => {}
    }
}

fn arc() -> Station {
    let current = Mutex::new(Arc::<Shelf>::default());
    Box::new(move |visitor| {
        let shared = match visitor.way(3, 3) {
            0 => mem::replace(&mut *current.lock().unwrap(), Arc::new([(); _].map(|()| visitor.give()))),
            _ => current.lock().unwrap().clone(),
        };
        use_up(visitor, shared);
    })
}

fn weak() -> Station {
    let current = Mutex::new(Weak::new());
    Box::new(move |visitor| {
        let weak = current.lock().unwrap().clone();
        let shared = weak.upgrade().unwrap_or_else(|| {
            let fresh = Arc::new([(); _].map(|()| visitor.give()));
            *current.lock().unwrap() = Arc::downgrade(&fresh);
            fresh
        });
        drop(weak);
        use_up(visitor, shared);
    })
}

/// Another thread goes on from inside this one's sections.
fn helper() -> Station {
    Box::new(|visitor| {
        let mut shelf = Shelf::default();
        match visitor.way(3, 3) {
            0 => {
                let mut helper = visitor.helper();
                visitor.take(thread::spawn(move || (helper.stay(), helper.give()).1).join().ok());
            }
            1 => visitor.beside(|helper| helper.change(&mut shelf)),
            _ => visitor.beside(|helper| helper.look(&shelf)),
        }
        visitor.swap(&mut shelf[0]);
    })
}

/// Threads that another joins, or nobody does, and that still take a lock as their thread-locals are dropped.
fn stray() -> Station {
    struct Bequest(Parcel, Arc<Mutex<Parcel>>);

    impl Drop for Bequest {
        fn drop(&mut self) {
            mem::swap(&mut self.0, &mut self.1.lock().unwrap());
        }
    }

    thread_local!(static BEQUEST: RefCell<Option<Bequest>> = const { RefCell::new(None) });
    let (estate, latest) = (Arc::<Mutex<Parcel>>::default(), Mutex::new(None));
    Box::new(move |visitor| match visitor.way(4, 4) {
        0 | 1 => {
            let (bequest, result) = (Bequest(visitor.give(), estate.clone()), visitor.give());
            let stray = thread::spawn(|| (BEQUEST.set(Some(bequest)), result).1);
            let _detached = latest.lock().unwrap().replace(stray);
        }
        2 => {
            let stray = latest.lock().unwrap().take();
            visitor.take(stray.and_then(|it| it.join().ok()));
        }
        _ => visitor.swap(&mut estate.lock().unwrap()),
    })
}
