//! The functions of `agent/hooks/src/compiled/library.rs`.

use std::ffi::c_void;
use std::panic::Location;

pub type Caller = Option<&'static Location<'static>>;
/// It is given whether the finding is a race, its status from 0 for a suspect, and its text. With none, it only says
/// whether anyone listens.
pub type Subscriber = extern "C" fn(bool, u8, *const u8, usize) -> bool;

/// The address of one of the hooks' own objects.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Handle(pub usize);

#[expect(improper_ctypes, reason = "the hooks are built by the same compiler")]
unsafe extern "C" {
    pub fn __foresee_cell(start: usize, size: usize, born: Caller, span: *const u8, length: usize);
    pub safe fn __foresee_cell_access(address: usize, writes: u32);
    pub fn __foresee_annotate(start: usize, size: usize, born: Caller, name: *const u8, length: usize);
    pub safe fn __foresee_unannotate(address: usize);
    pub safe fn __foresee_signal(key: u64, sends: u32);
    pub safe fn __foresee_subscribe(subscriber: Subscriber);
    pub fn __foresee_configure(defaults: *const u8, length: usize);
    pub safe fn __foresee_flush();
    pub safe fn __foresee_hide() -> u32;
    pub safe fn __foresee_unhide(was_hidden: u32);
    pub safe fn __foresee_runs_new(limit: u64) -> Handle;
    pub fn __foresee_runs_begin(runs: Handle, seed: &mut u64) -> Handle;
    pub fn __foresee_trial_enrol(trial: Handle);
    pub fn __foresee_trial_returned(trial: Handle);
    pub fn __foresee_trial_wait(trial: Handle) -> u32;
    pub fn __foresee_runs_end(runs: Handle, trial: Handle);
    pub fn __foresee_runs_conclude(
        runs: Handle,
        expect_race: u32,
        take: extern "C" fn(*mut c_void, usize, *const u8, usize),
        taker: *mut c_void,
    );
}

/// # Safety
/// It must be a `str` that outlives the use.
pub unsafe fn text<'a>(start: *const u8, length: usize) -> &'a str {
    // SAFETY: the caller says so.
    unsafe { str::from_utf8_unchecked(std::slice::from_raw_parts(start, length)) }
}
