//! Which addresses are the code of a library that has no hooks.

use std::ptr::{self, null_mut};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicPtr, AtomicUsize};

use foresee_runtime::embedding::Module;

use crate::abi::{LINKED_SPANS, is_system_library};

/// The code of the executable, the system's libraries and those with hooks. One that finds no room is taken to have none.
///
/// Only the loader's calls change it, and those come one at a time.
static KNOWN: [Known; 64] = [const { Known::new() }; _];
static KNOWN_USED: AtomicUsize = AtomicUsize::new(0);

/// The command fills it in once the executable is linked, so it must be in the file.
#[unsafe(export_name = "foresee_linked_code")]
#[unsafe(link_section = ".data.foresee")]
static OF_EXECUTABLE: Linked =
    Linked { count: AtomicUsize::new(0), spans: [const { [const { AtomicUsize::new(0) }; 2] }; _] };

/// The C code that is linked into a module, if any of that has atomics.
#[repr(C)]
pub struct Linked {
    count: AtomicUsize,
    /// Where each stretch starts and ends, in order, counted from the module's base.
    spans: [[AtomicUsize; 2]; LINKED_SPANS],
}

impl Linked {
    fn contains(&self, offset: usize) -> bool {
        let spans = &self.spans[..self.count.load(Relaxed)];
        let next = spans.get(spans.partition_point(|[_, end]| end.load(Relaxed) <= offset));
        next.is_some_and(|[start, _]| start.load(Relaxed) <= offset)
    }
}

/// A segment of code whose calls order nothing in themselves, but for those of its [`Linked`] code.
struct Known {
    start: AtomicUsize,
    /// Zero if the place is free.
    length: AtomicUsize,
    base: AtomicUsize,
    /// Null for one of the system's libraries.
    linked: AtomicPtr<Linked>,
}

impl Known {
    const fn new() -> Self {
        let [start, length, base] = [const { AtomicUsize::new(0) }; _];
        Self { start, length, base, linked: AtomicPtr::new(null_mut()) }
    }

    #[inline(always)]
    fn contains(&self, address: usize) -> bool {
        let length = self.length.load(Acquire);
        address.wrapping_sub(self.start.load(Relaxed)) < length
    }

    #[inline(always)]
    fn at(address: usize) -> Option<&'static Self> {
        KNOWN.iter().take(KNOWN_USED.load(Relaxed)).find(|known| known.contains(address))
    }

    fn has_linked(&self, address: usize) -> bool {
        // SAFETY: the table lies in the module, which stays while a thread is calling it or has been called by it.
        let linked = unsafe { self.linked.load(Relaxed).as_ref() };
        linked.is_some_and(|linked| linked.contains(address.wrapping_sub(self.base.load(Relaxed))))
    }
}

/// Comes at the start of the process.
pub fn find(executable: Module<'_>) {
    add_known(executable, Some(&OF_EXECUTABLE));
    Module::find_map(|module| {
        if is_system_library(module.file_name()) {
            add_known(module, None);
        }
        None::<()>
    });
}

/// Notes a module that is the system's or has hooks. `linked` lies in it.
///
/// Each segment is noted by itself, since any other module may be loaded into the gap between two.
pub fn add_known(module: Module<'_>, linked: Option<&Linked>) {
    let free = KNOWN.iter().enumerate().filter(|(_, known)| known.length.load(Relaxed) == 0);
    for (code, (index, known)) in module.code().zip(free) {
        known.start.store(code.start, Relaxed);
        known.base.store(module.base, Relaxed);
        known.linked.store(linked.map_or(ptr::null(), ptr::from_ref).cast_mut(), Relaxed);
        known.length.store(code.len(), Release);
        KNOWN_USED.fetch_max(index + 1, Relaxed);
    }
}

/// Forgets the module that has code at an address. Any other may be loaded there next.
pub fn remove_known(address: usize) {
    let Some(base) = Known::at(address).map(|known| known.base.load(Relaxed)) else { return };
    KNOWN.iter().filter(|known| known.base.load(Relaxed) == base).for_each(|known| known.length.store(0, Relaxed));
}

/// Whether it is the code of the C library, or of another of the system's.
pub fn is_of_system(address: usize) -> bool {
    Known::at(address).is_some_and(|known| known.linked.load(Relaxed).is_null())
}

/// Code that was made at run time counts too.
#[inline(always)]
pub fn is_of_library(address: usize) -> bool {
    let is_executable_and_all_rust = KNOWN[0].contains(address) && OF_EXECUTABLE.count.load(Relaxed) == 0;
    !is_executable_and_all_rust && look_up(address)
}

#[inline(never)]
extern "C" fn look_up(address: usize) -> bool {
    Known::at(address).is_none_or(|known| known.has_linked(address))
}
