//! Signal handlers that come at awkward times. Each program has one race, which must not be lost.

use std::arch::{asm, naked_asm};
use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::os::unix::thread::JoinHandleExt;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, LazyLock, Mutex};
use std::thread;
use std::time::Duration;

use super::process::race;
use crate::support::{Baton, Pointer, heap, in_turn};

scenarios!(
    signals signals_together single_steps handlers_in_locks handler_in_allocator one_shot_handler
    handler_at_start handler_at_end timer_set
);

static IS_FIXED: AtomicBool = AtomicBool::new(false);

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

fn install(signal: c_int, flags: c_int, handler: extern "C" fn(c_int, *mut libc::siginfo_t, &mut libc::ucontext_t)) {
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        (action.sa_sigaction, action.sa_flags) = (handler as usize, libc::SA_SIGINFO | flags);
        assert_eq!(libc::sigaction(signal, &raw const action, std::ptr::null_mut()), 0);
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
    fn begin_stepping() {
        unsafe { asm!("pushfq", "or qword ptr [rsp], {}", "popfq", const TRAP_FLAG) };
    }
    fn stepped<R>(action: impl FnOnce() -> R) -> R {
        begin_stepping();
        let result = action();
        unsafe { asm!("pushfq", "and qword ptr [rsp], {}", "popfq", const !TRAP_FLAG) };
        result
    }
    install(libc::SIGTRAP, 0, handler);
    let (data, lock) = (heap(), stepped(|| Arc::new(Mutex::new(()))));
    let section = || stepped(|| drop(lock.lock()));
    in_turn(|| (store!(data), section()).1, || (section(), load!(if fixed { heap() } else { data })).1); // !
    // This one is stepped through the end of its watch.
    thread::spawn(begin_stepping).join().unwrap();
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
    static HAS_RUN: AtomicBool = AtomicBool::new(false);
    thread_local!(static CAME_SECOND: Cell<bool> = const { Cell::new(false) });
    extern "C" fn handler(_: c_int, _: *mut libc::siginfo_t, _: &mut libc::ucontext_t) {
        CAME_SECOND.set(HAS_RUN.swap(true, if IS_FIXED.load(Relaxed) { AcqRel } else { Relaxed }));
    }
    IS_FIXED.store(fixed, Relaxed);
    install(libc::SIGTRAP, 0, handler);
    let (data, section) = (heap(), || drop(lock_api::Mutex::<Trapping, ()>::new(()).lock()));
    in_turn(|| (store!(data), section()).1, || _ = (section(), CAME_SECOND.get().then(|| load!(data)))); // !
}

static IS_ANSWERED: AtomicBool = AtomicBool::new(false);

/// Has `SIGUSR1` answered. Only in the repaired twin does the answer pass on what its thread has done.
fn answer_signals(fixed: bool, flags: c_int) {
    extern "C" fn handler(_: c_int, _: *mut libc::siginfo_t, _: &mut libc::ucontext_t) {
        IS_ANSWERED.store(true, if IS_FIXED.load(Relaxed) { Release } else { Relaxed });
    }
    IS_FIXED.store(fixed, Relaxed);
    install(libc::SIGUSR1, flags, handler);
}

fn wait_for_answer() {
    while !IS_ANSWERED.swap(false, Acquire) {
        thread::yield_now();
    }
}

/// The thread spends much of its time in `calloc`, which is not watched. A handler that comes there must be.
fn handler_in_allocator(fixed: bool) {
    answers_while(fixed, 0, || drop(std::hint::black_box(vec![0_u8; 100_000])));
}

/// The thread is inside the hooks nearly all the time, and the kernel resets the handler as the signal comes.
fn one_shot_handler(fixed: bool) {
    static COUNT: AtomicU64 = AtomicU64::new(0);
    answers_while(fixed, libc::SA_RESETHAND, || _ = COUNT.fetch_add(1, Relaxed));
    assert_eq!(unsafe { libc::signal(libc::SIGUSR1, libc::SIG_IGN) }, libc::SIG_DFL);
}

