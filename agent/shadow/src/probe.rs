//! What the hooks can ask of the shadow before they take up their thread's state.

use std::ops::Range;

use crate::map::{Leaf, PAGE_SPAN, words};
use crate::record::{Kind, Stamp};
#[cfg(doc)]
use crate::thread::Thread;
use crate::word::Word;

/// The shadow around an address.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Probe<'a>(pub(crate) &'a Leaf);

impl<'a> Probe<'a> {
    /// The shadow of the word that an address is in.
    #[inline(always)]
    pub fn word(self, address: usize) -> &'a Word {
        self.0.word(address)
    }

    /// The same, if any thread can record an access in it straight away. If not, only [`Thread::access`] can.
    #[inline(always)]
    pub fn open_word(self, address: usize) -> Option<&'a Word> {
        self.0.page(address).is_open().then(|| self.word(address))
    }

    /// Whether that is so for all of a range, which then lies in one page.
    #[inline(always)]
    pub fn is_open(self, address: usize, size: usize) -> bool {
        size <= PAGE_SPAN - address % PAGE_SPAN && self.0.page(address).is_open()
    }

    /// The shadow of a range of whole words that lies in one page.
    #[inline(always)]
    pub fn words(self, address: usize, size: usize) -> &'a [Word] {
        &self.0.words_of_page(address)[address % PAGE_SPAN / 8..][..size / 8]
    }

    /// The same as [`Self::has_all`], for a range that [is open](Self::is_open).
    #[inline(always)]
    pub fn has_all_open(self, stamp: Stamp, kind: Kind, range: Range<usize>) -> bool {
        words(range).all(|(address, bytes)| self.word(address).has(stamp, kind, bytes))
    }

    /// Whether a thread has made an access to a range that it reaches already since its time last moved.
    #[inline(always)]
    pub fn has_all(self, stamp: Stamp, kind: Kind, range: Range<usize>) -> bool {
        words(range).all(|(address, bytes)| self.0.is_repeat(stamp, kind, address, bytes))
    }

    /// Whether an access there may [continue a scan](Thread::continue_scan).
    #[inline(always)]
    pub fn is_coarse(self, address: usize) -> bool {
        self.0.page(address).is_coarse()
    }

    /// Whether some thread [defers](Thread::defer) its accesses there.
    #[inline(always)]
    pub fn is_deferred(self, address: usize) -> bool {
        self.0.page(address).owner().is_some()
    }
}
