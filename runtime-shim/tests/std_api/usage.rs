use std::panic::{RefUnwindSafe, UnwindSafe, catch_unwind, resume_unwind};
use std::time::Duration;

use super::cell::{Cell, UnsafeCell};
use super::sync::atomic::Ordering::{Relaxed, SeqCst};
use super::sync::atomic::{self, AtomicBool, AtomicI8, AtomicPtr, AtomicU64};
use super::sync::mpsc::{self, RecvTimeoutError, SendError, TryRecvError, TrySendError};
use super::sync::{
    Arc, Barrier, Condvar, LazyLock, Mutex, MutexGuard, Once, OnceLock, RwLock, RwLockWriteGuard, TryLockError,
};
use super::thread;

const MOMENT: Duration = Duration::from_millis(1);

fn panic_holding<G>(guard: impl FnOnce() -> G + UnwindSafe) {
    let outcome = catch_unwind(|| {
        let _guard = guard();
        resume_unwind(Box::new(()))
    });
    assert!(outcome.is_err());
}

#[test]
fn types_have_their_auto_traits() {
    fn shared<T: Send + Sync + UnwindSafe + RefUnwindSafe + Unpin>() {}
    fn sync<T: Sync>() {}
    fn send<T: Send + UnwindSafe>() {}
    fn covariant<'a>(
        guard: super::sync::RwLockReadGuard<'a, &'static str>,
    ) -> super::sync::RwLockReadGuard<'a, &'a str> {
        guard
    }
    shared::<(Mutex<Cell<u8>>, RwLock<u8>, Condvar, Barrier, Once, OnceLock<u8>, LazyLock<u8>, AtomicPtr<u8>)>();
    shared::<(mpsc::Sender<Cell<u8>>, mpsc::SyncSender<u8>, thread::Thread, thread::Builder)>();
    sync::<(MutexGuard<'_, MutexGuard<'_, u8>>, thread::JoinHandle<Cell<u8>>)>();
    send::<(mpsc::Receiver<Cell<u8>>, UnsafeCell<u8>)>();
    assert_eq!(*covariant(RwLock::new("x").read().unwrap()), "x");
}

#[test]
fn locks_work_in_statics_and_hold_unsized_values() {
    static LIST: Mutex<Vec<u8>> = Mutex::new(Vec::new());
    LIST.lock().unwrap().push(1);
    let slice: Arc<Mutex<[u8]>> = Arc::new(Mutex::new([1, 2]));
    let shown: Box<RwLock<dyn std::fmt::Display>> = Box::new(RwLock::from(3));
    slice.lock().unwrap()[0] += LIST.lock().unwrap()[0];
    assert_eq!(format!("{:?} {}", slice.lock().unwrap(), shown.read().unwrap()), "[2, 2] 3");
}

