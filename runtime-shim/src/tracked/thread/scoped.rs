use std::any::Any;
use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::{fmt, io, thread};

use foresee_runtime::track::{Birth, Signal, Sleep};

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

    /// std's wait begins when the body ends, even in a panic.
    struct Body<'a>(&'a Cell<Option<Sleep>>);
    impl Drop for Body<'_> {
        fn drop(&mut self) {
            self.0.set(Some(Sleep::begin()));
        }
    }

    let (end, asleep) = (End(Cell::new(None)), Cell::new(None));
    thread::scope(|scope| {
        // SAFETY: the type is transparent.
        let scope: &Scope<'_, 'env> = unsafe { &*std::ptr::from_ref(scope).cast() };
        end.0.set(Some(scope.ended()));
        let _body = Body(&asleep);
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

/// A panic's payload. If nobody takes it, it is dropped before the scope ends.
struct Parting {
    payload: Box<dyn Any + Send>,
    _dropped: Farewell,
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
            match catch_unwind(AssertUnwindSafe(body)) {
                // A result that nobody takes is dropped later, but still before the scope ends.
                Ok(value) => (value, std::mem::needs_drop::<T>().then(|| Farewell(ended))),
                Err(payload) => resume_unwind(Box::new(Parting { payload, _dropped: Farewell(ended) })),
            }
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
        let _asleep = Sleep::joining(&self.birth);
        let result = self.inner.join();
        self.birth.joined();
        let unwrap = |panic: Box<dyn Any + Send>| panic.downcast::<Parting>().map_or_else(|it| it, |it| it.payload);
        result.map(|(value, _farewell)| value).map_err(unwrap)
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
