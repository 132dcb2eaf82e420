//! Entering and leaving functions, some of which are special.

use std::arch::asm;

use foresee_analysis::{Mode, Order};
use foresee_shadow::{Call, Effect, Printing, Signal};

use crate::abi::Scope;
use crate::contexts::Key;
use crate::libraries;
use crate::local::{Local, caller, local};
use crate::state::State;

/// Whoever has changed a variable of the environment.
static ENVIRONMENT: Signal = Signal::new();

/// How much of the stack a hook may need. Only a few take more, such as the one that starts the agent.
const HEADROOM: isize = 2 << 10;

/// What the start of a special function tells its end.
#[derive(Clone, Copy)]
#[repr(u32)]
enum Entered {
    Nothing,
    Hidden,
    Print,
    Format,
    Write,
    Call,
}

/// What the start of any function tells its end: the depth to go back to, and whether a library has called it.
#[derive(Clone, Copy)]
#[repr(transparent)]
struct Return(usize);

impl Return {
    const TO_LIBRARY: usize = 1 << 63;

    #[inline(always)]
    fn depth(self) -> usize {
        self.0 & !Self::TO_LIBRARY
    }
}

#[unsafe(no_mangle)]
extern "C" fn __foresee_enter(caller: usize) -> Return {
    touch_headroom();
    let calls = &local().calls;
    let depth = calls.depth();
    if calls.enter(caller) { Return(depth) } else { enter_slowly(caller, depth) }
}

/// Makes a stack overflow here, and not inside a hook: a coroutine's may be caught by a handler that never returns.
#[inline(always)]
fn touch_headroom() {
    // SAFETY: it only reads, and less than a page down, so it cannot pass a guard page.
    unsafe { asm!("test byte ptr [rsp - {}], 0", const HEADROOM, options(nostack, readonly)) };
}

/// The stack of calls is full, or a library calls back.
#[cold]
extern "C" fn enter_slowly(caller: usize, depth: usize) -> Return {
    let (calls, is_callback) = (&local().calls, libraries::is_from_library(caller));
    calls.divert(false);
    calls.leave(depth);
    if !calls.enter(caller) {
        grow(caller, depth);
    }
    if !is_callback {
        return Return(depth);
    }
    libraries::come_out();
    Return(depth | Return::TO_LIBRARY)
}

#[cold]
#[inline(never)]
fn grow(caller: usize, depth: usize) {
    let local = local();
    local.is_watched();
    local.with_any(|state| {
        // SAFETY: the state is dropped only after the stack is detached.
        state.into_iter().for_each(|state| state.frames.push(unsafe { local.calls.grow() }));
        local.calls.leave(depth);
        local.calls.enter(caller);
    });
}

/// In place of [`__foresee_enter`], in an `extern "C"` function.
///
/// It asks who calls, since the thread may have got into a library unseen: the C library runs their destructors.
#[unsafe(no_mangle)]
extern "C" fn __foresee_callback_enter(caller: usize) -> Return {
    if libraries::is_from_library(caller) {
        local().calls.divert(true);
    }
    __foresee_enter(caller)
}

#[unsafe(no_mangle)]
extern "C" fn __foresee_leave(to: Return) {
    local().calls.leave(to.depth());
    if to.0 & Return::TO_LIBRARY != 0 {
        libraries::go_in();
    }
}

/// A panic has come back to a function.
#[unsafe(no_mangle)]
extern "C" fn __foresee_unwound(function: Return) {
    let (local, depth) = (local(), function.depth());
    local.calls.leave(depth + 1);
    libraries::after_call();
    local.with_machinery(|state| {
        if state.depths.print > depth + 1 {
            state.thread.set_printing(Printing::No);
        }
        if state.depths.call.take_if(|entered| *entered > depth + 1).is_some() {
            state.thread.end_call(false);
        }
    });
}

