//! What the programs share. The lines that a report must name end in `// !`.

use std::arch::naked_asm;
use std::thread;

pub type Scenario = (&'static str, fn(bool));

macro_rules! scenarios {
    ($($name:ident)*) => {
        pub const ALL: &[$crate::support::Scenario] = &[$((stringify!($name), $name)),*];
    };
}

/// Writes through a [`Pointer`], on the caller's own line.
#[collapse_debuginfo(yes)]
macro_rules! store {
    ($pointer:expr) => {{
        let address = std::hint::black_box($pointer).0;
        unsafe { address.write(1) }
    }};
}

#[collapse_debuginfo(yes)]
macro_rules! load {
    ($pointer:expr) => {{
        let address = std::hint::black_box($pointer).0;
        _ = std::hint::black_box(unsafe { address.read() })
    }};
}

/// A pointer that claims to be safe to share.
#[derive(Clone, Copy)]
pub struct Pointer<T = u64>(pub *mut T);

unsafe impl<T> Send for Pointer<T> {}
unsafe impl<T> Sync for Pointer<T> {}

pub fn heap() -> Pointer {
    Pointer(Box::into_raw(Box::new(0)))
}

/// Sets the order of a run by a means that Foresee cannot see, as a long sleep would.
#[derive(Default)]
pub struct Baton(std::sync::atomic::AtomicBool);

impl Baton {
    pub fn pass(&self) {
        #[unsafe(naked)]
        extern "C" fn set(flag: &std::sync::atomic::AtomicBool) {
            naked_asm!("mov byte ptr [rdi], 1", "ret")
        }
        set(&self.0);
    }

    pub fn wait(&self) {
        #[unsafe(naked)]
        extern "C" fn get(flag: &std::sync::atomic::AtomicBool) -> bool {
            naked_asm!("movzx eax, byte ptr [rdi]", "ret")
        }
        while !get(&self.0) {
            thread::yield_now();
        }
    }
}

/// Runs two threads strictly one after the other.
pub fn in_turn(first: impl FnOnce() + Send, second: impl FnOnce() + Send) {
    let baton = Baton::default();
    together(|| (first(), baton.pass()).0, || (baton.wait(), second()).0);
}

pub fn together(first: impl FnOnce() + Send, second: impl FnOnce() + Send) {
    thread::scope(|scope| {
        // Dropping the handle of a thread that has ended would order the next after it.
        let _first = thread::Builder::new().name("first".into()).spawn_scoped(scope, first).unwrap();
        thread::Builder::new().name("second, with a long name".into()).spawn_scoped(scope, second).unwrap();
    });
}

/// `PROGRAM NAME [fixed]` runs one scenario, or its repaired twin.
pub fn run(all: &[&[Scenario]]) {
    let arguments: Vec<_> = std::env::args().collect();
    let (_, scenario) = all.concat().into_iter().find(|(name, _)| *name == arguments[1]).expect("the scenario exists");
    scenario(arguments.len() > 2);
}
