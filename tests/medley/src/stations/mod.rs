//! The things that threads share. Each has several *ways* to be used, and a visit takes one.

mod channels;
mod couriers;
mod lock_api;
mod owners;
mod partners;
mod spinning;
mod std_locks;
mod tasks;

use std::sync::{Arc, Mutex};

use crate::visitor::Visitor;
pub use couriers::wait_for_couriers;

pub type Station = Box<dyn Fn(&mut Visitor) + Send + Sync>;
pub type Maker = fn() -> Station;
type Named = &'static [(&'static str, Maker)];

pub fn all() -> impl Iterator<Item = (&'static str, Maker)> {
    let (older, newer) = (lock_api::older::ALL, lock_api::newer::ALL);
    [
        std_locks::ALL,
        older,
        newer,
        lock_api::ALL,
        spinning::ALL,
        channels::ALL,
        couriers::ALL,
        owners::ALL,
        partners::ALL,
        tasks::ALL,
    ]
    .concat()
    .into_iter()
}

/// A station that is now and then replaced, so that the old one is freed by whoever leaves it last.
pub fn renewed(make: Maker) -> Station {
    let current = Mutex::new(Arc::new(make()));
    Box::new(move |visitor| {
        let fresh = (visitor.dice.u8(..8) == 0).then(|| Arc::new(make()));
        let mut current = current.lock().unwrap();
        let station = current.clone();
        fresh.into_iter().for_each(|fresh| *current = fresh);
        drop(current);
        station(visitor);
    })
}
