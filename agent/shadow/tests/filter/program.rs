//! Random runs of small programs, as the program sees them: nothing here knows of the filter.

use foresee_analysis::Order;
use foresee_shadow::Effect;

pub const THREADS: usize = 4;
/// Memory is this many blocks of one word each.
pub const BLOCKS: usize = 2;
pub const ATOMICS: usize = 2;

/// A lock's number says how it is made.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Lock {
    Mutex,
    ReadWrite,
    /// Two that are built on lock_api.
    Api,
    OtherApi,
}

impl Lock {
    pub const ALL: [Self; 4] = [Self::Mutex, Self::ReadWrite, Self::Api, Self::OtherApi];
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mode {
    Shared,
    Upgradable,
    Exclusive,
}

impl Mode {
    pub fn excludes(self, other: Self) -> bool {
        self == Self::Exclusive || other == Self::Exclusive || (self, other) == (Self::Upgradable, Self::Upgradable)
    }
}

/// Some bytes of one block.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bytes {
    pub block: usize,
    pub offset: usize,
    pub size: usize,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Action {
    Read(Bytes),
    Write(Bytes),
    /// An access of an excluded package, and whether it writes.
    Unchecked(Bytes, bool),
    /// Frees a block, and says whether the allocator hands it out again at once.
    Free(usize, bool),
    /// Hands out a block that was freed.
    Allocate(usize),
    /// With the value before it and after it.
    Atomic(usize, Effect, Order, [u8; 2]),
    Fence(Order),
    /// Clones or drops an `Arc` that stays alive.
    Count,
    /// Looks at that `Arc`'s count.
    ReadCount,
    /// Finds a lock taken, and starts to wait for it.
    Wait(Lock, Mode),
    Lock(Lock, Mode),
    TryLock(Lock, Mode),
    FailToLock(Lock),
    Unlock(Lock),
    /// Unlocks by giving the lock to a thread that waits for it, whose `Lock` is the next action.
    HandOver(Lock, usize),
    /// Unlocks in a condvar's wait, so the thread's next action is to lock again.
    Sleep(Lock),
    Downgrade(Lock),
    Upgrade(Lock),
    /// Calls a method that the hooks have no event for.
    Obscure(Lock),
    /// Starts to run the initialiser of the one `Once`.
    BeginOnce,
    EndOnce,
    /// Finds the initialiser running, and starts to wait for it.
    AwaitOnce,
    /// Finds it done.
    UseOnce,
    Send,
    Receive,
    /// Reads the time, which never goes back.
    Clock,
    /// Calls code that has no hooks, which uses all the data that the thread's locks guard.
    Unseen,
    Fork(usize),
    Join(usize),
}

pub type Run = Vec<(usize, Action)>;
pub type Section = (usize, Lock, Mode);

struct World {
    random: fastrand::Rng,
    /// How often each of the kinds of action in [`Self::action`] is chosen.
    weights: [u32; 14],
    locks: Vec<Lock>,
    bent: Bent,
    started: [bool; THREADS],
    finished: [bool; THREADS],
    waiting: [Option<(Lock, Mode)>; THREADS],
    sections: Vec<Section>,
    values: [u8; ATOMICS],
    /// The thread that holds atomic 0 as a spin lock.
    spinner: Option<usize>,
    once: Once,
    awaits_once: [bool; THREADS],
}

/// What a run does more of than its weights can say.
#[derive(Clone, Copy, PartialEq)]
enum Bent {
    None,
    Reads,
    /// Hand-overs, and waits on condvars.
    Waits,
}

#[derive(Clone, Copy, PartialEq)]
enum Once {
    New,
    RunBy(usize),
    Done,
}

/// Each run has its own mix of actions, since a fault often needs many of one kind and none of the rest.
pub fn generate(seed: u64) -> Run {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut weights = [8, 8, 8, 3, 1, 2, 2, 2, 2, 2, 1, 1, 10, 3];
    weights[3..].iter_mut().for_each(|weight| *weight *= [0, 0, 1, 2][random.usize(..4)]);
    weights[0] = random.u32(3..12);
    let mut locks = Vec::from_iter((0..random.usize(1..4)).map(|_| Lock::ALL[random.usize(..4)]));
    if seed % 8 == 7 {
        // One lock of lock_api's, with many tries and changes of mode.
        (weights, locks) = ([6, 8, 6, 0, 0, 5, 0, 0, 8, 0, 0, 0, 0, 0], vec![Lock::ALL[random.usize(2..4)]]);
    }
    generate_from(random, weights, locks, if seed % 8 == 5 { Bent::Reads } else { Bent::None })
}

/// A run that is mostly critical sections, with a little of what else can order them.
pub fn generate_sections(seed: u64) -> Run {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut weights = [1, 20, 24, 1, 0, 2, 0, 1, 2, 0, 1, 1, 0, 1];
    weights[3..].iter_mut().for_each(|weight| *weight *= random.u32(..2));
    let locks = Lock::ALL[..random.usize(2..=4)].to_vec();
    generate_from(random, weights, locks, Bent::None)
}

/// The same, with some looks at the clock and calls of unseen code.
pub fn generate_unseen(seed: u64) -> Run {
    let (mut random, mut run) = (fastrand::Rng::with_seed(seed), Run::new());
    let extra = [Action::Clock, Action::Unseen][random.usize(..2)];
    for (thread, action) in generate_sections(seed) {
        // A thread that is about to do one of these is not waiting.
        if matches!(action, Action::Read(_) | Action::Write(_) | Action::Unlock(_)) && random.u8(..4) == 0 {
            run.push((thread, extra));
        }
        run.push((thread, action));
    }
    run
}

/// A run in which locks of lock_api's are often taken with no write to their words, and others try them meanwhile.
pub fn generate_waits(seed: u64) -> Run {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut weights = [random.u32(4..11), 14, 20, 2, 1, 4, 1, 1, 2, 1, 1, 1, 3, 1];
    weights[3..].iter_mut().for_each(|weight| *weight *= [0, 0, 1, 2][random.usize(..4)]);
    weights[5] = weights[5].max(2);
    let mut locks = Vec::from_iter((0..random.usize(1..4)).map(|_| Lock::ALL[random.usize(..4)]));
    locks[0] = Lock::ALL[random.usize(2..4)];
    generate_from(random, weights, locks, Bent::Waits)
}

fn generate_from(mut random: fastrand::Rng, mut weights: [u32; 14], locks: Vec<Lock>, bent: Bent) -> Run {
    let (threads, length, is_forked_late) = (random.usize(2..=THREADS), random.usize(14..34), random.u8(..4) == 0);
    let started = std::array::from_fn(|thread| thread == 0 || !is_forked_late && thread < threads);
    let mut run = Run::from_iter((1..THREADS).filter(|&child| started[child]).map(|child| (0, Action::Fork(child))));
    weights[11] += 3 * u32::from(is_forked_late);
    let mut world = World {
        random,
        weights,
        locks,
        bent,
        started,
        finished: [false; _],
        waiting: [None; _],
        sections: Vec::new(),
        values: [0; _],
        spinner: None,
        once: Once::New,
        awaits_once: [false; _],
    };
    let mut thread = 0;
    for _ in 0..4 * length {
        // Threads run in bursts, which is what hides races.
        if world.random.u8(..10) < 2 || !world.can_run(thread) {
            thread = world.random.usize(..THREADS);
        }
        if run.len() < length && world.can_run(thread) {
            run.extend(world.action(thread).map(|action| (thread, action)));
        }
        if let Some(&(_, Action::HandOver(lock, heir))) = run.last() {
            run.extend(world.action(heir).map(|action| (heir, action)));
            // A try may come before the heir has woken.
            let other = if world.random.bool() { thread } else { world.random.usize(..THREADS) };
            if world.can_run(other) && world.waiting[other].is_none() {
                run.extend(world.lock(other, lock, Mode::Exclusive, true).map(|action| (other, action)));
            }
            thread = heir;
        }
    }
    run
}

impl World {
    fn can_run(&self, thread: usize) -> bool {
        self.started[thread]
            && !self.finished[thread]
            && (!self.awaits_once[thread] || self.once == Once::Done)
            && self.waiting[thread].is_none_or(|(it, mode)| self.is_free(it, mode))
    }

