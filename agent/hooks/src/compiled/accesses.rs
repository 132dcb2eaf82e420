//! Plain loads and stores of up to a word.
//!
//! Each way of checking is a function of its own that jumps to the next, so that the quick ones need no stack frame.

use foresee_analysis::{ContextId, prefetch_address};
use foresee_shadow::{InPlace, Kind, Probe, Word};

use super::copies::SharedSite;
use super::deferred;
use super::ranges::{self, check_bytes};
use crate::constants;
use crate::contexts::{Key, SHADOW};
use crate::local::{Busy, caller, local};

/// The hooks of one size. Most accesses repeat one that has been noted already, and end in them.
struct InWord<const READS: bool, const WRITES: bool, const SIZE: usize>;

impl<const READS: bool, const WRITES: bool, const SIZE: usize> deferred::Hook for InWord<READS, WRITES, SIZE> {
    const WRITES: bool = WRITES;

    #[inline(always)]
    fn check_in_shadow(address: usize, _: usize, caller: usize) {
        check::<READS, WRITES, SIZE>(address, caller);
    }
}

macro_rules! sized {
    ($(reads $reads:literal writes $writes:literal: $($name:ident $copy:ident $size:literal)*;)*) => {$($(
        #[unsafe(no_mangle)]
        extern "C" fn $name(address: usize) {
            deferred::check::<InWord<$reads, $writes, $size>>(address, $size, caller());
        }

        #[unsafe(no_mangle)]
        extern "C" fn $copy(address: usize, site: &SharedSite) {
            deferred::check::<InWord<$reads, $writes, $size>>(address, $size, site.caller());
        }
    )*)*};
}

sized! {
    reads true writes false:
        __foresee_read1 __foresee_read1_copy 1 __foresee_read2 __foresee_read2_copy 2
        __foresee_read4 __foresee_read4_copy 4 __foresee_read8 __foresee_read8_copy 8;
    reads false writes true:
        __foresee_write1 __foresee_write1_copy 1 __foresee_write2 __foresee_write2_copy 2
        __foresee_write4 __foresee_write4_copy 4 __foresee_write8 __foresee_write8_copy 8;
    reads true writes true:
        __foresee_modify1 __foresee_modify1_copy 1 __foresee_modify2 __foresee_modify2_copy 2
        __foresee_modify4 __foresee_modify4_copy 4 __foresee_modify8 __foresee_modify8_copy 8;
}

#[inline(always)]
fn check<const READS: bool, const WRITES: bool, const SIZE: usize>(address: usize, caller: usize) {
    if address % 8 + SIZE > 8 {
        return check_across_words::<READS, WRITES>(address, SIZE, caller);
    }
    let probe = SHADOW.probe(address);
    let Some(word) = probe.and_then(|probe| probe.open_word(address)) else {
        return match probe {
            _ if !WRITES && constants::contain(address) => {}
            Some(probe) => check_closed::<READS, WRITES, SIZE>(address, probe, caller),
            None => check_afresh::<READS, WRITES, SIZE>(address, caller),
        };
    };
    if word.is_repeat(local().stamp.get(), Kind::plain(WRITES), address, SIZE) {
        return;
    }
    // The program's own miss would otherwise begin only after the shadow's.
    prefetch_address(address);
    match word.has_annex() {
        true if !WRITES && word.has_grants() => check_granted::<SIZE>(address, word, caller),
        true => check_crowded::<READS, WRITES, SIZE>(address, word, caller),
        false => check_in_place::<READS, WRITES, SIZE>(address, word, caller),
    }
}

/// A whole word is aligned already, but the optimiser cannot know.
#[inline(always)]
fn aligned<const SIZE: usize>(address: usize) -> usize {
    if SIZE == 8 { address & !7 } else { address }
}

#[inline(never)]
extern "C" fn check_in_place<const READS: bool, const WRITES: bool, const SIZE: usize>(
    address: usize,
    word: &Word,
    caller: usize,
) {
    let Some((mut busy, context)) = local().busy_at(Key::Call, caller) else {
        return check_afresh::<READS, WRITES, SIZE>(address, caller);
    };
    let thread = &mut busy.state().thread;
    let Some(word) = thread.lock_in_place(word) else {
        return check_word::<READS, WRITES, SIZE>(address, word, context, busy);
    };
    match thread.access_quickly::<false>(&word, Kind::plain(WRITES), aligned::<SIZE>(address), SIZE, context) {
        true => (drop(word), busy.end(false)).1,
        false if SIZE < 8 => check_locked::<READS, WRITES, SIZE>(address, word, context, busy),
        false => check_foreign::<READS, WRITES>(address, word, context, busy),
    }
}

