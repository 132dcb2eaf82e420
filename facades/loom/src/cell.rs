use std::cmp::Ordering;

#[derive(Debug)]
pub struct UnsafeCell<T: ?Sized>(foresee::cell::UnsafeCell<T>);

/// A read, which is reported again at each use.
#[derive(Debug)]
pub struct ConstPtr<T: ?Sized>(*const UnsafeCell<T>);

/// A write, which is reported again at each use.
#[derive(Debug)]
pub struct MutPtr<T: ?Sized>(*const UnsafeCell<T>);

impl<T> UnsafeCell<T> {
    #[track_caller]
    pub fn new(value: T) -> Self {
        Self(foresee::cell::UnsafeCell::new(value))
    }

    pub fn into_inner(self) -> T {
        self.0.into_inner()
    }
}

/// An access lasts as long as its closure, which may release on the way. So it is reported at both ends.
impl<T: ?Sized> UnsafeCell<T> {
    #[track_caller]
    pub fn with<F: FnOnce(*const T) -> R, R>(&self, read: F) -> R {
        let result = self.0.with(read);
        self.0.with(|_| ());
        result
    }

    /// Existing code may look at the old value in any way, so the closure always counts as learning it.
    #[track_caller]
    pub fn with_mut<F: FnOnce(*mut T) -> R, R>(&self, write: F) -> R {
        let result = write(self.0.with_mut(|pointer| pointer));
        self.0.with_mut(|pointer| pointer);
        result
    }

    #[track_caller]
    pub fn get(&self) -> ConstPtr<T> {
        self.with(|_| ConstPtr(self))
    }

    #[track_caller]
    pub fn get_mut(&self) -> MutPtr<T> {
        self.with_mut(|_| MutPtr(self))
    }
}

impl<T: ?Sized> ConstPtr<T> {
    #[track_caller]
    pub unsafe fn deref(&self) -> &T {
        // SAFETY: the caller promises that the value may be read.
        self.with(|value| unsafe { &*value })
    }

    #[track_caller]
    pub fn with<F: FnOnce(*const T) -> R, R>(&self, read: F) -> R {
        // SAFETY: a pointer is used only while its cell lives.
        unsafe { &*self.0 }.with(read)
    }
}

impl<T: ?Sized> MutPtr<T> {
    #[track_caller]
    #[expect(clippy::mut_from_ref, reason = "as in loom")]
    pub unsafe fn deref(&self) -> &mut T {
        // SAFETY: the caller promises that the value may be written.
        self.with(|value| unsafe { &mut *value })
    }

    #[track_caller]
    pub fn with<F: FnOnce(*mut T) -> R, R>(&self, write: F) -> R {
        // SAFETY: a pointer is used only while its cell lives.
        unsafe { &*self.0 }.with_mut(write)
    }
}

#[derive(Debug)]
pub struct Cell<T>(UnsafeCell<T>);

impl<T> Cell<T> {
    #[track_caller]
    pub fn new(value: T) -> Self {
        Self(UnsafeCell::new(value))
    }

    #[track_caller]
    pub fn get(&self) -> T
    where
        T: Copy,
    {
        // SAFETY: the cell is not `Sync`, and lends no reference.
        self.0.with(|value| unsafe { *value })
    }

    #[track_caller]
    pub fn set(&self, value: T) {
        drop(self.replace(value));
    }

    #[track_caller]
    pub fn replace(&self, value: T) -> T {
        // SAFETY: the cell is not `Sync`, and lends no reference.
        self.0.with_mut(|old| unsafe { old.replace(value) })
    }

    #[track_caller]
    pub fn swap(&self, other: &Self) {
        let (mine, theirs) = (self.0.with_mut(|value| value), other.0.with_mut(|value| value));
        // SAFETY: as above, and `ptr::swap` allows the two to be the same.
        unsafe { std::ptr::swap(mine, theirs) };
    }

    #[track_caller]
    pub fn take(&self) -> T
    where
        T: Default,
    {
        self.replace(T::default())
    }

    pub fn into_inner(self) -> T {
        self.0.into_inner()
    }
}

crate::from_values!(UnsafeCell, Cell);

impl<T: Copy> Clone for Cell<T> {
    #[track_caller]
    fn clone(&self) -> Self {
        Self::new(self.get())
    }
}

impl<T: Copy + PartialEq> PartialEq for Cell<T> {
    fn eq(&self, other: &Self) -> bool {
        self.get() == other.get()
    }
}

impl<T: Copy + Eq> Eq for Cell<T> {}

impl<T: Copy + PartialOrd> PartialOrd for Cell<T> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        self.get().partial_cmp(&other.get())
    }
}

impl<T: Copy + Ord> Ord for Cell<T> {
    fn cmp(&self, other: &Self) -> Ordering {
        self.get().cmp(&other.get())
    }
}
