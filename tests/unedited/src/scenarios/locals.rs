//! A local variable gets no hooks unless its address can reach another thread. Each of these lets it in another way.

use std::hint::black_box;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::Relaxed;
use std::{ptr, thread};

use crate::support::{Baton, Pointer, heap, in_turn};

scenarios!(
    leaked_by_a_callee leaked_in_recursion leaked_from_a_copy leaked_as_a_result leaked_by_a_cursor leaked_by_a_choice
    leaked_as_a_distance leaked_in_two_parts local_or_shared
);

static LEAKED: AtomicPtr<u64> = AtomicPtr::new(ptr::null_mut());

#[expect(unused_assignments, reason = "the other thread reads it")]
fn race_on_a_local(fixed: bool, leak: impl Fn(*mut u64)) {
    let baton = Baton::default();
    let reader = || {
        baton.wait();
        load!(Pointer(LEAKED.load(Relaxed))); // !
    };
    thread::scope(|scope| {
        let early = (!fixed).then(|| scope.spawn(reader));
        let mut local = 0;
        leak(&raw mut local);
        local = 1; // !
        baton.pass();
        early.unwrap_or_else(|| scope.spawn(reader)).join().unwrap();
    });
}

fn publish(address: *mut u64) {
    LEAKED.store(address, Relaxed);
}

fn leaked_by_a_callee(fixed: bool) {
    race_on_a_local(fixed, |address| publish(address.cast()));
}

fn leaked_in_recursion(fixed: bool) {
    fn swap(first: *mut u64, second: *mut u64, turns: u32) {
        if turns == 0 { publish(second) } else { swap(second, first, turns - 1) }
    }
    race_on_a_local(fixed, |address| swap(address, ptr::null_mut(), black_box(3)));
}

fn leaked_from_a_copy(fixed: bool) {
    race_on_a_local(fixed, |address| {
        let copies = [ptr::null_mut(), address];
        publish(copies[black_box(1)]);
    });
}

fn leaked_as_a_result(fixed: bool) {
    fn same(address: *mut u64) -> *mut u64 {
        address
    }
    race_on_a_local(fixed, |address| publish(same(address)));
}

fn leaked_by_a_cursor(fixed: bool) {
    race_on_a_local(fixed, |address| {
        let mut cursor = address.wrapping_sub(3);
        while cursor != address {
            cursor = cursor.wrapping_add(black_box(1));
        }
        publish(cursor);
    });
}

fn leaked_by_a_choice(fixed: bool) {
    race_on_a_local(fixed, |address| publish(if black_box(true) { address } else { ptr::null_mut() }));
}

/// A distance within the variable would tell nothing, but this one is from a static.
fn leaked_as_a_distance(fixed: bool) {
    race_on_a_local(fixed, |address| {
        let origin = &raw const LEAKED as usize;
        publish(black_box((address as usize).wrapping_sub(origin)).wrapping_add(origin) as *mut u64);
    });
}

/// The low part alone would only tell its alignment.
fn leaked_in_two_parts(fixed: bool) {
    race_on_a_local(fixed, |address| {
        publish((black_box(address as usize & !0xFF) | black_box(address as usize & 0xFF)) as *mut u64);
    });
}

/// A pointer that may point to a private variable still needs its hooks.
fn local_or_shared(fixed: bool) {
    let shared = heap();
    let write_one = || {
        let mut locals = [0; 4];
        let place = if black_box(fixed) { &raw mut locals[black_box(1)] } else { black_box(shared).0 };
        unsafe { *place = 1 }; // !
        black_box(locals[black_box(2)]);
    };
    in_turn(write_one, || load!(shared)); // !
}
