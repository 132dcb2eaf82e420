//! Tracked twins of `std::sync::mpsc`. The error types are std's.

mod queue;
mod waiters;

use std::cell::Cell;
use std::fmt;
use std::marker::PhantomData;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::time::{Duration, Instant};

#[doc(no_inline)]
pub use std::sync::mpsc::{RecvError, RecvTimeoutError, SendError, TryRecvError, TrySendError};

use queue::{Queue, Wait};

/// A channel that holds any number of messages.
#[must_use]
pub fn channel<T>() -> (Sender<T>, Receiver<T>) {
    let queue = Arc::new(Queue::new(None));
    (Sender(queue.clone()), Receiver(queue, PhantomData))
}

/// A channel that holds at most `bound` messages. With zero, each send waits for its receive.
#[must_use]
pub fn sync_channel<T>(bound: usize) -> (SyncSender<T>, Receiver<T>) {
    let queue = Arc::new(Queue::new(Some(bound)));
    (SyncSender(queue.clone()), Receiver(queue, PhantomData))
}

macro_rules! sender {
    ($name:ident) => {
        #[doc = concat!("A tracked [`std::sync::mpsc::", stringify!($name), "`].")]
        pub struct $name<T>(Arc<Queue<T>>);

        impl<T> $name<T> {
            /// Sends a message, or gives it back if the receiver is gone.
            #[track_caller]
            pub fn send(&self, value: T) -> Result<(), SendError<T>> {
                let unsent = |(TrySendError::Full(value) | TrySendError::Disconnected(value))| SendError(value);
                self.0.send(value, true).map_err(unsent)
            }
        }

        impl<T> Clone for $name<T> {
            fn clone(&self) -> Self {
                self.0.add_sender();
                Self(self.0.clone())
            }
        }

        impl<T> Drop for $name<T> {
            fn drop(&mut self) {
                self.0.remove_sender();
            }
        }

        impl<T> fmt::Debug for $name<T> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct(stringify!($name)).finish_non_exhaustive()
            }
        }
    };
}

sender!(Sender);
sender!(SyncSender);

impl<T> SyncSender<T> {
    /// Sends a message if that needs no wait.
    #[track_caller]
    pub fn try_send(&self, value: T) -> Result<(), TrySendError<T>> {
        self.0.send(value, false)
    }
}

/// A tracked [`std::sync::mpsc::Receiver`].
pub struct Receiver<T>(Arc<Queue<T>>, PhantomData<Cell<()>>);

impl<T> UnwindSafe for Receiver<T> {}
impl<T> RefUnwindSafe for Receiver<T> {}

impl<T> Receiver<T> {
    /// Takes a message if there is one.
    #[track_caller]
    pub fn try_recv(&self) -> Result<T, TryRecvError> {
        self.0.receive(Wait::No).map_err(|error| match error {
            RecvTimeoutError::Timeout => TryRecvError::Empty,
            RecvTimeoutError::Disconnected => TryRecvError::Disconnected,
        })
    }

    /// Waits for a message, or until every sender is gone.
    #[track_caller]
    pub fn recv(&self) -> Result<T, RecvError> {
        self.0.receive(Wait::Forever).map_err(|_| RecvError)
    }

    /// Waits for at most `timeout`.
    #[track_caller]
    pub fn recv_timeout(&self, timeout: Duration) -> Result<T, RecvTimeoutError> {
        self.0.receive(Instant::now().checked_add(timeout).map_or(Wait::Forever, Wait::Until))
    }

    /// The messages, until every sender is gone.
    pub fn iter(&self) -> Iter<'_, T> {
        Iter { rx: self }
    }

    /// The messages that need no wait.
    pub fn try_iter(&self) -> TryIter<'_, T> {
        TryIter { rx: self }
    }
}

impl<T> Drop for Receiver<T> {
    fn drop(&mut self) {
        self.0.remove_receiver();
    }
}

impl<T> fmt::Debug for Receiver<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Receiver").finish_non_exhaustive()
    }
}

macro_rules! iterator {
    ($(#[$doc:meta])* $name:ident$(<$a:lifetime>)?($receiver:ty) by $method:ident) => {
        $(#[$doc])*
        #[derive(Debug)]
        pub struct $name<$($a,)? T> {
            rx: $receiver,
        }

        impl<$($a,)? T> Iterator for $name<$($a,)? T> {
            type Item = T;

            fn next(&mut self) -> Option<T> {
                self.rx.$method().ok()
            }
        }
    };
}

iterator! {
    /// What [`Receiver::iter`] returns.
    Iter<'a>(&'a Receiver<T>) by recv
}
iterator! {
    /// What [`Receiver::try_iter`] returns.
    TryIter<'a>(&'a Receiver<T>) by try_recv
}
iterator! {
    /// A receiver as an iterator.
    IntoIter(Receiver<T>) by recv
}

impl<'a, T> IntoIterator for &'a Receiver<T> {
    type Item = T;
    type IntoIter = Iter<'a, T>;

    fn into_iter(self) -> Iter<'a, T> {
        self.iter()
    }
}

impl<T> IntoIterator for Receiver<T> {
    type Item = T;
    type IntoIter = IntoIter<T>;

    fn into_iter(self) -> IntoIter<T> {
        IntoIter { rx: self }
    }
}
