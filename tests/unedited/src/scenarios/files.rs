//! Hand-offs in which one thread changes something in the kernel, and the other learns of it by another way.

use std::ffi::{CString, c_int};
use std::fs::{self, File, Permissions};
use std::io::{self, Read, Write};
use std::os::fd::{AsRawFd, FromRawFd, IntoRawFd};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::net::UnixDatagram;
use std::ptr::{null, null_mut};
use std::time::UNIX_EPOCH;

use super::hand_offs::hand_off;
use super::place::Place;

scenarios!(
    truncated unlinked made_runnable owner_set time_set space_reserved exchanged fifo_made socket_bound address_freed
    region_unlocked descriptor_replaced spliced teed file_watched signal_read terminal message_queue
    posix_queue removed_by_c size_seen_by_c node_made time_set_by_c shared_memory_named pages_spliced unlisted_call
    fifo_opened fifo_met_by_creat
);

/// It has one byte.
fn open_file(name: &str) -> (Place, File) {
    let place = Place::new(name);
    fs::write(&place.path, "1").unwrap();
    let file = File::options().read(true).write(true).open(&place.path).unwrap();
    (place, file)
}

fn succeeds(result: impl TryInto<usize>) {
    assert!(result.try_into().is_ok(), "{}", io::Error::last_os_error());
}

fn owned(descriptor: c_int) -> File {
    succeeds(descriptor);
    unsafe { File::from_raw_fd(descriptor) }
}

fn read_some(mut reader: impl Read) -> usize {
    reader.read(&mut [0; 256]).unwrap()
}

fn truncated(fixed: bool) {
    let (place, file) = open_file("file");
    hand_off(fixed, || succeeds(unsafe { libc::truncate(place.c_path(), 0) }), || assert_eq!(read_some(file), 0));
}

fn unlinked(fixed: bool) {
    let (place, file) = open_file("file");
    hand_off(fixed, || fs::remove_file(&place.path).unwrap(), || assert_eq!(file.metadata().unwrap().nlink(), 0));
}

fn made_runnable(fixed: bool) {
    let (place, file) = open_file("file");
    let allow = || file.set_permissions(Permissions::from_mode(0o700)).unwrap();
    hand_off(fixed, allow, || assert!(place.allows(libc::X_OK)));
}

/// Anyone may give a file to its own owner, and that clears its set-user-ID bit.
fn owner_set(fixed: bool) {
    let (place, file) = open_file("file");
    file.set_permissions(Permissions::from_mode(0o4700)).unwrap();
    let give = || std::os::unix::fs::chown(&place.path, Some(unsafe { libc::geteuid() }), None).unwrap();
    hand_off(fixed, give, || assert_eq!(fs::metadata(&place.path).unwrap().mode() & 0o4000, 0));
}

fn time_set(fixed: bool) {
    let (_place, file) = open_file("file");
    hand_off(fixed, || file.set_modified(UNIX_EPOCH).unwrap(), || assert_eq!(file.metadata().unwrap().mtime(), 0));
}

fn space_reserved(fixed: bool) {
    let (_place, file) = open_file("file");
    let reserve = || assert_eq!(unsafe { libc::posix_fallocate(file.as_raw_fd(), 0, 2) }, 0);
    hand_off(fixed, reserve, || assert_eq!(read_some(&file), 2));
}

fn exchanged(fixed: bool) {
    let ((old, _file), new, here) = (open_file("old"), Place::new("new"), libc::AT_FDCWD);
    let rename = || succeeds(unsafe { libc::renameat2(here, old.c_path(), here, new.c_path(), 0) });
    hand_off(fixed, rename, || assert!(new.path.exists()));
}

fn fifo_made(fixed: bool) {
    let place = Place::new("fifo");
    hand_off(fixed, || succeeds(unsafe { libc::mkfifo(place.c_path(), 0o600) }), || assert!(place.allows(libc::F_OK)));
}

