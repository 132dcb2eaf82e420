use std::fmt;
use std::thread::{self, ThreadId};
use std::time::Duration;

use foresee_runtime::track::{Signal, Sleep};

/// A [`std::thread::Thread`] whose `unpark` is tracked.
#[derive(Clone)]
#[repr(transparent)]
pub struct Thread(thread::Thread);

impl Thread {
    pub(super) fn wrap(thread: &thread::Thread) -> &Self {
        // SAFETY: the type is transparent.
        unsafe { &*std::ptr::from_ref(thread).cast() }
    }

    /// Wakes the thread, or keeps its next `park` from waiting.
    #[track_caller]
    pub fn unpark(&self) {
        Signal::unpark(self.id()).publish();
        self.0.unpark();
    }

    /// The thread's id.
    pub fn id(&self) -> ThreadId {
        self.0.id()
    }

    /// The thread's name.
    pub fn name(&self) -> Option<&str> {
        self.0.name()
    }
}

impl From<thread::Thread> for Thread {
    fn from(thread: thread::Thread) -> Self {
        Self(thread)
    }
}

impl From<Thread> for thread::Thread {
    fn from(thread: Thread) -> Self {
        thread.0
    }
}

impl fmt::Debug for Thread {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The calling thread.
#[must_use]
pub fn current() -> Thread {
    Thread(thread::current())
}

/// Waits until the thread is unparked.
pub fn park() {
    let _asleep = Sleep::begin();
    thread::park();
    Signal::unpark(current().id()).follow();
}

/// Waits until the thread is unparked, for at most `timeout`.
pub fn park_timeout(timeout: Duration) {
    thread::park_timeout(timeout);
    Signal::unpark(current().id()).follow();
}

/// Waits until the thread is unparked, for at most `ms` milliseconds.
#[deprecated = "replaced by `park_timeout`"]
pub fn park_timeout_ms(ms: u32) {
    park_timeout(Duration::from_millis(ms.into()));
}
