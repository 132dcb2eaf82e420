//! Where every thread is, for `hang_after`. The run is about to end, so those that are in no known wait are interrupted.

use std::ffi::{c_int, c_void};
use std::time::Duration;

use foresee_analysis::{ContextId, Sleeper};
use foresee_runtime::embedding::{Waiter, lock};

use super::sleep::{self, Cause};
use crate::local::local;
use crate::threads;

const PATIENCE: u32 = 100;
const NAP: Duration = Duration::from_millis(5);

extern "C" fn answer(_: c_int, _: *mut libc::siginfo_t, context: *mut c_void) {
    // SAFETY: the kernel gave it.
    let here = unsafe { (*context.cast::<libc::ucontext_t>()).uc_mcontext.gregs[libc::REG_RIP as usize] };
    // A return address is just after its instruction.
    local().with_any(|state| state.map(|state| sleep::begin(state, Cause::Unknown, here as usize + 1)));
}

pub fn whereabouts() -> Vec<Waiter> {
    // SAFETY: zeros are a valid action, and the handler has the right type.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        (action.sa_sigaction, action.sa_flags) = (answer as *const () as usize, libc::SA_SIGINFO | libc::SA_RESTART);
        libc::sigaction(libc::SIGRTMAX(), &raw const action, std::ptr::null_mut());
    }
    threads::each(|_, life| {
        // SAFETY: it only signals a thread of this process.
        Some(
            lock(life.bed).is_none().then(|| unsafe { libc::tgkill(libc::getpid(), life.system_id, libc::SIGRTMAX()) }),
        )
    });
    // A thread may have blocked the signal.
    for _ in (0..PATIENCE).take_while(|_| threads::each(|_, life| *lock(life.bed)).is_none()) {
        std::thread::sleep(NAP);
    }
    let unknown = |thread| Waiter::new(thread, Sleeper::Busy, ContextId::NONE);
    threads::each(|thread, life| Some(lock(life.bed).map_or(unknown(thread), |sleep| sleep.of(thread))))
        .unwrap_or_default()
}
