//! True call stacks at the price of a lookup.
//!
//! Unwinding takes microseconds. A thread keeps each stack by its site and stack pointer, with the place of each
//! return address. If those places still hold the same addresses, it is the same stack.

use std::panic::Location;
use std::rc::Rc;

use foresee_analysis::ContextId;
use rustc_hash::FxHashMap;
use tracing::Metadata;

use super::symbols;
use crate::common::contexts::{self, Caller, RawContext};

/// The most frames in a report, and the most that are searched for the last `Arc`'s destructor.
const DEPTH_LIMIT: usize = 128;
const SEARCH_LIMIT: usize = 2048;
/// Stacks kept for one site and stack pointer, and in all.
const WAYS: usize = 16;
const STACK_LIMIT: usize = 4096;
const RECENT: usize = 32;

#[derive(Default)]
pub(crate) struct StackCache {
    /// Spares most calls the hash table.
    pub recent: [Option<Rc<Stack>>; RECENT],
    /// The latest hit comes first.
    pub stacks: FxHashMap<Key, Vec<Rc<Stack>>>,
    count: usize,
    /// By the addresses of a site and of a type's name, or of a static alone.
    pub origins: FxHashMap<(Option<*const Location<'static>>, Option<*const u8>), ContextId>,
}

/// Addresses, which are zero for what is missing.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Key {
    site: usize,
    pub top: usize,
    span: usize,
}

impl Key {
    #[inline(always)]
    pub fn new(site: Option<Caller>, top: usize, span: Option<&'static Metadata<'static>>) -> Self {
        Self { site: address(site), top, span: address(span) }
    }

    #[inline(always)]
    pub fn hint(self) -> usize {
        (self.site ^ self.top) / align_of::<Location>() % RECENT
    }
}

pub(crate) struct Stack {
    pub key: Key,
    /// The address of each return address, and its value. Innermost first.
    returns: Box<[(usize, usize)]>,
    pub place: Place,
}

/// Where a thread is.
#[derive(Clone, Copy)]
pub(crate) struct Place {
    pub context: ContextId,
    pub traits: symbols::Traits,
}

impl Stack {
    #[inline]
    pub fn is_current(&self) -> bool {
        // SAFETY: the stack pointer is the same as it was, and each frame that matches has the size that it had.
        // So every address up to the first mismatch lies in a live frame of this thread.
        let read = |slot: usize| unsafe { std::ptr::with_exposed_provenance::<usize>(slot).read_volatile() };
        self.returns.iter().all(|&(slot, address)| read(slot) == address)
    }
}

#[inline]
fn address<T>(value: Option<&T>) -> usize {
    value.map_or(0, |value| std::ptr::from_ref(value).addr())
}

impl StackCache {
    #[cold]
    pub fn unwind(&mut self, key: Key, site: Option<Caller>, span: Option<&'static Metadata<'static>>) -> Place {
        let (mut frames, mut callee) = (Vec::with_capacity(32), key.top);
        // SAFETY: the system's unwinder is thread-safe. The crate's lock would make this wait for symbols to load.
        unsafe {
            backtrace::trace_unsynchronized(|frame| {
                let (sp, ip) = (frame.sp().expose_provenance(), frame.ip().addr());
                if ip != 0 && (sp > key.top || sp == 0) {
                    frames.push((return_slot(std::mem::replace(&mut callee, sp), sp, ip), ip));
                }
                frames.len() < SEARCH_LIMIT
            });
        }
        let addresses = Vec::from_iter(frames.iter().map(|&(_, ip)| ip));
        let mut traits = symbols::traits(&addresses);
        traits.in_last_arc_drop |= frames.len() == SEARCH_LIMIT;
        let (addresses, weight) = (addresses[..frames.len().min(DEPTH_LIMIT)].into(), 1 + frames.len() / DEPTH_LIMIT);
        let label = span.map(|span| span.name().into());
        let place =
            Place { context: contexts::intern(RawContext { site, addresses, label, ..RawContext::default() }), traits };

        if let Some(returns) = frames.into_iter().map(|(slot, ip)| Some((slot?, ip))).collect() {
            if self.count >= STACK_LIMIT {
                self.stacks.clear();
                self.count = 0;
            }
            let stacks = self.stacks.entry(key).or_default();
            stacks.truncate(WAYS - 1);
            stacks.insert(0, Rc::new(Stack { key, returns, place }));
            self.count += weight;
        }
        place
    }
}

/// Where the call that returns to `ip` left that address, if it is where x86-64 leaves it.
///
/// Other processors, and signal frames, give `None`, and such a stack is unwound every time.
fn return_slot(callee_sp: usize, sp: usize, ip: usize) -> Option<usize> {
    let slot = sp.checked_sub(size_of::<usize>()).filter(|&slot| cfg!(target_arch = "x86_64") && slot >= callee_sp)?;
    // SAFETY: the slot lies just below a live frame, and within the frame that it called.
    (unsafe { std::ptr::with_exposed_provenance::<usize>(slot).read_volatile() } == ip).then_some(slot)
}
