//! Happens-before, straight from its definition: for each action, the set of those before it.

use foresee_shadow::Effect;

use crate::program::{ATOMICS, Action, Lock, Mode, THREADS};

/// A bit for each action.
type Set = u64;

#[derive(Clone, Copy, Default)]
struct View {
    past: Set,
    /// What relaxed loads have seen, and what the latest release fence published.
    unfenced: Set,
    fenced: Set,
}

/// Only the order that a program may count on, so whatever is not in it may be reported.
pub fn pasts(run: &[(usize, Action)]) -> Vec<Set> {
    let (mut views, mut atomics, mut sent) = ([View::default(); THREADS], [0; ATOMICS], 0);
    let mut initialised = 0;
    let mut sections: Vec<(Lock, Mode, Set)> = Vec::new();
    let mut modes = [[Mode::Exclusive; Lock::ALL.len()]; THREADS];
    let step = |(at, &(thread, action)): (usize, &(usize, Action))| {
        let mut view = views[thread];
        view.past |= 1 << at;
        match action {
            Action::Fork(child) => views[child].past = view.past,
            Action::Join(child) => view.past |= views[child].past,
            Action::EndOnce => initialised = view.past,
            Action::UseOnce => view.past |= initialised,
            Action::Send => sent |= view.past,
            Action::Receive => view.past |= sent,
            Action::Lock(lock, _) | Action::TryLock(lock, _) | Action::Upgrade(lock) => {
                let mode =
                    if let Action::Lock(_, mode) | Action::TryLock(_, mode) = action { mode } else { Mode::Exclusive };
                modes[thread][lock as usize] = mode;
                sections.iter().filter(|it| it.0 == lock && it.1.excludes(mode)).for_each(|it| view.past |= it.2);
            }
            Action::Unlock(lock) | Action::HandOver(lock, _) | Action::Sleep(lock) | Action::Downgrade(lock) => {
                sections.push((lock, std::mem::replace(&mut modes[thread][lock as usize], Mode::Shared), view.past));
            }
            Action::Fence(order) => {
                view.past |= if order.acquires() { view.unfenced } else { 0 };
                view.fenced = if order.releases() { view.past } else { view.fenced };
            }
            Action::Atomic(atomic, effect, order, _) => {
                let seen = if effect == Effect::Store { 0 } else { atomics[atomic] };
                *if order.acquires() { &mut view.past } else { &mut view.unfenced } |= seen;
                if effect != Effect::Load {
                    atomics[atomic] = seen | if order.releases() { view.past } else { view.fenced };
                }
            }
            _ => {}
        }
        views[thread] = view;
        view.past
    };
    run.iter().enumerate().map(step).collect()
}
