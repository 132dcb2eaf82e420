//! A race, and then something happening to the process. With `fixed` there is no race.

use std::io::BufRead;
use std::process::{self, Command};
use std::time::Duration;

use foresee::cell::Shared;
use foresee::sync::Mutex;
use foresee::thread;
use tracing::{Event, Subscriber};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

use crate::races::hidden_by_lock as race;
use crate::{in_turn, scenarios};

scenarios!(
    then_wait then_exit then_exit_3 then_panic then_abort then_exec then_hang closed_stderr forks spawns_itself threads_left_running
    agent_fails traced hostile_names flood leaves_daemon c_threads_end_early exits_while_sending exits_past_a_sender
    then_exit_at_once then_exit_quickly closes_all
);

fn then_wait(fixed: bool) {
    race(fixed);
    std::io::stdin().lock().lines().next();
}

fn then_exit(fixed: bool) {
    race(fixed);
    thread::spawn(|| process::exit(0)).join().unwrap();
}

fn then_exit_3(fixed: bool) {
    race(fixed);
    process::exit(3);
}

fn then_exit_at_once(fixed: bool) {
    race(fixed);
    // SAFETY: it ends the process.
    unsafe { libc::_exit(0) }
}

fn then_exit_quickly(fixed: bool) {
    unsafe extern "C" {
        safe fn quick_exit(status: i32) -> !;
    }
    race(fixed);
    quick_exit(0)
}

fn then_panic(fixed: bool) {
    race(fixed);
    panic!("the program's own failure");
}

fn then_abort(fixed: bool) {
    race(fixed);
    process::abort();
}

fn then_exec(fixed: bool) {
    use std::os::unix::process::CommandExt;
    race(fixed);
    panic!("{}", Command::new("true").exec());
}

fn then_hang(fixed: bool) {
    race(fixed);
    foresee_runtime::flush();
    thread::sleep(Duration::from_secs(600));
}

fn closed_stderr(fixed: bool) {
    // SAFETY: nothing in this program relies on the descriptor.
    unsafe { libc::close(libc::STDERR_FILENO) };
    // The agent opens its files now, while the lowest free descriptor is that one.
    foresee_runtime::flush();
    race(fixed);
    println!("finished");
}

/// As a daemon does. It then opens files of its own in the current folder, enough to take each number that was in use.
fn closes_all(fixed: bool) {
    race(fixed);
    foresee_runtime::flush();
    // SAFETY: nothing in this program relies on them.
    (3..100).for_each(|descriptor| _ = unsafe { libc::close(descriptor) });
    let files = Vec::from_iter((3..100).map(|number| std::fs::File::create(format!("own-{number}")).unwrap()));
    // They stay open through the last report.
    std::mem::forget(files);
    race(fixed);
}

fn forks(fixed: bool) {
    race(fixed);
    let mut status = -1;
    // SAFETY: the child only takes a lock of its own and exits, and `status` is writable.
    unsafe {
        match libc::fork() {
            0 => {
                // More events than the channel holds, with no agent to take them.
                let count = Mutex::new(0);
                (0..100_000).for_each(|_| *count.lock().unwrap() += 1);
                libc::exit(0);
            }
            child => libc::waitpid(child, &raw mut status, 0),
        };
    }
    println!("child status {status}");
}

fn spawns_itself(fixed: bool) {
    race(true);
    foresee_runtime::flush();
    let child =
        Command::new(std::env::current_exe().unwrap()).arg("hidden_by_lock").args(fixed.then_some("fixed")).status();
    println!("child code {}", child.unwrap().code().unwrap());
}

fn threads_left_running(fixed: bool) {
    static COUNT: Mutex<u64> = Mutex::new(0);
    for _ in 0..4 {
        thread::spawn(|| {
            loop {
                *COUNT.lock().unwrap() += 1;
            }
        });
    }
    race(fixed);
}

/// As when a signal handler calls `exit`.
fn exits_while_sending(fixed: bool) {
    race(fixed);
    foresee_runtime::inject_interruption(|| process::exit(0));
}

