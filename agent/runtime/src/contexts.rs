//! The table of contexts. Threads add addresses; only the agent turns them into symbols, and only when it must.

use std::borrow::Cow;
use std::cell::RefCell;
use std::ffi::CStr;
use std::mem::MaybeUninit;
use std::sync::{Arc, LazyLock, Mutex};

use foresee_analysis::{ContextId, ThreadId};
use foresee_trace::{Context, Frame, Names, Roster, Site, Standing, ThreadInfo};
use rustc_hash::FxHashMap;

use crate::lock;

/// Past this many bytes, new contexts have only their sites, of which a program has few.
const BUDGET: usize = 32 << 20;

#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub(crate) struct RawContext {
    pub site: Option<crate::stacks::Site>,
    pub addresses: Box<[usize]>,
    pub label: Option<Cow<'static, str>>,
    pub standing: Standing,
}

#[derive(Default)]
struct Table {
    ids: FxHashMap<Arc<RawContext>, ContextId>,
    all: Vec<Arc<RawContext>>,
    bytes: usize,
}

static TABLE: LazyLock<Mutex<Table>> = LazyLock::new(Mutex::default);

pub(crate) fn intern(mut raw: RawContext) -> ContextId {
    let mut table = lock(&TABLE);
    if table.bytes > BUDGET && !table.ids.contains_key(&raw) {
        raw = RawContext { site: raw.site, standing: raw.standing, ..RawContext::default() };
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
    let raw = id.0.checked_sub(1).and_then(|index| lock(&TABLE).all.get(index as usize).cloned());
    raw.map(Arc::unwrap_or_clone).unwrap_or_default()
}

pub(crate) fn is_over_budget() -> bool {
    lock(&TABLE).bytes > BUDGET
}

/// The names in a running program.
#[derive(Default)]
pub(crate) struct LiveNames {
    pub roster: Roster,
    frames: RefCell<FxHashMap<usize, Vec<Frame>>>,
}

impl Names for LiveNames {
    fn context(&self, id: ContextId) -> Context {
        let (raw, mut frames) = (get(id), self.frames.borrow_mut());
        let mut stack = Vec::new();
        for &address in &raw.addresses {
            stack.extend_from_slice(frames.entry(address).or_insert_with(|| resolve(address)));
        }
        Context {
            site: raw.site.map(|site| Site { file: site.file().into(), line: site.line(), column: site.column() }),
            stack,
            label: raw.label.map(Cow::into_owned),
            standing: raw.standing,
        }
    }

    fn thread(&self, id: ThreadId) -> ThreadInfo {
        self.roster.get(id)
    }
}

/// Its frames are folded anyway, and unpacking its debug information can take longer than all the rest.
fn is_in_libc(address: usize) -> bool {
    let mut info = MaybeUninit::<libc::Dl_info>::zeroed();
    // SAFETY: the address is only looked up. On success the library's name is a C string that outlives this call.
    unsafe {
        libc::dladdr(std::ptr::without_provenance(address), info.as_mut_ptr()) != 0
            && !info.assume_init().dli_fname.is_null()
            && CStr::from_ptr(info.assume_init().dli_fname).to_string_lossy().contains("/libc.so")
    }
}

/// The calls at a return address, which are several if some were inlined.
fn resolve(address: usize) -> Vec<Frame> {
    let unknown = || format!("{address:#x}");
    if is_in_libc(address) {
        return vec![Frame { function: unknown(), site: None }];
    }
    let mut frames = Vec::new();
    backtrace::resolve(std::ptr::without_provenance_mut(address), |symbol| {
        let site = symbol.filename().map(|file| Site {
            file: file.to_string_lossy().into_owned(),
            line: symbol.lineno().unwrap_or(0),
            column: symbol.colno().unwrap_or(0),
        });
        frames.push(Frame { function: symbol.name().map_or_else(unknown, |name| format!("{name:#}")), site });
    });
    if frames.is_empty() {
        frames.push(Frame { function: unknown(), site: None });
    }
    frames
}
