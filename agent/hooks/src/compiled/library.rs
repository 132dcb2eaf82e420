//! What the `foresee` library calls under the command, through `facades/runtime`.
//!
//! That has the program's std and allocator, so nothing that owns memory crosses over.

use std::ffi::c_void;
use std::sync::Arc;

use foresee_runtime::embedding::{self, Control, Runs, Scheduling, Steered, Subscriber, Trial};
use foresee_shadow::{Kind, Signal};

use super::ranges::check_range;
use crate::contexts::Key;
use crate::hangs::sleep::{self, Cause};
use crate::labels::{self, APPROACH, Approach, Caller, Label};
use crate::local::{caller, local};
use crate::process::SUBSCRIBER;

/// Keys that share one only add order.
static KEYED: [Signal; 1021] = [const { Signal::new() }; _];

/// # Safety
/// It must be a `str` that outlives the use, or null.
unsafe fn text<'a>(start: *const u8, length: usize) -> Option<&'a str> {
    // SAFETY: the caller says so.
    (!start.is_null()).then(|| unsafe { str::from_utf8_unchecked(std::slice::from_raw_parts(start, length)) })
}

/// Runs the runtime's own code, even once checking has stopped.
fn unwatched<R>(action: impl FnOnce() -> R) -> R {
    embedding::unwatched(action)
}

/// The thread is about to use a cell, in a span or none.
#[unsafe(no_mangle)]
unsafe extern "C" fn __foresee_cell(start: usize, size: usize, born: Option<Caller>, span: *const u8, length: usize) {
    local().watch(|state| {
        // SAFETY: the library passes a span's name.
        let span = unsafe { text(span, length) }.map(|name| Label { text: Some(name.into()), ..Label::default() });
        state.needs_approach = span.is_some() || state.steered.is_some();
        APPROACH.set(Approach { start, size, born, span: span.and_then(labels::intern) });
    });
}

/// An access that stands for one to a `Shared`, whose real one is under a hidden lock.
#[unsafe(no_mangle)]
extern "C" fn __foresee_cell_access(address: usize, writes: u32) {
    local().count();
    check_range(address, 1, if writes == 0 { Kind::READ } else { Kind::WRITE }, Key::Call, caller());
}

/// Names a cell or lock, or with no name accepts its races.
#[unsafe(no_mangle)]
unsafe extern "C" fn __foresee_annotate(
    start: usize,
    size: usize,
    born: Option<Caller>,
    name: *const u8,
    length: usize,
) {
    local().watch(|_| {
        labels::annotate(start..start + size, |label| {
            label.site = born;
            // SAFETY: the library passes a name.
            match unsafe { text(name, length) } {
                Some(name) => label.text = Some(name.into()),
                None => label.is_accepted = true,
            }
        });
    });
}

#[unsafe(no_mangle)]
extern "C" fn __foresee_unannotate(address: usize) {
    local().with_any(|_| labels::remove(address));
}

#[unsafe(no_mangle)]
extern "C" fn __foresee_signal(key: u64, sends: u32) {
    let signal = &KEYED[key as usize % KEYED.len()];
    local().watch(|state| if sends == 0 { state.thread.receive_from(signal) } else { state.thread.send_to(signal) });
}

#[unsafe(no_mangle)]
extern "C" fn __foresee_subscribe(subscriber: Subscriber) {
    SUBSCRIBER.get_or_init(|| subscriber);
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __foresee_configure(defaults: *const u8, length: usize) {
    // SAFETY: the library passes the macro's options.
    unwatched(|| foresee_runtime::configure(unsafe { text(defaults, length) }.unwrap_or_default()));
    local().with(|state| state.steer(embedding::steered()));
}

#[unsafe(no_mangle)]
extern "C" fn __foresee_flush() {
    local().watch(|state| {
        state.thread.announce();
        foresee_runtime::flush();
    });
}

#[unsafe(no_mangle)]
extern "C" fn __foresee_runs_new(limit: u64) -> Box<Runs> {
    local().watch(|state| state.thread.announce());
    unwatched(|| Box::new(Runs::new(limit, Scheduling::Free)))
}

/// The next run, or null. A run's thread may outlive the test, so it is never freed.
#[unsafe(no_mangle)]
extern "C" fn __foresee_runs_begin(runs: &mut Runs, seed: &mut u64) -> Option<&'static Arc<Trial>> {
    let trial = unwatched(|| runs.begin().map(|trial| &*Box::leak(Box::new(trial))))?;
    *seed = trial.seed;
    Some(trial)
}

/// Makes the current thread the one that a run starts from.
#[unsafe(no_mangle)]
extern "C" fn __foresee_trial_enrol(trial: &Arc<Trial>) {
    local().watch(|state| {
        embedding::control(Control::Enrol(state.thread.id(), trial.clone()));
        if let Some(steering) = &trial.steering {
            state.steer(Some(Steered::new(steering)));
        }
    });
}

#[unsafe(no_mangle)]
extern "C" fn __foresee_trial_returned(trial: &Arc<Trial>) {
    unwatched(|| trial.declare_returned());
}

#[unsafe(no_mangle)]
extern "C" fn __foresee_trial_wait(trial: &Arc<Trial>) -> u32 {
    let caller = caller();
    local().watch(|state| sleep::begin(state, Cause::Futex, caller));
    let has_returned = unwatched(|| trial.wait());
    local().with(|_| sleep::end());
    has_returned.into()
}

#[unsafe(no_mangle)]
extern "C" fn __foresee_runs_end(runs: &mut Runs, trial: &Arc<Trial>) {
    unwatched(|| runs.end(trial));
}

/// Gives `take` the fault, as 0, and the complaint, as 1, if there are any.
#[unsafe(no_mangle)]
extern "C" fn __foresee_runs_conclude(
    runs: Box<Runs>,
    expect_race: u32,
    take: extern "C" fn(*mut c_void, usize, *const u8, usize),
    taker: *mut c_void,
) {
    let traced = std::cell::RefCell::new(Vec::new());
    let verdict =
        unwatched(|| runs.conclude(expect_race != 0, |it| traced.borrow_mut().push(embedding::Traced::of(it))));
    // These run the program's code, which is watched.
    SUBSCRIBER.get().into_iter().for_each(|subscriber| traced.borrow().iter().for_each(|it| it.tell(*subscriber)));
    for (which, text) in [&verdict.fault, &verdict.complaint].into_iter().enumerate() {
        text.iter().for_each(|text| take(taker, which, text.as_ptr(), text.len()));
    }
    unwatched(|| drop((verdict, traced)));
}

/// Keeps what the library asks of a subscriber from ordering anything.
#[unsafe(no_mangle)]
extern "C" fn __foresee_hide() -> u32 {
    local().hide().into()
}

#[unsafe(no_mangle)]
extern "C" fn __foresee_unhide(was_hidden: u32) {
    if was_hidden != 0 {
        local().unhide();
    }
}
