//! Asking Linux whether every thread is asleep for good, when no hooks see the waits. What cannot be read counts as no.

use std::fs;

use crate::common::system;

/// A thread that is blocked in a futex.
#[derive(PartialEq)]
struct Blocked {
    /// Its id in the kernel.
    id: usize,
    /// Only this process can wake it.
    is_private: bool,
    /// What the futex held. In a join, that is the id of the other thread.
    value: usize,
    is_timed: bool,
    /// How often it has gone to sleep.
    sleeps: u64,
}

/// libtest's main thread wakes only to say that a test is slow, so its timeout does not count.
pub(super) fn is_cut_off(main_is_harness: bool) -> bool {
    let Some(all) = all_blocked().filter(|_| !system::has_signal_handler()) else { return false };
    let is_join = |thread: &Blocked| all.iter().any(|other| other.id == thread.value);
    let is_harness = |thread: &Blocked| main_is_harness && thread.id == std::process::id() as usize;
    // Threads are read one by one. If none has run between two readings, all were asleep at one time.
    all.iter().all(|it| (it.is_private || is_join(it)) && (!it.is_timed || is_harness(it)))
        && all_blocked().is_some_and(|again| again == all)
}

/// Every thread but this one.
fn all_blocked() -> Option<Vec<Blocked>> {
    let own = fs::read_link("/proc/thread-self").ok()?;
    let ids = fs::read_dir("/proc/self/task").ok()?.map(|task| Some(task.ok()?.file_name()));
    ids.filter(|id| id.as_deref() != own.file_name()).map(|id| blocked(id?.to_str()?.parse().ok()?)).collect()
}

#[cfg(target_os = "linux")]
fn blocked(id: usize) -> Option<Blocked> {
    let read = |file| fs::read_to_string(format!("/proc/self/task/{id}/{file}")).ok();
    // The call's number, and then its arguments; or `running`.
    let call = read("syscall")?;
    let mut words = call.split(' ');
    words.next().filter(|number| number.parse() == Ok(libc::SYS_futex))?;
    let mut argument = || usize::from_str_radix(words.next()?.strip_prefix("0x")?, 16).ok();
    let (_address, command, value, timeout) = (argument()?, argument()? as libc::c_int, argument()?, argument()?);
    let sleeps =
        read("status")?.lines().find_map(|it| it.strip_prefix("voluntary_ctxt_switches:")?.trim().parse().ok())?;
    let (is_private, is_timed) = (command & libc::FUTEX_PRIVATE_FLAG != 0, timeout != 0);
    let is_wait = matches!(command & libc::FUTEX_CMD_MASK, libc::FUTEX_WAIT | libc::FUTEX_WAIT_BITSET);
    is_wait.then_some(Blocked { id, is_private, value, is_timed, sleeps })
}

#[cfg(not(target_os = "linux"))]
fn blocked(_: usize) -> Option<Blocked> {
    None
}
