//! Races that a lock hides. In each repaired twin, a thread goes on only because of what it has seen outside memory.

use std::arch::x86_64::_rdtsc;
use std::io::{Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;
use std::sync::Mutex;
use std::time::{Duration, Instant};
use std::{env, fs, io};

use super::place::Place;
use crate::support::{heap, in_turn};

scenarios!(
    absent_file lease lease_by_counter open_pipe variable removed_variable second_byte room_to_send permissions
    current_folder real_path
);

/// Had the first section run last, it would have seen the change. A look before the section says nothing of that.
fn until_change(fixed: bool, is_unchanged: impl Fn() -> bool + Send, change: impl FnOnce() + Send) {
    let (data, lock) = (heap(), &Mutex::new(()));
    let first = move || {
        is_unchanged();
        let _guard = lock.lock();
        if !fixed || is_unchanged() {
            store!(data); // !
        }
    };
    in_turn(first, || (change(), drop(lock.lock()), load!(data)).0); // !
}

fn absent_file(fixed: bool) {
    let path = &Place::new("file").path;
    until_change(fixed, || !path.exists(), || fs::write(path, "").unwrap());
}

/// The first thread may write for a time, which the second waits out.
fn until_time<T: PartialOrd + Sync>(fixed: bool, now: fn() -> T, end: T) {
    until_change(fixed, || now() < end, || while now() < end {});
}

fn lease(fixed: bool) {
    until_time(fixed, Instant::now, Instant::now() + Duration::from_millis(500));
}

fn lease_by_counter(fixed: bool) {
    let now = || unsafe { _rdtsc() };
    until_time(fixed, now, now() + (1 << 30));
}

fn open_pipe(fixed: bool) {
    let (reader, writer) = io::pipe().unwrap();
    until_change(fixed, || (&writer).write_all(b"still there?").is_ok(), || drop(reader));
}

/// In the racy twin the second thread only passes through the lock.
fn after_change(fixed: bool, change: impl FnOnce() + Send, is_changed: impl FnOnce() -> bool + Send) {
    let (data, lock) = (heap(), Mutex::new(()));
    let first = || (store!(data), drop(lock.lock()), change()).0; // !
    let second = || {
        assert!(!fixed || is_changed());
        drop(lock.lock());
        load!(data); // !
    };
    in_turn(first, second);
}

fn variable(fixed: bool) {
    after_change(fixed, || unsafe { env::set_var("LOOKED_AT", "yes") }, || env::var("LOOKED_AT").is_ok());
}

fn removed_variable(fixed: bool) {
    unsafe { env::set_var("LOOKED_AT", "yes") };
    let is_gone = || env::vars_os().all(|(name, _)| name != "LOOKED_AT");
    after_change(fixed, || unsafe { env::remove_var("LOOKED_AT") }, is_gone);
}

fn second_byte(fixed: bool) {
    let (reader, mut writer) = io::pipe().unwrap();
    writer.write_all(&[1, 2]).unwrap();
    let is_next = |wanted| {
        let mut byte = [0];
        (&reader).read_exact(&mut byte).is_ok() && byte == [wanted]
    };
    after_change(fixed, || assert!(is_next(1)), || is_next(2));
}

fn room_to_send(fixed: bool) {
    let (sender, receiver) = UnixStream::pair().unwrap();
    [&sender, &receiver].iter().for_each(|end| end.set_nonblocking(true).unwrap());
    let send = || (&sender).write(&[0; 4096]).is_ok();
    while send() {}
    after_change(fixed, || while (&receiver).read(&mut [0; 4096]).is_ok() {}, send);
}

fn permissions(fixed: bool) {
    let path = &Place::new("file").path;
    fs::write(path, "").unwrap();
    let allow_running = || fs::set_permissions(path, fs::Permissions::from_mode(0o700)).unwrap();
    after_change(fixed, allow_running, || fs::metadata(path).unwrap().permissions().mode() & 0o100 != 0);
}

fn current_folder(fixed: bool) {
    let start = env::current_dir().unwrap();
    after_change(fixed, || env::set_current_dir("/").unwrap(), || env::current_dir().unwrap() != start);
    env::set_current_dir(start).unwrap();
}

fn real_path(fixed: bool) {
    let path = &Place::new("file").path;
    after_change(fixed, || fs::write(path, "").unwrap(), || path.canonicalize().is_ok());
}
