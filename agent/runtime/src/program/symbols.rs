//! Recognising a few of std's functions on a stack, from the executable's symbol table alone.

use std::ops::Range;
use std::sync::LazyLock;

use object::{Object, ObjectSymbol, SymbolKind};

/// What a stack shows about synchronisation that is not otherwise seen.
#[derive(Clone, Copy, Default)]
pub(crate) struct Traits {
    /// The last `Arc` is running its destructor.
    pub in_last_arc_drop: bool,
    /// A thread is being started that is certainly not scoped.
    pub in_unscoped_spawn: bool,
}

#[derive(Default)]
struct Functions {
    arc_drops: Ranges,
    spawns: Ranges,
}

/// Ascending.
#[derive(Default)]
struct Ranges(Vec<Range<usize>>);

impl Ranges {
    fn hold_any(&self, return_addresses: &[usize]) -> bool {
        return_addresses.iter().map(|address| address - 1).any(|call| {
            self.0.get(self.0.partition_point(|range| range.end <= call)).is_some_and(|range| range.contains(&call))
        })
    }
}

pub(crate) fn traits(return_addresses: &[usize]) -> Traits {
    static FUNCTIONS: LazyLock<Functions> = LazyLock::new(|| load().unwrap_or_default());
    Traits {
        in_last_arc_drop: FUNCTIONS.arc_drops.hold_any(return_addresses),
        in_unscoped_spawn: FUNCTIONS.spawns.hold_any(return_addresses),
    }
}

fn load() -> Option<Functions> {
    let file = std::fs::File::open("/proc/self/exe").ok()?;
    // SAFETY: the system refuses writes to a running executable.
    let bytes = unsafe { memmap2::Mmap::map(&file) }.ok()?;
    let executable = object::File::parse(&*bytes).ok()?;
    let offset = entry_point()?.wrapping_sub(executable.entry() as usize);
    let mut functions = Functions::default();
    for symbol in executable.symbols().filter(|symbol| symbol.kind() == SymbolKind::Text) {
        // Both of rustc's manglings spell a path as lengths and names.
        let ranges = match symbol.name().unwrap_or_default() {
            name if name.contains("9drop_slow") && name.contains("Arc") => &mut functions.arc_drops,
            name if is_unscoped_spawn(name) => &mut functions.spawns,
            _ => continue,
        };
        let start = offset.wrapping_add(symbol.address() as usize);
        ranges.0.push(start..start + symbol.size() as usize);
    }
    functions.arc_drops.0.sort_by_key(|range| range.start);
    functions.spawns.0.sort_by_key(|range| range.start);
    Some(functions)
}

/// The function's own path comes first. A closure's path among its type arguments must not count.
fn is_unscoped_spawn(name: &str) -> bool {
    let Some((_, path)) = name.split_once("3std6thread") else { return false };
    let in_builder = || path.starts_with("7builder") && path[..path.len().min(32)].contains("7Builder5spawn");
    path.starts_with("9functions5spawn") || path.starts_with("5spawn") || in_builder()
}

#[cfg(target_os = "linux")]
fn entry_point() -> Option<usize> {
    // SAFETY: it only reads the auxiliary vector.
    usize::try_from(unsafe { libc::getauxval(libc::AT_ENTRY) }).ok()
}

#[cfg(not(target_os = "linux"))]
fn entry_point() -> Option<usize> {
    None
}

/// Whether an address lies in the executable's writable statics, which no other object ever replaces.
#[cfg(target_os = "linux")]
pub(crate) fn is_static(address: usize) -> bool {
    unsafe extern "C" {
        static __executable_start: u8;
        static _end: u8;
    }
    ((&raw const __executable_start).addr()..(&raw const _end).addr()).contains(&address)
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn is_static(_: usize) -> bool {
    false
}
