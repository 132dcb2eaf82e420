//! The start and end of watched threads.

use std::ffi::c_void;
use std::mem::MaybeUninit;
use std::ops::Range;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, OnceLock};

use foresee_analysis::{ContextId, ThreadId};
use foresee_runtime::embedding::{self, Steered, lock};
use foresee_shadow::{Block, Finished, StackTree, Thread};
use rustc_hash::{FxBuildHasher, FxHashMap};

use crate::contexts::{CACHES, Key, SHADOW, TREE};
use crate::hangs::orders::{self, Owner};
use crate::hangs::sleep::Bed;
use crate::heap;
use crate::interposed::signals;
use crate::local::{Local, Status, local};
use crate::state::{MAIN, Process, State};

/// How often the C library runs the destructors of keys that keep being set.
const DESTRUCTOR_ROUNDS: usize = 4;
/// How much of a stack above its first frame a thread defers its accesses to. Its thread-locals lie there.
const ABOVE_FIRST_FRAME: usize = 64 << 10;
const TOO_MANY: &str = "over the limit of 4,096 threads alive at once";

/// Where a thread leaves its last state for whoever joins it.
pub type Legacy = Arc<OnceLock<Finished>>;

/// Made at the start of the process. Until then nothing is watched.
static KEY: OnceLock<libc::pthread_key_t> = OnceLock::new();
static NEXT_ID: AtomicU64 = AtomicU64::new(MAIN.0);
static RUNNING: Mutex<Running> = Mutex::new(Running { threads: FxHashMap::with_hasher(FxBuildHasher), accesses: 0 });

struct Running {
    threads: FxHashMap<ThreadId, Life>,
    /// Those of the threads that have finished.
    accesses: u64,
}

pub struct Life {
    pub system_id: libc::pid_t,
    pub bed: &'static Bed,
    /// The thread's own counter, which lasts as long as this.
    accesses: &'static AtomicU64,
    stack: Range<usize>,
    legacy: Legacy,
}

/// Starts to watch, with the current thread.
pub fn begin() {
    let mut key = 0;
    // SAFETY: `key` is writable, and the destructor takes any pointer.
    if unsafe { libc::pthread_key_create(&raw mut key, Some(finish)) } != 0 || KEY.set(key).is_err() {
        return give_up("cannot make a thread-local key");
    }
    adopt(local());
}

/// Starts to watch a thread that nobody was seen to start. Returns whether it did.
#[cold]
pub fn adopt(local: &'static Local) -> bool {
    if local.status.get() != Status::Unknown || KEY.get().is_none() || SHADOW.is_stopped() {
        return false;
    }
    local.set_status(Status::Busy);
    let thread = Thread::adopt(&SHADOW, Process, new_id());
    let is_first = thread.as_ref().is_some_and(|thread| thread.id() == MAIN);
    start(local, thread.map(|thread| State::new(thread, embedding::steered())), Legacy::default(), is_first)
}

/// The state of the thread that this one is about to start.
pub fn fork(parent: &mut State, context: ContextId) -> Option<Box<State>> {
    let child = parent.thread.fork(new_id(), context);
    if child.is_none() {
        give_up(TOO_MANY);
    }
    Some(State::new(child?, parent.steered.as_mut().map(Steered::child)))
}

