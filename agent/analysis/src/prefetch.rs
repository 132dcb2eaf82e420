//! Asking the processor for memory before it is needed. No result depends on it.

const CACHE_LINE: usize = 64;

/// Asks for the cache lines of a value that is aligned to straddle no more than it must, and does not wait for them.
#[inline(always)]
pub(crate) fn prefetch<T>(value: &T) {
    prefetch_lines(std::ptr::from_ref(value).cast(), size_of::<T>().div_ceil(CACHE_LINE));
}

/// Asks for the cache lines of a value that is about to be written, and that another core may have. It need not exist.
#[inline(always)]
#[allow(unsafe_code, reason = "std has no safe prefetch")]
pub fn prefetch_to_write<T>(value: *const T) {
    for _line in (0..size_of::<T>().div_ceil(CACHE_LINE)).map(|line| value.addr() + line * CACHE_LINE) {
        // SAFETY: it never faults, it changes no memory, and processors without it ignore it.
        #[cfg(target_arch = "x86_64")]
        unsafe {
            std::arch::asm!("prefetchw [{}]", in(reg) _line, options(nostack, preserves_flags, readonly));
        }
    }
}

/// Asks for the cache line at an address, which need not be mapped.
#[inline(always)]
pub fn prefetch_address(address: usize) {
    prefetch_line(std::ptr::without_provenance(address));
}

/// Asks for the start of a slice. The processor fetches the rest of a long one unasked.
#[inline(always)]
pub(crate) fn prefetch_start<T>(values: &[T]) {
    /// Enough for what a cell keeps of eight readers.
    const LINES: usize = 16;
    if !values.is_empty() {
        // One more, since it need not begin at the start of a line.
        prefetch_lines(values.as_ptr().cast(), size_of_val(values).div_ceil(CACHE_LINE).min(LINES) + 1);
    }
}

/// Asks for memory a little past the end of a log. A store that misses holds up all the stores after it.
#[inline(always)]
pub(crate) fn prefetch_beyond<T>(log: &[T]) {
    prefetch_lines(log.as_ptr_range().end.cast::<u8>().wrapping_add(3 * CACHE_LINE), 1);
}

/// Asks for memory well past an item of an array that is being read in order, and that another core has written.
#[inline(always)]
pub fn prefetch_far_beyond<T>(item: &T) {
    prefetch_line(std::ptr::from_ref(item).cast::<u8>().wrapping_add(24 * CACHE_LINE));
}

#[inline(always)]
fn prefetch_lines(start: *const u8, lines: usize) {
    (0..lines).for_each(|line| prefetch_line(start.wrapping_add(line * CACHE_LINE)));
}

#[inline(always)]
#[allow(unsafe_code, reason = "std has no safe prefetch")]
fn prefetch_line(_line: *const u8) {
    // SAFETY: every x86-64 has the instruction, and it accepts any address.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(_line.cast());
    }
}
