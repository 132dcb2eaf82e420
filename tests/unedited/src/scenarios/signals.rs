//! Signal handlers that come at awkward times. Each program has one race, which must not be lost.

use std::arch::{asm, naked_asm};
use std::cell::Cell;
use std::ffi::c_int;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use super::process::race;
use crate::support::{heap, in_turn};

scenarios!(signals signals_together single_steps handlers_in_locks);

/// The handler uses the very atomic that it interrupts.
fn signals(fixed: bool) {
    static COUNT: AtomicU64 = AtomicU64::new(0);
    static HANDLED: AtomicU64 = AtomicU64::new(0);
    extern "C" fn handler(_: c_int) {
        COUNT.fetch_add(1, SeqCst);
        HANDLED.fetch_add(1, SeqCst);
    }
    let (main, address) = (unsafe { libc::pthread_self() }, handler as extern "C" fn(c_int) as usize);
    assert_eq!(unsafe { [libc::signal(libc::SIGUSR1, address), libc::signal(libc::SIGUSR1, address)] }, [0, address]);
    let sender = thread::spawn(move || {
        for sent in 1..=300 {
            unsafe { libc::pthread_kill(main, libc::SIGUSR1) };
            while HANDLED.load(SeqCst) < sent {
                thread::yield_now();
            }
        }
    });
    while HANDLED.load(SeqCst) < 300 {
        COUNT.fetch_add(1, SeqCst);
    }
    sender.join().unwrap();
    race(fixed);
}

/// Thirty signals wait for a thread that has lost its core, most likely inside the hooks. None may be lost or doubled.
fn signals_together(fixed: bool) {
    static COUNT: AtomicU64 = AtomicU64::new(0);
    static HANDLED: AtomicU64 = AtomicU64::new(0);
    const ROUNDS: u64 = 40;
    extern "C" fn handler(_: c_int) {
        HANDLED.fetch_add(1, SeqCst);
    }
    let (main, signals) = (unsafe { libc::pthread_self() }, || (libc::SIGRTMIN()..).take(30));
    unsafe {
        signals().for_each(|signal| _ = libc::signal(signal, handler as extern "C" fn(c_int) as usize));
        let mut one_core = std::mem::zeroed();
        libc::CPU_SET(libc::sched_getcpu() as usize, &mut one_core);
        assert_eq!(libc::sched_setaffinity(0, size_of_val(&one_core), &raw const one_core), 0);
    }
    let sender = thread::spawn(move || {
        for round in 1..=ROUNDS {
            signals().for_each(|signal| assert_eq!(unsafe { libc::pthread_kill(main, signal) }, 0));
            while HANDLED.load(SeqCst) < 30 * round {
                thread::sleep(Duration::from_millis(1));
            }
        }
    });
    while !sender.is_finished() {
        COUNT.fetch_add(1, SeqCst);
    }
    sender.join().unwrap();
    assert_eq!(HANDLED.load(SeqCst), 30 * ROUNDS);
    race(fixed);
}

fn on_trap(handler: extern "C" fn(c_int, *mut libc::siginfo_t, &mut libc::ucontext_t)) {
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        (action.sa_sigaction, action.sa_flags) = (handler as usize, libc::SA_SIGINFO);
        assert_eq!(libc::sigaction(libc::SIGTRAP, &raw const action, std::ptr::null_mut()), 0);
    }
}

/// A signal comes after every instruction, the hooks' own too. The race is found only if the mutex stays recognised.
fn single_steps(fixed: bool) {
    const TRAP_FLAG: i64 = 1 << 8;
    const SYSCALL: [u8; 2] = [0x0F, 0x05];
    static NAMES: AtomicBool = AtomicBool::new(false);
    thread_local!(static STEPS: AtomicU64 = const { AtomicU64::new(0) });
    extern "C" fn handler(_: c_int, _: *mut libc::siginfo_t, context: &mut libc::ucontext_t) {
        STEPS.with(|steps| steps.fetch_add(1, Relaxed));
        // This has the hooks take their heap's lock. In a section it would hide the race, as any call of C does.
        if NAMES.load(Relaxed) {
            unsafe { libc::pthread_setname_np(libc::pthread_self(), c"stepped".as_ptr()) };
        }
        let registers = &mut context.uc_mcontext.gregs;
        // A trap that is blocked would end the process.
        let is_about_to_block = registers[libc::REG_RAX as usize] == libc::SYS_rt_sigprocmask
            && unsafe { *(registers[libc::REG_RIP as usize] as *const [u8; 2]) } == SYSCALL;
        if is_about_to_block {
            registers[libc::REG_EFL as usize] &= !TRAP_FLAG;
        }
    }
    fn stepped<R>(action: impl FnOnce() -> R) -> R {
        unsafe { asm!("pushfq", "or qword ptr [rsp], {}", "popfq", const TRAP_FLAG) };
        let result = action();
        unsafe { asm!("pushfq", "and qword ptr [rsp], {}", "popfq", const !TRAP_FLAG) };
        result
    }
    on_trap(handler);
    let (data, lock) = (heap(), stepped(|| Arc::new(Mutex::new(()))));
    let section = || stepped(|| drop(lock.lock()));
    in_turn(|| (store!(data), section()).1, || (section(), load!(if fixed { heap() } else { data })).1); // !
    NAMES.store(true, Relaxed);
    let child = stepped(|| thread::spawn(|| 7));
    assert_eq!(stepped(|| child.join().unwrap()), 7);
}

/// A lock that raises a signal whenever it is taken.
struct Trapping(AtomicBool);

unsafe impl lock_api::RawMutex for Trapping {
    const INIT: Self = Self(AtomicBool::new(false));
    type GuardMarker = lock_api::GuardSend;

    fn lock(&self) {
        /// Unlike `raise`, it orders nothing.
        #[unsafe(naked)]
        extern "C" fn trap() {
            naked_asm!("int3", "ret")
        }
        trap();
        while !self.try_lock() {}
    }

    fn try_lock(&self) -> bool {
        !self.0.swap(true, Acquire)
    }

    unsafe fn unlock(&self) {
        self.0.store(false, Release);
    }
}

/// Two handlers pass the data on, each in the middle of taking a lock. What they do is no part of those locks.
fn handlers_in_locks(fixed: bool) {
    static IS_FIXED: AtomicBool = AtomicBool::new(false);
    static HAS_RUN: AtomicBool = AtomicBool::new(false);
    thread_local!(static CAME_SECOND: Cell<bool> = const { Cell::new(false) });
    extern "C" fn handler(_: c_int, _: *mut libc::siginfo_t, _: &mut libc::ucontext_t) {
        CAME_SECOND.set(HAS_RUN.swap(true, if IS_FIXED.load(Relaxed) { AcqRel } else { Relaxed }));
    }
    IS_FIXED.store(fixed, Relaxed);
    on_trap(handler);
    let (data, section) = (heap(), || drop(lock_api::Mutex::<Trapping, ()>::new(()).lock()));
    in_turn(|| (store!(data), section()).1, || _ = (section(), CAME_SECOND.get().then(|| load!(data)))); // !
}
