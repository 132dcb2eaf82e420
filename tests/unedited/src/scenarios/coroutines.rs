//! Code that runs on a stack of its own, and handlers that leave it after a fault.

use std::ffi::{c_int, c_void};
use std::hint::black_box;
use std::ptr::null_mut;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicPtr, AtomicU64};
use std::sync::{Mutex, mpsc};

use libc::{MAP_ANONYMOUS, MAP_PRIVATE, PROT_NONE, PROT_READ, PROT_WRITE, stack_t, ucontext_t};

use super::process::race;
use crate::support::{Pointer, heap, in_turn};

scenarios!(
    moved_coroutine caught_overflows caught_fault caught_fault_in_place caught_fault_in_free caught_fault_above
    trapped_writes trapped_writes_around_a_lock barrier_in_a_handler
);

const PAGE: usize = 4096;
const STACK: usize = 16 * PAGE;

/// The only one there is.
static COROUTINE: AtomicPtr<Coroutine> = AtomicPtr::new(null_mut());
/// The page that faults.
static FORBIDDEN: AtomicPtr<c_void> = AtomicPtr::new(null_mut());

struct Coroutine {
    own: ucontext_t,
    resumer: ucontext_t,
    body: Option<Box<dyn FnOnce()>>,
}

/// A page that cannot be used, and then so many bytes that can.
fn guarded(size: usize) -> *mut c_void {
    let start = unsafe { libc::mmap(null_mut(), PAGE + size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) };
    allow(start.wrapping_byte_add(PAGE), size);
    start
}

fn allow(start: *mut c_void, size: usize) {
    assert_eq!(unsafe { libc::mprotect(start, size, PROT_READ | PROT_WRITE) }, 0);
}

fn prepare(size: usize, body: impl FnOnce() + 'static) {
    prepare_on(new_stack(size), body);
}

fn new_stack(size: usize) -> stack_t {
    stack_t { ss_sp: guarded(size).wrapping_byte_add(PAGE), ss_size: size, ss_flags: 0 }
}

fn prepare_on(stack: stack_t, body: impl FnOnce() + 'static) {
    extern "C" fn start() {
        unsafe { (*COROUTINE.load(SeqCst)).body.take().unwrap()() }
    }
    unsafe {
        let (own, resumer) = std::mem::zeroed();
        let new = Box::into_raw(Box::new(Coroutine { own, resumer, body: Some(Box::new(body)) }));
        libc::getcontext(&raw mut (*new).own);
        (*new).own.uc_stack = stack;
        (*new).own.uc_link = &raw mut (*new).resumer;
        libc::makecontext(&raw mut (*new).own, start, 0);
        COROUTINE.store(new, SeqCst);
    }
}

fn resume() {
    let it = COROUTINE.load(SeqCst);
    unsafe { libc::swapcontext(&raw mut (*it).resumer, &raw const (*it).own) };
}

fn suspend() {
    let it = COROUTINE.load(SeqCst);
    unsafe { libc::swapcontext(&raw mut (*it).own, &raw const (*it).resumer) };
}

extern "C" fn abandon(_: c_int) {
    suspend();
}

extern "C" fn mend(_: c_int) {
    allow(FORBIDDEN.load(SeqCst), PAGE);
}

fn on_fault(flags: c_int, handler: extern "C" fn(c_int)) {
    unsafe {
        let action = libc::sigaction { sa_sigaction: handler as usize, sa_flags: flags, ..std::mem::zeroed() };
        assert_eq!(libc::sigaction(libc::SIGSEGV, &action, null_mut()), 0);
    }
}

/// It goes on in another thread, which must come after the first.
fn moved_coroutine(fixed: bool) {
    let (data, (done, is_done)) = (heap(), mpsc::channel());
    prepare(STACK, move || (store!(data), suspend(), load!(data)).0);
    in_turn(|| (resume(), done.send(()).unwrap()).0, move || (fixed.then(|| is_done.recv()), resume()).1);
}

