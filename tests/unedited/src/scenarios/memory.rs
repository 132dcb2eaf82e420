//! Races that the run exposes, on each kind of memory and through each kind of atomic.

use std::cell::Cell;
use std::hint::black_box;
use std::mem::ManuallyDrop;
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicPtr, AtomicU64, fence};
use std::{alloc, ptr, thread};

use crate::support::{Baton, Pointer, heap, in_turn, together};

scenarios!(
    neighbours copy zeroed free use_after_free reallocate unmap stack thread_local in_static in_field in_element
    old_access reread atomic_against_plain volatile fences exchange_as_fence release_sequence maximum last_arc
);

/// Seven other bytes of the word are written in between, each by a thread of its own.
fn neighbours(fixed: bool) {
    let word = heap();
    let byte = |offset| Pointer(std::hint::black_box(word).0.cast::<u8>().wrapping_add(offset));
    in_turn(
        || store!(byte(0)), // !
        || {
            thread::scope(|scope| (1..8).for_each(|offset| _ = scope.spawn(move || store!(byte(offset)))));
            load!(byte(fixed.into())); // !
        },
    );
}

fn copy(fixed: bool) {
    let block = Pointer(Box::into_raw(Box::new([0_u8; 100])).cast::<u8>());
    let at = |offset| Pointer(std::hint::black_box(block).0.wrapping_add(offset));
    in_turn(|| store!(at(77)), || unsafe { ptr::copy(at(40).0, at(0).0, if fixed { 37 } else { 38 }) }); // !
}

/// Has `end` follow a read of the memory, but only the repaired twin waits for that read properly.
fn read_then(fixed: bool, memory: Pointer, end: impl FnOnce() + Send) {
    let done = AtomicU64::new(0);
    let read = || {
        load!(memory); // !
        done.store(1, if fixed { Release } else { Relaxed });
    };
    in_turn(read, || (done.load(Acquire), end()).1);
}

/// Nothing but the allocator has written the block.
fn zeroed(fixed: bool) {
    let (slot, layout) = (AtomicPtr::new(ptr::null_mut()), alloc::Layout::new::<u64>());
    let publish = || slot.store(unsafe { alloc::alloc_zeroed(layout) }.cast::<u64>(), Release); // !
    in_turn(publish, || load!(Pointer(slot.load(if fixed { Acquire } else { Relaxed })))); // !
}

#[derive(Default)]
#[repr(C)]
struct Account {
    opened: u64,
    balance: [Cell<u64>; 2],
}

fn race_on_balance(account: &Account, fixed: bool) {
    let [first, second] = [1, usize::from(!fixed)].map(|at| Pointer(account.balance[at].as_ptr()));
    in_turn(|| store!(first), || load!(second)); // !
}

fn in_field(fixed: bool) {
    race_on_balance(&std::rc::Rc::new((1_u8, Account::default())).1, fixed);
}

fn in_element(fixed: bool) {
    race_on_balance(&Vec::from_iter((0..3).map(|_| Account::default()))[2], fixed);
}

/// Only the last of many reads is unordered, and by then the reader keeps them in a table of its own.
fn reread(fixed: bool) {
    let (word, done) = (heap(), AtomicU64::new(0));
    together(|| load!(word), || load!(word));
    let read = || {
        for round in 1..10 {
            load!(word);
            done.store(round, Release);
        }
        load!(word); // !
        fixed.then(|| done.store(10, Release));
    };
    in_turn(read, || (done.load(Acquire), store!(word)).1); // !
}

fn free(fixed: bool) {
    let block = heap();
    read_then(fixed, block, || drop(unsafe { Box::from_raw(std::hint::black_box(block).0) })); // !
}

/// The first thread outlives the use, since its end would let another thread allocate the block again.
fn use_after_free(fixed: bool) {
    let (block, other, freed, used) = (heap(), heap(), Baton::default(), Baton::default());
    let free = || drop(unsafe { Box::from_raw(std::hint::black_box(block).0) }); // !
    let read = || load!(if fixed { other } else { block }); // !
    together(|| (free(), freed.pass(), used.wait()).0, || (freed.wait(), read(), used.pass()).0);
}

fn reallocate(fixed: bool) {
    let (block, layout) = (heap(), alloc::Layout::new::<u64>());
    read_then(fixed, block, || _ = std::hint::black_box(unsafe { alloc::realloc({ block }.0.cast(), layout, 4096) })); // !
}

fn unmap(fixed: bool) {
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
    let page = Pointer(unsafe { libc::mmap(ptr::null_mut(), 4096, libc::PROT_READ, flags, -1, 0) }.cast());
    read_then(fixed, page, || _ = unsafe { libc::munmap({ page }.0.cast(), 4096) }); // !
}

