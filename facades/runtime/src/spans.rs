//! `tracing`: the span that an access runs in, and findings as events.

use crate::hooks::{self, Caller};

#[used]
#[unsafe(link_section = ".init_array")]
static BEFORE_MAIN: extern "C" fn() = subscribe;

extern "C" fn subscribe() {
    hooks::__foresee_subscribe(trace);
}

extern "C" fn trace(is_race: bool, status: u8, text: *const u8, length: usize) -> bool {
    if !text.is_null() {
        // SAFETY: the hooks pass a report.
        let (kind, report) = (if is_race { "race" } else { "deadlock" }, unsafe { hooks::text(text, length) });
        match status {
            0 => tracing::warn!(target: "foresee", kind, status = "suspected", "{report}"),
            1 => tracing::error!(target: "foresee", kind, status = "predicted", "{report}"),
            _ => tracing::error!(target: "foresee", kind, status = "observed", "{report}"),
        }
    }
    tracing::dispatcher::has_been_set()
}

/// Says that the thread's next accesses to this memory are to a cell, in the current span.
pub fn approach(start: usize, size: usize, born: Caller) {
    let was_hidden = hooks::__foresee_hide();
    let current = || tracing::dispatcher::get_default(|dispatch| dispatch.current_span().metadata());
    let span = tracing::dispatcher::has_been_set().then(current).flatten().map(|span| span.name());
    hooks::__foresee_unhide(was_hidden);
    let (name, length) = span.map_or((std::ptr::null(), 0), |name| (name.as_ptr(), name.len()));
    // SAFETY: the name is only read, during the call.
    unsafe { hooks::__foresee_cell(start, size, born, name, length) }
}