/// Each overflow comes at another point, and none may leave the thread unchecked.
fn caught_overflows(fixed: bool) {
    fn descend(count: &AtomicU64) {
        let mut block = Box::new(count.fetch_add(1, SeqCst));
        store!(Pointer(&raw mut *block));
        drop(block);
        if black_box(true) {
            descend(count);
        }
        // The optimiser would make a loop of it.
        black_box(count);
    }
    // The agent is started with room to spare.
    race(true);
    on_fault(libc::SA_ONSTACK, abandon);
    for extra in (0..1024).step_by(16) {
        prepare(STACK + extra, || descend(&AtomicU64::new(0)));
        resume();
    }
    race(fixed);
}

/// Both threads write to one address, and `between` comes between. In the twin each write faults, and is abandoned.
fn trap_twice(fixed: bool, between: impl Fn() + Sync) {
    on_fault(0, abandon);
    let target = Pointer(guarded(PAGE).wrapping_byte_add(if fixed { 0 } else { PAGE }).cast::<u64>());
    let write = || (prepare(STACK, move || store!(target)), resume()).1; // !
    in_turn(|| (write(), between()).1, || (between(), write()).1);
}

fn trapped_writes(fixed: bool) {
    trap_twice(fixed, || ());
}

fn trapped_writes_around_a_lock(fixed: bool) {
    let lock = Mutex::new(());
    trap_twice(fixed, || drop(lock.lock()));
}

/// The twin's second write faults, and is made only once its handler has followed the first thread.
fn barrier_in_a_handler(fixed: bool) {
    on_fault(0, mend);
    let page = Pointer(guarded(PAGE).wrapping_byte_add(PAGE).cast::<u64>());
    let protect = move || {
        let page = { page }.0.cast();
        assert_eq!(unsafe { libc::mprotect(page, PAGE, PROT_READ) }, 0);
        FORBIDDEN.store(page, SeqCst);
    };
    in_turn(|| (store!(page), fixed.then(protect)).0, || store!(page)); // !
}

/// An atomic operation is made inside the hooks.
fn caught_fault(returns: bool) {
    fault_in(libc::SA_ONSTACK, None, returns, guarded(0), add);
}

fn caught_fault_in_place(returns: bool) {
    fault_in(0, None, returns, guarded(0), add);
}

/// The coroutine's stack lies above its thread's, being a part of the first thread's.
fn caught_fault_above(returns: bool) {
    let mut memory = [0_u8; STACK];
    fault_in(0, Some(Pointer(memory.as_mut_ptr().cast())), returns, guarded(0), add);
}

/// A block of this size has a mapping of its own, and is freed under no lock.
fn caught_fault_in_free(returns: bool) {
    let block = black_box(Vec::<u8>::with_capacity(64 << 20));
    let page = block.as_ptr().map_addr(|address| address / PAGE * PAGE);
    assert_eq!(unsafe { libc::mprotect(page.cast_mut().cast(), PAGE, PROT_NONE) }, 0);
    fault_in(0, None, returns, page.cast_mut().cast(), || drop(block));
}

fn add() {
    unsafe { AtomicU64::from_ptr(FORBIDDEN.load(SeqCst).cast()) }.fetch_add(1, SeqCst);
}

/// What the thread hands over after the fault must not pass for a race.
fn fault_in(
    flags: c_int,
    stack: Option<Pointer<c_void>>,
    returns: bool,
    page: *mut c_void,
    faulty: impl FnOnce() + Send + 'static,
) {
    FORBIDDEN.store(page, SeqCst);
    on_fault(flags, if returns { mend } else { abandon });
    let (data, lock) = (heap(), Mutex::new(false));
    let first = || {
        let mut is_stored = lock.lock().unwrap();
        store!(data);
        prepare_on(
            stack.map_or_else(|| new_stack(STACK), |it| stack_t { ss_sp: it.0, ss_size: STACK, ss_flags: 0 }),
            faulty,
        );
        resume();
        *is_stored = true;
    };
    in_turn(first, || _ = lock.lock().unwrap().then(|| load!(data)));
    if !returns {
        // An abandoned operation has left its word of the shadow locked.
        mend(0);
        add();
    }
    println!("done");
}
