//! Races in unsafe code. The threads take turns, so none of them really happens.

#![expect(clippy::undocumented_unsafe_blocks, reason = "`in_turn` keeps every access apart")]

use std::ptr;
use std::sync::Arc;

use foresee::cell::UnsafeCell;
use foresee::sync::Mutex;

use crate::{in_turn, scenarios};

scenarios!(static_counter cell_places pointer_functions one_field mutating_method reversed_closures std_cell_on_heap);

struct Racy<T>(T);

unsafe impl<T> Sync for Racy<T> {}

/// With `fixed`, each runs under one lock.
fn both(fixed: bool, first: impl FnOnce() + Send, second: impl FnOnce() + Send) {
    let lock = Mutex::new(());
    let guard = || fixed.then(|| lock.lock());
    in_turn(|| drop((guard(), first())), || drop((guard(), second())));
}

#[foresee::instrument]
fn static_counter(fixed: bool) {
    static mut COUNT: u64 = 0;
    let count = || unsafe { COUNT += 1 }; // !
    both(fixed, count, count);
}

#[foresee::instrument]
#[expect(clippy::arc_with_non_send_sync, reason = "`Racy` shares it anyway")]
fn cell_places(fixed: bool) {
    let x = &Racy(Arc::new(UnsafeCell::new(0)));
    both(
        fixed,
        move || unsafe { *{ x }.0.get() = 1 },          // !
        move || unsafe { assert!(*{ x }.0.get() > 0) }, // !
    );
}

#[foresee::instrument]
fn pointer_functions(fixed: bool) {
    let cells = &Racy([UnsafeCell::new(0), UnsafeCell::new(0)]);
    let cell = move || &{ cells }.0[1];
    both(
        fixed,
        || unsafe { ptr::write(cell().get(), 1) }, // !
        || _ = unsafe { cell().get().read() },     // !
    );
}

#[foresee::instrument]
fn one_field(fixed: bool) {
    let pair = &Racy(UnsafeCell::new((0, [0; 4])));
    let bump = move |index: usize| unsafe { (*{ pair }.0.get()).1[index] += 1 }; // !
    in_turn(|| bump(2), || bump(if fixed { 3 } else { 2 }));
}

#[foresee::instrument]
fn mutating_method(fixed: bool) {
    let list = &Racy(UnsafeCell::new(Vec::new()));
    let push = move || unsafe { (*{ list }.0.get()).push(1) }; // !
    let count = move || _ = unsafe { (*{ list }.0.get()).len() };
    in_turn(count, count);
    both(fixed, push, push);
}

#[foresee::instrument]
fn std_cell_on_heap(fixed: bool) {
    let x = &Racy(Box::new(std::cell::UnsafeCell::new(0)));
    let write = move || unsafe { *{ x }.0.get() = 1 }; // !
    both(fixed, write, write);
}

fn reversed_closures(fixed: bool) {
    let (cells, lock) = (Racy([UnsafeCell::new(0), UnsafeCell::new(0)]), Mutex::new(()));
    let cells = || (&{ &cells }.0[0], &{ &cells }.0[1]);
    in_turn(
        || {
            let ((x, z), _guard) = (cells(), lock.lock());
            z.with_mut(|z| unsafe { *z = 1 });
            let seen = z.with(|z| unsafe { *z });
            x.with_mut(|x| unsafe { *x = seen }); // !
        },
        || {
            let ((x, z), _guard) = (cells(), lock.lock());
            // Having read the first section's write, this one cannot come before it.
            let _seen = fixed.then(|| z.with_mut(|z| unsafe { z.replace(2) }));
            z.with_mut(|z| unsafe { *z = 2 });
            drop(_guard);
            x.with_mut(|x| unsafe { *x = 2 }); // !
        },
    );
}
