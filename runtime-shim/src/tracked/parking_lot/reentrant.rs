use std::cell::{Cell, UnsafeCell};
use std::marker::PhantomData;
use std::mem::{ManuallyDrop, MaybeUninit};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use ::parking_lot::lock_api::{GetThreadId as _, RawMutex as _};
use ::parking_lot::{RawMutex, RawThreadId};
use foresee_runtime::track::{Hold, LockTag};

use super::section::{Deadline, MUTEX, Section};

/// A tracked `parking_lot::ReentrantMutex`. Only the outermost section counts.
pub struct ReentrantMutex<T: ?Sized> {
    tag: LockTag,
    raw: RawMutex,
    owner: Owner,
    data: UnsafeCell<T>,
}

/// Only the thread that `thread` names touches the rest.
struct Owner {
    thread: AtomicUsize,
    depth: Cell<usize>,
    /// Set while `depth` is above zero. It borrows the mutex, as each guard does.
    section: UnsafeCell<MaybeUninit<Section<'static, RawMutex>>>,
}

// SAFETY: a mutex can move only while it has no guard, when the section is unset or leaked.
unsafe impl Send for Owner {}
// SAFETY: the lock gives the value, and the owner's fields, to one thread at a time.
unsafe impl<T: ?Sized + Send> Sync for ReentrantMutex<T> {}

/// One level of the owner's section.
pub(super) struct Level<'a>(&'a Owner, PhantomData<*const ()>);

impl<T> ReentrantMutex<T> {
    /// An unlocked mutex around `value`.
    #[track_caller]
    pub const fn new(value: T) -> Self {
        let section = UnsafeCell::new(MaybeUninit::uninit());
        let owner = Owner { thread: AtomicUsize::new(0), depth: Cell::new(0), section };
        Self { tag: LockTag::new::<Self>(), raw: RawMutex::INIT, owner, data: UnsafeCell::new(value) }
    }
}

impl<T: ?Sized> ReentrantMutex<T> {
    locking!(ReentrantMutexGuard by attempt(): lock, try_lock, try_lock_for, try_lock_until);

    /// Whether this thread holds the lock.
    pub fn is_owned_by_current_thread(&self) -> bool {
        self.owner.thread.load(Relaxed) == RawThreadId.nonzero_thread_id().get()
    }

    #[track_caller]
    fn attempt(&self, deadline: Deadline) -> Option<ReentrantMutexGuard<'_, T>> {
        let owner = &self.owner;
        let section = if self.is_owned_by_current_thread() {
            // SAFETY: this thread set it. A leaked guard may have let the mutex move since, so it is pointed here again.
            let hold = unsafe { owner.section.get().read().assume_init() }.into_hold().moved_to(&self.tag);
            Section::new(&MUTEX, &self.raw, hold)
        } else {
            Section::try_lock(&MUTEX, &self.tag, &self.raw, deadline)?
        };
        owner.thread.store(RawThreadId.nonzero_thread_id().get(), Relaxed);
        owner.depth.set(owner.depth.get().checked_add(1).expect("ReentrantMutex lock count overflow"));
        // SAFETY: this thread is the owner, and the section is used only through guards, which borrow the mutex.
        unsafe { owner.section.get().cast::<Section<'_, RawMutex>>().write(section) };
        Some(ReentrantMutexGuard { section: Level(owner, PhantomData), lock: self })
    }
}

impl Level<'_> {
    fn hold(&self) -> &Hold<'_> {
        // SAFETY: the section is set while there is a level. The caller is done with it before it locks again.
        unsafe { (*self.0.section.get()).assume_init_ref() }.hold()
    }

    fn unlock_fair(self) {
        ManuallyDrop::new(self).leave().into_iter().for_each(Section::unlock_fair);
    }

    /// Gives the section if this was the last level.
    fn leave(&self) -> Option<Section<'static, RawMutex>> {
        self.0.depth.update(|depth| depth - 1);
        (self.0.depth.get() == 0).then(|| {
            self.0.thread.store(0, Relaxed);
            // SAFETY: the section was set, and the lock is held until it is dropped.
            unsafe { self.0.section.get().read().assume_init() }
        })
    }
}

impl Drop for Level<'_> {
    fn drop(&mut self) {
        self.leave();
    }
}

lock!(ReentrantMutex, const_reentrant_mutex, try_lock, Shared);
guards!(ReentrantMutexGuard and MappedReentrantMutexGuard of ReentrantMutex as remutex in Level<'a>);
