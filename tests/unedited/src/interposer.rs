//! A program with a `pthread_create` of its own, which runs code of the program's at the start of every thread.
//!
//! It has a clock of its own too, which must not be asked in the middle of its work.

use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use libc::{pthread_attr_t, pthread_t};

type Routine = extern "C" fn(*mut c_void) -> *mut c_void;
type Create = unsafe extern "C" fn(*mut pthread_t, *const pthread_attr_t, Routine, *mut c_void) -> c_int;

static STARTED: AtomicUsize = AtomicUsize::new(0);

extern "C" fn begin(start: *mut c_void) -> *mut c_void {
    STARTED.fetch_add(1, Relaxed);
    let (routine, argument) = *unsafe { Box::from_raw(start.cast::<(Routine, *mut c_void)>()) };
    routine(argument)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn pthread_create(
    thread: *mut pthread_t,
    attributes: *const pthread_attr_t,
    routine: Routine,
    argument: *mut c_void,
) -> c_int {
    let real = unsafe { libc::dlsym(libc::RTLD_NEXT, c"pthread_create".as_ptr()) };
    let start = Box::into_raw(Box::new((routine, argument))).cast();
    unsafe { std::mem::transmute::<*mut c_void, Create>(real)(thread, attributes, begin, start) }
}

thread_local!(static IS_SPINNING: Cell<bool> = const { Cell::new(false) });

#[unsafe(no_mangle)]
unsafe extern "C" fn clock_gettime(clock: libc::clockid_t, time: *mut libc::timespec) -> c_int {
    assert!(!IS_SPINNING.get(), "the program did not ask for the time");
    unsafe { libc::syscall(libc::SYS_clock_gettime, clock, time) as c_int }
}

fn main() {
    IS_SPINNING.set(true);
    (0..1000).for_each(|_| _ = std::hint::black_box(STARTED.load(Relaxed)));
    IS_SPINNING.set(false);
    let mut numbers = vec![0];
    for number in 1..=3 {
        numbers = std::thread::spawn(move || [numbers, vec![number]].concat()).join().unwrap();
    }
    println!("{numbers:?} by {} threads", STARTED.load(Relaxed));
}
