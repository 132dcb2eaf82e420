//! Foresee's channel, with each wait taken out of turn.

use std::time::Duration;

use foresee::sync::mpsc::{self, RecvError, RecvTimeoutError, SendError, TryRecvError};

use crate::turns::{blocking, switch};

#[derive(Debug)]
pub struct Sender<T>(mpsc::Sender<T>);

#[derive(Debug)]
pub struct Receiver<T>(mpsc::Receiver<T>);

pub fn channel<T>() -> (Sender<T>, Receiver<T>) {
    let (sender, receiver) = mpsc::channel();
    (Sender(sender), Receiver(receiver))
}

impl<T> Sender<T> {
    #[track_caller]
    pub fn send(&self, message: T) -> Result<(), SendError<T>> {
        switch();
        self.0.send(message)
    }
}

impl<T> Clone for Sender<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> Receiver<T> {
    #[track_caller]
    pub fn recv(&self) -> Result<T, RecvError> {
        let _away = blocking();
        self.0.recv()
    }

    #[track_caller]
    pub fn recv_timeout(&self, timeout: Duration) -> Result<T, RecvTimeoutError> {
        let _away = blocking();
        self.0.recv_timeout(timeout)
    }

    #[track_caller]
    pub fn try_recv(&self) -> Result<T, TryRecvError> {
        switch();
        self.0.try_recv()
    }
}
