//! The C allocator, for blocks that C code makes or frees. Rust's global allocator has hooks of its own.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use foresee_shadow::Ending;

use super::real::{Function, Real};
use crate::contexts::Key;
use crate::local::{Status, caller, local};
use crate::{libraries, memory};

unsafe extern "C" {
    fn __libc_malloc();
    fn __libc_calloc();
    fn __libc_realloc();
    fn __libc_free();
}

static MALLOC: Real = real!(malloc);
static CALLOC: Real = real!(calloc);
static REALLOC: Real = real!(realloc);
static FREE: Real = real!(free);

/// Calls the next allocator, with nothing that it does watched. Looking it up can allocate, which glibc then does.
#[inline]
fn forward(real: &Real, glibc: Option<unsafe extern "C" fn()>, [a, b, c]: [usize; 3]) -> usize {
    static IS_LOOKING: AtomicBool = AtomicBool::new(false);
    let function = match glibc.filter(|_| real.known().is_none()) {
        // SAFETY: both take integers and pointers alone.
        Some(glibc) if IS_LOOKING.swap(true, Relaxed) => unsafe {
            std::mem::transmute::<unsafe extern "C" fn(), Function>(glibc)
        },
        Some(_) => {
            // All at once: `dlsym` frees its last complaint, and must not be called from within that `free`.
            [&MALLOC, &CALLOC, &REALLOC, &FREE].into_iter().for_each(|real| _ = real.address());
            real.function()
        }
        None => real.function(),
    };
    let was_hidden = local().hide();
    // SAFETY: the caller's arguments are passed on.
    let result = unsafe { function(a, b, c, 0, 0, 0) } as usize;
    if was_hidden {
        local().unhide();
    }
    result
}

/// Calls the next allocator straight away, if Rust's is calling: its hooks see to the rest.
#[inline(always)]
fn pass_on_for_rust(real: &Real, argument: usize) -> Option<usize> {
    let function = real.known().filter(|_| local().is_in_allocator.get())?;
    // SAFETY: the caller's argument is passed on.
    Some(unsafe { function(argument, 0, 0, 0, 0, 0) } as usize)
}

/// Inside Rust's allocator this is left to that one's hook, which knows what the program gets.
#[inline]
fn allocated(block: usize, size: usize, caller: usize) -> usize {
    if !local().is_in_allocator.get() {
        memory::allocated(block, size, Key::Call, caller);
    }
    block
}

#[inline]
fn freeing(block: usize, is_read: bool, caller: usize) {
    if block != 0 && local().status.get() == Status::Watched {
        libraries::before_stand_in(caller);
        // Only the size that was asked for: the allocator's slack still has the past of other blocks.
        let size = memory::size_of_block(block);
        memory::freeing(block..block + size, Ending { is_read, leaves_mark: false }, caller);
    }
}

#[unsafe(export_name = "foresee_allocator_malloc")]
extern "C" fn malloc(size: usize) -> usize {
    #[inline(never)]
    extern "C" fn for_c(size: usize, caller: usize) -> usize {
        allocated(forward(&MALLOC, Some(__libc_malloc), [size, 0, 0]), size, caller)
    }

    pass_on_for_rust(&MALLOC, size).unwrap_or_else(|| for_c(size, caller()))
}

#[unsafe(export_name = "foresee_allocator_calloc")]
extern "C" fn calloc(count: usize, size: usize) -> usize {
    allocated(forward(&CALLOC, Some(__libc_calloc), [count, size, 0]), count.wrapping_mul(size), caller())
}

#[unsafe(export_name = "foresee_allocator_realloc")]
unsafe extern "C" fn realloc(block: usize, size: usize) -> usize {
    freeing(block, true, caller());
    allocated(forward(&REALLOC, Some(__libc_realloc), [block, size, 0]), size, caller())
}

#[unsafe(export_name = "foresee_allocator_free")]
unsafe extern "C" fn free(block: usize) {
    #[inline(never)]
    extern "C" fn for_c(block: usize, caller: usize) {
        freeing(block, false, caller);
        forward(&FREE, Some(__libc_free), [block, 0, 0]);
    }

    if pass_on_for_rust(&FREE, block).is_none() {
        for_c(block, caller());
    }
}

/// Defines the functions that take an alignment and a size.
macro_rules! aligned {
    ($($name:ident)*) => {$(
        #[unsafe(export_name = concat!("foresee_allocator_", stringify!($name)))]
        extern "C" fn $name(alignment: usize, size: usize) -> usize {
            static REAL: Real = real!($name);
            allocated(forward(&REAL, None, [alignment, size, 0]), size, caller())
        }
    )*};
}

aligned!(aligned_alloc memalign);

#[unsafe(export_name = "foresee_allocator_valloc")]
extern "C" fn valloc(size: usize) -> usize {
    static REAL: Real = real!(valloc);
    allocated(forward(&REAL, None, [size, 0, 0]), size, caller())
}

#[unsafe(export_name = "foresee_allocator_pvalloc")]
extern "C" fn pvalloc(size: usize) -> usize {
    static REAL: Real = real!(pvalloc);
    allocated(forward(&REAL, None, [size, 0, 0]), memory::whole_pages(size), caller())
}

/// Whoever asks may go on to use all of it.
#[unsafe(export_name = "foresee_allocator_malloc_usable_size")]
unsafe extern "C" fn malloc_usable_size(block: usize) -> usize {
    static REAL: Real = real!(malloc_usable_size);
    let size = forward(&REAL, None, [block, 0, 0]);
    memory::claim_slack(block, size);
    size
}

#[unsafe(export_name = "foresee_allocator_posix_memalign")]
unsafe extern "C" fn posix_memalign(block: *mut usize, alignment: usize, size: usize) -> i32 {
    static REAL: Real = real!(posix_memalign);
    let status = forward(&REAL, None, [block.expose_provenance(), alignment, size]) as i32;
    if status == 0 {
        // SAFETY: the call succeeded, so it wrote the address.
        allocated(unsafe { *block }, size, caller());
    }
    status
}