    fn is_free(&self, lock: Lock, mode: Mode) -> bool {
        !self.sections.iter().any(|&(_, held, how)| held == lock && how.excludes(mode))
    }

    fn action(&mut self, thread: usize) -> Option<Action> {
        if let Some((lock, mode)) = self.waiting[thread].take() {
            self.sections.push((thread, lock, mode));
            return Some(Action::Lock(lock, mode));
        }
        if std::mem::take(&mut self.awaits_once[thread]) {
            return Some(Action::UseOnce);
        }
        let random = &mut self.random;
        let mut ticket = random.u32(..self.weights.iter().sum::<u32>());
        let kind =
            self.weights.iter().position(|&weight| ticket.checked_sub(weight).map(|rest| ticket = rest).is_none())?;
        let (offset, size) = [(0, 1), (0, 1), (1, 1), (0, 2), (2, 2), (0, 8)][random.usize(..6)];
        let bytes = Bytes { block: random.usize(..BLOCKS), offset, size };
        let (lock, order, coin) = (random.choice(&self.locks).copied()?, Order::ALL[random.usize(..4)], random.bool());
        let mode = match (lock, random.u8(..6)) {
            (Lock::Mutex, _) | (_, 4..) | (Lock::ReadWrite | Lock::Api, 2..) => Mode::Exclusive,
            (Lock::OtherApi, 2..) => Mode::Upgradable,
            _ => Mode::Shared,
        };
        let own = Vec::from_iter((0..self.sections.len()).filter(|&at| self.sections[at].0 == thread));
        let (own, other) = (random.choice(own), random.usize(..THREADS));
        Some(match kind {
            // Reads would order most of such a run.
            0 if self.bent == Bent::Waits && other > 0 => Action::Write(bytes),
            0 if coin || self.bent == Bent::Reads && other > 0 => Action::Read(bytes),
            0 => Action::Write(bytes),
            1 => self.lock(thread, lock, mode, false)?,
            2 => self.unlock(own?),
            3 => {
                let (effect, value) =
                    ([Effect::Load, Effect::Store, Effect::Update][random.usize(..3)], random.u8(..3));
                let effect = if self.bent == Bent::Reads && coin { Effect::Load } else { effect };
                self.atomic(other % ATOMICS, effect, order, value)
            }
            4 => Action::Fence(order),
            5 => self.lock(thread, lock, mode, true)?,
            6 => [Action::Count, Action::Count, Action::ReadCount][random.usize(..3)],
            7 if other == 0 => Action::Allocate(bytes.block),
            7 => Action::Free(bytes.block, coin),
            8 if other == 0 && matches!(lock, Lock::Api | Lock::OtherApi) => Action::Obscure(lock),
            8 => self.change_mode(own?)?,
            9 => Action::Unchecked(bytes, coin),
            10 if coin => Action::Send,
            10 => Action::Receive,
            11 => self.fork_or_join(thread, other)?,
            12 => self.spin(thread),
            _ => self.call_once(thread),
        })
    }

