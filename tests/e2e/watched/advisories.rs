//! Releases with a race that RustSec lists fail, and the releases that mended them pass.

use crate::projects::{cargo_foresee, project};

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
