//! Plays a run to the shadow as the hooks would: a lock becomes the atomics and the calls that it is made of.

use std::ops::Range;

use foresee_analysis::{self as analysis, ContextId, Order};
use foresee_shadow::{AtomicOp, Call, Effect, Ending, Kind, Role, Signal};

use crate::program::{Action, Bytes, Lock, Mode, THREADS};
use crate::stage::{MEMORY, PAGE, STACK, Stage, update};

/// Each is in a page of its own.
const BLOCKS: usize = STACK.start + PAGE - 8;
const LARGE_BLOCKS: usize = MEMORY.start + 8 * PAGE;
const COUNT: usize = MEMORY.start + 64;
const ONCE: usize = MEMORY.start + 96;
const ATOMICS: usize = MEMORY.start + 128;
const LOCKS: usize = MEMORY.start + 1024;
/// What the word of std's `RwLock` holds for a writer.
const WRITER: u64 = (1 << 30) - 1;

/// Where a run's blocks of eight bytes lie.
#[derive(Clone, Copy, PartialEq)]
pub enum Layout {
    Heap,
    /// On the stack of the first thread to use one.
    Stack,
    /// Each is two pages, which are gone through in items of this size.
    Arrays(usize),
}

impl Layout {
    /// The memory that stands for some bytes of a block.
    fn memory(self, block: usize, bytes: Range<usize>) -> Range<usize> {
        let (start, scale) = if matches!(self, Self::Arrays(_)) { (LARGE_BLOCKS, PAGE / 4) } else { (BLOCKS, 1) };
        start + (8 * block + bytes.start) * scale..start + (8 * block + bytes.end) * scale
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Progress {
    Idle,
    /// In a call to lock, and whether the shadow follows the call.
    Waiting(bool),
    /// A call has had its effect, and has yet to return this.
    Returning(bool),
}

struct Player<'a> {
    stage: &'a mut Stage,
    layout: Layout,
    words: [u64; Lock::ALL.len()],
    /// How each thread last took each lock.
    modes: [[Mode; Lock::ALL.len()]; THREADS],
    progress: [Progress; THREADS],
    signal: Signal,
    thread: usize,
    context: ContextId,
}

/// Each action's context is its index, plus one.
pub fn play(stage: &mut Stage, run: &[(usize, Action)], random: &mut fastrand::Rng, layout: Layout) {
    let first_access = run.iter().position(|(_, action)| matches!(action, Action::Read(_) | Action::Write(_)));
    let (progress, signal) = ([Progress::Idle; _], Signal::new());
    let modes = [[Mode::Shared; _]; _];
    let mut player =
        Player { stage, layout, words: [0; _], modes, progress, signal, thread: 0, context: ContextId::NONE };
    for (&(thread, action), number) in run.iter().zip(1..) {
        // Other threads may run between a lock's atomic and the end of its method.
        let must_return = |it| it == thread || action == Action::Join(it);
        (0..THREADS).filter(|&it| must_return(it) || random.bool()).for_each(|it| player.finish_call(it));
        (player.thread, player.context) = (thread, ContextId(number));
        if layout == Layout::Stack && first_access == Some(number as usize - 1) {
            player.stage.begin_deferring(thread);
        }
        player.act(action);
    }
}

fn address(lock: Lock) -> usize {
    LOCKS + 512 * lock as usize
}

impl Player<'_> {
    fn act(&mut self, action: Action) {
        let (thread, context, layout) = (self.thread, self.context, self.layout);
        let (block, item) = (|it| layout.memory(it, 0..8), if let Layout::Arrays(item) = layout { item } else { 8 });
        let mut access = |kind, Bytes { block, offset, size }| {
            self.stage.go_through(thread, kind, layout.memory(block, offset..offset + size), item, context);
        };
        match action {
            Action::Read(bytes) => access(Kind::READ, bytes),
            Action::Write(bytes) => access(Kind::WRITE, bytes),
            Action::Unchecked(bytes, false) => access(Kind::UNCHECKED_READ, bytes),
            Action::Unchecked(bytes, true) => access(Kind::UNCHECKED_WRITE, bytes),
            // The mark would cover only the start of it.
            Action::Free(block, false) if matches!(layout, Layout::Arrays(_)) => {
                access(Kind::WRITE, Bytes { block, offset: 0, size: 8 });
            }
            Action::Free(it, is_reused) => {
                self.stage.thread(thread).free(block(it), context, Ending { is_read: false, leaves_mark: !is_reused });
            }
            Action::Allocate(it) => self.stage.shadow.forget(block(it), drop),
            Action::Atomic(atomic, effect, order, [before, after]) => {
                let values = [if effect == Effect::Store { after } else { before }, after].map(u64::from);
                self.stage.atomic(
                    thread,
                    ATOMICS + 4 * atomic,
                    AtomicOp { effect, order, role: Role::None, values, context },
                );
            }
            Action::Fence(order) => self.stage.thread(thread).fence(order),
            Action::Count => self.atomic(COUNT, Effect::Update, Order::Relaxed, Role::Count),
            Action::ReadCount => self.atomic(COUNT, Effect::Load, Order::Relaxed, Role::None),
            Action::BeginOnce => self.atomic(ONCE, Effect::Update, Order::Acquire, Role::OnceCall),
            Action::EndOnce => self.atomic(ONCE, Effect::Update, Order::Release, Role::OnceDone),
            Action::AwaitOnce => {
                self.atomic(ONCE, Effect::Update, Order::Relaxed, Role::OnceCall);
                self.stage.thread(thread).block();
            }
            Action::UseOnce => self.atomic(ONCE, Effect::Load, Order::Acquire, Role::OnceUse),
            Action::Send => self.stage.thread(thread).send_to(&self.signal),
            Action::Receive => self.stage.thread(thread).receive_from(&self.signal),
            Action::Fork(child) => self.stage.fork(thread, child),
            Action::Join(child) => self.stage.join(thread, child, context),
            _ => self.act_on_lock(action),
        }
    }

