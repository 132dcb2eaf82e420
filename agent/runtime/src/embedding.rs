//! What the hooks use of the runtime.

use std::sync::{LazyLock, Mutex};

use foresee_analysis::ContextId;
use foresee_trace::{Names, Site};

use crate::agent::LiveNames;
pub use crate::agent::Traced;
pub use crate::channel::{Control, abandon};
pub use crate::common::contexts::RawContext;
pub use crate::common::hooks::{Hooks, Subscriber, unwatched};
#[cfg(target_os = "linux")]
pub use crate::common::loader::Module;
pub use crate::common::lock;
pub use crate::common::outcome::{is_forked, mention_fork};
pub use crate::common::steering::{Scheduling, Steered};
#[cfg(target_os = "linux")]
pub use crate::common::system::system_thread_id;
pub use crate::common::system::{FAULTS, has_signal_handler, say};
pub use crate::common::trial::Trial;
pub use crate::common::waiters::Waiter;
use crate::common::{hooks, settings};
pub use crate::crash::after_handler;
pub use crate::link::{control, event};
use crate::process;
pub use crate::process::{checkpoint, finish, in_forked_child, is_child};
pub use crate::runs::Runs;

/// Says that the program's memory is watched. It must come before any event.
pub fn install(installed: &'static dyn Hooks) {
    hooks::HOOKS.get_or_init(|| installed);
    process::begin();
}

/// The budget for history, in bytes.
pub fn memory_limit() -> usize {
    settings::current().options.analysis.memory_limit.0
}

/// Whether the agent must run from the start, to keep the time.
pub fn has_deadline() -> bool {
    settings::current().options.hang_after.is_some()
}

/// How a thread with no parent is disturbed, if the run is.
pub fn steered() -> Option<Steered> {
    settings::current().steering.as_ref().map(Steered::new)
}

/// The site that a report would give for a context. It is slow.
pub fn site(context: ContextId) -> Option<Site> {
    static NAMES: LazyLock<Mutex<LiveNames>> = LazyLock::new(Mutex::default);
    foresee_report::site(lock(&NAMES).context(context), &settings::current().policy)
}