#[test]
fn try_locks_fail_only_when_they_must() {
    let (mutex, lock) = (Mutex::<u8>::default(), RwLock::new(0));
    let guards = (mutex.try_lock().unwrap(), RwLockWriteGuard::downgrade(lock.try_write().unwrap()));
    assert!(matches!(mutex.try_lock(), Err(TryLockError::WouldBlock)));
    assert!(lock.try_read().is_ok() && lock.try_write().is_err());
    assert_eq!(format!("{mutex:?}"), r#"Mutex { data: "<locked>", poisoned: false, .. }"#);
    drop(guards);
    assert_eq!(format!("{lock:?}"), "RwLock { data: 0, poisoned: false, .. }");
}

#[test]
fn a_panic_poisons_writers_only() {
    let (mut mutex, lock) = (Mutex::new(1), RwLock::new(2));
    panic_holding(|| (mutex.lock(), lock.read()));
    assert!(mutex.is_poisoned() && !lock.is_poisoned());
    assert!(matches!(mutex.try_lock(), Err(TryLockError::Poisoned(_))));
    assert_eq!(*mutex.get_mut().unwrap_err().into_inner(), 1);
    mutex.clear_poison();
    panic_holding(|| lock.write());
    assert_eq!((mutex.into_inner().unwrap(), lock.into_inner().unwrap_err().into_inner()), (1, 2));
}

#[test]
fn a_condvar_wakes_and_times_out() {
    let (ready, changed) = (Mutex::new(false), Condvar::default());
    let waits = |want| changed.wait_timeout_while(ready.lock().unwrap(), MOMENT, |ready| *ready != want).unwrap().1;
    assert!(waits(true).timed_out() && !waits(false).timed_out());
    thread::scope(|scope| {
        scope.spawn(|| {
            *ready.lock().unwrap() = true;
            changed.notify_all();
        });
        assert!(*changed.wait_while(ready.lock().unwrap(), |ready| !*ready).unwrap());
    });
}

#[test]
fn each_round_of_a_barrier_has_one_leader() {
    let barrier = Barrier::new(3);
    let leads = || (0..5).filter(|_| barrier.wait().is_leader()).count();
    let leaders: usize =
        thread::scope(|scope| [(); 3].map(|()| scope.spawn(leads)).map(|each| each.join().unwrap())).iter().sum();
    assert_eq!(leaders, 5);
    assert!(Barrier::new(0).wait().is_leader());
}

#[test]
fn one_time_types_run_once() {
    static LAZY: LazyLock<u8> = LazyLock::new(|| 4);
    let (once, mut cell) = (Once::new(), OnceLock::new());
    assert!(catch_unwind(|| once.call_once(|| resume_unwind(Box::new(())))).is_err());
    once.call_once_force(|state| assert!(state.is_poisoned()));
    once.call_once(|| unreachable!());
    once.wait();
    assert_eq!(format!("{cell:?} {LAZY:?}"), "OnceLock(<uninit>) LazyLock(<uninit>)");
    assert_eq!((cell.set(1), cell.set(2), cell.get_or_init(|| 3), *LAZY), (Ok(()), Err(2), &1, 4));
    assert_eq!(cell.clone(), OnceLock::from(1));
    assert_eq!((cell.take(), cell.into_inner(), once.is_completed()), (Some(1), None, true));
}

#[test]
fn channels_deliver_in_order_and_then_hang_up() {
    let (sender, receiver) = mpsc::channel();
    assert_eq!(
        (receiver.try_recv(), receiver.recv_timeout(MOMENT)),
        (Err(TryRecvError::Empty), Err(RecvTimeoutError::Timeout))
    );
    let other = sender.clone();
    thread::spawn(move || (0..100).try_for_each(|number| other.send(number)));
    drop(sender);
    assert!(receiver.iter().eq(0..100));
    assert_eq!(receiver.try_recv(), Err(TryRecvError::Disconnected));
}

#[test]
fn bounded_channels_push_back() {
    let (sender, receiver) = mpsc::sync_channel(1);
    assert_eq!((sender.try_send(1), sender.try_send(2)), (Ok(()), Err(TrySendError::Full(2))));
    assert_eq!(receiver.try_iter().collect::<Vec<_>>(), [1]);
    for bound in 0..3 {
        let (sender, receiver) = mpsc::sync_channel(bound);
        for sender in std::iter::repeat_n(sender, 3) {
            thread::spawn(move || (0..50).try_for_each(|number| sender.send(number)));
        }
        assert_eq!(receiver.into_iter().sum::<u32>(), 3 * 1225);
    }
}

#[test]
fn every_sleeper_is_woken_even_after_a_wait_that_timed_out() {
    let ((serve, served), (answer, answers)) = (mpsc::sync_channel(0), mpsc::channel());
    assert_eq!(answers.recv_timeout(MOMENT), Err(RecvTimeoutError::Timeout));
    thread::spawn(move || served.iter().try_for_each(|number: u32| answer.send(number + 1)));
    let last = (0..500).try_fold(0, |number, _| serve.send(number).ok().and(answers.recv().ok()));
    assert_eq!(last, Some(500));
}

#[test]
fn a_dropped_receiver_returns_offers_and_drops_messages() {
    let (sender, receiver) = mpsc::sync_channel(0);
    assert_eq!(sender.try_send(1), Err(TrySendError::Full(1)));
    let blocked = thread::spawn(move || sender.send(2));
    drop(receiver);
    assert_eq!(blocked.join().unwrap(), Err(SendError(2)));

    let ((sender, receiver), message) = (mpsc::channel(), Arc::new(()));
    sender.send(message.clone()).unwrap();
    drop(receiver);
    assert_eq!(Arc::strong_count(&message), 1);
}

#[test]
fn atomics_compute_as_usual() {
    let (mut number, flag, mut slots) = (AtomicI8::new(5), AtomicBool::default(), [1, 2]);
    assert_eq!([number.fetch_add(2, SeqCst), number.fetch_min(3, Relaxed), number.fetch_nand(1, Relaxed)], [5, 7, 3]);
    assert_eq!((number.compare_exchange(0, 1, SeqCst, Relaxed), number.swap(4, SeqCst)), (Err(-2), -2));
    assert_eq!(number.try_update(SeqCst, SeqCst, |old| old.checked_mul(100)), Err(4));
    assert_eq!((number.update(SeqCst, SeqCst, |old| old * 2), *number.get_mut()), (4, 8));
    assert_eq!((flag.fetch_not(SeqCst), format!("{flag:?}")), (false, "true".into()));
    let pointer = AtomicPtr::new(slots.as_mut_ptr());
    pointer.fetch_ptr_add(1, Relaxed);
    atomic::fence(SeqCst);
    assert_eq!(pointer.into_inner(), &raw mut slots[1]);
    assert_eq!((size_of::<AtomicU64>(), align_of::<AtomicU64>()), (8, 8));
    assert!(catch_unwind(|| flag.load(std::hint::black_box(atomic::Ordering::Release))).is_err() && flag.load(SeqCst));
}

#[test]
fn threads_have_names_results_and_panics() {
    let parked = thread::Builder::new().name("worker".into()).stack_size(1 << 20).spawn(|| {
        thread::park();
        thread::current().name().map(str::to_owned)
    });
    let parked = parked.unwrap();
    parked.thread().unpark();
    assert_ne!(parked.thread().id(), thread::current().id());
    assert_eq!(parked.join().unwrap().unwrap(), "worker");
    let failed = thread::spawn(|| resume_unwind(Box::new(7)));
    while !failed.is_finished() {
        thread::yield_now();
    }
    assert_eq!(failed.join().unwrap_err().downcast_ref(), Some(&7));
    assert!(catch_unwind(|| thread::scope(|scope| _ = scope.spawn(|| resume_unwind(Box::new(()))))).is_err());
}

#[test]
fn an_unsafe_cell_works_at_compile_time() {
    const SEVEN: u8 = {
        let mut cell = UnsafeCell::new(6);
        *cell.get_mut() += 1;
        cell.into_inner()
    };
    let cell = UnsafeCell::from(SEVEN);
    assert_eq!(UnsafeCell::raw_get(&raw const cell), cell.get());
    assert_eq!(format!("{cell:?} {}", SEVEN), "UnsafeCell { .. } 7");
}

/// Each of these infers a type from there being only one impl, which a dependency of the runtime could spoil.
#[test]
fn inference_works_as_in_a_crate_with_no_dependencies() {
    let total = (1..4_usize).sum();
    assert_eq!(6_usize, total);
    assert_eq!(Vec::<u8>::new(), []);
    assert_eq!(-1_i32, "-1".parse().unwrap());
    assert_eq!(0.5_f64, 0.5_f32.into());
    assert_eq!(total == 0, Default::default());
}
