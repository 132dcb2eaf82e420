use std::panic::{AssertUnwindSafe, catch_unwind};
use std::{fmt, io};

pub use foresee::thread::{AccessError, LocalKey, Thread, ThreadId, current, panicking};

use crate::execution::Membership;
pub use crate::turns::yield_now;
use crate::turns::{Seat, blocking};

pub struct JoinHandle<T>(foresee::thread::JoinHandle<Sent<std::thread::Result<T>>>);

#[derive(Debug)]
pub struct Builder(foresee::thread::Builder);

/// loom runs every thread on one real one, so it does not ask for `Send`.
struct Sent<T>(T);

// SAFETY: a test that is sound on real threads sends only what may be sent.
unsafe impl<T> Send for Sent<T> {}

impl<T> Sent<T> {
    fn arrive(self) -> T {
        self.0
    }
}

impl Builder {
    #[expect(clippy::new_without_default, reason = "as in loom")]
    pub fn new() -> Self {
        Self(foresee::thread::Builder::new())
    }

    pub fn name(self, name: String) -> Self {
        Self(self.0.name(name))
    }

    /// The size is ignored: it was chosen for loom's coroutines.
    pub fn stack_size(self, _size: usize) -> Self {
        self
    }

    #[track_caller]
    pub fn spawn<F: FnOnce() -> T + 'static, T: 'static>(self, body: F) -> io::Result<JoinHandle<T>> {
        self.spawn_in(Membership::current(), body)
    }

    #[track_caller]
    fn spawn_in<T: 'static>(
        self,
        member: Option<Membership>,
        body: impl FnOnce() -> T + 'static,
    ) -> io::Result<JoinHandle<T>> {
        let (body, seat) = (Sent(body), member.as_ref().map(|member| member.execution.turns.reserve()));
        // Under loom a thread starts at once, and tests with short timeouts count on that.
        let (starting, started) = std::sync::mpsc::channel::<()>();
        let handle = self.0.spawn(move || {
            member.clone().into_iter().for_each(Membership::enter);
            drop(starting);
            seat.into_iter().for_each(Seat::take);
            Sent(catch_unwind(AssertUnwindSafe(body.arrive())).map_err(|panic| match member {
                Some(member) => {
                    member.panics.send(panic).map_or_else(|unsent| unsent.0, |()| Box::new("the model has failed"))
                }
                None => panic,
            }))
        });
        _ = started.recv();
        handle.map(JoinHandle)
    }
}

#[track_caller]
pub fn spawn<F: FnOnce() -> T + 'static, T: 'static>(body: F) -> JoinHandle<T> {
    spawn_in(Membership::current(), body)
}

#[track_caller]
pub(crate) fn spawn_in<T: 'static>(member: Option<Membership>, body: impl FnOnce() -> T + 'static) -> JoinHandle<T> {
    Builder::new().spawn_in(member, body).expect("failed to spawn thread")
}

pub fn park() {
    let _away = blocking();
    foresee::thread::park();
}

impl<T> JoinHandle<T> {
    pub fn join(self) -> std::thread::Result<T> {
        let _away = blocking();
        self.0.join()?.arrive()
    }

    pub fn thread(&self) -> &Thread {
        self.0.thread()
    }
}

impl<T> fmt::Debug for JoinHandle<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