/// Opening a FIFO waits until its other end is open.
fn fifo_met(fixed: bool, open_to_write: impl FnOnce(&Place) -> c_int + Send) {
    let place = Place::new("fifo");
    succeeds(unsafe { libc::mkfifo(place.c_path(), 0o600) });
    let open_to_read = || succeeds(unsafe { libc::open(place.c_path(), libc::O_RDONLY | libc::O_NONBLOCK) });
    hand_off(fixed, open_to_read, || succeeds(open_to_write(&place)));
}

fn fifo_opened(fixed: bool) {
    fifo_met(fixed, |place| File::options().write(true).open(&place.path).unwrap().into_raw_fd());
}

fn fifo_met_by_creat(fixed: bool) {
    fifo_met(fixed, |place| unsafe { libc::creat(place.c_path(), 0) });
}

fn socket_bound(fixed: bool) {
    let place = Place::new("socket");
    let bind = || std::mem::forget(UnixDatagram::bind(&place.path).unwrap());
    hand_off(fixed, bind, || assert!(place.allows(libc::F_OK)));
}

fn address_freed(fixed: bool) {
    use std::os::linux::net::SocketAddrExt;
    let address = std::os::unix::net::SocketAddr::from_abstract_name(format!("files-{}", std::process::id())).unwrap();
    let bind = || UnixDatagram::bind_addr(&address).unwrap();
    let first = bind();
    hand_off(fixed, || drop(first), || drop(bind()));
}

/// The process's own lock keeps out that of an open file.
fn region_unlocked(fixed: bool) {
    let (_place, file) = open_file("file");
    let set = |command| succeeds(unsafe { libc::lockf(file.as_raw_fd(), command, 0) });
    let region = libc::flock { l_type: libc::F_WRLCK as _, ..unsafe { std::mem::zeroed() } };
    set(libc::F_LOCK);
    let take = || succeeds(unsafe { libc::fcntl(file.as_raw_fd(), libc::F_OFD_SETLK, &region) });
    hand_off(fixed, || set(libc::F_ULOCK), take);
}

fn descriptor_replaced(fixed: bool) {
    let ((reader, writer), other) = (io::pipe().unwrap(), File::open("/dev/null").unwrap());
    let replace = || succeeds(unsafe { libc::dup2(other.as_raw_fd(), writer.as_raw_fd()) });
    hand_off(fixed, replace, || assert_eq!(read_some(reader), 0));
}

/// `copy` takes a byte from one pipe to another.
fn copied(fixed: bool, copy: impl FnOnce(c_int, c_int) -> isize + Send) {
    let [(from, mut source), (sink, to)] = [(); 2].map(|()| io::pipe().unwrap());
    source.write_all(b"1").unwrap();
    hand_off(fixed, || succeeds(copy(from.as_raw_fd(), to.as_raw_fd())), || assert_eq!(read_some(sink), 1));
}

fn spliced(fixed: bool) {
    copied(fixed, |from, to| unsafe { libc::splice(from, null_mut(), to, null_mut(), 1, 0) });
}

fn teed(fixed: bool) {
    copied(fixed, |from, to| unsafe { libc::tee(from, to, 1, 0) });
}

fn file_watched(fixed: bool) {
    let ((place, mut file), events) = (open_file("file"), owned(unsafe { libc::inotify_init() }));
    succeeds(unsafe { libc::inotify_add_watch(events.as_raw_fd(), place.c_path(), libc::IN_MODIFY) });
    hand_off(fixed, || file.write_all(b"2").unwrap(), || assert_ne!(read_some(events), 0));
}

fn signal_read(fixed: bool) {
    let signals = unsafe {
        let mut set = std::mem::zeroed();
        libc::sigaddset(&mut set, libc::SIGUSR1);
        libc::pthread_sigmask(libc::SIG_BLOCK, &set, null_mut());
        owned(libc::signalfd(-1, &set, 0))
    };
    let send = || succeeds(unsafe { libc::kill(libc::getpid(), libc::SIGUSR1) });
    hand_off(fixed, send, || assert_ne!(read_some(signals), 0));
}

fn terminal(fixed: bool) {
    let (mut outer, mut inner) = (0, 0);
    succeeds(unsafe { libc::openpty(&mut outer, &mut inner, null_mut(), null(), null()) });
    let [outer, inner] = [outer, inner].map(owned);
    hand_off(fixed, || (&outer).write_all(b"1\n").unwrap(), || assert_eq!(read_some(inner), 2));
}

