//! Plain loads and stores of up to a word.
//!
//! Each way of checking is a function of its own that jumps to the next, so that the quick ones need no stack frame.

use foresee_analysis::ContextId;
use foresee_shadow::{Kind, Probe};

use super::ranges::check_bytes;
use crate::constants;
use crate::contexts::{Key, SHADOW};
use crate::local::{Busy, caller, local};

/// Defines the hooks for one size. Most accesses repeat one that is in the shadow already, and end here.
macro_rules! sized {
    ($(reads $reads:literal writes $writes:literal: $($name:ident $size:literal)*;)*) => {$($(
        #[unsafe(no_mangle)]
        extern "C" fn $name(address: usize) {
            local().count();
            if address % 8 + $size > 8 {
                return check_across_words::<$reads, $writes>(address, $size, caller());
            }
            match SHADOW.probe(address) {
                Some(probe) if probe.has(local().stamp.get(), Kind::plain($writes), address, $size) => {}
                _ if !$writes && constants::contain(address) => {}
                Some(probe) => match probe.is_crowded(address) {
                    false => check_quickly::<$reads, $writes, $size, false>(address, probe, caller()),
                    true => check_quickly::<$reads, $writes, $size, true>(address, probe, caller()),
                },
                None => check_afresh::<$reads, $writes>(address, $size, caller()),
            }
        }
    )*)*};
}

sized! {
    reads true writes false: __foresee_read1 1 __foresee_read2 2 __foresee_read4 4 __foresee_read8 8;
    reads false writes true: __foresee_write1 1 __foresee_write2 2 __foresee_write4 4 __foresee_write8 8;
    reads true writes true: __foresee_modify1 1 __foresee_modify2 2 __foresee_modify4 4 __foresee_modify8 8;
}

#[inline(never)]
extern "C" fn check_quickly<const READS: bool, const WRITES: bool, const SIZE: usize, const IS_CROWDED: bool>(
    address: usize,
    probe: Probe<'static>,
    caller: usize,
) {
    // It is aligned already, but the optimiser cannot know.
    let address = if SIZE == 8 { address & !7 } else { address };
    let Some((mut busy, context)) = local().busy_at(Key::Call, caller) else {
        return check_afresh::<READS, WRITES>(address, SIZE, caller);
    };
    let thread = &mut busy.state().thread;
    let is_done = match IS_CROWDED {
        true if WRITES => thread.rewrite(probe, address, SIZE, context, READS),
        true => thread.reread(probe, address, SIZE, context),
        false => thread.access_quickly::<false>(probe, Kind::plain(WRITES), address, SIZE, context),
    };
    match is_done {
        true => busy.end(false),
        false if IS_CROWDED || SIZE < 8 => check_word::<READS, WRITES, SIZE>(address, context, busy),
        false => check_foreign::<READS, WRITES>(address, probe, context, busy),
    }
}

/// A whole word that another thread has used.
#[inline(never)]
extern "C" fn check_foreign<const READS: bool, const WRITES: bool>(
    address: usize,
    probe: Probe<'static>,
    context: ContextId,
    mut busy: Busy,
) {
    match busy.state().thread.access_quickly::<true>(probe, Kind::plain(WRITES), address & !7, 8, context) {
        true => busy.end(WRITES),
        false => check_word::<READS, WRITES, 8>(address, context, busy),
    }
}

#[inline(never)]
extern "C" fn check_word<const READS: bool, const WRITES: bool, const SIZE: usize>(
    address: usize,
    context: ContextId,
    busy: Busy,
) {
    busy.end_with(|state| state.thread.access_word(Kind::plain(WRITES), address..address + SIZE, context, READS));
}

/// The thread, the stack or the memory may be one that has not been seen before.
#[inline(never)]
extern "C" fn check_afresh<const READS: bool, const WRITES: bool>(address: usize, size: usize, caller: usize) {
    local().watch(|state| {
        let (context, kind) = (state.approach(&local().calls, Key::Call, caller, address), Kind::plain(WRITES));
        if !SHADOW
            .probe(address)
            .is_some_and(|probe| state.thread.access_quickly::<true>(probe, kind, address, size, context))
        {
            state.thread.access_word(kind, address..address + size, context, READS);
        }
    });
}

#[inline(never)]
extern "C" fn check_across_words<const READS: bool, const WRITES: bool>(address: usize, size: usize, caller: usize) {
    if READS {
        check_bytes::<false>(address, size, caller);
    }
    if WRITES {
        check_bytes::<true>(address, size, caller);
    }
}
