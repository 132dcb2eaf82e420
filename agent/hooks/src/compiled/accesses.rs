//! Plain loads, stores and copies.

use foresee_analysis::ContextId;
use foresee_shadow::{Kind, Probe};

use crate::contexts::{Key, SHADOW};
use crate::local::{Busy, caller, local};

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
                match probe.is_crowded(address) {
                    false => check_quickly::<$reads, $writes, $size, false>(address, probe, caller()),
                    true => check_quickly::<$reads, $writes, $size, true>(address, probe, caller()),
                }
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

/// Makes the thread busy and finds the access's context, if both are quickly done.
#[inline(always)]
fn begin_quickly(key: Key, caller: usize) -> Result<(Busy, ContextId), Option<Busy>> {
    let mut busy = local().busy().ok_or(None)?;
    match busy.state().cached_context(&local().calls, key, caller) {
        Some(context) => Ok((busy, context)),
        None => Err(Some(busy)),
    }
}

/// Each way of checking is a function of its own that jumps to the next, so that the quick ones need no stack frame.
#[inline(never)]
extern "C" fn check_quickly<const READS: bool, const WRITES: bool, const SIZE: usize, const IS_CROWDED: bool>(
    address: usize,
    probe: Probe<'static>,
    caller: usize,
) {
    let start = if SIZE == 8 { address & !7 } else { address };
    let (mut busy, context) = match begin_quickly(Key::Call, caller) {
        Ok(begun) => begun,
        Err(None) => return check_unwatched(start, SIZE, kind(WRITES), READS, caller),
        Err(Some(busy)) => return check_afresh::<READS, WRITES>(start, SIZE, caller, busy),
    };
    let thread = &mut busy.state().thread;
    let is_done = match IS_CROWDED {
        true if WRITES => thread.rewrite(probe, start, SIZE, context, READS),
        true => thread.reread(probe, start, SIZE, context),
        false => thread.access_quickly(probe, kind(WRITES), start, SIZE, context),
    };
    if is_done { busy.end(WRITES) } else { check_word::<READS, WRITES, SIZE>(start, context, busy) }
}

#[inline(never)]
extern "C" fn check_word<const READS: bool, const WRITES: bool, const SIZE: usize>(
    start: usize,
    context: ContextId,
    busy: Busy,
) {
    busy.end_with(|state| state.thread.access_word(kind(WRITES), start..start + SIZE, context, READS));
}

#[inline(never)]
extern "C" fn check_afresh<const READS: bool, const WRITES: bool>(
    start: usize,
    size: usize,
    caller: usize,
    busy: Busy,
) {
    busy.end_with(|state| {
        let context = state.approach(&local().calls, Key::Call, caller, start);
        if !state.thread.access_quickly(SHADOW.probe(start), kind(WRITES), start, size, context) {
            state.thread.access_word(kind(WRITES), start..start + size, context, READS);
        }
    });
}

/// The thread may be one that has not been seen before.
#[inline(never)]
extern "C" fn check_unwatched(start: usize, size: usize, kind: Kind, reads: bool, caller: usize) {
    local().watch(|state| {
        let context = state.approach(&local().calls, Key::Call, caller, start);
        state.thread.access_word(kind, start..start + size, context, reads);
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
    check_any_range(address, size, kind(WRITES), Key::Call, caller);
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
