//! Asking the kernel whether sleeping threads could still be woken. Whatever cannot be read counts as yes.

use std::collections::BTreeSet;
use std::ffi::c_int;
use std::fs;
use std::sync::Mutex;

use foresee_runtime::embedding::{has_signal_handler, lock};

use super::sleep::Cause;
use crate::{kernel, threads};

const PAIR_LIMIT: usize = 1024;
/// The inodes of the latest sockets that were made as a pair. tokio has one for signals.
static PAIRS: Mutex<Vec<[u64; 2]>> = Mutex::new(Vec::new());

pub fn note_socket_pair(ends: [c_int; 2]) {
    if let [Some(one), Some(other)] = ends.map(|end| kernel::status(end).map(|status| status.st_ino)) {
        let mut pairs = lock(&PAIRS);
        if pairs.len() == PAIR_LIMIT {
            pairs.remove(0);
        }
        pairs.push([one, other]);
    }
}

/// Whether the kernel has every thread asleep, and nothing outside the process could change that.
pub fn is_cut_off() -> bool {
    let sleeps = threads::each(|_, life| Some((life.system_id, lock(life.bed).as_ref()?.cause)));
    let Some(sleeps) = sleeps.filter(|_| !has_signal_handler()) else { return false };
    let is_private =
        |&(_, cause): &(_, Cause)| !matches!(cause, Cause::Epoll(poller) if is_private(poller, 0) != Some(true));
    sleeps.iter().all(is_private)
        && are_all_asleep(&sleeps.iter().map(|(id, _)| id.to_string()).collect()) == Some(true)
}

/// A thread that has been woken, but has had no turn yet, is not in state `S`. One that is not known may do anything.
fn are_all_asleep(known: &BTreeSet<String>) -> Option<bool> {
    for task in fs::read_dir("/proc/self/task").ok()? {
        let status = fs::read_to_string(task.ok()?.path().join("stat")).ok()?;
        let ((id, name), state) = (status.split_once(" (")?, status.rsplit_once(") ")?.1);
        if !(if known.contains(id) { state.starts_with('S') } else { name.starts_with("foresee") }) {
            return Some(false);
        }
    }
    Some(true)
}

fn link(descriptor: impl std::fmt::Display) -> Option<String> {
    Some(fs::read_link(format!("/proc/self/fd/{descriptor}")).ok()?.display().to_string())
}

/// Whether only this process's own threads can make a descriptor ready.
fn is_private(descriptor: c_int, depth: u32) -> Option<bool> {
    let details = fs::read_to_string(format!("/proc/self/fdinfo/{descriptor}")).ok()?;
    let field = |name| details.lines().filter_map(move |line| line.strip_prefix(name)).map(str::trim);
    let is_kept_from_children = c_int::from_str_radix(field("flags:").next()?, 8).ok()? & libc::O_CLOEXEC != 0;
    let open =
        Vec::from_iter(fs::read_dir("/proc/self/fd").ok()?.filter_map(|it| link(it.ok()?.file_name().display())));
    if depth > 4
        || kernel::has_children() && (!is_kept_from_children || has_child())
        || open.iter().any(|it| it.contains("io_uring"))
    {
        return Some(false);
    }
    Some(match &*link(descriptor)? {
        "anon_inode:[eventpoll]" => {
            let mut watched = field("tfd:").map(|rest| rest.split(' ').next()?.parse().ok());
            watched.all(|descriptor| descriptor.and_then(|it| is_private(it, depth + 1)) == Some(true))
        }
        "anon_inode:[eventfd]" => true,
        "anon_inode:[timerfd]" => field("it_value:").eq(["(0, 0)"]),
        name => {
            let names = |pair: &[u64; 2]| pair.map(|inode| format!("socket:[{inode}]"));
            lock(&PAIRS)
                .iter()
                .map(names)
                .any(|pair| pair.iter().any(|it| it == name) && pair.iter().all(|it| open.contains(it)))
        }
    })
}

fn has_child() -> bool {
    // SAFETY: zeros are a valid place for the answer, and no child is reaped.
    unsafe { libc::waitid(libc::P_ALL, 0, &mut std::mem::zeroed(), libc::WEXITED | libc::WNOHANG | libc::WNOWAIT) == 0 }
}
