//! Plain loads, stores and copies.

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
                check_word::<$reads, $writes>(address, $size, probe, caller());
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

#[inline(never)]
extern "C" fn check_word<const READS: bool, const WRITES: bool>(
    address: usize,
    size: usize,
    probe: Probe<'static>,
    caller: usize,
) {
    let local = local();
    local.watch(|state| {
        if !state.thread.has_lately(probe, kind(WRITES), address, size) {
            let context = state.approach(&local.calls, Key::Call, caller, address);
            state.thread.access_word(probe, kind(WRITES), address..address + size, context, READS);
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
        state.thread.access(kind, address..address.saturating_add(size), context);
    });
}
