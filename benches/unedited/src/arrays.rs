//! Workloads on arrays.

use std::hint::black_box;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, mpsc};
use std::thread;

use rayon::prelude::*;

use crate::threads::{THREADS, scattered, share_out};

/// Every thread reads all of a text, byte by byte, and takes a lock after each pass.
fn hash_passes(length: u64, passes: u64) {
    let (text, sum) = (Vec::from_iter(scattered(0, length).map(|number| number as u8)), Mutex::new(0));
    share_out(THREADS, THREADS * passes, |seed| {
        let hash = text.iter().fold(seed, |hash, &byte| (hash ^ u64::from(byte)).wrapping_mul(31));
        *sum.lock().unwrap() ^= hash;
    });
}

pub fn text(scale: u64) {
    hash_passes(100_000, 2 * scale);
}

/// The same with 8 MB.
pub fn large_text(scale: u64) {
    hash_passes(scale.min(100) * 80_000, scale.div_ceil(100) * 2);
}

/// Every thread reads two fields of each of 300,000 structs.
pub fn records(scale: u64) {
    let points = Vec::from_iter(scattered(0, scale.min(100) * 3000).map(|number| [number, number / 3, number / 5]));
    share_out(THREADS, THREADS * scale.div_ceil(10), |seed| {
        black_box(black_box(&points).iter().fold(seed, |sum, [x, _, z]| (sum ^ x).wrapping_mul(*z)));
    });
}

/// Binary searches in one array of `u32`s, with a lock now and then.
pub fn search(scale: u64) {
    let (numbers, hits) = (Vec::from_iter(0..200_000_u32), Mutex::new(0));
    share_out(THREADS, scale * 15_000, |number| {
        if numbers.binary_search(&((number % 200_000) as u32)).is_ok_and(|at| at % 50 == 0) {
            *hits.lock().unwrap() += 1;
        }
    });
}

/// Products of two matrices of `f32`, row by row.
pub fn matrix(scale: u64) {
    const SIDE: usize = 96;
    let [left, right, mut product] =
        [0, 1, 2].map(|seed| Vec::from_iter(scattered(seed, (SIDE * SIDE) as u64).map(|number| (number % 100) as f32)));
    for _ in 0..scale {
        product.par_chunks_mut(SIDE).zip(left.par_chunks(SIDE)).for_each(|(sums, row)| {
            for (column, sum) in sums.iter_mut().enumerate() {
                *sum = row.iter().zip(right[column..].iter().step_by(SIDE)).map(|(a, b)| a * b).sum();
            }
        });
    }
    black_box(product);
}

/// Each thread swaps the bytes of an array of its own, and takes a lock now and then.
pub fn shuffle(scale: u64) {
    let sum = Mutex::new(0);
    share_out(THREADS, THREADS, |_| {
        let mut bytes = black_box(Vec::from_iter(0..=u8::MAX));
        for round in 0..scale * 20 {
            (0..1024).zip(scattered(round, 1024)).for_each(|(at, other)| bytes.swap(at % 256, other as usize % 256));
            *sum.lock().unwrap() ^= bytes[0];
        }
    });
}

/// One thread fills buffers of 64 KiB, and another copies and frees them.
pub fn buffers(scale: u64) {
    let (sender, receiver) = mpsc::sync_channel(8);
    thread::spawn(move || (0..scale * 60).try_for_each(|_| sender.send(vec![1_u8; 64 << 10])));
    receiver.iter().for_each(|buffer| drop(black_box(buffer.clone())));
}

/// Relaxed additions to a thousand atomics.
pub fn counters(scale: u64) {
    let counts = Vec::from_iter((0..1000).map(AtomicU32::new));
    share_out(THREADS, scale * 40_000, |number| _ = counts[number as usize % 1000].fetch_add(1, Relaxed));
}

/// Tables of over 32 MiB come and go, and few of their slots are ever used.
pub fn sparse_tables(scale: u64) {
    let mut tables = [const { Vec::new() }; 4];
    for (round, seed) in scattered(0, scale * 20).enumerate() {
        let mut table = vec![0_u64; (5 << 20) + seed as usize % (1 << 20)];
        scattered(round as u64, 20).for_each(|key| table[key as usize % (5 << 20)] = key);
        tables[round % 4] = black_box(table);
    }
}