/// Makes the current thread, which is busy, a watched one. Returns whether it is.
///
/// It `is_new` if it has run none of the program's code, so that no other thread can know its stack.
pub fn start(local: &'static Local, state: Option<Box<State>>, legacy: Legacy, is_new: bool) -> bool {
    let (Some(mut state), Some(&key)) = (state, KEY.get()) else {
        give_up(TOO_MANY);
        local.leave(Status::Off);
        return false;
    };
    let (id, stack) = (state.thread.id(), stack());
    local.stack.set([stack.start, stack.end]);
    // Thread-locals lie in it too. The first thread's has had no other owner, and may be vast.
    if id != MAIN {
        SHADOW.forget(stack.clone(), |lock| state.thread.free_lock(lock));
    }
    if is_new {
        let end = stack.end.min((&raw const stack).addr() + ABOVE_FIRST_FRAME);
        local.window.set(state.thread.begin_deferring(stack.start..end));
    }
    let context = TREE.child(StackTree::ROOT, Key::Stack.with(id.0 as usize));
    SHADOW.add_block(Block { start: stack.start, size: stack.len(), context });
    let system_id = embedding::system_thread_id();
    lock(&RUNNING).threads.insert(id, Life { system_id, bed: &local.bed, accesses: &local.accesses, stack, legacy });
    orders::born(Owner::Thread(id));
    heap::keep_spares();
    local.install(state);
    // SAFETY: the key is live, and its value is only a count.
    unsafe { libc::pthread_setspecific(key, std::ptr::without_provenance(DESTRUCTOR_ROUNDS)) };
    local.leave(Status::Watched);
    true
}

/// Waits for the last round, so that the program's own destructors are watched.
extern "C" fn finish(rounds: *mut c_void) {
    if let Some(&key) = KEY.get().filter(|_| rounds.addr() > 1) {
        // SAFETY: as in `start`.
        unsafe { libc::pthread_setspecific(key, rounds.wrapping_byte_sub(1)) };
        return;
    }
    let local = local();
    signals::block_handled();
    local.set_status(Status::Busy);
    // A forked child may have inherited any lock, taken.
    if !embedding::is_forked() {
        retire(local).into_iter().for_each(|(finished, legacy)| _ = legacy.set(finished));
        heap::release_spares();
    }
    local.leave(Status::Off);
}

/// Ends the watch of the current thread, which is busy, if it has one.
pub fn retire(local: &Local) -> Option<(Finished, Legacy)> {
    let state = local.uninstall()?;
    let mut running = lock(&RUNNING);
    let life = running.threads.remove(&state.thread.id()).expect("it was started");
    running.accesses += life.accesses.swap(0, Relaxed);
    drop(running);
    SHADOW.remove_block(life.stack.start, life.stack.len());
    CACHES.give(state.stacks);
    Some((state.thread.finish(), life.legacy))
}

/// What `look` gives for each running thread, in the order of their ids, unless it gives nothing for one.
pub fn each<T>(look: impl Fn(ThreadId, &Life) -> Option<T>) -> Option<Vec<T>> {
    let running = lock(&RUNNING);
    let mut all = running.threads.iter().map(|(&id, life)| Some((id, look(id, life)?))).collect::<Option<Vec<_>>>()?;
    all.sort_unstable_by_key(|(id, _)| *id);
    Some(all.into_iter().map(|(_, seen)| seen).collect())
}

/// How many threads there have been, and how many accesses they have made.
pub fn totals() -> (u64, u64) {
    let running = lock(&RUNNING);
    let accesses: u64 = running.threads.values().map(|life| life.accesses.load(Relaxed)).sum();
    (NEXT_ID.load(Relaxed) - MAIN.0, running.accesses + accesses)
}

fn new_id() -> ThreadId {
    ThreadId(NEXT_ID.fetch_add(1, Relaxed))
}

pub fn give_up(problem: &str) {
    SHADOW.stop();
    embedding::abandon(problem);
}

fn stack() -> Range<usize> {
    let (mut attributes, mut start, mut size) = (MaybeUninit::uninit(), std::ptr::null_mut(), 0);
    // SAFETY: the attributes are read only once they are filled in.
    unsafe {
        if libc::pthread_getattr_np(libc::pthread_self(), attributes.as_mut_ptr()) == 0 {
            libc::pthread_attr_getstack(attributes.as_ptr(), &raw mut start, &raw mut size);
            libc::pthread_attr_destroy(attributes.as_mut_ptr());
        }
    }
    start.addr()..start.addr() + size.max(1)
}
