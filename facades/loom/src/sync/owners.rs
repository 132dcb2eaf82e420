//! How many owners each `Arc` of a model has, since one that outlives its run fails it.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::execution::{self, Execution};

/// By the value's address. std's own count would not do: two threads can each see the other's share as they leave.
type Table = BTreeMap<usize, (usize, Arc<Execution>)>;

fn table() -> MutexGuard<'static, Table> {
    static TABLE: Mutex<Table> = Mutex::new(BTreeMap::new());
    TABLE.lock().unwrap_or_else(PoisonError::into_inner)
}

pub(super) fn first(address: usize) {
    let Some(execution) = execution::current() else { return };
    let mut table = table();
    let (owners, execution) = table.entry(address).or_insert((0, execution));
    execution.arcs.fetch_add((*owners == 0).into(), Relaxed);
    *owners += 1;
}

pub(super) fn add(address: usize) {
    table().entry(address).and_modify(|(owners, _)| *owners += 1);
}

pub(super) fn remove(address: usize) {
    let mut table = table();
    let Some((owners, execution)) = table.get_mut(&address) else { return };
    *owners -= 1;
    if *owners == 0 {
        execution.arcs.fetch_sub(1, Relaxed);
        table.remove(&address);
    }
}
