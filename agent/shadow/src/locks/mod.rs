//! Turning the atomics of known locks into acquires and releases.
//!
//! Seen as bare atomics, each section reads from the last, and nothing can be reordered. That is sound, so it is what
//! happens to a lock that is not recognised. A recognised lock's own accesses take no edges from each other, and the
//! stream gets its sections instead. Happens-before always comes from the atomics themselves.

mod api;
mod handlers;
mod once;
mod unseen;
mod values;
mod words;

use std::sync::atomic::Ordering::Relaxed;

use foresee_analysis::{Class, ContextId, Mode, Moment, ObjectId, Op};

use crate::record::Tag;
use crate::thread::{Host, Thread};
pub use api::Call;
use api::{Ongoing, Owned, Recent};
pub use handlers::Interrupted;
use unseen::Told;
pub(crate) use values::Usage;
pub(crate) use words::{Boundary, Change};

/// A guard that was sent away or leaked stays in its thread's list, so the list needs a bound.
const HELD_LIMIT: usize = 64;

/// An atomic that is known to be a lock.
pub(crate) struct Lock {
    pub id: ObjectId,
    design: Design,
    sections: Sections,
    /// The stream knows where it lies. It does not if only the first thread has used it, while that was alone.
    is_described: bool,
}

/// How a lock's operations are told.
#[repr(u8)]
enum Design {
    /// By the values of std's word.
    Mutex,
    RwLock,
    /// By the calls of lock_api's traits. Its sections, and whether it is described, are kept there instead.
    Api(Owned),
    /// By the values that the word has had.
    Values,
    /// As a `Once`, whose initialiser ended at this moment.
    Once(Moment),
}

/// How many sections of a lock are open in the stream, if they are shared ones.
#[derive(Clone, Copy, Default, PartialEq)]
struct Sections(u32);

#[derive(Clone, Copy)]
struct Section {
    lock: ObjectId,
    mode: Mode,
    address: usize,
    context: ContextId,
}

/// What a thread is doing with locks.
#[derive(Default)]
pub(crate) struct Locks {
    held: Vec<Section>,
    /// The tag of the last of those.
    pub latest: Tag,
    /// The section that it will wait for if need be, and whether the stream knows.
    wanted: Option<(Section, bool)>,
    call: Option<Ongoing>,
    /// That call must [mark](Thread::mark_wait) its lock, as soon as the thread has no word locked.
    pub owes_mark: bool,
    told: Told,
    recent: Recent,
}

impl Locks {
    /// Whether an access with this tag was made under a lock that keeps it out now.
    #[inline(always)]
    pub fn excludes(&self, tag: Tag) -> bool {
        tag.is_held() && (self.latest.excludes(tag) || self.held.len() > 1 && self.any_excludes(tag))
    }

    #[inline(never)]
    fn any_excludes(&self, tag: Tag) -> bool {
        self.held.iter().any(|held| Tag::holding(held.lock, held.mode).excludes(tag))
    }

    pub fn forget(&mut self, lock: ObjectId) {
        while self.remove(lock) {}
    }

    #[inline(always)]
    fn add(&mut self, section: Section) {
        if self.held.len() == HELD_LIMIT {
            std::hint::cold_path();
            self.held.remove(0);
        }
        self.held.push(section);
        self.told = Told::Nothing;
        self.latest = Tag::holding(section.lock, section.mode);
    }

    fn remove(&mut self, lock: ObjectId) -> bool {
        let Some(at) = self.held.iter().rposition(|held| held.lock == lock) else { return false };
        if at + 1 == self.held.len() {
            self.held.truncate(at);
        } else {
            self.held.remove(at);
        }
        self.latest = self.held.last().map_or(Tag::NONE, |held| Tag::holding(held.lock, held.mode));
        true
    }
}

impl Lock {
    pub fn is_api(&self) -> bool {
        matches!(self.design, Design::Api(_))
    }
}

impl Sections {
    const NONE: Self = Self(0);
    const WRITER: Self = Self(u32::MAX);

    fn has_writer(self) -> bool {
        self == Self::WRITER
    }

