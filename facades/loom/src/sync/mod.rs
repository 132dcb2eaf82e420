mod arc;
pub mod atomic;

pub use arc::Arc;
pub use foresee::sync::{
    Barrier, Condvar, LockResult, Mutex, MutexGuard, RwLock, RwLockReadGuard, RwLockWriteGuard, TryLockResult,
    WaitTimeoutResult, mpsc,
};

/// Wakes one waiter, or the next.
#[derive(Debug, Default)]
pub struct Notify {
    notified: Mutex<bool>,
    changed: Condvar,
}

impl Notify {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn notify(&self) {
        *self.notified.lock().expect("nothing panics under this lock") = true;
        self.changed.notify_one();
    }

    pub fn wait(&self) {
        let notified = self.notified.lock().and_then(|guard| self.changed.wait_while(guard, |notified| !*notified));
        *notified.expect("nothing panics under this lock") = false;
    }
}
