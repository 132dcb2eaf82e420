use std::os::unix::thread::{JoinHandleExt, RawPthread};
use std::{fmt, io, thread};

use foresee_runtime::track::{Birth, Sleep};

use super::Thread;

/// A tracked [`std::thread::Builder`].
#[must_use = "must eventually spawn the thread"]
pub struct Builder {
    pub(super) name: Option<String>,
    pub(super) inner: thread::Builder,
}

impl Builder {
    /// The default settings.
    #[expect(clippy::new_without_default, reason = "as in std")]
    pub fn new() -> Self {
        Self { name: None, inner: thread::Builder::new() }
    }

    /// Names the thread, in panics and in reports.
    pub fn name(self, name: String) -> Self {
        Self { name: Some(name.clone()), inner: self.inner.name(name) }
    }

    /// Sets the size of its stack, in bytes.
    pub fn stack_size(self, size: usize) -> Self {
        Self { inner: self.inner.stack_size(size), ..self }
    }

    /// Starts the thread.
    #[track_caller]
    pub fn spawn<F, T>(self, body: F) -> io::Result<JoinHandle<T>>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        // SAFETY: the closure and its result are `'static`.
        unsafe { self.spawn_unchecked(body) }
    }

    /// Starts a thread that may borrow.
    ///
    /// # Safety
    /// The thread must not outlive what `body` and its result borrow.
    #[track_caller]
    pub unsafe fn spawn_unchecked<F, T>(self, body: F) -> io::Result<JoinHandle<T>>
    where
        F: FnOnce() -> T + Send,
        T: Send,
    {
        let birth = Birth::announce(self.name.as_deref());
        let child = birth.clone();
        let body = move || {
            child.adopt();
            body()
        };
        // SAFETY: the caller's promise is the same.
        let inner = birth.spawn(|| unsafe { self.inner.spawn_unchecked(body) })?;
        Ok(JoinHandle { birth, inner })
    }
}

impl fmt::Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.fmt(f)
    }
}

/// Starts a thread.
#[track_caller]
pub fn spawn<F, T>(body: F) -> JoinHandle<T>
where
    F: FnOnce() -> T + Send + 'static,
    T: Send + 'static,
{
    Builder::new().spawn(body).expect("failed to spawn thread")
}

/// A tracked [`std::thread::JoinHandle`].
pub struct JoinHandle<T> {
    birth: Birth,
    inner: thread::JoinHandle<T>,
}

impl<T> JoinHandle<T> {
    /// The thread.
    pub fn thread(&self) -> &Thread {
        Thread::wrap(self.inner.thread())
    }

    /// Waits for the thread to end.
    pub fn join(self) -> thread::Result<T> {
        let _asleep = Sleep::joining(&self.birth);
        let result = self.inner.join();
        self.birth.joined();
        result
    }

    /// Whether the thread's closure has returned.
    pub fn is_finished(&self) -> bool {
        self.birth.saw_finished(self.inner.is_finished())
    }
}

impl<T> JoinHandleExt for JoinHandle<T> {
    fn as_pthread_t(&self) -> RawPthread {
        self.inner.as_pthread_t()
    }

    fn into_pthread_t(self) -> RawPthread {
        self.inner.into_pthread_t()
    }
}

impl<T> fmt::Debug for JoinHandle<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.fmt(f)
    }
}