fn answers_while(fixed: bool, flags: c_int, work: fn()) {
    for _ in 0..30 {
        answer_signals(fixed, flags);
        let (data, shared) = (heap(), Arc::new((Baton::default(), AtomicBool::new(false))));
        let (baton, is_over) = &*shared.clone();
        let worker = thread::spawn(move || {
            store!(data); // !
            shared.0.pass();
            while !shared.1.load(Relaxed) {
                work();
            }
        });
        baton.wait();
        thread::sleep(Duration::from_millis(1));
        unsafe { libc::pthread_kill(worker.as_pthread_t(), libc::SIGUSR1) };
        wait_for_answer();
        load!(data); // !
        is_over.store(true, Relaxed);
        worker.join().unwrap();
    }
}

/// The signal is mostly waiting when its thread starts, so the handler is the first of the program that it runs.
fn handler_at_start(fixed: bool) {
    static mut COUNT: u64 = 0;
    extern "C" fn handler(_: c_int) {
        unsafe { COUNT += 1 };
        IS_ANSWERED.store(true, Relaxed);
    }
    race(fixed);
    unsafe { libc::signal(libc::SIGUSR1, handler as extern "C" fn(c_int) as usize) };
    for round in 1..=20 {
        // The C library keeps no stack of this size once its thread has ended.
        let builder = thread::Builder::new().stack_size(64 << 20);
        let child = builder.spawn(|| (wait_for_answer(), unsafe { COUNT }).1).unwrap();
        unsafe { libc::pthread_kill(child.as_pthread_t(), libc::SIGUSR1) };
        assert_eq!(child.join().unwrap(), round);
    }
}

/// Only a thread that has run all the program's code can take the signal at first.
fn handler_at_end(fixed: bool) {
    #[derive(Default)]
    struct Linger {
        key: libc::pthread_key_t,
        has_begun: Baton,
        may_end: Baton,
    }
    /// It waits in the last round of destructors that the C library makes.
    extern "C" fn destructor(argument: *mut c_void) {
        thread_local!(static ROUNDS: Cell<u32> = const { Cell::new(0) });
        let linger = unsafe { &*argument.cast::<Linger>() };
        match ROUNDS.replace(ROUNDS.get() + 1) {
            ..3 => _ = unsafe { libc::pthread_setspecific(linger.key, argument) },
            _ => (linger.has_begun.pass(), linger.may_end.wait()).1,
        }
    }
    let mask = |how| unsafe {
        let mut set = std::mem::zeroed();
        libc::sigaddset(&raw mut set, libc::SIGUSR1);
        libc::pthread_sigmask(how, &raw const set, std::ptr::null_mut());
    };
    answer_signals(fixed, 0);
    let (data, linger) = (heap(), Box::leak(Box::<Linger>::default()));
    unsafe { libc::pthread_key_create(&raw mut linger.key, Some(destructor)) };
    let linger = &*linger;
    let ending = thread::spawn(|| unsafe { libc::pthread_setspecific(linger.key, std::ptr::from_ref(linger).cast()) });
    mask(libc::SIG_BLOCK);
    let reader = thread::spawn(move || (wait_for_answer(), load!(data)).1); // !
    linger.has_begun.wait();
    store!(data); // !
    unsafe { libc::kill(libc::getpid(), libc::SIGUSR1) };
    linger.may_end.pass();
    ending.join().unwrap();
    mask(libc::SIG_UNBLOCK);
    reader.join().unwrap();
}

/// The handler runs on the first thread, and reads what another wrote before it set the timer, or after.
fn timer_set(fixed: bool) {
    static mut DATA: u64 = 0;
    static BATONS: LazyLock<[Baton; 2]> = LazyLock::new(Default::default);
    extern "C" fn handler(_: c_int) {
        let [is_written, is_handled] = &*BATONS;
        is_written.wait();
        load!(Pointer(&raw mut DATA)); // !
        is_handled.pass();
    }
    let set = || unsafe {
        let (mut all, mut soon): (libc::sigset_t, libc::itimerval) = std::mem::zeroed();
        libc::sigfillset(&mut all);
        libc::pthread_sigmask(libc::SIG_BLOCK, &all, std::ptr::null_mut());
        soon.it_value.tv_usec = 1;
        libc::setitimer(libc::ITIMER_REAL, &soon, std::ptr::null_mut())
    };
    unsafe { libc::signal(libc::SIGALRM, handler as extern "C" fn(c_int) as usize) };
    let [is_written, is_handled] = &*BATONS;
    let setter = thread::spawn(move || {
        (!fixed).then(set);
        store!(Pointer(&raw mut DATA)); // !
        fixed.then(set);
        is_written.pass();
    });
    is_handled.wait();
    setter.join().unwrap();
}