fn message_queue(fixed: bool) {
    let queue = unsafe { libc::msgget(libc::IPC_PRIVATE, 0o600) };
    // A message is its type, and here no more.
    let send = || succeeds(unsafe { libc::msgsnd(queue, std::ptr::from_ref(&1_i64).cast(), 0, 0) });
    hand_off(fixed, send, || succeeds(unsafe { libc::msgrcv(queue, std::ptr::from_mut(&mut 0_i64).cast(), 0, 0, 0) }));
    succeeds(unsafe { libc::msgctl(queue, libc::IPC_RMID, null_mut()) });
}

fn posix_queue(fixed: bool) {
    let name = unique_name();
    let queue = unsafe { libc::mq_open(name.as_ptr(), libc::O_CREAT | libc::O_RDWR, 0o600, null::<libc::mq_attr>()) };
    succeeds(unsafe { libc::mq_unlink(name.as_ptr()) });
    let mut message = vec![0; 1 << 20];
    let receive = || succeeds(unsafe { libc::mq_receive(queue, message.as_mut_ptr(), message.len(), null_mut()) });
    hand_off(fixed, || succeeds(unsafe { libc::mq_send(queue, c"1".as_ptr(), 1, 0) }), receive);
}

fn unique_name() -> CString {
    CString::new(format!("/files-{}", std::process::id())).unwrap()
}

fn status(get: impl FnOnce(*mut libc::stat) -> c_int) -> libc::stat {
    let mut status = unsafe { std::mem::zeroed() };
    succeeds(get(&raw mut status));
    status
}

fn removed_by_c(fixed: bool) {
    let (place, _file) = open_file("file");
    hand_off(fixed, || succeeds(unsafe { libc::remove(place.c_path()) }), || assert!(!place.path.exists()));
}

fn size_seen_by_c(fixed: bool) {
    let (_place, file) = open_file("file");
    let look = || assert_eq!(status(|it| unsafe { libc::fstat(file.as_raw_fd(), it) }).st_size, 2);
    hand_off(fixed, || (&file).write_all(b"12").unwrap(), look);
}

fn node_made(fixed: bool) {
    let place = Place::new("fifo");
    let look = || assert_eq!(status(|it| unsafe { libc::lstat(place.c_path(), it) }).st_mode, libc::S_IFIFO);
    hand_off(fixed, || succeeds(unsafe { libc::mknod(place.c_path(), libc::S_IFIFO, 0) }), look);
}

fn time_set_by_c(fixed: bool) {
    let ((place, _file), times) = (open_file("file"), libc::utimbuf { actime: 0, modtime: 0 });
    let look = || assert_eq!(status(|it| unsafe { libc::stat(place.c_path(), it) }).st_mtime, 0);
    hand_off(fixed, || succeeds(unsafe { libc::utime(place.c_path(), &times) }), look);
}

fn shared_memory_named(fixed: bool) {
    let name = unique_name();
    let open = |flags| succeeds(unsafe { libc::shm_open(name.as_ptr(), flags, 0o600) });
    hand_off(fixed, || open(libc::O_CREAT), || open(libc::O_RDONLY));
    succeeds(unsafe { libc::shm_unlink(name.as_ptr()) });
}

fn pages_spliced(fixed: bool) {
    let (reader, writer) = io::pipe().unwrap();
    let pages = || libc::iovec { iov_base: c"1".as_ptr().cast_mut().cast(), iov_len: 1 };
    let send = || succeeds(unsafe { libc::vmsplice(writer.as_raw_fd(), &pages(), 1, 0) });
    hand_off(fixed, send, || assert_eq!(read_some(reader), 1));
}

/// Foresee does not know what this call does.
fn unlisted_call(fixed: bool) {
    let (place, file) = open_file("file");
    let times = libc::utimbuf { actime: 0, modtime: 0 };
    let set = || succeeds(unsafe { libc::syscall(libc::SYS_utime, place.c_path(), &times) });
    hand_off(fixed, set, || assert_eq!(file.metadata().unwrap().mtime(), 0));
}
