//! What must work as it does unwatched. Most have one race too, which must not be lost.

use std::ffi::{CStr, CString, c_int};
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex};
use std::thread;

use crate::support::{Baton, Pointer, heap, in_turn, together};

scenarios!(
    forks execs overflows many_threads plugin plugin_with_c race_then_wait panics never_returns large_heap shared_table
);

pub fn race(fixed: bool) {
    let data = heap();
    in_turn(|| store!(data), || load!(if fixed { heap() } else { data })); // !
}

/// Another thread is inside the hooks nearly all the time.
fn forks(fixed: bool) {
    let is_done = AtomicBool::new(false);
    let churn = || {
        while !is_done.load(SeqCst) {
            drop(Arc::new(Mutex::new(vec![0; 9])).lock());
        }
    };
    let fork = || {
        for _ in 0..50 {
            let (child, mut status) = (unsafe { libc::fork() }, 0);
            if child == 0 {
                unsafe { libc::_exit(vec![is_done.load(SeqCst); 7].len() as c_int) };
            }
            unsafe { libc::waitpid(child, &mut status, 0) };
            assert_eq!(libc::WEXITSTATUS(status), 7);
        }
        is_done.store(true, SeqCst);
    };
    together(churn, fork);
    race(fixed);
}

fn execs(fixed: bool) {
    race(fixed);
    panic!("{}", Command::new("echo").arg("replaced").exec());
}

fn overflows(in_main: bool) {
    fn descend(depth: u64) -> u64 {
        if std::hint::black_box(true) { std::hint::black_box(descend(*std::hint::black_box(&depth) + 1)) } else { 0 }
    }
    if in_main { _ = descend(0) } else { together(|| _ = descend(0), || ()) }
}

fn many_threads(fixed: bool) {
    let data = heap();
    (0..50_000).for_each(|_| thread::spawn(move || store!(data)).join().unwrap());
    race(fixed);
}

/// More threads read a table than a word has room for. In the twin it is a constant.
fn shared_table(fixed: bool) {
    const TABLE: [u64; 1000] = [7; _];
    let (copy, baton) = (TABLE.to_vec(), &Baton::default());
    let table: &[u64] = std::hint::black_box(if fixed { &TABLE } else { &copy });
    thread::scope(|scope| {
        for _ in 0..60 {
            scope.spawn(move || (assert_eq!(table.iter().sum::<u64>(), 7000), baton.wait()).1);
        }
        baton.pass();
    });
    race(false);
}

fn plugin(fixed: bool) {
    call_plugin(c"count", fixed);
}

fn plugin_with_c(fixed: bool) {
    call_plugin(c"count_between_swaps", fixed);
}

fn call_plugin(function: &CStr, fixed: bool) {
    let path = std::env::current_exe().unwrap().with_file_name("libplugin.so");
    let path = CString::new(path.into_os_string().into_encoded_bytes()).unwrap();
    for _ in 0..3 {
        let library = Pointer(unsafe { libc::dlopen(path.as_ptr(), libc::RTLD_NOW) });
        assert!(!library.0.is_null());
        let count: extern "C" fn(bool) = unsafe { std::mem::transmute(libc::dlsym(library.0, function.as_ptr())) };
        in_turn(|| count(fixed), || count(fixed));
        assert_eq!(unsafe { libc::dlclose(library.0) }, 0);
    }
}

/// It ends only when its input does.
fn race_then_wait(fixed: bool) {
    race(fixed);
    std::io::read_to_string(std::io::stdin()).unwrap();
}

/// The frames that a panic left must not stay on later stacks.
fn panics(fixed: bool) {
    #[inline(never)]
    fn long_gone() {
        std::panic::resume_unwind(Box::new(()))
    }
    let data = heap();
    in_turn(|| _ = (std::panic::catch_unwind(long_gone), store!(data)), || load!(if fixed { heap() } else { data })); // !
}

/// A function that calls only what never returns gets its frame just then.
fn never_returns(fixed: bool) {
    #[inline(never)]
    fn write_and_panic(data: Pointer) -> ! {
        store!(data); // !
        std::panic::resume_unwind(Box::new(()))
    }
    #[inline(never)]
    fn middle(data: Pointer, fails: bool) {
        if fails {
            write_and_panic(data);
        }
    }
    #[inline(never)]
    fn outer(data: Pointer) {
        middle(data, std::hint::black_box(false));
        middle(data, std::hint::black_box(true));
    }
    let data = heap();
    in_turn(|| _ = std::panic::catch_unwind(|| outer(data)), || load!(if fixed { heap() } else { data })); // !
}

/// Its shadow is more than a tight `ulimit -v` leaves room for.
fn large_heap(fixed: bool) {
    race(fixed);
    let mut block = vec![0_u64; 8 << 20];
    block.iter_mut().step_by(512).for_each(|word| *word = 1);
    println!("{}", std::hint::black_box(block).iter().step_by(512).sum::<u64>());
}
