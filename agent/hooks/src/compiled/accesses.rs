//! Plain loads, stores and copies.

use foresee_shadow::Kind;

use crate::contexts::{Key, SHADOW};
use crate::local::{caller, local};

/// Defines the hooks for one size. Most accesses repeat one that is in the shadow already, and end here.
macro_rules! sized {
    ($($name:ident: $kind:ident $size:literal,)*) => {$(
        #[unsafe(no_mangle)]
        extern "C" fn $name(address: usize) {
            let local = local();
            local.count();
            if address % 8 + $size > 8 {
                check_range(address, $size, Kind::$kind, Key::Call, caller());
            } else if !SHADOW.has(local.stamp.get(), Kind::$kind, address, $size) {
                check_word(address, $size, Kind::$kind, caller());
            }
        }
    )*};
}

sized! {
    __foresee_read1: READ 1, __foresee_read2: READ 2, __foresee_read4: READ 4, __foresee_read8: READ 8,
    __foresee_write1: WRITE 1, __foresee_write2: WRITE 2, __foresee_write4: WRITE 4, __foresee_write8: WRITE 8,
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

#[inline(never)]
extern "C" fn check_word(address: usize, size: usize, kind: Kind, caller: usize) {
    let local = local();
    local.watch(|state| {
        if !state.thread.has_lately(kind, address, size) {
            let context = state.approach(&local.calls, Key::Call, caller, address);
            state.thread.access_word(kind, address, size, context);
        }
    });
}

#[inline(never)]
pub(super) fn check_range(address: usize, size: usize, kind: Kind, key: Key, caller: usize) {
    let local = local();
    local.watch(|state| {
        let context = state.approach(&local.calls, key, caller, address);
        state.thread.access(kind, address..address.saturating_add(size), context);
    });
}
