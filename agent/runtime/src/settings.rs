//! The options that this process runs with.

use std::sync::{Arc, Mutex};

use foresee_report::{EXIT_TROUBLE, Options, Policy, printable};

use crate::channel::GATE;
use crate::local::Muted;
use crate::series::Scheduling;
use crate::steering::Steering;
use crate::{lock, process};

static CURRENT: Mutex<Option<Arc<Settings>>> = Mutex::new(None);

pub(crate) struct Settings {
    pub options: Options,
    pub policy: Arc<Policy>,
    pub steering: Option<Arc<Steering>>,
}

pub(crate) fn current() -> Arc<Settings> {
    let _muted = Muted::new();
    lock(&CURRENT).get_or_insert_with(|| load("")).clone()
}

/// Sets options that `FORESEE_OPTIONS` can still override. It must come before any tracked operation.
pub fn configure(defaults: &str) {
    let _muted = Muted::new();
    let settings = load(defaults);
    if GATE.is_idle() {
        *lock(&CURRENT) = Some(settings);
    } else if !defaults.is_empty() {
        process::complain("the options of #[foresee::main] came after the first event, and were not applied");
    }
}

fn load(defaults: &str) -> Arc<Settings> {
    let mut options = Options::load(defaults).unwrap_or_else(|message| {
        process::say(&format!("foresee: {}\n", printable(&message)));
        process::exit_now(EXIT_TROUBLE)
    });
    let is_steered = options.seed.is_some() || !options.targets.is_empty();
    let steering =
        is_steered.then(|| Steering::new(options.seed.unwrap_or(0), options.targets.clone(), Scheduling::Free));
    Arc::new(Settings { policy: Arc::new(std::mem::take(&mut options.policy)), options, steering })
}
