mod arc;
pub mod atomic;
mod locks;
pub mod mpsc;
mod owners;
mod unsync;

pub use arc::Arc;
pub use foresee::sync::{LockResult, MutexGuard, RwLockReadGuard, RwLockWriteGuard, TryLockResult, WaitTimeoutResult};
pub use locks::{Barrier, Condvar, Mutex, RwLock};

const UNPOISONED: &str = "nothing panics under this lock";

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
        *self.notified.lock().expect(UNPOISONED) = true;
        self.changed.notify_one();
    }

    pub fn wait(&self) {
        let mut notified = self.notified.lock().expect(UNPOISONED);
        while !std::mem::take(&mut *notified) {
            notified = self.changed.wait(notified).expect(UNPOISONED);
        }
    }
}
