use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

use crate::sync::{Mutex, Notify};

impl Wake for Notify {
    fn wake(self: Arc<Self>) {
        self.notify();
    }
}

pub fn block_on<F: Future>(future: F) -> F::Output {
    let woken = Arc::new(Notify::new());
    let (waker, mut future) = (Waker::from(woken.clone()), std::pin::pin!(future));
    loop {
        match future.as_mut().poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(output) => return output,
            Poll::Pending => woken.wait(),
        }
    }
}

#[derive(Debug, Default)]
pub struct AtomicWaker(Mutex<Option<Waker>>);

impl AtomicWaker {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn register(&self, waker: Waker) {
        drop(self.exchange(Some(waker)));
    }

    pub fn register_by_ref(&self, waker: &Waker) {
        self.register(waker.clone());
    }

    pub fn wake(&self) {
        self.take_waker().into_iter().for_each(Waker::wake);
    }

    pub fn take_waker(&self) -> Option<Waker> {
        self.exchange(None)
    }

    fn exchange(&self, waker: Option<Waker>) -> Option<Waker> {
        std::mem::replace(&mut self.0.lock().expect("nothing panics under this lock"), waker)
    }
}