#[inline(never)]
extern "C" fn check_crowded<const READS: bool, const WRITES: bool, const SIZE: usize>(
    address: usize,
    word: &Word,
    caller: usize,
) {
    match local().busy_at(Key::Call, caller) {
        Some((busy, context)) if WRITES => check_word::<READS, WRITES, SIZE>(address, word, context, busy),
        Some((busy, context)) => check_lent::<SIZE>(address, word, context, busy),
        None => check_afresh::<READS, WRITES, SIZE>(address, caller),
    }
}

/// A word that some thread reads in parts. Another may have a loan of it.
#[inline(never)]
extern "C" fn check_granted<const SIZE: usize>(address: usize, word: &Word, caller: usize) {
    let Some((mut busy, context)) = local().busy_at(Key::Call, caller) else {
        return check_afresh::<true, false, SIZE>(address, caller);
    };
    match busy.state().thread.note_if_granted(aligned::<SIZE>(address), SIZE, context) {
        true => busy.end(false),
        false => check_lent::<SIZE>(address, word, context, busy),
    }
}

#[inline(always)]
fn check_lent<const SIZE: usize>(address: usize, word: &Word, context: ContextId, mut busy: Busy) {
    match busy.state().thread.reread(word, aligned::<SIZE>(address), SIZE, context) {
        true => busy.end(false),
        false => check_word::<true, false, SIZE>(address, word, context, busy),
    }
}

/// The page is coarse or fresh, or some thread defers there.
#[inline(never)]
extern "C" fn check_closed<const READS: bool, const WRITES: bool, const SIZE: usize>(
    address: usize,
    probe: Probe<'static>,
    caller: usize,
) {
    let is_done = match probe.is_coarse(address) {
        true => ranges::continue_scan::<WRITES>(address, SIZE, caller),
        false => probe.has_all(local().stamp.get(), Kind::plain(WRITES), address..address + SIZE),
    };
    if !is_done {
        check_afresh::<READS, WRITES, SIZE>(address, caller);
    }
}

/// A whole word that another thread has used.
#[inline(never)]
extern "C" fn check_foreign<const READS: bool, const WRITES: bool>(
    address: usize,
    word: InPlace<'_>,
    context: ContextId,
    mut busy: Busy,
) {
    match busy.state().thread.access_quickly::<true>(&word, Kind::plain(WRITES), aligned::<8>(address), 8, context) {
        true => (drop(word), busy.end(WRITES)).1,
        false => check_locked::<READS, WRITES, 8>(address, word, context, busy),
    }
}

#[inline(never)]
extern "C" fn check_locked<const READS: bool, const WRITES: bool, const SIZE: usize>(
    address: usize,
    word: InPlace<'_>,
    context: ContextId,
    busy: Busy,
) {
    let (kind, address) = (Kind::plain(WRITES), aligned::<SIZE>(address));
    busy.end_with(|state| state.thread.access_in_place(word, kind, address..address + SIZE, context, READS));
}

#[inline(never)]
extern "C" fn check_word<const READS: bool, const WRITES: bool, const SIZE: usize>(
    address: usize,
    word: &Word,
    context: ContextId,
    busy: Busy,
) {
    let (kind, address) = (Kind::plain(WRITES), aligned::<SIZE>(address));
    busy.end_with(|state| state.thread.access_slowly(word, kind, address..address + SIZE, context, READS));
}

/// The thread, the stack or the memory may be one that has not been seen before.
#[inline(never)]
extern "C" fn check_afresh<const READS: bool, const WRITES: bool, const SIZE: usize>(address: usize, caller: usize) {
    local().watch(
        #[inline(always)]
        |state| {
            let context = state.approach(&local().calls, Key::Call, caller, address);
            state.thread.access_word(Kind::plain(WRITES), address..address + SIZE, context, READS);
        },
    );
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
