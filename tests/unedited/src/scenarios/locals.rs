//! A local variable gets no hooks unless its address can reach another thread. Each of these lets it in another way.

use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;

use crate::support::{Baton, Pointer};

scenarios!(leaked_by_a_callee leaked_in_recursion leaked_from_a_copy leaked_as_a_result);

static LEAKED: AtomicPtr<u64> = AtomicPtr::new(std::ptr::null_mut());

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
    race_on_a_local(fixed, |address| swap(address, std::ptr::null_mut(), std::hint::black_box(3)));
}

fn leaked_from_a_copy(fixed: bool) {
    race_on_a_local(fixed, |address| {
        let copies = [std::ptr::null_mut(), address];
        publish(copies[std::hint::black_box(1)]);
    });
}

fn leaked_as_a_result(fixed: bool) {
    fn same(address: *mut u64) -> *mut u64 {
        address
    }
    race_on_a_local(fixed, |address| publish(same(address)));
}