    /// Opens one, unless one is open that excludes it.
    fn open(&mut self, mode: Mode) -> bool {
        let opened = match mode {
            Mode::Exclusive => (*self == Self::NONE).then_some(Self::WRITER),
            Mode::Shared => self.0.checked_add(1).map(Self),
        };
        opened.map(|opened| *self = opened).is_some()
    }

    /// Closes one, if any is open.
    fn close(&mut self) -> bool {
        let rest = if self.has_writer() { Some(Self::NONE) } else { self.0.checked_sub(1).map(Self) };
        rest.map(|rest| *self = rest).is_some()
    }
}

impl<H: Host> Thread<H> {
    /// Whether it holds any lock that was recognised.
    pub fn holds_a_lock(&self) -> bool {
        !self.locks.held.is_empty()
    }

    /// Whether it holds the lock at an address.
    pub fn holds(&self, address: usize) -> bool {
        self.locks.held.iter().any(|held| held.address == address)
    }

    /// Whether it has begun to take one.
    pub fn wants_a_lock(&self) -> bool {
        self.locks.wanted.is_some()
    }

    /// Says that the thread is about to sleep. Returns whether that is for a lock.
    pub fn block(&mut self) -> bool {
        if let Some((_, false)) = self.locks.wanted {
            // Even a thread that is alone can wait for a lock that it holds.
            self.announce();
            self.request();
        }
        self.locks.wanted.is_some() || self.locks.call.is_some()
    }

    fn new_lock(&mut self, design: Design, address: usize) -> Lock {
        let mut lock = Lock { id: self.new_lock_id(), design, sections: Sections::NONE, is_described: false };
        self.introduce(&mut lock, address);
        lock
    }

    fn new_lock_id(&self) -> ObjectId {
        ObjectId::new(Class::Lock, self.shadow.locks_made.fetch_add(1, Relaxed) + 1)
    }

    /// Comes before each use of a lock.
    #[inline(always)]
    fn introduce(&mut self, lock: &mut Lock, address: usize) {
        if !lock.is_described && self.is_announced() {
            lock.is_described = true;
            self.describe(lock.id, address);
        }
    }

    #[inline(never)]
    fn describe(&mut self, lock: ObjectId, address: usize) {
        self.send(Op::Describe(lock), self.host.locate(address).0);
    }

    /// Tells the stream of the sections that began before it did.
    pub(crate) fn announce_locks(&mut self) {
        for held in self.locks.held.clone() {
            self.describe(held.lock, held.address);
            self.send(Op::TryAcquire(held.lock, held.mode), held.context);
        }
    }

    fn request(&mut self) {
        if self.is_announced()
            && let Some((section, is_sent @ false)) = &mut self.locks.wanted
        {
            *is_sent = true;
            let Section { lock, mode, context, .. } = *section;
            self.cover_gaps();
            self.send(Op::Request(lock, mode), context);
        }
    }

    #[inline(always)]
    fn acquire(&mut self, section: Section, would_wait: bool) {
        let Section { lock, mode, context, .. } = section;
        self.cover_gaps();
        self.locks.wanted = None;
        self.locks.add(section);
        self.update_tag();
        self.send_inline(if would_wait { Op::Acquire(lock, mode) } else { Op::TryAcquire(lock, mode) }, context);
    }

    #[inline(never)]
    fn release(&mut self, lock: ObjectId) {
        self.locks.remove(lock);
        self.update_tag();
        self.send_inline(Op::Release(lock), ContextId::NONE);
    }

    /// The stream has a downgrade or an upgrade as a release and an acquire, and no witness may put a writer between.
    ///
    /// ```text
    /// T1  write-lock  downgrade  write x  unlock
    /// T2                                          write-lock  downgrade  read x
    /// ```
    ///
    /// With T1's first section in T2's gap, the two would race. So all that is earlier stays before the release, and
    /// the caller leaves an access after the acquire, for later sections to follow.
    fn before_change_of_mode(&mut self) {
        self.send(Op::MaybeAfterAll, ContextId::NONE);
    }

    /// Accesses that had no shadow gave no edges, so a cycle of locks might be predicted that they rule out.
    fn cover_gaps(&mut self) {
        if self.shadow.has_gaps.load(Relaxed) && self.holds_a_lock() {
            self.send(Op::MaybeAfterAll, ContextId::NONE);
        }
    }
}
