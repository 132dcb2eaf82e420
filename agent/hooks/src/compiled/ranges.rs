//! Copies, and other accesses of any size.

use foresee_shadow::{Kind, Probe};

use crate::constants;
use crate::contexts::{Key, SHADOW};
use crate::local::{caller, local};

/// Defines the hooks for any size. Most are moves of a value that is made of whole words.
macro_rules! ranged {
    ($($name:ident writes $writes:literal)*) => {$(
        #[unsafe(no_mangle)]
        extern "C" fn $name(mut address: usize, size: usize) {
            local().count();
            let Some(probe) = SHADOW.probe_words(address, size) else {
                return check_bytes::<$writes>(address, size, caller());
            };
            let (stamp, end) = (local().stamp.get(), address + size);
            while address < end {
                if !probe.has(stamp, Kind::plain($writes), address, 8) {
                    return check_words::<$writes>(address, end, probe, caller());
                }
                address += 8;
            }
        }
    )*};
}

ranged!(__foresee_read writes false __foresee_write writes true);

/// Defines those for volatile and unchecked accesses.
macro_rules! unusual {
    ($($name:ident: $kind:ident $key:ident,)*) => {$(
        #[unsafe(no_mangle)]
        extern "C" fn $name(address: usize, size: usize) {
            local().count();
            if !is_repeat(Kind::$kind, address, size) {
                check_range(address, size, Kind::$kind, Key::$key, caller());
            }
        }
    )*};
}

unusual! {
    __foresee_read_volatile: VOLATILE_READ Volatile, __foresee_write_volatile: WRITE Volatile,
    __foresee_read_unchecked: UNCHECKED_READ Call, __foresee_write_unchecked: UNCHECKED_WRITE Call,
}

#[inline(always)]
fn is_repeat(kind: Kind, address: usize, size: usize) -> bool {
    SHADOW.has_all(local().stamp.get(), kind, address..address.saturating_add(size))
}

/// The whole words from `start` to `end`, of which the first is no repeat.
#[inline(never)]
extern "C" fn check_words<const WRITES: bool>(start: usize, end: usize, probe: Probe<'static>, caller: usize) {
    if !WRITES && constants::contain(start) {
        return;
    }
    let mut reached = start;
    if let Some((mut busy, context)) = local().busy_at(Key::Call, caller) {
        reached = busy.state().thread.access_words_quickly(probe, Kind::plain(WRITES), start..end, context);
        busy.end(false);
    }
    if reached < end {
        check_plain_range::<WRITES>(reached, end - reached, caller);
    }
}

#[inline(never)]
pub(super) extern "C" fn check_bytes<const WRITES: bool>(address: usize, size: usize, caller: usize) {
    if (WRITES || !constants::contain(address)) && !is_repeat(Kind::plain(WRITES), address, size) {
        check_plain_range::<WRITES>(address, size, caller);
    }
}

#[inline(always)]
pub(super) fn check_range(address: usize, size: usize, kind: Kind, key: Key, caller: usize) {
    // Each common kind gets a loop of its own, with less to decide.
    match (kind, key) {
        (Kind::READ, Key::Call) => check_plain_range::<false>(address, size, caller),
        (Kind::WRITE, Key::Call) => check_plain_range::<true>(address, size, caller),
        _ => check_other_range(address, size, kind, key, caller),
    }
}

#[inline(never)]
extern "C" fn check_plain_range<const WRITES: bool>(address: usize, size: usize, caller: usize) {
    check_any_range(address, size, Kind::plain(WRITES), Key::Call, caller);
}

#[inline(never)]
fn check_other_range(address: usize, size: usize, kind: Kind, key: Key, caller: usize) {
    check_any_range(address, size, kind, key, caller);
}

#[inline(always)]
fn check_any_range(address: usize, size: usize, kind: Kind, key: Key, caller: usize) {
    local().watch(
        #[inline(always)]
        |state| {
            let context = state.approach(&local().calls, key, caller, address);
            state.thread.access(kind, address..address.saturating_add(size), context);
        },
    );
}
