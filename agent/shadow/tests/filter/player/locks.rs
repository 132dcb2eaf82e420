//! A lock becomes the atomics and the calls that it is made of.

use foresee_analysis::{self as analysis, Order};
use foresee_shadow::{Call, Effect, Role};

use super::Player;
use crate::program::{Action, Lock, Mode};
use crate::stage::{MEMORY, update};

const LOCKS: usize = MEMORY.start + 1024;
/// The lock of the queue that waiters join.
const QUEUE: usize = MEMORY.start + 192;
/// Each thread has a word, through which it is told that it has been handed a lock.
const TOKENS: usize = MEMORY.start + 256;
/// What the word of std's `RwLock` holds for a writer.
const WRITER: u64 = (1 << 30) - 1;

#[derive(Clone, Copy, PartialEq)]
pub enum Progress {
    Idle,
    /// In a call that takes a lock, and whether the shadow follows the call.
    Waiting(bool),
    /// The same, once it has been handed the lock. It has yet to wake.
    Handed(bool),
    /// A call has had its effect, and has yet to return this.
    Returning(bool),
}

fn address(lock: Lock) -> usize {
    LOCKS + 512 * lock as usize
}

fn role(lock: Lock, call: Call) -> Role {
    match (lock, call) {
        (Lock::Api | Lock::OtherApi, _) => Role::None,
        (Lock::Mutex, Call::Lock(_)) => Role::MutexLock,
        (Lock::Mutex, Call::Try(_)) => Role::MutexTry,
        (Lock::ReadWrite, Call::Lock(analysis::Mode::Shared)) => Role::RwLockRead,
        (Lock::ReadWrite, Call::Lock(_)) => Role::RwLockWrite,
        (Lock::ReadWrite, Call::Try(_)) => Role::RwLockTry,
        _ => Role::Unlock,
    }
}

impl Player<'_> {
    pub fn act_on_lock(&mut self, action: Action) {
        let (lock, call) = self.call(action);
        let role = role(lock, call);
        let is_followed = match self.progress[self.thread] {
            Progress::Waiting(is_followed) => is_followed,
            // It only asks whether the lock is taken.
            _ if matches!(action, Action::FailToLock(_)) && self.has_queue(lock) && self.toss() => false,
            _ => role == Role::None && self.stage.thread(self.thread).begin_call(call, address(lock), self.context),
        };
        let (before, exclusive) = (self.words[lock as usize], if lock == Lock::Mutex { 1 } else { WRITER });
        match action {
            Action::Lock(_, mode) | Action::TryLock(_, mode) if mode != Mode::Exclusive => {
                self.change(lock, before + 1, Order::Acquire, role);
            }
            Action::Lock(..) | Action::TryLock(..) | Action::Upgrade(_) => {
                self.change(lock, exclusive, Order::Acquire, role);
            }
            Action::Unlock(_) => {
                self.change(lock, if before == exclusive { 0 } else { before - 1 }, Order::Release, role)
            }
            Action::Sleep(_) => {
                // The condvar lies just after the lock.
                self.atomic(address(lock) + 8, Effect::Update, Order::Relaxed, role);
                self.change(lock, 0, Order::Release, role);
            }
            Action::HandOver(_, heir) => self.hand_over(lock, heir),
            Action::Downgrade(_) => self.change(lock, 1, Order::Release, role),
            // Another waiter may have marked the word.
            Action::Wait(..) if self.has_queue(lock) && self.toss() => {
                self.atomic(address(lock), Effect::Load, Order::Relaxed, role);
            }
            // A waiter marks the word, and leaves its holders as they are.
            Action::Wait(..) => self.change(lock, before, Order::Relaxed, role),
            Action::FailToLock(_) => self.atomic(address(lock), Effect::Load, Order::Relaxed, role),
            _ => {}
        }
        self.progress[self.thread] = match action {
            Action::Wait(..) | Action::Sleep(_) => {
                self.visit_queue(lock);
                self.stage.thread(self.thread).block();
                Progress::Waiting(is_followed)
            }
            _ if is_followed => Progress::Returning(!matches!(action, Action::FailToLock(_) | Action::Obscure(_))),
            _ => Progress::Idle,
        };
    }

    fn call(&mut self, action: Action) -> (Lock, Call) {
        match action {
            Action::Wait(lock, mode) | Action::Lock(lock, mode) => (lock, Call::Lock(self.enter(lock, mode))),
            Action::TryLock(lock, mode) => (lock, Call::Try(self.enter(lock, mode))),
            Action::FailToLock(lock) => (lock, Call::Try(analysis::Mode::Exclusive)),
            Action::Unlock(lock) if self.modes[self.thread][lock as usize] == Mode::Upgradable => {
                (lock, Call::UnlockUpgradable)
            }
            Action::Unlock(lock) | Action::HandOver(lock, _) => (lock, Call::Unlock),
            Action::Sleep(lock) => (lock, Call::Relock(analysis::Mode::Exclusive)),
            Action::Upgrade(lock) => (self.enter(lock, Mode::Exclusive), (lock, Call::Upgrade)).1,
            Action::Downgrade(lock) => (lock, Call::Downgrade),
            Action::Obscure(lock) => (lock, Call::Other),
            _ => unreachable!("{action:?} is on no lock"),
        }
    }

    /// Notes how a lock is taken, and gives that as the hooks would.
    fn enter(&mut self, lock: Lock, mode: Mode) -> analysis::Mode {
        self.modes[self.thread][lock as usize] = mode;
        if mode == Mode::Exclusive { analysis::Mode::Exclusive } else { analysis::Mode::Shared }
    }

    fn change(&mut self, lock: Lock, after: u64, order: Order, role: Role) {
        let before = std::mem::replace(&mut self.words[lock as usize], after);
        self.stage.atomic(self.thread, address(lock), update(order, role, [before, after], self.context));
    }

    /// One of two ways, which leaves the seed's other choices as they are.
    fn toss(&self) -> bool {
        self.context.0.is_multiple_of(2)
    }

    fn has_queue(&self, lock: Lock) -> bool {
        self.run.iter().any(|&(_, action)| matches!(action, Action::HandOver(it, _) if it == lock))
    }

    fn visit_queue(&mut self, lock: Lock) {
        if self.has_queue(lock) {
            self.atomic(QUEUE, Effect::Update, Order::AcqRel, Role::None);
        }
    }

    /// The word never says that the lock is free, and the heir does not write to it.
    fn hand_over(&mut self, lock: Lock, heir: usize) {
        self.visit_queue(lock);
        match self.modes[heir][lock as usize] {
            // The word keeps its mark for as long as others wait.
            Mode::Exclusive if self.toss() => {}
            Mode::Exclusive => self.change(lock, WRITER, Order::Relaxed, Role::None),
            _ => self.change(lock, 1, Order::Release, Role::None),
        }
        self.atomic(TOKENS + 8 * heir, Effect::Store, Order::Release, Role::None);
        let Progress::Waiting(is_followed) = self.progress[heir] else { unreachable!("only a waiter is an heir") };
        self.progress[heir] = Progress::Handed(is_followed);
    }

    pub fn finish_call(&mut self, thread: usize) {
        if let Progress::Handed(is_followed) = self.progress[thread] {
            self.thread = thread;
            self.atomic(TOKENS + 8 * thread, Effect::Load, Order::Acquire, Role::None);
            self.progress[thread] = if is_followed { Progress::Returning(true) } else { Progress::Idle };
        }
        if let Progress::Returning(has_lock) = self.progress[thread] {
            self.stage.thread(thread).end_call(has_lock);
            self.progress[thread] = Progress::Idle;
        }
    }
}
