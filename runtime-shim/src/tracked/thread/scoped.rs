use std::cell::Cell;
use std::{fmt, io, thread};

use foresee_runtime::track::{Birth, Signal};

use super::{Builder, Thread};

/// A tracked [`std::thread::Scope`].
#[repr(transparent)]
pub struct Scope<'scope, 'env: 'scope>(thread::Scope<'scope, 'env>);

/// Runs `body`, and waits for every thread that was spawned in its scope.
#[track_caller]
pub fn scope<'env, F, T>(body: F) -> T
where
    F: for<'scope> FnOnce(&'scope Scope<'scope, 'env>) -> T,
{
    struct End(Cell<Option<Signal>>);
    impl Drop for End {
        fn drop(&mut self) {
            if let Some(ended) = self.0.get() {
                ended.follow();
                ended.free();
            }
        }
    }

    let end = End(Cell::new(None));
    thread::scope(|scope| {
        // SAFETY: the type is transparent.
        let scope: &Scope<'_, 'env> = unsafe { &*std::ptr::from_ref(scope).cast() };
        end.0.set(Some(scope.ended()));
        body(scope)
    })
}

impl<'scope> Scope<'scope, '_> {
    /// Starts a thread that may borrow from outside the scope.
    #[track_caller]
    pub fn spawn<F, T>(&'scope self, body: F) -> ScopedJoinHandle<'scope, T>
    where
        F: FnOnce() -> T + Send + 'scope,
        T: Send + 'scope,
    {
        Builder::new().spawn_scoped(self, body).expect("failed to spawn thread")
    }

    fn ended(&self) -> Signal {
        Signal::at(std::ptr::from_ref(self).addr())
    }
}

/// Signals the end of a scoped thread's work.
struct Farewell(Signal);

impl Drop for Farewell {
    fn drop(&mut self) {
        self.0.publish();
    }
}

impl Builder {
    /// Starts the thread in a scope.
    #[track_caller]
    pub fn spawn_scoped<'scope, F, T>(
        self,
        scope: &'scope Scope<'scope, '_>,
        body: F,
    ) -> io::Result<ScopedJoinHandle<'scope, T>>
    where
        F: FnOnce() -> T + Send + 'scope,
        T: Send + 'scope,
    {
        let birth = Birth::announce(self.name.as_deref());
        let (child, ended) = (birth.clone(), scope.ended());
        let body = move || {
            child.adopt();
            let _returned = Farewell(ended);
            // A result that nobody takes is dropped later, but still before the scope ends.
            (body(), std::mem::needs_drop::<T>().then(|| Farewell(ended)))
        };
        let inner = birth.spawn(|| self.inner.spawn_scoped(&scope.0, body))?;
        Ok(ScopedJoinHandle { birth, inner })
    }
}

/// A tracked [`std::thread::ScopedJoinHandle`].
pub struct ScopedJoinHandle<'scope, T> {
    birth: Birth,
    inner: thread::ScopedJoinHandle<'scope, (T, Option<Farewell>)>,
}

impl<T> ScopedJoinHandle<'_, T> {
    /// The thread.
    pub fn thread(&self) -> &Thread {
        Thread::wrap(self.inner.thread())
    }

    /// Waits for the thread to end.
    pub fn join(self) -> thread::Result<T> {
        let result = self.inner.join();
        self.birth.joined();
        result.map(|(value, _farewell)| value)
    }

    /// Whether the thread's closure has returned.
    pub fn is_finished(&self) -> bool {
        self.birth.saw_finished(self.inner.is_finished())
    }
}

impl fmt::Debug for Scope<'_, '_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl<T> fmt::Debug for ScopedJoinHandle<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.fmt(f)
    }
}
