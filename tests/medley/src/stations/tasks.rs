//! tokio's locks, channels and tasks.

use std::sync::{Arc, LazyLock};

use tokio::runtime::{Builder, Runtime};
use tokio::sync::{Mutex, RwLock, broadcast, mpsc, oneshot, watch};
use tokio::task::yield_now;
use tokio::time::timeout;

use super::{Named, Station};
use crate::goods::{Parcel, Shelf};

pub const ALL: Named = &[
    ("tokio_mutex", mutex),
    ("tokio_rwlock", rwlock),
    ("tokio_watch", watched),
    ("tokio_broadcast", broadcasts),
    ("tokio_tasks", tasks),
];

static RUNTIME: LazyLock<Runtime> =
    LazyLock::new(|| Builder::new_multi_thread().worker_threads(3).enable_time().build().unwrap());

fn mutex() -> Station {
    let mutex = Mutex::<Shelf>::default();
    Box::new(move |visitor| {
        let guard = match visitor.way(2, 4) {
            0 => mutex.try_lock().ok(),
            1 => RUNTIME.block_on(async { timeout(visitor.patience(), mutex.lock()).await.ok() }),
            _ => Some(mutex.blocking_lock()),
        };
        guard.into_iter().for_each(|guard| visitor.change_and_leave(guard));
    })
}

fn rwlock() -> Station {
    let lock = RwLock::<Shelf>::default();
    Box::new(move |visitor| match visitor.way(2, 5) {
        0 => _ = lock.try_read().map(|guard| visitor.look(&guard)),
        1 => _ = lock.try_write().map(|mut guard| visitor.change(&mut guard)),
        2 => visitor.look(&lock.blocking_read()),
        3 => visitor.change_and_leave(lock.blocking_write()),
        _ => visitor.look(&lock.blocking_write().downgrade()),
    })
}

fn watched() -> Station {
    let sender = watch::Sender::new(Parcel::default());
    Box::new(move |visitor| match visitor.way(3, 3) {
        0 => sender.send_modify(|parcel| visitor.swap(parcel)),
        1 => sender.subscribe().borrow().read(0),
        _ => {
            let mut receiver = sender.subscribe();
            _ = RUNTIME.block_on(async { timeout(visitor.patience(), receiver.changed()).await });
            receiver.borrow_and_update().read(0);
        }
    })
}

fn broadcasts() -> Station {
    let sender = broadcast::Sender::<Arc<Parcel>>::new(2);
    Box::new(move |visitor| match visitor.way(2, 2) {
        0 => _ = sender.send(visitor.give().into()),
        _ => {
            let mut receiver = sender.subscribe();
            visitor.stay();
            visitor.take(receiver.try_recv().ok().map(Arc::unwrap_or_clone));
        }
    })
}

fn tasks() -> Station {
    let (sender, receiver) = mpsc::channel::<Parcel>(2);
    let receiver = Arc::new(Mutex::new(receiver));
    Box::new(move |visitor| {
        let (mut parcel, way) = (visitor.give(), visitor.way(5, 5));
        let (sender, receiver, (reply, replied)) = (sender.clone(), receiver.clone(), oneshot::channel());
        let task = RUNTIME.spawn(async move {
            parcel.write(0);
            yield_now().await;
            parcel.write(0);
            let earlier = receiver.lock().await.try_recv().ok();
            _ = (sender.try_send(parcel), reply.send(earlier.clone()));
            earlier
        });
        visitor.stay();
        match way {
            0 => visitor.take(RUNTIME.block_on(task).ok().flatten()),
            1 => visitor.take(replied.blocking_recv().ok().flatten()),
            2 => task.abort(),
            3 => {
                let mut parcel = visitor.give();
                visitor.take(RUNTIME.block_on(RUNTIME.spawn_blocking(|| (parcel.write(0), parcel).1)).ok());
            }
            _ => {}
        }
    })
}
