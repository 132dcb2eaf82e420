//! Which addresses are the code of a library that has no hooks.

use std::ops::Range;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use foresee_runtime::embedding::Module;

use crate::abi::LINKED_SPANS;

/// How the files of the C library, the loader and the unwinder begin.
const SYSTEM: [&str; 9] = [
    "libc.so",
    "libm.so",
    "libdl.so",
    "librt.so",
    "libutil.so",
    "libpthread.so",
    "libgcc_s.so",
    "ld-linux",
    "linux-vdso",
];

/// Where the executable, the system's libraries and those with hooks lie. One that finds no room is taken to have none.
///
/// Only the loader's calls change it, and those come one at a time.
static KNOWN: [Span; 64] = [const { Span { start: AtomicUsize::new(0), length: AtomicUsize::new(0) } }; _];
static KNOWN_USED: AtomicUsize = AtomicUsize::new(0);

/// Where each stretch of the executable's own C code starts and ends, in order, if any of that has atomics.
///
/// The command fills it in once the executable is linked, so it must be in the file.
#[unsafe(export_name = "foresee_linked_code")]
#[unsafe(link_section = ".data.foresee")]
static LINKED: [[AtomicUsize; 2]; LINKED_SPANS] = [const { [const { AtomicUsize::new(0) }; 2] }; _];
static LINKED_USED: AtomicUsize = AtomicUsize::new(0);

struct Span {
    start: AtomicUsize,
    /// Zero if the place is free.
    length: AtomicUsize,
}

impl Span {
    #[inline(always)]
    fn contains(&self, address: usize) -> bool {
        address.wrapping_sub(self.start.load(Relaxed)) < self.length.load(Relaxed)
    }
}

/// Comes at the start of the process.
pub fn find(executable: Module<'_>) {
    let count = LINKED.iter().take_while(|[_, end]| end.load(Relaxed) != 0).count();
    LINKED[..count].as_flattened().iter().for_each(|address| _ = address.fetch_add(executable.base, Relaxed));
    LINKED_USED.store(count, Relaxed);
    add_known(executable);
    Module::find_map(|module| {
        if SYSTEM.iter().any(|name| module.file_name().starts_with(name.as_bytes())) {
            add_known(module);
        }
        None::<()>
    });
}

/// Notes a module whose calls order nothing in themselves.
pub fn add_known(module: Module<'_>) {
    let Some(Range { start, end }) = module.segments().reduce(|first, last| first.start..last.end) else { return };
    if let Some(index) = KNOWN.iter().position(|span| span.length.load(Relaxed) == 0) {
        KNOWN[index].start.store(start, Relaxed);
        KNOWN[index].length.store(end - start, Relaxed);
        KNOWN_USED.fetch_max(index + 1, Relaxed);
    }
}

/// Forgets the module at an address, where any other may be loaded next.
pub fn remove_known(address: usize) {
    KNOWN.iter().filter(|span| span.contains(address)).for_each(|span| span.length.store(0, Relaxed));
}

/// Code that was made at run time counts too.
#[inline(always)]
pub fn is_of_library(address: usize) -> bool {
    let is_executable_and_all_rust = KNOWN[0].contains(address) && LINKED_USED.load(Relaxed) == 0;
    !is_executable_and_all_rust && look_up(address)
}

#[inline(never)]
extern "C" fn look_up(address: usize) -> bool {
    let linked = &LINKED[..LINKED_USED.load(Relaxed)];
    let next = linked.get(linked.partition_point(|[_, end]| end.load(Relaxed) <= address));
    next.is_some_and(|[start, _]| start.load(Relaxed) <= address)
        || !KNOWN.iter().take(KNOWN_USED.load(Relaxed)).any(|span| span.contains(address))
}
