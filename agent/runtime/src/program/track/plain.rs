//! Recognising, by its name, a type that cannot be changed through a shared reference.

use std::any::type_name;
use std::sync::Mutex;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;

use crate::common::lock;
use crate::common::mute::Muted;

const PRIMITIVES: &str = "bool char str f32 f64 i8 i16 i32 i64 i128 isize u8 u16 u32 u64 u128 usize";
/// Plain if their type arguments are. Their modules are left out, since std moves them.
const STD_TYPES: &str = "String Vec VecDeque LinkedList BinaryHeap BTreeMap BTreeSet HashMap HashSet RandomState Box Cow \
                         Global Option Result Range RangeInclusive NonZero Wrapping Reverse Duration Instant SystemTime \
                         Path PathBuf OsStr OsString CStr CString IpAddr Ipv4Addr Ipv6Addr SocketAddr ThreadId";

static DECLARED: Mutex<Vec<&'static str>> = Mutex::new(Vec::new());

/// Says that `T` has no interior mutability, unless its type arguments do.
pub fn declare_plain<T: ?Sized>() {
    let _muted = Muted::new();
    let mut declared = lock(&DECLARED);
    if let Some(path) = paths(type_name::<T>()).next().filter(|path| !declared.contains(path)) {
        declared.push(path);
    }
}

/// Remembers the answer for one lock.
pub(super) struct Plainness(AtomicU8);

impl Plainness {
    const UNKNOWN: u8 = 0;
    const PLAIN: u8 = 1;
    const OTHER: u8 = 2;

    pub const fn new() -> Self {
        Self(AtomicU8::new(Self::UNKNOWN))
    }

    #[inline]
    pub fn of<T: ?Sized>(&self) -> bool {
        if self.0.load(Relaxed) == Self::UNKNOWN {
            self.0.store(if is_plain(type_name::<T>()) { Self::PLAIN } else { Self::OTHER }, Relaxed);
        }
        self.0.load(Relaxed) == Self::PLAIN
    }
}

/// `dyn`, `fn`, `mut` and `const` come out as paths too, and are not plain.
fn paths(name: &str) -> impl Iterator<Item = &str> {
    name.split(|c| "<>()[],;& ".contains(c))
        .filter(|path| !path.is_empty() && !path.starts_with(|c: char| c.is_ascii_digit()))
}

#[cold]
fn is_plain(name: &str) -> bool {
    let listed = |list: &str, name| list.split(' ').any(|known| known == name);
    paths(name).all(|path| match (path.split_once("::"), path.rsplit_once("::")) {
        (Some(("std" | "core" | "alloc", _)), Some((_, name))) => listed(STD_TYPES, name),
        (Some(_), _) => lock(&DECLARED).contains(&path),
        _ => listed(PRIMITIVES, path),
    })
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;
    use std::collections::HashMap;

    use super::*;

    fn plain<T: ?Sized>() -> bool {
        is_plain(type_name::<T>())
    }

    #[test]
    fn values_and_collections_of_them_are_plain() {
        assert!(plain::<u32>() && plain::<()>() && plain::<[(bool, &str); 3]>() && plain::<[u8]>());
        assert!(plain::<HashMap<String, Vec<Option<f64>>>>());
    }

    #[test]
    fn whatever_could_hide_a_cell_is_not() {
        assert!(!plain::<Vec<Cell<bool>>>() && !plain::<Box<dyn Fn()>>() && !plain::<*const u8>() && !plain::<fn()>());
        assert!(!plain::<std::fs::File>() && !plain::<std::sync::Arc<u8>>());
    }

    #[test]
    fn a_declared_type_is_as_plain_as_its_arguments() {
        struct Own<T>(T);
        assert!(!plain::<Own<u8>>());
        declare_plain::<Own<()>>();
        assert!(plain::<Vec<Own<u8>>>() && !plain::<Own<Cell<u8>>>());
    }
}
