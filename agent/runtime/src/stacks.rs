//! True call stacks at the price of a lookup.
//!
//! Unwinding takes microseconds. A thread keeps each stack by its site and stack pointer, with the place of each
//! return address. If those places still hold the same addresses, it is the same stack.

use std::ffi::CStr;
use std::panic::Location;
use std::rc::Rc;

use foresee_analysis::{ContextId, Op};
use rustc_hash::FxHashMap;
use tracing::Metadata;

use crate::channel::{self, Control};
use crate::contexts::{self, RawContext};
use crate::local::Hook;
use crate::{process, symbols};

const DEPTH_LIMIT: usize = 128;
/// Stacks kept for one site and stack pointer, and in all.
const WAYS: usize = 16;
const STACK_LIMIT: usize = 4096;
const RECENT: usize = 32;

pub(crate) type Site = &'static Location<'static>;

#[derive(Default)]
pub(crate) struct StackCache {
    /// Spares most calls the hash table.
    recent: [Option<Rc<Stack>>; RECENT],
    /// The latest hit comes first.
    stacks: FxHashMap<Key, Vec<Rc<Stack>>>,
    count: usize,
    origins: FxHashMap<usize, ContextId>,
}

/// Addresses, which are zero for what is missing.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Key {
    site: usize,
    top: usize,
    span: usize,
}

impl Key {
    #[inline(always)]
    fn new(site: Option<Site>, top: usize, span: Option<&'static Metadata<'static>>) -> Self {
        Self { site: address(site), top, span: address(span) }
    }

    #[inline(always)]
    fn hint(self) -> usize {
        (self.site ^ self.top) / align_of::<Location>() % RECENT
    }
}

struct Stack {
    key: Key,
    /// The address of each return address, and its value. Innermost first.
    returns: Box<[(usize, usize)]>,
    place: Place,
}

/// Where a thread is.
#[derive(Clone, Copy)]
pub(crate) struct Place {
    pub context: ContextId,
    pub traits: symbols::Traits,
}

impl Stack {
    #[inline]
    fn is_current(&self) -> bool {
        // SAFETY: the stack pointer is the same as it was, and each frame that matches has the size that it had.
        // So every address up to the first mismatch lies in a live frame of this thread.
        let read = |slot: usize| unsafe { std::ptr::with_exposed_provenance::<usize>(slot).read_volatile() };
        self.returns.iter().all(|&(slot, address)| read(slot) == address)
    }
}

impl Hook {
    /// The context of an operation that a report can show, with its span.
    #[inline]
    pub fn context(&self, site: Site) -> ContextId {
        let span = tracing::dispatcher::has_been_set().then(current_span).flatten();
        self.follow_other_owners(self.place(Some(site), span))
    }

    /// The context of an operation that only synchronises.
    #[inline]
    pub fn plain_context(&self, site: Site) -> ContextId {
        self.follow_other_owners(self.place(Some(site), None))
    }

    /// std's `Arc` orders its destructor after every other owner, with atomics that are not seen.
    #[inline]
    pub fn follow_other_owners(&self, place: Place) -> ContextId {
        if place.traits.in_last_arc_drop {
            self.send(Op::MaybeAfterAll, ContextId::NONE);
        }
        place.context
    }

    /// The context of an object made at `site`.
    pub fn origin(&self, site: Site) -> ContextId {
        self.with_cache(|cache| {
            let raw = || contexts::intern(RawContext { site: Some(site), ..RawContext::default() });
            *cache.origins.entry(std::ptr::from_ref(site).addr()).or_insert_with(raw)
        })
    }

    #[inline(never)]
    pub fn place(&self, site: Option<Site>, span: Option<&'static Metadata<'static>>) -> Place {
        let marker = 0_u8;
        let key = Key::new(site, std::hint::black_box(&raw const marker).addr(), span);
        let cache = self.local().stacks.take();
        let recent = cache.as_ref().and_then(|cache| cache.recent[key.hint()].as_ref());
        let place = recent.filter(|stack| stack.key == key && stack.is_current()).map(|stack| stack.place);
        self.local().stacks.set(cache);
        place.unwrap_or_else(|| self.look_up(site, key.top, span))
    }

    #[inline(never)]
    fn look_up(&self, site: Option<Site>, top: usize, span: Option<&'static Metadata<'static>>) -> Place {
        let key = Key::new(site, top, span);
        self.with_cache(|cache| {
            if let Some(stacks) = cache.stacks.get_mut(&key)
                && let Some(hit) = stacks.iter().position(|stack| stack.is_current())
            {
                stacks.swap(0, hit);
                return cache.recent[key.hint()].insert(stacks[0].clone()).place;
            }
            self.introduce();
            cache.unwind(key, site, span)
        })
    }

    #[inline]
    fn with_cache<R>(&self, action: impl FnOnce(&mut StackCache) -> R) -> R {
        let mut cache = self.local().stacks.take().unwrap_or_default();
        let result = action(&mut cache);
        self.local().stacks.set(Some(cache));
        result
    }

    /// Tells the agent the thread's name, once it has one.
    #[cold]
    fn introduce(&self) {
        let Some(inherited) = self.local().unnamed.get() else { return };
        let own = process::thread_name();
        let name = match CStr::from_bytes_until_nul(&own).map(CStr::to_string_lossy) {
            _ if process::is_main_thread() => "main".to_owned(),
            // std's handle has the whole name, but asking for it is safe only after std has named the thread.
            Ok(name) if own != inherited && name.len() >= 15 => {
                std::thread::current().name().unwrap_or(&name).to_owned()
            }
            Ok(name) if own != inherited => name.into_owned(),
            _ => return,
        };
        self.local().unnamed.take();
        channel::control(Control::Name(self.thread, name));
    }
}

#[inline]
fn address<T>(value: Option<&T>) -> usize {
    value.map_or(0, |value| std::ptr::from_ref(value).addr())
}

fn current_span() -> Option<&'static Metadata<'static>> {
    tracing::dispatcher::get_default(|dispatch| dispatch.current_span().metadata())
}

impl StackCache {
    #[cold]
    fn unwind(&mut self, key: Key, site: Option<Site>, span: Option<&'static Metadata<'static>>) -> Place {
        let (mut frames, mut callee) = (Vec::with_capacity(32), key.top);
        // SAFETY: the system's unwinder is thread-safe. The crate's lock would make this wait for symbols to load.
        unsafe {
            backtrace::trace_unsynchronized(|frame| {
                let (sp, ip) = (frame.sp().expose_provenance(), frame.ip().addr());
                if ip != 0 && (sp > key.top || sp == 0) {
                    frames.push((return_slot(std::mem::replace(&mut callee, sp), sp, ip), ip));
                }
                frames.len() < DEPTH_LIMIT
            });
        }
        let addresses: Box<[usize]> = frames.iter().map(|&(_, ip)| ip).collect();
        let traits = symbols::traits(&addresses);
        let label = span.map(|span| span.name().into());
        let place =
            Place { context: contexts::intern(RawContext { site, addresses, label, ..RawContext::default() }), traits };

        if let Some(returns) = frames.into_iter().map(|(slot, ip)| Some((slot?, ip))).collect() {
            if self.count == STACK_LIMIT {
                self.stacks.clear();
                self.count = 0;
            }
            let stacks = self.stacks.entry(key).or_default();
            stacks.truncate(WAYS - 1);
            stacks.insert(0, Rc::new(Stack { key, returns, place }));
            self.count += 1;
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