    fn atomic(&mut self, address: usize, effect: Effect, order: Order, role: Role) {
        self.stage.atomic(
            self.thread,
            address,
            AtomicOp { effect, order, role, values: [0; 2], context: self.context },
        );
    }

    fn act_on_lock(&mut self, action: Action) {
        let (lock, call) = match action {
            Action::Wait(lock, mode) | Action::Lock(lock, mode) => (lock, Call::Lock(self.enter(lock, mode))),
            Action::TryLock(lock, mode) => (lock, Call::Try(self.enter(lock, mode))),
            Action::FailToLock(lock) => (lock, Call::Try(analysis::Mode::Exclusive)),
            Action::Unlock(lock) if self.modes[self.thread][lock as usize] == Mode::Upgradable => {
                (lock, Call::UnlockUpgradable)
            }
            Action::Unlock(lock) => (lock, Call::Unlock),
            Action::Upgrade(lock) => (self.enter(lock, Mode::Exclusive), (lock, Call::Upgrade)).1,
            Action::Downgrade(lock) => (lock, Call::Downgrade),
            Action::Obscure(lock) => (lock, Call::Other),
            _ => unreachable!("{action:?} is on no lock"),
        };
        let role = match (lock, call) {
            (Lock::Api | Lock::OtherApi, _) => Role::None,
            (Lock::Mutex, Call::Lock(_)) => Role::MutexLock,
            (Lock::Mutex, Call::Try(_)) => Role::MutexTry,
            (Lock::ReadWrite, Call::Lock(analysis::Mode::Shared)) => Role::RwLockRead,
            (Lock::ReadWrite, Call::Lock(_)) => Role::RwLockWrite,
            (Lock::ReadWrite, Call::Try(_)) => Role::RwLockTry,
            _ => Role::Unlock,
        };
        let is_followed = match self.progress[self.thread] {
            Progress::Waiting(is_followed) => is_followed,
            _ => role == Role::None && self.stage.thread(self.thread).begin_call(call, address(lock), self.context),
        };
        let (before, exclusive) = (self.words[lock as usize], if lock == Lock::Mutex { 1 } else { WRITER });
        let change = match action {
            Action::Lock(_, mode) | Action::TryLock(_, mode) if mode != Mode::Exclusive => {
                Some((before + 1, Order::Acquire))
            }
            Action::Lock(..) | Action::TryLock(..) | Action::Upgrade(_) => Some((exclusive, Order::Acquire)),
            Action::Unlock(_) => Some((if before == exclusive { 0 } else { before - 1 }, Order::Release)),
            Action::Downgrade(_) => Some((1, Order::Release)),
            _ => None,
        };
        match change {
            Some((after, order)) => {
                self.words[lock as usize] = after;
                self.stage.atomic(self.thread, address(lock), update(order, role, [before, after], self.context));
            }
            None if call == Call::Other => {}
            // A waiter marks the word, and leaves its holders as they are.
            None if matches!(action, Action::Wait(..)) => {
                self.stage.atomic(self.thread, address(lock), update(Order::Relaxed, role, [before; 2], self.context));
            }
            None => self.atomic(address(lock), Effect::Load, Order::Relaxed, role),
        }
        self.progress[self.thread] = match action {
            Action::Wait(..) => (self.stage.thread(self.thread).block(), Progress::Waiting(is_followed)).1,
            _ if is_followed => Progress::Returning(change.is_some()),
            _ => Progress::Idle,
        };
    }

    /// Notes how a lock is taken, and gives that as the hooks would.
    fn enter(&mut self, lock: Lock, mode: Mode) -> analysis::Mode {
        self.modes[self.thread][lock as usize] = mode;
        if mode == Mode::Exclusive { analysis::Mode::Exclusive } else { analysis::Mode::Shared }
    }

    fn finish_call(&mut self, thread: usize) {
        if let Progress::Returning(has_lock) = self.progress[thread] {
            self.stage.thread(thread).end_call(has_lock);
            self.progress[thread] = Progress::Idle;
        }
    }
}
