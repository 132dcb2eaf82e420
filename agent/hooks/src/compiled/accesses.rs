//! Plain loads, stores and copies.

use foresee_analysis::ContextId;
use foresee_shadow::{Kind, Probe};

use crate::contexts::{Key, SHADOW};
use crate::local::{caller, local};

/// Defines the hooks for one size. Most accesses repeat one that is in the shadow already, and end here.
macro_rules! sized {
    ($(reads $reads:literal writes $writes:literal: $($name:ident $size:literal)*;)*) => {$($(
        #[unsafe(no_mangle)]
        extern "C" fn $name(address: usize) {
            let (local, probe) = (local(), SHADOW.probe(address));
            local.count();
            if address % 8 + $size > 8 {
                check_across_words::<$reads, $writes>(address, $size, caller());
            } else if !probe.has(local.stamp.get(), kind($writes), address, $size) {
                check_quickly::<$reads, $writes, $size>(address, probe, caller());
            }
        }
    )*)*};
}

sized! {
    reads true writes false: __foresee_read1 1 __foresee_read2 2 __foresee_read4 4 __foresee_read8 8;
    reads false writes true: __foresee_write1 1 __foresee_write2 2 __foresee_write4 4 __foresee_write8 8;
    reads true writes true: __foresee_modify1 1 __foresee_modify2 2 __foresee_modify4 4 __foresee_modify8 8;
}

/// Defines the hooks for any size.
macro_rules! ranged {
    ($($name:ident: $kind:ident $key:ident,)*) => {$(
        #[unsafe(no_mangle)]
        extern "C" fn $name(address: usize, size: usize) {
            let (local, end) = (local(), address.saturating_add(size));
            local.count();
            if !SHADOW.has_all(local.stamp.get(), Kind::$kind, address..end) {
                check_range(address, size, Kind::$kind, Key::$key, caller());
            }
        }
    )*};
}

ranged! {
    __foresee_read: READ Call, __foresee_write: WRITE Call,
    __foresee_read_volatile: VOLATILE_READ Volatile, __foresee_write_volatile: WRITE Volatile,
    __foresee_read_unchecked: UNCHECKED_READ Call, __foresee_write_unchecked: UNCHECKED_WRITE Call,
}

const fn kind(writes: bool) -> Kind {
    if writes { Kind::WRITE } else { Kind::READ }
}

/// It is apart from its hook, which then needs no stack frame for a repeat.
#[inline(never)]
extern "C" fn check_quickly<const READS: bool, const WRITES: bool, const SIZE: usize>(
    address: usize,
    probe: Probe<'static>,
    caller: usize,
) {
    let (local, start) = (local(), if SIZE == 8 { address & !7 } else { address });
    let outcome = local.glance(|state| {
        let context = state.cached_context(&local.calls, caller)?;
        Some((context, state.thread.access_quickly(probe, kind(WRITES), start, SIZE, context)))
    });
    match outcome.flatten() {
        Some((_, true)) => {}
        Some((context, false)) => check_word::<READS, WRITES>(start, SIZE, context),
        None => check_word_afresh(start, SIZE, kind(WRITES), READS, caller),
    }
}

#[inline(never)]
fn check_word<const READS: bool, const WRITES: bool>(address: usize, size: usize, context: ContextId) {
    local().with(|state| state.thread.access_word(kind(WRITES), address..address + size, context, READS));
}

#[inline(never)]
extern "C" fn check_word_afresh(address: usize, size: usize, kind: Kind, reads: bool, caller: usize) {
    let local = local();
    local.watch(|state| {
        let context = state.approach(&local.calls, Key::Call, caller, address);
        if !state.thread.access_quickly(SHADOW.probe(address), kind, address, size, context) {
            state.thread.access_word(kind, address..address + size, context, reads);
        }
    });
}

#[inline(never)]
extern "C" fn check_across_words<const READS: bool, const WRITES: bool>(address: usize, size: usize, caller: usize) {
    for (kind, _) in [(Kind::READ, READS), (Kind::WRITE, WRITES)].into_iter().filter(|(_, does)| *does) {
        if !SHADOW.has_all(local().stamp.get(), kind, address..address.saturating_add(size)) {
            check_range(address, size, kind, Key::Call, caller);
        }
    }
}

#[inline(never)]
pub(super) fn check_range(address: usize, size: usize, kind: Kind, key: Key, caller: usize) {
    let local = local();
    local.watch(|state| {
        let context = state.approach(&local.calls, key, caller, address);
        let range = address..address.saturating_add(size);
        // Each common kind gets a loop of its own, with less to decide.
        match kind {
            Kind::READ => state.thread.access(Kind::READ, range, context),
            Kind::WRITE => state.thread.access(Kind::WRITE, range, context),
            _ => state.thread.access(kind, range, context),
        }
    });
}
