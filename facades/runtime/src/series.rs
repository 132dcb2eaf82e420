//! Running a `#[foresee::test]`. The hooks keep its findings.

use std::ffi::c_void;
use std::panic::resume_unwind;
use std::sync::Arc;
use std::thread;

use crate::hooks::{self, Handle};

pub enum Scheduling {
    Free,
}

pub struct Series(Handle);

/// Wakes the harness however the body ends.
struct Returning(Handle);

impl Drop for Returning {
    fn drop(&mut self) {
        // SAFETY: a trial is never freed.
        unsafe { hooks::__foresee_trial_returned(self.0) }
    }
}

impl Series {
    pub fn new(runs: u64, _: Scheduling) -> Self {
        Self(hooks::__foresee_runs_new(runs))
    }

    #[track_caller]
    pub fn run(self, expect_race: bool, body: impl Fn(u64) + Send + Sync + 'static) {
        extern "C" fn take(texts: *mut c_void, which: usize, text: *const u8, length: usize) {
            // SAFETY: it is the array below, and the hooks pass a text.
            unsafe { (*texts.cast::<[String; 2]>())[which] = hooks::text(text, length).into() }
        }

        let (body, mut seed, mut outcome) = (Arc::new(body), 0, Ok(()));
        let mut texts = [String::new(), String::new()];
        // SAFETY: the runs are used up only by the last call.
        unsafe {
            while outcome.is_ok()
                && let trial @ Handle(1..) = hooks::__foresee_runs_begin(self.0, &mut seed)
            {
                outcome = run_once(trial, seed, body.clone());
                hooks::__foresee_runs_end(self.0, trial);
            }
            hooks::__foresee_runs_conclude(self.0, expect_race.into(), take, (&raw mut texts).cast());
        }
        let [fault, complaint] = texts;
        assert!(fault.is_empty(), "{fault}");
        outcome.unwrap_or_else(|panic| resume_unwind(panic));
        assert!(complaint.is_empty(), "{complaint}");
    }
}

/// The body gets a thread of its own, so that it can be left behind if it deadlocks.
fn run_once(trial: Handle, seed: u64, body: Arc<impl Fn(u64) + Send + Sync + 'static>) -> thread::Result<()> {
    let builder = thread::Builder::new().name(thread::current().name().unwrap_or("test").into());
    let returning = Returning(trial);
    let spawned = builder.spawn(move || {
        let returning = returning;
        // SAFETY: a trial is never freed.
        unsafe { hooks::__foresee_trial_enrol(returning.0) };
        body(seed);
    });
    let handle = spawned.expect("failed to spawn the test's thread");
    // SAFETY: as above.
    if unsafe { hooks::__foresee_trial_wait(trial) } == 0 { Ok(()) } else { handle.join() }
}
