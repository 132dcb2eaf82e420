//! Memory that comes from the kernel, the loader, or the C allocator's rarer functions.

use std::ffi::{CString, c_void};
use std::hint::black_box;
use std::ptr::{null_mut, without_provenance_mut};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use libc::*;

use crate::support::{Baton, Pointer, in_turn, together};

scenarios!(
    rest_of_a_page segment detached grown shrunk not_grown grown_with_a_flag not_unmapped page_aligned spare_bytes
    remaps reloaded
);

const PAGE: usize = 4096;
/// Nothing else is mapped near it, so the kernel grants the wish for it.
const FAR: *mut c_void = without_provenance_mut(1 << 40);

fn map(wish: *mut c_void, size: usize) -> Pointer<u8> {
    let start = unsafe { mmap(wish, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) };
    assert!(start != MAP_FAILED && (wish.is_null() || start == wish));
    Pointer(start.cast())
}

fn attach() -> Pointer<u8> {
    unsafe {
        let id = shmget(IPC_PRIVATE, 3 * PAGE, 0o600);
        let start = shmat(id, FAR, 0);
        assert_eq!((start, shmctl(id, IPC_RMID, null_mut())), (FAR, 0));
        Pointer(start.cast())
    }
}

fn at(start: Pointer<u8>, offset: usize) -> Pointer<u8> {
    Pointer(start.0.wrapping_add(offset))
}

/// Two threads write to one block. In the repaired twin each has its own, one after the other and in the same place.
fn reused(fixed: bool, make: fn() -> Pointer<u8>, offset: fn(*mut c_void) -> usize, end: fn(*mut c_void)) {
    // Large blocks then stay mappings of their own, which any thread may get.
    unsafe { mallopt(M_MMAP_THRESHOLD, 1 << 17) };
    let common = (!fixed).then(make);
    let work = || {
        let block = common.unwrap_or_else(make);
        store!(at(block, offset(block.0.cast()))); // !
        fixed.then(|| end(block.0.cast()));
    };
    once_both_run(work, work);
}

/// Runs two threads in turn. One that is still starting maps memory too, and would take a place that the other has left.
fn once_both_run(first: impl FnOnce() + Send, second: impl FnOnce() + Send) {
    let [is_ready, is_done] = <[Baton; 2]>::default();
    together(|| (is_ready.wait(), first(), is_done.pass()).0, || (is_ready.pass(), is_done.wait(), second()).0);
}

fn rest_of_a_page(fixed: bool) {
    reused(fixed, || map(FAR, 100), |_| 2000, |start| _ = unsafe { munmap(start, 100) });
}

fn segment(fixed: bool) {
    reused(fixed, attach, |_| 2 * PAGE, |start| _ = unsafe { shmdt(start) });
}

fn page_aligned(fixed: bool) {
    unsafe extern "C" {
        safe fn valloc(size: usize) -> *mut u8;
        safe fn pvalloc(size: usize) -> *mut u8;
    }
    reused(fixed, || Pointer(valloc(300_000)), |_| 0, |block| unsafe { free(block) });
    reused(true, || Pointer(pvalloc(300_000)), |_| 300_001, |block| unsafe { free(block) });
}

fn spare_bytes(fixed: bool) {
    let make = || Pointer(unsafe { malloc(300_001) }.cast());
    reused(fixed, make, |block| unsafe { malloc_usable_size(block) - 1 }, |block| unsafe { free(block) });
}

/// A library comes twice to the same address. The race is on a variable of one that was there from the start.
fn reloaded(fixed: bool) {
    let path = CString::new(env!("COUNTER_LIBRARY")).unwrap();
    let load = || {
        let library = unsafe { dlopen(path.as_ptr(), RTLD_NOW) };
        store!(Pointer(unsafe { dlsym(library, c"counter".as_ptr()) }.cast::<c_long>()));
        assert_eq!(unsafe { dlclose(library) }, 0);
    };
    // An older glibc cannot be asked where its libraries are.
    if !unsafe { dlsym(RTLD_DEFAULT, c"_dl_find_object".as_ptr()) }.is_null() {
        once_both_run(load, load);
    }
    let early = Pointer(unsafe { dlsym(RTLD_DEFAULT, c"optopt".as_ptr()) }.cast::<c_int>());
    in_turn(|| store!(early), || _ = (!fixed).then(|| load!(early))); // !
}

fn detached(fixed: bool) {
    let (segment, other) = (attach(), map(null_mut(), PAGE));
    let read = || load!(if fixed { other } else { at(segment, 2 * PAGE) }); // !
    in_turn(read, || assert_eq!(unsafe { shmdt({ segment }.0.cast()) }, 0)); // !
}

/// One thread reads a mapping of two pages, and another then asks for the first `pages` of it to become `new_pages`.
fn resize(offset: usize, pages: usize, new_pages: usize, flags: c_int) -> bool {
    let (start, mut result) = (map(FAR, 2 * PAGE), false);
    let read = || load!(at(start, offset)); // !
    in_turn(read, || result = unsafe { mremap(FAR, pages * PAGE, new_pages * PAGE, flags) } == FAR); // !
    result
}

/// It stays in place either way, but only the repaired twin has said that it must.
fn grown(fixed: bool) {
    assert!(resize(0, 2, 3, if fixed { 0 } else { MREMAP_MAYMOVE }));
}

fn shrunk(fixed: bool) {
    assert!(resize(if fixed { PAGE - 1 } else { PAGE }, 2, 1, 0));
}

/// The second page is in the way.
fn not_grown(fixed: bool) {
    assert!(!resize(0, 1, 2, if fixed { 0 } else { MREMAP_MAYMOVE }));
}

/// An atomic in a mapping that grows in place still passes on what was released to it.
fn grown_with_a_flag(fixed: bool) {
    let (flag, data) = (unsafe { AtomicU64::from_ptr(map(FAR, PAGE).0.cast()) }, map(null_mut(), PAGE));
    let receive = || {
        assert_eq!(unsafe { mremap(FAR, PAGE, 2 * PAGE, 0) }, FAR);
        assert_eq!(flag.load(if fixed { Acquire } else { Relaxed }), 1);
        load!(data); // !
    };
    in_turn(|| (store!(data), flag.store(1, Release)).0, receive); // !
}

/// The twin's call is refused, since its address is within a page.
fn not_unmapped(fixed: bool) {
    let start = map(null_mut(), PAGE);
    let read = || load!(at(start, 1)); // !
    in_turn(read, || _ = black_box(unsafe { munmap(at(start, fixed.into()).0.cast(), 100) })); // !
}

/// Makes thousands of mappings of under 4 MiB, one at a time, and prints how many MiB apart they came to lie.
fn remaps(_: bool) {
    let place = |size: usize| unsafe {
        let start = map(null_mut(), size).0;
        [0, size - 1].into_iter().for_each(|offset| start.add(offset).write_volatile(1));
        munmap(start.cast(), size);
        start.addr() >> 20
    };
    let places = Vec::from_iter((0..4000).map(|round| place((1 + round * 389 % 1000) << 12)));
    println!("{}", places.iter().max().unwrap() - places.iter().min().unwrap());
}
