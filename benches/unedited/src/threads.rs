//! Workloads of threads.

use std::collections::{BTreeMap, BinaryHeap, HashMap};
use std::hint::black_box;
use std::sync::{Barrier, Mutex, RwLock};
use std::thread;

use dashmap::DashMap;
use rayon::slice::ParallelSliceMut;

pub const THREADS: u64 = 4;
const KEYS: u64 = 8192;

/// Numbers that look random, and are the same in every run.
pub fn scattered(seed: u64, count: u64) -> impl Iterator<Item = u64> {
    (seed * count..(seed + 1) * count).map(|n| n.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 24)
}

/// Each of some threads calls `work` with its share of `total` numbers.
pub fn share_out(threads: u64, total: u64, work: impl Fn(u64) + Sync) {
    thread::scope(|scope| {
        for seed in 0..threads {
            let work = &work;
            scope.spawn(move || scattered(seed, total / threads).for_each(work));
        }
    });
}

/// Nothing is shared.
pub fn private(scale: u64) {
    share_out(THREADS, scale * THREADS, |seed| {
        let mut heap = BinaryHeap::from_iter(scattered(seed % KEYS, 5000).map(|number| number.to_string()));
        while black_box(heap.pop()).is_some() {}
    });
}

/// Work stealing over one large array.
pub fn sort(scale: u64) {
    let mut numbers = Vec::from_iter(scattered(0, 2_000_000.min(scale * 20_000)));
    for round in 0..scale.div_ceil(100) {
        numbers.par_sort_unstable_by_key(|number| number.rotate_left(round as u32 * 7));
    }
    black_box(numbers);
}

pub fn locked_map(scale: u64) {
    let counts = Mutex::new(HashMap::<u64, u64>::new());
    share_out(THREADS, scale * 20_000, |number| *counts.lock().unwrap().entry(number % KEYS).or_default() += 1);
}

pub fn read_mostly(scale: u64) {
    let table = RwLock::new(BTreeMap::from_iter((0..KEYS).zip(0..)));
    share_out(THREADS, scale * 4000, |number| match number % 127 {
        0 => _ = table.write().unwrap().insert(number % KEYS, number),
        _ => _ = black_box(table.read().unwrap().get(&(number % KEYS)).copied()),
    });
}

/// Values are freed by other threads than made them.
pub fn sharded_map(scale: u64) {
    let names = DashMap::new();
    share_out(THREADS, scale * 6000, |number| _ = names.insert(number % (4 * KEYS), format!("name {number}")));
}

pub fn pipeline(scale: u64) {
    let ((to_parser, lines), (to_sum, numbers)) = (crossbeam_channel::bounded(128), crossbeam_channel::bounded(128));
    thread::spawn(move || scattered(0, scale * 3000).try_for_each(|number| to_parser.send(number.to_string())));
    thread::spawn(move || lines.iter().try_for_each(|line| to_sum.send(line.parse::<u64>().unwrap())));
    assert_eq!(numbers.iter().count() as u64, scale * 3000);
}

/// A hundred threads on four locks.
pub fn crowd(scale: u64) {
    let counters = [const { Mutex::new(0_u64) }; 4];
    share_out(100, scale * 5000, |number| *counters[number as usize % 4].lock().unwrap() += 1);
}

/// Five hundred threads fill a channel, which has an atomic for each message.
pub fn senders(scale: u64) {
    let (sender, messages) = std::sync::mpsc::channel();
    let all_started = Barrier::new(500);
    share_out(500, 500, |seed| {
        all_started.wait();
        scattered(seed % KEYS, scale * 10).for_each(|number| sender.send(number).unwrap());
    });
    assert_eq!(messages.try_iter().count() as u64, scale * 5000);
}

/// The same threads take locks of their own, each once, and so keep the agent behind.
pub fn fresh_locks(scale: u64) {
    let all_started = Barrier::new(500);
    share_out(500, 500, |_| {
        all_started.wait();
        (0..scale * 10).for_each(|number| drop(black_box(&Box::new(Mutex::new(number))).lock()));
    });
}

/// Threads come and go, more at once than the C library keeps stacks for.
pub fn bursts(scale: u64) {
    for round in 0..scale {
        let threads = 40 + round % 40;
        let all_started = Barrier::new(threads as usize);
        share_out(threads, threads, |_| _ = all_started.wait());
    }
}

/// Fills `scale` MiB, hands them to another thread, and frees them there; twice.
pub fn large_heap(scale: u64) {
    let block = || {
        // From the end, so that each word needs a shadow of its own.
        let mut block = vec![0_u64; 1 << 17];
        block.iter_mut().rev().for_each(|word| *word = black_box(1));
        block
    };
    for _ in 0..2 {
        let blocks = Vec::from_iter((0..scale).map(|_| block()));
        thread::spawn(move || drop(blocks)).join().unwrap();
    }
}

/// Calls of a function that only returns. It is made at run time, so it stands for any library that has no hooks.
pub fn foreign(scale: u64) {
    const RETURN: u8 = 0xC3;
    let (access, kind) = (libc::PROT_WRITE | libc::PROT_EXEC, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
    // SAFETY: the page is new, and on x86-64 that one byte is a whole function.
    let function = unsafe {
        let page = libc::mmap(std::ptr::null_mut(), 1, access, kind, -1, 0);
        assert_ne!(page, libc::MAP_FAILED);
        page.cast::<u8>().write(RETURN);
        std::mem::transmute::<*mut libc::c_void, extern "C" fn(u64)>(page)
    };
    share_out(THREADS, scale * 20_000, |number| function(number));
}
