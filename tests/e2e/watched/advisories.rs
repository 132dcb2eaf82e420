//! Releases with a known race fail, and the releases that mended them pass.

use crate::projects::{cargo_foresee, command, project};
use crate::run;

fn check(name: &str, [racy, mended]: [&str; 2], main: &str) {
    for (version, code) in [(racy, 66), (mended, 0)] {
        // Only a lock file can ask for a release that was yanked.
        let lock = format!(
            "version = 3\n[[package]]\nname = \"app\"\nversion = \"0.0.0\"\ndependencies = [\"{name}\"]\n\
             [[package]]\nname = \"{name}\"\nversion = \"{version}\"\n\
             source = \"registry+https://github.com/rust-lang/crates.io-index\""
        );
        let project = project(&format!("{name} = \"={version}\""), &[("src/main.rs", main), ("Cargo.lock", &lock)]);
        let outcome = cargo_foresee(&project, "run");
        assert_eq!(outcome.code, Some(code), "{}", outcome.stderr);
    }
}

/// RUSTSEC-2019-0013: unlocking does not release.
#[test]
#[ignore = "builds with cargo"]
fn two_writers_of_spins_rwlock() {
    let main = "fn main() {
        let lock = spin::RwLock::new(0);
        std::thread::scope(|scope| _ = [(); 2].map(|()| scope.spawn(|| *lock.write() += 1)));
    }";
    check("spin", ["0.5.1", "0.5.2"], main);
}

/// RUSTSEC-2022-0006: the iterator finds a new bucket without acquiring, and looks at an empty entry in it.
#[test]
#[ignore = "builds with cargo"]
fn iterating_over_thread_locals_while_one_is_added() {
    let main = "use thread_local::ThreadLocal;
    // Three live threads take the first ids, so the value is the second of its bucket.
    fn add(values: &ThreadLocal<u32>, depth: u8) {
        if depth == 3 {
            values.get_or(|| 7);
            return;
        }
        ThreadLocal::new().get_or(|| ());
        std::thread::scope(|scope| _ = scope.spawn(|| add(values, depth + 1)));
    }
    fn main() {
        let values = ThreadLocal::new();
        std::thread::scope(|scope| {
            let _adder = scope.spawn(|| add(&values, 0));
            while values.iter().sum::<u32>() == 0 {
                std::thread::yield_now();
            }
        });
    }";
    check("thread_local", ["1.1.3", "1.1.4"], main);
}

/// An upgrade with a time limit does not acquire, so it does not follow a reader that came after the upgradable read.
#[test]
#[ignore = "builds with cargo"]
fn writing_after_a_timed_upgrade_in_parking_lot() {
    let main = "use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
    use parking_lot::{RwLock, RwLockUpgradableReadGuard};
    fn main() {
        let (lock, has_read) = (RwLock::new(0), AtomicBool::new(false));
        let guard = lock.upgradable_read();
        std::thread::scope(|scope| {
            let _reader = scope.spawn(|| {
                assert_eq!(*lock.read(), 0);
                has_read.store(true, Relaxed);
            });
            while !has_read.load(Relaxed) {
                std::thread::yield_now();
            }
            *RwLockUpgradableReadGuard::try_upgrade_for(guard, std::time::Duration::ZERO).unwrap() = 1;
        });
    }";
    check("parking_lot", ["0.12.5", "0.13.0"], main);
}

/// Unlinking a reader that has left does not release, so a third thread can free what it read without following it.
#[test]
#[ignore = "builds with cargo"]
fn freeing_behind_a_reader_that_left_an_epoch_collector() {
    let main = r#"use crossbeam_epoch::{Atomic, Collector, Owned};
    use std::sync::atomic::{AtomicU8, Ordering::*};
    static DONE: AtomicU8 = AtomicU8::new(0);
    static TURN: AtomicU8 = AtomicU8::new(0);
    fn turn<T>(number: u8, act: impl FnOnce() -> T) -> T {
        while TURN.load(Relaxed) < number {
            std::thread::yield_now();
        }
        let result = act();
        DONE.store(number + 1, Relaxed);
        result
    }
    fn main() {
        let (collector, value) = (Collector::new(), Atomic::new(7));
        let unlinker_stays_pinned = std::env::args().any(|it| it == "pinned");
        // A handle collects at its first pin, which would move the epoch.
        let handle = || {
            let handle = collector.register();
            drop(handle.pin());
            handle
        };
        let freer = handle();
        std::thread::scope(|scope| {
            // The collector's fences would make order of one flag, so this thread, which has none, stands between two.
            scope.spawn(|| while TURN.swap(DONE.load(Relaxed), Relaxed) < 6 {
                std::thread::yield_now();
            });
            scope.spawn(|| {
                let unlinker = turn(0, || collector.register());
                let guard = turn(4, || Some(unlinker.pin()).filter(|_| unlinker_stays_pinned));
                turn(6, || drop(guard));
            });
            scope.spawn(|| {
                let reader = handle().pin();
                let seen = turn(1, || value.load(Acquire, &reader).as_raw());
                turn(3, || {
                    assert_eq!(unsafe { *seen }, 7);
                    drop(reader);
                });
            });
            let guard = turn(2, || {
                let guard = freer.pin();
                unsafe { guard.defer_destroy(value.swap(Owned::new(8), AcqRel, &guard)) };
                guard.flush();
                guard
            });
            turn(5, || {
                drop(guard);
                freer.pin().flush();
            });
        });
    }"#;
    let suppression = "race:crossbeam_epoch::internal::Global::collect";
    let project = project("crossbeam-epoch = \"=0.9.21\"", &[("src/main.rs", main), ("epoch.txt", suppression)]);
    let racy = cargo_foresee(&project, "run -- pinned");
    assert!(racy.code == Some(66) && racy.stderr.contains(": free by thread"), "{}", racy.stderr);
    // Unpinning releases what the unlink did not.
    let ordered = cargo_foresee(&project, "run");
    let suppressed = run(command(project.path(), "run -- pinned").env("FORESEE_OPTIONS", "suppressions=epoch.txt"));
    for outcome in [ordered, suppressed] {
        assert_eq!(outcome.code, Some(0), "{}", outcome.stderr);
    }
}