/// Threads that nothing orders, each of which takes over the stack and the thread-locals of an earlier one.
fn one_after_another(work: fn()) {
    for _ in 0..20 {
        let baton = Arc::new(Baton::default());
        let own = baton.clone();
        thread::spawn(move || (work(), own.pass()));
        baton.wait();
        thread::sleep(std::time::Duration::from_millis(2));
    }
}

fn lend(memory: Pointer) {
    let baton = Baton::default();
    thread::scope(|scope| {
        // Dropping the handle of a thread that has ended would order the second store after the first.
        let _handle = scope.spawn(|| (store!(memory), baton.pass())); // !
        baton.wait();
        store!(memory); // !
    });
}

fn stack(fixed: bool) {
    if fixed { one_after_another(|| store!(Pointer(&mut 0_u64))) } else { lend(Pointer(&mut 0)) }
}

fn thread_local(fixed: bool) {
    thread_local!(static OWN: Cell<u64> = const { Cell::new(0) });
    let own = || Pointer(OWN.with(Cell::as_ptr));
    if fixed { one_after_another(|| store!(Pointer(OWN.with(Cell::as_ptr)))) } else { together(|| lend(own()), || ()) }
}

fn in_static(fixed: bool) {
    static mut TABLE: [u64; 4] = [0; 4];
    let entry = |index| Pointer((&raw mut TABLE).cast::<u64>().wrapping_add(index));
    in_turn(|| store!(entry(2)), || load!(entry(if fixed { 3 } else { 2 }))); // !
}

/// Millions of accesses and many stacks come between the two.
fn old_access(fixed: bool) {
    #[inline(never)]
    fn long_ago(memory: Pointer) {
        store!(memory); // !
    }
    let (memory, lock) = (heap(), std::sync::Mutex::new(std::collections::BTreeMap::new()));
    let first = || {
        long_ago(memory);
        (0..100_000).for_each(|key| _ = lock.lock().unwrap().insert(key % 1000, key.to_string()));
    };
    in_turn(first, || load!(if fixed { heap() } else { memory })); // !
}

fn atomic_against_plain(fixed: bool) {
    let atomic = AtomicU64::new(0);
    let plain = Pointer(atomic.as_ptr());
    in_turn(|| atomic.store(1, Release), || if fixed { _ = atomic.load(Relaxed) } else { load!(plain) }); // !
}

/// The twin reads as a seqlock does.
fn volatile(fixed: bool) {
    let memory = heap();
    in_turn(|| store!(memory), || if fixed { _ = unsafe { { memory }.0.read_volatile() } } else { load!(memory) }); // !
}

/// One thread writes and then calls `publish`. The other calls `consume` and then reads.
fn message(publish: impl FnOnce(&AtomicU64) + Send, consume: impl FnOnce(&AtomicU64) + Send) {
    let (data, flag) = (heap(), AtomicU64::new(0));
    in_turn(|| (store!(data), publish(&flag)).0, || (consume(&flag), load!(data)).0); // !
}

fn fences(fixed: bool) {
    let publish = |flag: &AtomicU64| (fence(Release), flag.store(1, Relaxed)).0;
    message(publish, |flag| {
        _ = if fixed { (flag.load(Relaxed), fence(Acquire)).0 } else { (fence(Acquire), flag.load(Relaxed)).1 }
    });
}

/// Only a `SeqCst` exchange stands for a fence.
fn exchange_as_fence(fixed: bool) {
    let mine = AtomicU64::new(0);
    let receive = |flag: &AtomicU64| {
        mine.store(0, Relaxed);
        black_box(&mine).swap(flag.load(Relaxed), if fixed { SeqCst } else { AcqRel });
    };
    message(|flag| flag.store(1, Release), receive);
}

/// A third thread's update continues the sequence, and its store ends it.
fn release_sequence(fixed: bool) {
    let change = |flag: &AtomicU64| if fixed { _ = flag.fetch_add(1, Relaxed) } else { flag.store(2, Relaxed) };
    message(|flag| flag.store(1, Release), |flag| _ = (together(|| change(flag), || ()), flag.load(Acquire)));
}

fn maximum(fixed: bool) {
    message(|flag| _ = flag.fetch_max(1, if fixed { Release } else { Relaxed }), |flag| _ = flag.fetch_min(0, Acquire));
}

/// The last owner follows the others. One that only sees the count fall does not.
fn last_arc(fixed: bool) {
    let (data, mine) = (heap(), Arc::new(()));
    let theirs = mine.clone();
    let wait = || {
        if fixed { Arc::into_inner(mine).unwrap() } else { assert_eq!(Arc::strong_count(&ManuallyDrop::new(mine)), 1) }
    };
    in_turn(|| (store!(data), drop(theirs)).0, || (wait(), load!(data)).0); // !
}
