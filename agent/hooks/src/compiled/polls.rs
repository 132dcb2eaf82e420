//! The functions through which tokio's tasks and locks are followed.

use foresee_analysis::Mode;

use crate::abi::Poll;
use crate::contexts::Key;
use crate::hangs::orders::{self, Owner};
use crate::hangs::tasks;
use crate::local::{caller, local};
use crate::state::State;

/// `object` is the function's first argument.
#[unsafe(no_mangle)]
extern "C" fn __foresee_poll_enter(function: Poll, object: usize) {
    let (local, caller) = (local(), caller());
    local.watch(|state| match function {
        Poll::Task => state.polls.begin(object),
        Poll::Cancel => tasks::forget_task(object),
        Poll::Join if orders::is_in_use() => {
            orders::joined(Owner::Task(object), state.polls.awaiter(state.thread.id()).owner)
        }
        Poll::Await | Poll::TrySemaphore => {
            let context = state.context(&local.calls, Key::Call, caller);
            state.polls.note_await(context);
            if function == Poll::TrySemaphore {
                nest(state, object);
            }
        }
        Poll::Lock => state.polls.mode = Some(Mode::Exclusive),
        Poll::LockShared => state.polls.mode = Some(Mode::Shared),
        Poll::Acquirer => state.polls.acquirer = object,
        Poll::DropAcquirer => tasks::leave_queue(object),
        Poll::ReleaseSemaphore => state.polls.release(object),
        Poll::Spawn | Poll::Join => {}
    });
}

/// It comes only for the functions whose results matter.
#[unsafe(no_mangle)]
extern "C" fn __foresee_poll_leave(function: Poll, object: usize, result: usize) {
    local().with(|state| match function {
        Poll::Task => state.polls.end(result != 0),
        Poll::Spawn => orders::born(Owner::Task(result)),
        Poll::Acquirer => state.polls.polled_acquirer(result as u32),
        _ => state.polls.tried(object, result as u32),
    });
}

fn nest(state: &mut State, semaphore: usize) {
    let Some(mode) = state.polls.mode.filter(|_| !state.polls.held().is_empty()) else { return };
    state.thread.announce();
    let awaiter = state.polls.awaiter(state.thread.id());
    if state.steered.is_some() {
        state.arrive(awaiter.context, None);
    }
    orders::nest(state.thread.id(), awaiter, state.polls.held(), (semaphore, mode));
}
