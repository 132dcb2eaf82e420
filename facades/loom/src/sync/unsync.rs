//! Making an atomic's `unsync_load` race with its stores, though neither races with its own kind.
//!
//! Each thread gets a cell for its stores and one for its loads. It writes its own, and reads all of the other kind.

use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, ThreadId};

use foresee::cell::Shared;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Use {
    Store,
    UnsyncLoad,
}

type Marks = Vec<((ThreadId, Use), Arc<Shared<()>>)>;

#[derive(Debug, Default)]
pub(super) struct Uses(Mutex<Marks>);

impl Uses {
    #[track_caller]
    pub fn note(&self, kind: Use) {
        let (key, mut marks) = ((thread::current().id(), kind), self.0.lock().unwrap_or_else(PoisonError::into_inner));
        if marks.iter().all(|(it, _)| *it != key) {
            marks.push((key, Arc::new(Shared::new(()))));
        }
        let marks = { marks }.clone();
        for (it, cell) in marks {
            if it == key {
                cell.set(());
            } else if it.1 != kind {
                cell.get();
            }
        }
    }
}
