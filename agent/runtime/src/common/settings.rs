//! The options that this process runs with.

use std::sync::{Arc, Mutex};

use foresee_report::{EXIT_TROUBLE, Options, Policy, printable};

use super::mute::Muted;
use super::steering::{Scheduling, Steering};
use super::{lock, system};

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

pub(crate) fn replace(settings: Arc<Settings>) {
    *lock(&CURRENT) = Some(settings);
}

pub(crate) fn load(defaults: &str) -> Arc<Settings> {
    let mut options = Options::load(defaults).unwrap_or_else(|message| {
        system::say(&format!("foresee: {}\n", printable(&message)));
        system::exit_now(EXIT_TROUBLE)
    });
    let is_steered = options.seed.is_some() || !options.targets.is_empty();
    let steering =
        is_steered.then(|| Steering::new(options.seed.unwrap_or(0), options.targets.clone(), Scheduling::Free));
    Arc::new(Settings { policy: Arc::new(std::mem::take(&mut options.policy)), options, steering })
}
