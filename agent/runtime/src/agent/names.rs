//! Turning addresses into symbols, only when a report or a dump needs them.

use std::borrow::Cow;
use std::cell::RefCell;
use std::ffi::CStr;
use std::mem::MaybeUninit;

use foresee_analysis::{ContextId, ThreadId};
use foresee_trace::{Context, Frame, Names, Roster, Site, ThreadInfo};
use rustc_hash::FxHashMap;

use crate::common::contexts;

/// The names in a running program.
#[derive(Default)]
pub(super) struct LiveNames {
    pub roster: Roster,
    frames: RefCell<FxHashMap<usize, Vec<Frame>>>,
}

impl Names for LiveNames {
    fn context(&self, id: ContextId) -> Context {
        let (raw, mut frames) = (contexts::get(id), self.frames.borrow_mut());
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
