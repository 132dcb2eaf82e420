//! Showing the slow steps of a first run.

use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

use crate::output;

/// Says what is about to happen. On a terminal, a clock ticks until it is over.
pub(super) fn during<R>(step: &str, action: impl FnOnce() -> R) -> R {
    output::tell(&format!("foresee: {step}, once for this compiler"));
    let style = ProgressStyle::with_template("{spinner} {elapsed}").expect("the template is valid");
    let clock = ProgressBar::new_spinner().with_style(style);
    clock.enable_steady_tick(Duration::from_millis(200));
    let result = action();
    clock.finish_and_clear();
    result
}
