//! Races on arrays, whose accesses are noted apart from the shadow's words.

use std::hint::black_box;
use std::sync::Mutex;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::thread;

use crate::support::{Baton, Pointer, in_turn, together};

scenarios!(read_in_parts written_between_reads long_loop long_copy halves filled_before_a_section);

/// It is many pages of the shadow long.
const LENGTH: usize = 100_000;

fn array() -> Pointer<u8> {
    Pointer(vec![1; LENGTH].leak().as_mut_ptr())
}

fn item(array: Pointer<u8>, at: usize) -> Pointer<u8> {
    Pointer(array.0.wrapping_add(at))
}

/// The optimiser unrolls it.
#[inline(never)]
fn hash(array: Pointer<u8>, length: usize) {
    let mut hash = 0_u64;
    for at in 0..black_box(length) {
        let byte = unsafe { *array.0.add(at) }; // !
        hash = (hash ^ u64::from(byte)).wrapping_mul(0x9E37_79B9);
    }
    black_box(hash);
}

#[inline(never)]
fn fill(array: Pointer<u8>, length: usize) {
    for at in 0..black_box(length) {
        unsafe { *array.0.add(at) = at as u8 }; // !
    }
}

/// The last pass is only noted in the reader's table, and there one byte has a line of its own.
fn read_in_parts(fixed: bool) {
    let (bytes, done) = (Pointer(Box::into_raw(Box::new([0_u8; 24])).cast::<u8>()), AtomicU64::new(0));
    let byte = move |at| Pointer({ bytes }.0.wrapping_add(at));
    let read = || {
        for round in 1..10 {
            (0..24).for_each(|at| load!(byte(at)));
            done.store(round, Release);
        }
        (0..13).for_each(|at| load!(byte(at)));
        load!(byte(13)); // !
        (14..24).for_each(|at| load!(byte(at)));
        fixed.then(|| done.store(10, Release));
    };
    in_turn(read, || (done.load(Acquire), store!(byte(13))).1); // !
}

/// One thread keeps taking a byte back while the other is reading its neighbours.
fn written_between_reads(fixed: bool) {
    let bytes = Pointer(Box::into_raw(Box::new(0_u64)).cast::<u8>());
    let (byte, lock) = (move |at| Pointer({ bytes }.0.wrapping_add(at)), Mutex::new(()));
    let (has_read, has_written) = (Baton::default(), Baton::default());
    let read = || {
        for _ in 0..2000 {
            (0..6).for_each(|at| load!(byte(at)));
            lock.lock().map(|_held| [6, 7].map(|at| load!(byte(at)))).unwrap();
        }
        has_written.wait();
        load!(byte(3)); // !
        has_read.pass();
    };
    let write = || {
        (0..2000).for_each(|_| lock.lock().map(|_held| store!(byte(7))).unwrap());
        has_written.pass();
        has_read.wait();
        (!fixed).then(|| store!(byte(3))); // !
    };
    together(read, write);
}

/// In the repaired twin the writes begin with the first byte that the loop has not read.
fn long_loop(fixed: bool) {
    let (array, end) = (array(), LENGTH / 2 + 3);
    in_turn(|| hash(array, end), || fill(item(array, if fixed { end } else { end - 5000 }), 5000));
}

fn long_copy(fixed: bool) {
    let ([from, to], length) = ([array(), array()], LENGTH / 2);
    let copy = || unsafe { std::ptr::copy({ from }.0, { to }.0, black_box(length)) }; // !
    in_turn(copy, || store!(item(from, if fixed { length } else { length / 2 }))); // !
}

/// Each thread fills its half of many arrays at once, so one often comes to the page that the other is still in.
fn halves(fixed: bool) {
    for round in 0..50 {
        let (array, middle) = (array(), 5000 + 21 * round);
        together(|| fill(array, middle + usize::from(!fixed)), || fill(item(array, middle), middle));
    }
}

/// Only the lock has kept the two loops apart. In the repaired twin the second waits for what it guards.
fn filled_before_a_section(fixed: bool) {
    let (array, is_filled) = (array(), Mutex::new(false));
    let write = || {
        fill(item(array, 3000), LENGTH / 2);
        is_filled.lock().map(|mut it| _ = fixed.then(|| *it = true)).unwrap();
    };
    let read = || {
        while !is_filled.lock().map(|it| !fixed || *it).unwrap() {
            thread::yield_now();
        }
        hash(item(array, 10_000), 10_000);
    };
    in_turn(write, read);
}