/// As when a signal handler wakes the main thread and never returns.
fn exits_past_a_sender(fixed: bool) {
    static INTERRUPTED: std::sync::Barrier = std::sync::Barrier::new(2);
    race(fixed);
    std::thread::spawn(|| {
        foresee_runtime::inject_interruption(|| {
            INTERRUPTED.wait();
            loop {
                std::thread::park();
            }
        });
    });
    INTERRUPTED.wait();
}

fn agent_fails(fixed: bool) {
    race(fixed);
    foresee_runtime::inject_panic();
    flood(fixed);
}

/// Many times what the channel holds.
fn flood(_: bool) {
    let count = Mutex::new(0);
    thread::scope(|scope| {
        (0..4).for_each(|_| _ = scope.spawn(|| (0..25_000).for_each(|_| *count.lock().unwrap() += 1)))
    });
    println!("counted {}", count.into_inner().unwrap());
}

/// A subscriber that takes Foresee's locks whenever it is called.
struct Locking(Mutex<u32>);

impl<S: Subscriber> Layer<S> for Locking {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let mut count = self.0.lock().unwrap();
        *count += 1;
        Shared::new(0).set(*count);
        println!("{} {} #{count}", event.metadata().level(), event.metadata().target());
    }

    fn on_enter(&self, _: &tracing::Id, _: Context<'_, S>) {
        drop(self.0.lock());
    }
}

fn traced(fixed: bool) {
    tracing::subscriber::set_global_default(tracing_subscriber::registry().with(Locking(Mutex::new(0)))).unwrap();
    let x = Shared::new(0);
    in_turn(|| tracing::info_span!("load").in_scope(|| x.set(1)), || _ = (!fixed).then(|| x.get()));
}

fn hostile_names(_: bool) {
    tracing::subscriber::set_global_default(tracing_subscriber::registry()).unwrap();
    let x = Shared::new(0);
    foresee::annotate::name(&x, "\u{1b}]0;title\u{7}\u{202e}</h2>");
    thread::scope(|scope| {
        let write = || tracing::info_span!("<script>alert(2)</script>").in_scope(|| x.set(1));
        thread::Builder::new().name("<script>alert(1)</script>\u{1b}[31m".into()).spawn_scoped(scope, write).unwrap();
        write();
    });
}

/// One C thread leaves through `pthread_exit`, and another is cancelled while it joins.
fn c_threads_end_early(fixed: bool) {
    use std::ffi::c_void;
    use std::ptr::null_mut;

    extern "C" fn exits(_: *mut c_void) -> *mut c_void {
        // SAFETY: no frame of this thread has anything to drop.
        unsafe { libc::pthread_exit(std::ptr::dangling_mut()) }
    }
    extern "C" fn joins(main: *mut c_void) -> *mut c_void {
        // SAFETY: the main thread outlives this one.
        unsafe { libc::pthread_join(main as libc::pthread_t, null_mut()) };
        null_mut()
    }
    for (routine, cancel) in [(exits as extern "C" fn(_) -> _, false), (joins, true)] {
        let (mut thread, mut result) = (0, null_mut());
        // SAFETY: the thread is made here, and joined once.
        unsafe {
            assert_eq!(libc::pthread_create(&raw mut thread, std::ptr::null(), routine, libc::pthread_self() as _), 0);
            assert!(!cancel || libc::pthread_cancel(thread) == 0);
            assert_eq!(libc::pthread_join(thread, &raw mut result), 0);
        }
        assert!(!result.is_null());
    }
    race(fixed);
}

/// Starts a process outside its own group, and writes its id to the file that `PID_FILE` names.
#[expect(clippy::zombie_processes, reason = "that is the point")]
fn leaves_daemon(_: bool) {
    use std::os::unix::process::CommandExt;
    let daemon = Command::new("sleep").arg("600").process_group(0).spawn().unwrap();
    std::fs::write(std::env::var("PID_FILE").unwrap(), format!("{}\n", daemon.id())).unwrap();
    then_hang(true);
}
