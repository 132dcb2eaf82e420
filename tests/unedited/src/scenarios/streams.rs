//! Hand-offs through the C library's streams, whose system calls are made inside that library.

use std::ffi::c_int;
use std::io::{self, PipeReader, Read, Write};
use std::os::fd::{AsRawFd, IntoRawFd};

use super::hand_offs::hand_off;

scenarios!(stream_flushed stream_formatted stream_closed stream_read stream_in_memory stream_locked printed_by_c);

unsafe extern "C" {
    static stdout: *mut libc::FILE;
    fn flockfile(stream: *mut libc::FILE);
    fn funlockfile(stream: *mut libc::FILE);
    fn fgetc_unlocked(stream: *mut libc::FILE) -> c_int;
}

struct Stream(*mut libc::FILE);

unsafe impl Sync for Stream {}

impl Stream {
    fn of(end: impl IntoRawFd, mode: &std::ffi::CStr) -> Self {
        Self(unsafe { libc::fdopen(end.into_raw_fd(), mode.as_ptr()) })
    }

    fn get(&self) -> *mut libc::FILE {
        assert!(!self.0.is_null());
        self.0
    }
}

fn pipe_from_stream() -> (PipeReader, Stream) {
    let (reader, writer) = io::pipe().unwrap();
    (reader, Stream::of(writer, c"w"))
}

fn receive(mut reader: PipeReader, expected: &str) {
    let mut bytes = [0; 16];
    let count = reader.read(&mut bytes).unwrap();
    assert_eq!(&bytes[..count], expected.as_bytes());
}

fn stream_flushed(fixed: bool) {
    let (reader, stream) = pipe_from_stream();
    unsafe { libc::fputs(c"1".as_ptr(), stream.get()) };
    hand_off(fixed, || assert_eq!(unsafe { libc::fflush(stream.get()) }, 0), || receive(reader, "1"));
}

/// Its arguments are of a kind that no stand-in could pass on.
fn stream_formatted(fixed: bool) {
    let (reader, stream) = pipe_from_stream();
    unsafe { libc::setbuf(stream.get(), std::ptr::null_mut()) };
    let send = || assert_eq!(unsafe { libc::fprintf(stream.get(), c"%.1f".as_ptr(), 1.5) }, 3);
    hand_off(fixed, send, || receive(reader, "1.5"));
}

fn stream_closed(fixed: bool) {
    let (reader, stream) = pipe_from_stream();
    hand_off(fixed, || assert_eq!(unsafe { libc::fclose(stream.get()) }, 0), || receive(reader, ""));
}

fn stream_read(fixed: bool) {
    let (reader, mut writer) = io::pipe().unwrap();
    let stream = Stream::of(reader, c"r");
    hand_off(fixed, || writer.write_all(&[1]).unwrap(), || assert_eq!(unsafe { fgetc_unlocked(stream.get()) }, 1));
}

/// No system call is made at all.
fn stream_in_memory(fixed: bool) {
    let stream = Stream(unsafe { libc::fmemopen(std::ptr::null_mut(), 8, c"w".as_ptr()) });
    let send = || assert_eq!(unsafe { libc::fputc(1, stream.get()) }, 1);
    hand_off(fixed, send, || assert_eq!(unsafe { libc::ftell(stream.get()) }, 1));
}

fn stream_locked(fixed: bool) {
    let (_reader, stream) = pipe_from_stream();
    let pass = || unsafe { (flockfile(stream.get()), funlockfile(stream.get())).0 };
    hand_off(fixed, pass, pass);
}

fn printed_by_c(fixed: bool) {
    let (reader, writer) = io::pipe().unwrap();
    assert_eq!(unsafe { libc::dup2(writer.as_raw_fd(), libc::STDOUT_FILENO) }, libc::STDOUT_FILENO);
    unsafe { libc::setbuf(stdout, std::ptr::null_mut()) };
    hand_off(fixed, || assert_eq!(unsafe { libc::printf(c"%d".as_ptr(), 1) }, 1), || receive(reader, "1"));
}
