//! Turning addresses into symbols, only when a report or a dump needs them.

use std::borrow::Cow;
use std::cell::{OnceCell, RefCell};
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use foresee_analysis::{ContextId, ThreadId};
use foresee_trace::dump::STACK_LIMIT;
use foresee_trace::{Context, Detail, Frame, Names, Roster, Site, ThreadInfo};
use rustc_hash::FxHashMap;

use super::debug_info::DebugInfo;
use super::{declaration, fields, statics};
use crate::common::contexts::{self, RawContext};
use crate::common::hooks::HOOKS;

/// The names in a running program.
#[derive(Default)]
pub(crate) struct LiveNames {
    pub roster: Roster,
    frames: RefCell<FxHashMap<usize, Vec<Frame>>>,
    statics: RefCell<FxHashMap<u64, Option<(String, u64)>>>,
    debug_info: OnceCell<Option<DebugInfo>>,
    declarations: RefCell<FxHashMap<ContextId, Option<String>>>,
}

impl Names for LiveNames {
    fn context(&self, id: ContextId) -> Context {
        let (raw, mut frames) = (contexts::get(id), self.frames.borrow_mut());
        let mut stack = Vec::new();
        for &address in &raw.addresses {
            stack.extend_from_slice(frames.entry(address).or_insert_with(|| resolve(address)));
        }
        stack.truncate(STACK_LIMIT);
        let declared_as = match raw.detail {
            Some(Detail::Static(_) | Detail::Heap(_)) => {
                self.declarations.borrow_mut().entry(id).or_insert_with(|| self.declaration(&raw)).clone()
            }
            _ => None,
        };
        let (mut label, mut detail) = (raw.label.map(Cow::into_owned), raw.detail);
        if let Some(Detail::Static(address)) = detail {
            let (name, offset) = self.static_at(address).unzip();
            (label, detail) = (name, Some(Detail::Static(offset.unwrap_or(0))));
        }
        let mut site = raw.site.map(|site| Site { file: site.file().into(), line: site.line(), column: site.column() });
        if detail == Some(Detail::Declared) {
            // Whatever `Arc::default` or `map` makes was made at a line of std's, which tells the user nothing.
            site = site.filter(|site| !foresee_report::is_in_std(site));
            label = label.map(|type_name| declaration::describe(&type_name, site.as_ref()));
        }
        Context { site, stack, label, policy: raw.policy, detail, declared_as }
    }

    fn thread(&self, id: ThreadId) -> ThreadInfo {
        self.roster.get(id)
    }
}

impl LiveNames {
    fn static_at(&self, address: u64) -> Option<(String, u64)> {
        self.statics.borrow_mut().entry(address).or_insert_with(|| statics::find(address as usize)).clone()
    }

    /// The field that a byte of a static or a heap block is in, or else the block's type.
    fn declaration(&self, memory: &RawContext) -> Option<String> {
        let debug_info = || self.debug_info.get_or_init(DebugInfo::of_executable).as_ref();
        match memory.detail? {
            Detail::Static(address) => {
                let (name, offset) = self.static_at(address)?;
                // std has no types in its debug information, so all of it would be searched in vain.
                name.split("::").next().filter(|krate| !fields::is_in_std(krate))?;
                let start = statics::in_executable(address as usize)? - offset;
                fields::path(&debug_info()?.in_static(start, offset)?.fields)
            }
            Detail::Heap(size) => {
                let calls = memory.addresses.iter().map_while(|&after| statics::in_executable(after - 1));
                let layout = debug_info()?.in_block(calls, size, memory.offset?)?;
                fields::path(&layout.fields).or_else(|| fields::content(&layout.type_name?, &layout.fields))
            }
            _ => None,
        }
    }
}

/// Its frames are folded anyway, and unpacking its debug information can take longer than all the rest.
fn is_in_libc(address: usize) -> bool {
    statics::module(address).is_some_and(|(path, _)| path.to_string_lossy().contains("/libc.so"))
}

/// A file of the workspace as the compiler names it, which is how the library's own sites read.
fn within_workspace(file: &Path) -> &Path {
    static ROOT: LazyLock<Option<PathBuf>> = LazyLock::new(|| {
        let here = std::env::current_dir().ok()?;
        here.ancestors().filter(|folder| folder.join("Cargo.toml").is_file()).last().map(Path::to_owned)
    });
    let root = ROOT.as_ref().filter(|_| HOOKS.get().is_some());
    root.and_then(|root| file.strip_prefix(root).ok()).unwrap_or(file)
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
            file: within_workspace(file).to_string_lossy().into_owned(),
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
