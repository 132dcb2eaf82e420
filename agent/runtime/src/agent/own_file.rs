//! A file that the agent keeps open among the program's descriptors.
//!
//! A daemon closes all of those, and its next file then gets the same number. So each write first checks whose it is.

use std::ffi::c_int;
use std::fs::File;
use std::io::{self, Write};
use std::mem::ManuallyDrop;
use std::os::fd::{AsRawFd, FromRawFd};
use std::os::unix::fs::MetadataExt;
use std::path::{self, PathBuf};

/// Above most of a program's descriptors, but within the 64 that a process has room for from the start.
const OUT_OF_THE_WAY: c_int = 60;

pub(super) struct OwnFile {
    /// It is closed only if it is still this file.
    file: ManuallyDrop<File>,
    identity: Identity,
    /// `None` for a pipe or the like, whose reader may be gone once it has been closed.
    path: Option<PathBuf>,
}

/// A device and an inode.
type Identity = (u64, u64);

fn identity(file: &File) -> io::Result<Identity> {
    file.metadata().map(|it| (it.dev(), it.ino()))
}

impl OwnFile {
    /// Takes a file that has just been opened at `path`.
    pub fn new(file: File, path: &str) -> io::Result<Self> {
        let path = file.metadata()?.is_file().then(|| path::absolute(path)).transpose()?;
        Ok(Self { identity: identity(&file)?, path, file: moved(file)? })
    }

    fn is_open(&self) -> bool {
        identity(&self.file).is_ok_and(|now| now == self.identity)
    }

    fn reopen(&mut self) -> Option<()> {
        let file = File::options().append(true).open(self.path.as_ref()?).ok()?;
        if identity(&file).ok()? != self.identity {
            return None;
        }
        // A dump's lock went with its descriptor.
        _ = file.try_lock();
        self.file = moved(file).ok()?;
        Some(())
    }
}

/// In any case it is then none of the standard three. If the program closed one, its output would land in the file.
fn moved(file: File) -> io::Result<ManuallyDrop<File>> {
    // SAFETY: it only makes a descriptor, which nothing else owns.
    let copy = unsafe {
        match libc::fcntl(file.as_raw_fd(), libc::F_DUPFD_CLOEXEC, OUT_OF_THE_WAY) {
            // std never gives a copy a descriptor below 3.
            -1 => file.try_clone()?,
            descriptor => File::from_raw_fd(descriptor),
        }
    };
    Ok(ManuallyDrop::new(copy))
}

impl Write for OwnFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if !self.is_open() {
            self.reopen().ok_or_else(|| io::Error::other("the program has closed it"))?;
        }
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Drop for OwnFile {
    fn drop(&mut self) {
        if self.is_open() {
            // SAFETY: it is not used again.
            unsafe { ManuallyDrop::drop(&mut self.file) };
        }
    }
}
