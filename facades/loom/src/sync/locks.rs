//! Foresee's locks, with each wait taken out of turn.

use std::time::Duration;

use foresee::sync::{self, BarrierWaitResult, LockResult, TryLockResult, WaitTimeoutResult};
use foresee::sync::{MutexGuard, RwLockReadGuard, RwLockWriteGuard};

use crate::turns::{blocking, switch};

macro_rules! lock {
    ($name:ident { $($wait:ident, $attempt:ident -> $guard:ident;)* }) => {
        #[derive(Debug)]
        pub struct $name<T: ?Sized>(sync::$name<T>);

        impl<T> $name<T> {
            #[track_caller]
            pub fn new(value: T) -> Self {
                Self(sync::$name::new(value))
            }

            pub fn into_inner(self) -> LockResult<T> {
                self.0.into_inner()
            }
        }

        impl<T: ?Sized> $name<T> {
            pub fn get_mut(&mut self) -> LockResult<&mut T> {
                self.0.get_mut()
            }

            $(
                #[track_caller]
                pub fn $wait(&self) -> LockResult<$guard<'_, T>> {
                    let _away = blocking();
                    self.0.$wait()
                }

                #[track_caller]
                pub fn $attempt(&self) -> TryLockResult<$guard<'_, T>> {
                    switch();
                    self.0.$attempt()
                }
            )*
        }

        crate::from_values!($name);
    };
}

lock!(Mutex { lock, try_lock -> MutexGuard; });
lock!(RwLock { read, try_read -> RwLockReadGuard; write, try_write -> RwLockWriteGuard; });

#[derive(Debug, Default)]
pub struct Condvar(sync::Condvar);

impl Condvar {
    pub fn new() -> Self {
        Self::default()
    }

    #[track_caller]
    pub fn wait<'a, T>(&self, guard: MutexGuard<'a, T>) -> LockResult<MutexGuard<'a, T>> {
        let _away = blocking();
        self.0.wait(guard)
    }

    #[track_caller]
    pub fn wait_timeout<'a, T>(
        &self,
        guard: MutexGuard<'a, T>,
        timeout: Duration,
    ) -> LockResult<(MutexGuard<'a, T>, WaitTimeoutResult)> {
        let _away = blocking();
        self.0.wait_timeout(guard, timeout)
    }

    #[track_caller]
    pub fn notify_one(&self) {
        switch();
        self.0.notify_one();
    }

    #[track_caller]
    pub fn notify_all(&self) {
        switch();
        self.0.notify_all();
    }
}

#[derive(Debug)]
pub struct Barrier(sync::Barrier);

impl Barrier {
    pub fn new(threads: usize) -> Self {
        Self(sync::Barrier::new(threads))
    }

    #[track_caller]
    pub fn wait(&self) -> BarrierWaitResult {
        let _away = blocking();
        self.0.wait()
    }
}
