//! Channels. Nobody need ever come to the other end, so every wait has a limit.

use std::sync::{Mutex, mpsc};

use crossbeam_channel::{Receiver, Sender, bounded, select, unbounded};

use super::{Named, Station};
use crate::goods::Parcel;

pub const ALL: Named = &[
    ("std_rendezvous", || of_std(0)),
    ("std_channel", || of_std(2)),
    ("std_reply", reply),
    ("crossbeam_rendezvous", || of_crossbeam(bounded(0))),
    ("crossbeam_bounded", || of_crossbeam(bounded(2))),
    ("crossbeam_unbounded", || of_crossbeam(unbounded())),
];

fn of_std(capacity: usize) -> Station {
    let (sender, receiver) = mpsc::sync_channel(capacity);
    let receiver = Mutex::new(receiver);
    Box::new(move |visitor| match visitor.way(4, 5) {
        0 => _ = sender.try_send(visitor.give()),
        1 => _ = sender.clone().try_send(visitor.give()),
        2 => visitor.take(receiver.try_lock().ok().and_then(|it| it.try_recv().ok())),
        _ => {
            let patience = visitor.patience();
            visitor.take(receiver.lock().unwrap().recv_timeout(patience).ok());
        }
    })
}

/// Each request has a channel of its own, which either end may be the last to drop.
fn reply() -> Station {
    let requests = Mutex::new(Vec::<mpsc::Sender<Parcel>>::new());
    Box::new(move |visitor| match visitor.way(3, 3) {
        0 => {
            let (sender, receiver) = mpsc::channel();
            requests.lock().unwrap().push(sender);
            let patience = visitor.patience();
            visitor.take(receiver.recv_timeout(patience).ok());
        }
        way => {
            let request = requests.lock().unwrap().pop();
            _ = request.filter(|_| way == 1).map(|sender| sender.send(visitor.give()));
        }
    })
}

fn of_crossbeam((sender, receiver): (Sender<Parcel>, Receiver<Parcel>)) -> Station {
    Box::new(move |visitor| {
        let patience = visitor.patience();
        match visitor.way(5, 5) {
            0 => _ = sender.try_send(visitor.give()),
            1 => _ = sender.send_timeout(visitor.give(), patience),
            2 => visitor.take(receiver.try_recv().ok()),
            3 => visitor.take(receiver.recv_timeout(patience).ok()),
            _ => select! {
                send(sender, visitor.give()) -> _ => {}
                recv(receiver) -> parcel => visitor.take(parcel.ok()),
                default(patience) => {}
            },
        }
    })
}