    fn call_once(&mut self, thread: usize) -> Action {
        let action;
        (self.once, action) = match self.once {
            Once::New => (Once::RunBy(thread), Action::BeginOnce),
            Once::RunBy(initialiser) if initialiser == thread => (Once::Done, Action::EndOnce),
            Once::RunBy(_) => (self.once, Action::AwaitOnce),
            Once::Done => (Once::Done, Action::UseOnce),
        };
        self.awaits_once[thread] = action == Action::AwaitOnce;
        action
    }

    fn lock(&mut self, thread: usize, lock: Lock, mode: Mode, gives_up: bool) -> Option<Action> {
        let reads_again = |held| (held, mode) == (Mode::Shared, Mode::Shared) && lock != Lock::OtherApi;
        if self.sections.iter().any(|section| (section.0, section.1) == (thread, lock) && !reads_again(section.2)) {
            return None;
        }
        if self.is_free(lock, mode) {
            self.sections.push((thread, lock, mode));
            return Some(if gives_up { Action::TryLock(lock, mode) } else { Action::Lock(lock, mode) });
        }
        self.waiting[thread] = (!gives_up).then_some((lock, mode));
        Some(if gives_up { Action::FailToLock(lock) } else { Action::Wait(lock, mode) })
    }

    fn unlock(&mut self, section: usize) -> Action {
        let (thread, lock, mode) = self.sections.remove(section);
        if self.bent != Bent::Waits || !matches!(lock, Lock::Api | Lock::OtherApi) || mode != Mode::Exclusive {
            return Action::Unlock(lock);
        }
        let waiters = Vec::from_iter((0..THREADS).filter(|&it| self.waiting[it].is_some_and(|(it, _)| it == lock)));
        match (self.random.choice(waiters), self.random.u8(..4)) {
            (_, 0) => {
                self.waiting[thread] = Some((lock, mode));
                Action::Sleep(lock)
            }
            (Some(heir), 2..) => Action::HandOver(lock, heir),
            _ => Action::Unlock(lock),
        }
    }

    fn atomic(&mut self, atomic: usize, effect: Effect, order: Order, value: u8) -> Action {
        let before = self.values[atomic];
        self.values[atomic] = if effect == Effect::Load { before } else { value };
        Action::Atomic(atomic, effect, order, [before, self.values[atomic]])
    }

    /// One step of a home-made lock, which other atomic operations may disturb.
    fn spin(&mut self, thread: usize) -> Action {
        if self.spinner.take_if(|holder| *holder == thread).is_some() {
            return self.atomic(0, Effect::Store, Order::Release, 0);
        }
        self.spinner = self.spinner.filter(|_| self.values[0] != 0).or(Some(thread));
        self.atomic(0, Effect::Update, Order::Acquire, 1)
    }

    fn change_mode(&mut self, section: usize) -> Option<Action> {
        let (_, lock, mode) = self.sections[section];
        let is_alone = self.sections.iter().filter(|section| section.1 == lock).count() == 1;
        let (mode, action) = match mode {
            Mode::Exclusive if lock != Lock::Mutex => (Mode::Shared, Action::Downgrade(lock)),
            Mode::Upgradable if is_alone => (Mode::Exclusive, Action::Upgrade(lock)),
            _ => return None,
        };
        self.sections[section].2 = mode;
        Some(action)
    }

    fn fork_or_join(&mut self, thread: usize, other: usize) -> Option<Action> {
        if !std::mem::replace(&mut self.started[other], true) {
            return Some(Action::Fork(other));
        }
        let is_in_once = self.awaits_once[other] || self.once == Once::RunBy(other);
        let is_idle =
            !is_in_once && self.waiting[other].is_none() && self.sections.iter().all(|section| section.0 != other);
        (other != thread && is_idle && !std::mem::replace(&mut self.finished[other], true))
            .then_some(Action::Join(other))
    }
}
