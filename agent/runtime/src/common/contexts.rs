//! The table of contexts. Threads add addresses; only the agent turns them into symbols, and only when it must.

use std::borrow::Cow;
use std::panic::Location;
use std::sync::{Arc, LazyLock, Mutex};

use foresee_analysis::ContextId;
use foresee_trace::{Detail, RacePolicy};

use super::hooks::HOOKS;
use super::lock;

/// Past this many bytes, new contexts have only their sites, of which a program has few.
const BUDGET: usize = 32 << 20;

pub(crate) type Caller = &'static Location<'static>;

/// A context, with addresses for its stack. A static's detail has its address for an offset.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
#[expect(missing_docs, reason = "as in `Context`")]
pub struct RawContext {
    pub site: Option<Caller>,
    pub addresses: Box<[usize]>,
    pub label: Option<Cow<'static, str>>,
    pub policy: RacePolicy,
    pub detail: Option<Detail>,
    /// How far into its heap block the memory is.
    pub offset: Option<u64>,
}

#[derive(Default)]
struct Table {
    #[cfg(feature = "library")]
    ids: rustc_hash::FxHashMap<Arc<RawContext>, ContextId>,
    all: Vec<Arc<RawContext>>,
    bytes: usize,
}

static TABLE: LazyLock<Mutex<Table>> = LazyLock::new(Mutex::default);

#[cfg(feature = "library")]
pub(crate) fn intern(raw: RawContext) -> ContextId {
    // A handler that exits would wait for the agent, which needs the table.
    super::system::with_signals_blocked(|| insert(raw))
}

#[cfg(feature = "library")]
fn insert(mut raw: RawContext) -> ContextId {
    let mut table = lock(&TABLE);
    if table.bytes > BUDGET && !table.ids.contains_key(&raw) {
        raw = RawContext { site: raw.site, policy: raw.policy, ..RawContext::default() };
    }
    if let Some(&id) = table.ids.get(&raw) {
        return id;
    }
    table.bytes += 128 + size_of_val(&*raw.addresses) + raw.label.as_ref().map_or(0, |label| label.len());
    let (raw, id) = (Arc::new(raw), ContextId(table.all.len() as u32 + 1));
    table.all.push(raw.clone());
    table.ids.insert(raw, id);
    id
}

pub(crate) fn get(id: ContextId) -> RawContext {
    if let Some(raw) = HOOKS.get().and_then(|hooks| hooks.context(id)) {
        return raw;
    }
    let raw = id.0.checked_sub(1).and_then(|index| lock(&TABLE).all.get(index as usize).cloned());
    raw.map(Arc::unwrap_or_clone).unwrap_or_default()
}

pub(crate) fn is_over_budget() -> bool {
    lock(&TABLE).bytes > BUDGET
}