/// `first` and `second` are the function's arguments.
#[unsafe(no_mangle)]
extern "C" fn __foresee_scope_enter(scope: Scope, first: usize, second: usize) -> Entered {
    let (local, caller) = (local(), caller());
    let call = match scope {
        Scope::Hidden => return if local.hide() { Entered::Hidden } else { Entered::Nothing },
        Scope::Print | Scope::Format | Scope::Write => {
            return local.with_machinery(|state| print(local, state, scope, first)).unwrap_or(Entered::Nothing);
        }
        Scope::Notify => {
            signal_condvar(first, Effect::Update, caller);
            return Entered::Nothing;
        }
        Scope::SetVariable => {
            local.watch(|state| state.thread.send_to(&ENVIRONMENT));
            return Entered::Nothing;
        }
        Scope::GetVariable => return Entered::Nothing,
        Scope::LockSharedUnfairly if local.with(|state| state.thread.holds(first)) == Some(true) => {
            Call::Try(Mode::Shared)
        }
        Scope::Lock => Call::Lock(Mode::Exclusive),
        Scope::LockShared | Scope::LockSharedUnfairly => Call::Lock(Mode::Shared),
        Scope::Try => Call::Try(Mode::Exclusive),
        Scope::TryShared => Call::Try(Mode::Shared),
        Scope::Unlock => Call::Unlock,
        Scope::Relock | Scope::Wait => Call::Relock(Mode::Exclusive),
        Scope::RelockShared => Call::Relock(Mode::Shared),
        Scope::Downgrade => Call::Downgrade,
        Scope::UnlockUpgradable => Call::UnlockUpgradable,
        Scope::Upgrade => Call::Upgrade,
        Scope::OtherLocking => Call::Other,
    };
    let begun = local.watch(|state| {
        let context = state.context(&local.calls, Key::Call, caller);
        if state.steered.is_some() && matches!(call, Call::Lock(_)) && state.thread.holds_a_lock() {
            state.arrive(context, None);
        }
        let begun = state.thread.begin_call(call, if scope == Scope::Wait { second } else { first }, context);
        if begun {
            state.depths.call = Some(local.calls.depth());
            local.fit_window(state);
        }
        begun
    });
    if begun == Some(true) { Entered::Call } else { Entered::Nothing }
}

/// Only std's own part of printing is machinery. A `Display` may take locks and hand data on, as any other code does.
fn print(local: &Local, state: &mut State, scope: Scope, writer: usize) -> Entered {
    match (scope, state.thread.printing()) {
        (Scope::Print, Printing::No) => {
            state.thread.set_printing(Printing::Output);
            state.depths.print = local.calls.depth();
            Entered::Print
        }
        (Scope::Format, Printing::Output) => {
            state.thread.set_printing(Printing::Arguments);
            state.output = writer;
            Entered::Format
        }
        (Scope::Write, Printing::Arguments) if writer == state.output => {
            state.thread.set_printing(Printing::Output);
            Entered::Write
        }
        _ => Entered::Nothing,
    }
}

/// `result` is what the function returns, if that is a `bool`, and otherwise 1.
#[unsafe(no_mangle)]
extern "C" fn __foresee_scope_leave(scope: Scope, entered: Entered, result: u32, first: usize) {
    let local = local();
    match entered {
        Entered::Nothing => {}
        Entered::Hidden => local.unhide(),
        Entered::Print => _ = local.with_machinery(|state| state.thread.set_printing(Printing::No)),
        Entered::Format => _ = local.with_machinery(|state| state.thread.set_printing(Printing::Output)),
        Entered::Write => _ = local.with_machinery(|state| state.thread.set_printing(Printing::Arguments)),
        Entered::Call => {
            local.with_machinery(|state| {
                state.depths.call = None;
                state.thread.end_call(result != 0);
            });
        }
    }
    match scope {
        Scope::Wait => signal_condvar(first, Effect::Load, caller()),
        Scope::GetVariable => _ = local.watch(|state| state.thread.look_at(&ENVIRONMENT)),
        _ => {}
    }
}

/// parking_lot may have another thread wake the waiter, which must still stay after whoever notified it.
fn signal_condvar(condvar: usize, effect: Effect, caller: usize) {
    let local = local();
    local.watch(|state| {
        let context = state.context(&local.calls, Key::Atomic, caller);
        state.thread.guess_atomic(condvar, effect, Order::Relaxed, context);
    });
}
