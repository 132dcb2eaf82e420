//! Plays a run to the shadow as the hooks would.

mod locks;

use std::ops::Range;

use foresee_analysis::{ContextId, Order};
use foresee_shadow::{AtomicOp, Effect, Ending, Kind, Role, Signal};

use crate::program::{Action, Bytes, Lock, Mode, THREADS};
use crate::stage::{MEMORY, PAGE, STACK, Stage};
use locks::Progress;

/// Each is in a page of its own.
const BLOCKS: usize = STACK.start + PAGE - 8;
const LARGE_BLOCKS: usize = MEMORY.start + 8 * PAGE;
const COUNT: usize = MEMORY.start + 64;
const ONCE: usize = MEMORY.start + 96;
const ATOMICS: usize = MEMORY.start + 128;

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

struct Player<'a> {
    stage: &'a mut Stage,
    run: &'a [(usize, Action)],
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
        Player { stage, run, layout, words: [0; _], modes, progress, signal, thread: 0, context: ContextId::NONE };
    for (&(thread, action), number) in run.iter().zip(1..) {
        // An heir has the lock from the hand-over on, and does nothing to take it.
        if number > 1 && matches!(run[number as usize - 2].1, Action::HandOver(..)) {
            continue;
        }
        // Other threads may run between a lock's atomic and the end of its method.
        let must_return = |it| it == thread || action == Action::Join(it);
        (0..THREADS).filter(|&it| must_return(it) || random.bool()).for_each(|it| player.finish_call(it));
        (player.thread, player.context) = (thread, ContextId(number));
        if layout == Layout::Stack && first_access == Some(number as usize - 1) {
            player.stage.begin_deferring(thread);
        }
        if let Action::Sleep(_) = action {
            // The call's context is that of its acquire, which is the thread's next action.
            let later = run[number as usize..].iter().take_while(|(other, _)| *other != thread);
            player.context.0 += later.count() as u32 + 1;
        }
        player.act(action);
    }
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
            Action::Clock => self.stage.thread(thread).pin_sections(),
            Action::Unseen => self.stage.thread(thread).run_unseen(),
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
}
