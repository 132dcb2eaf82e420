//! Copies, and other accesses of any size.

use foresee_analysis::prefetch_address;
use foresee_shadow::{Kind, Probe, Word};

use super::copies::SharedSite;
use super::deferred;
use crate::constants;
use crate::contexts::{Key, SHADOW};
use crate::local::{caller, local};

/// A longer range may reach many fresh pages of the shadow, which are better made all at once.
const NEAR: usize = 1024;

/// The hook for any size. Most accesses are moves of a value that is made of whole words.
struct Ranged<const WRITES: bool>;

impl<const WRITES: bool> deferred::Hook for Ranged<WRITES> {
    const WRITES: bool = WRITES;

    #[inline(always)]
    fn check_in_shadow(mut address: usize, size: usize, caller: usize) {
        let Some(probe) = SHADOW.probe(address).filter(|probe| probe.is_open(address, size)) else {
            return check_bytes::<WRITES>(address, size, caller);
        };
        if !(address | size).is_multiple_of(8) {
            return check_parts::<WRITES>(address, address + size, probe, caller);
        }
        let (stamp, mut words) = (local().stamp.get(), probe.words(address, size));
        while let [word, rest @ ..] = words {
            if !word.is_repeat(stamp, Kind::plain(WRITES), 0, 8) {
                return check_words::<WRITES>(address, words, caller);
            }
            (address, words) = (address + 8, rest);
        }
    }
}

macro_rules! ranged {
    ($(writes $writes:literal: $name:ident $copy:ident;)*) => {$(
        #[unsafe(no_mangle)]
        extern "C" fn $name(address: usize, size: usize) {
            deferred::check::<Ranged<$writes>>(address, size, caller());
        }

        #[unsafe(no_mangle)]
        extern "C" fn $copy(address: usize, size: usize, site: &SharedSite) {
            deferred::check::<Ranged<$writes>>(address, size, site.caller());
        }
    )*};
}

ranged! {
    writes false: __foresee_read __foresee_read_copy;
    writes true: __foresee_write __foresee_write_copy;
}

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
    let probe = SHADOW.probe_range(address, size);
    probe.is_some_and(|probe| probe.has_all(local().stamp.get(), kind, address..address + size))
}

/// Whole words from an address on, of which the first is no repeat.
#[inline(never)]
fn check_words<const WRITES: bool>(start: usize, words: &[Word], caller: usize) {
    prefetch_address(start);
    let (mut reached, end) = (start, start + 8 * words.len());
    if let Some((mut busy, context)) = local().busy_at(Key::Call, caller) {
        reached = busy.state().thread.access_words_quickly(words, Kind::plain(WRITES), start, context);
        busy.end(false);
    }
    if reached < end
        && let Some(probe) = SHADOW.probe(start)
    {
        check_near::<WRITES>(reached, end, probe, caller);
    }
}

/// A range in an open page, which starts or ends inside a word.
#[inline(never)]
extern "C" fn check_parts<const WRITES: bool>(start: usize, end: usize, probe: Probe<'static>, caller: usize) {
    if !probe.has_all_open(local().stamp.get(), Kind::plain(WRITES), start..end) {
        check_near::<WRITES>(start, end, probe, caller);
    }
}

/// Any range.
#[inline(never)]
pub(super) extern "C" fn check_bytes<const WRITES: bool>(address: usize, size: usize, caller: usize) {
    match SHADOW.probe_range(address, size) {
        _ if size == 0 || !WRITES && constants::contain(address) => {}
        Some(probe) if probe.is_coarse(address) => check_coarse::<WRITES>(address, size, caller),
        Some(probe) if probe.has_all(local().stamp.get(), Kind::plain(WRITES), address..address + size) => {}
        Some(probe) => check_near::<WRITES>(address, address + size, probe, caller),
        None => check_range(address, size, Kind::plain(WRITES), Key::Call, caller),
    }
}

/// A range that starts in a coarse page.
#[inline(never)]
extern "C" fn check_coarse<const WRITES: bool>(address: usize, size: usize, caller: usize) {
    if !continue_scan::<WRITES>(address, size, caller) {
        check_range(address, size, Kind::plain(WRITES), Key::Call, caller);
    }
}

#[inline(always)]
pub(super) fn continue_scan<const WRITES: bool>(address: usize, size: usize, caller: usize) -> bool {
    local().busy_at(Key::Call, caller).is_some_and(|(mut busy, context)| {
        let is_noted = busy.state().thread.continue_scan(Kind::plain(WRITES), address, size, context);
        busy.end(false);
        is_noted
    })
}

/// A range that one probe reaches.
#[inline(never)]
extern "C" fn check_near<const WRITES: bool>(start: usize, end: usize, probe: Probe<'static>, caller: usize) {
    prefetch_address(start);
    let Some((mut busy, context)) = (end - start <= NEAR).then(|| local().busy_at(Key::Call, caller)).flatten() else {
        return check_range(start, end - start, Kind::plain(WRITES), Key::Call, caller);
    };
    if !WRITES && busy.state().thread.note_range_if_granted(probe, start..end, context) {
        return busy.end(false);
    }
    busy.end_with(
        #[inline(always)]
        |state| state.thread.access_near(probe, Kind::plain(WRITES), start..end, context),
    );
}

#[inline(never)]
pub(super) fn check_range(address: usize, size: usize, kind: Kind, key: Key, caller: usize) {
    local().watch(|state| {
        let context = state.approach(&local().calls, key, caller, address);
        state.thread.access(kind, address..address.saturating_add(size), context);
    });
}
