//! What the runtime asks of the hooks, in a program whose memory is watched.

use std::sync::OnceLock;

use foresee_analysis::ContextId;
use foresee_trace::Watched;

use super::contexts::RawContext;
use super::waiters::Waiter;

/// The program's own way to emit a finding as a `tracing` event.
///
/// It is given whether the finding is a race, its status from 0 for a suspect, and its text. With none, it only says
/// whether anyone listens.
pub type Subscriber = extern "C" fn(bool, u8, *const u8, usize) -> bool;

/// The hooks.
pub trait Hooks: Sync {
    /// What a context stands for, if it is one of theirs.
    fn context(&self, id: ContextId) -> Option<RawContext>;

    /// How much they have checked.
    fn watched(&self) -> Watched;

    /// Every thread's wait, if all are in one that could last for ever.
    fn asleep(&self) -> Option<Vec<Waiter>>;

    /// Whether the kernel has them asleep too, and nothing outside the process could wake one.
    fn is_cut_off(&self) -> bool;

    /// Where every thread is, asleep or not. It disturbs them.
    fn whereabouts(&self) -> Vec<Waiter>;

    /// The tasks and futures that wait beside these threads.
    fn tasks(&self, threads: &[Waiter]) -> Vec<Waiter>;

    /// Has them send the pairs that could only be suspected, too.
    fn find_suspects(&self);

    /// Where findings go as events, if the program has the library.
    fn subscriber(&self) -> Option<Subscriber>;

    /// Runs the runtime's own code on one of the program's threads.
    fn unwatched(&self, action: &mut dyn FnMut());
}

pub(crate) static HOOKS: OnceLock<&dyn Hooks> = OnceLock::new();

/// Runs the runtime's own code where the hooks, if there are any, take no notice of it.
pub fn unwatched<R>(action: impl FnOnce() -> R) -> R {
    let Some(hooks) = HOOKS.get() else { return action() };
    let (mut action, mut result) = (Some(action), None);
    hooks.unwatched(&mut || result = action.take().map(|action| action()));
    result.expect("the action ran")
}

pub(crate) fn watched() -> Option<Watched> {
    HOOKS.get().map(|hooks| hooks.watched())
}
