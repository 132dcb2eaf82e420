//! Telling the user's frames from those of std and Foresee.

use std::collections::BTreeSet;

use foresee_trace::{Frame, Site};

const FOLDED_CRATES: [&str; 11] = [
    "std",
    "core",
    "alloc",
    "test",
    "foresee",
    "foresee_hooks",
    "foresee_runtime",
    "__rustc",
    "foresee_loom",
    "foresee_parking_lot_raw",
    "backtrace",
];
const FOLDED_SYMBOLS: [&str; 10] =
    ["__rust", "__libc", "__clone", "clone3", "_start", "start_thread", "pthread_", "__GI_", "__pthread", "0x"];

/// Whether a frame is plumbing that a report leaves out.
pub(crate) fn is_folded(frame: &Frame) -> bool {
    let krate = |path: &str| path.trim_start_matches(['<', '&']).split("::").next().map(str::to_owned);
    let is_ours = |path: &str| krate(path).is_some_and(|name| FOLDED_CRATES.contains(&name.as_str()));
    // A trait's method belongs to the implementing type, unless that is a parameter such as `F`.
    let name = match frame.function.split_once(" as ") {
        Some((implementor, of)) if !implementor.contains("::") => of,
        _ => &frame.function,
    };
    frame.site.as_ref().is_some_and(is_in_std)
        || is_ours(name)
        || FOLDED_SYMBOLS.iter().any(|prefix| name.starts_with(prefix)) && !name.contains("::")
        || name == "main" && frame.site.is_none()
        // The compiler writes this one for tests.
        || name.ends_with("::main") && frame.site.as_ref().is_some_and(|site| site.line == 0)
}

/// Whether a site is in the standard library.
pub fn is_in_std(Site { file, .. }: &Site) -> bool {
    file.starts_with("/rustc/") || file.starts_with("/rust/deps/") || file.contains("/rustlib/src/")
}

/// Whether a site is in a package that cargo downloaded.
pub(crate) fn is_in_dependency(site: &Site) -> bool {
    site.file.contains("/registry/src/") || site.file.contains("/git/checkouts/")
}

/// The downloaded package that a frame is in, by the name of its folder, such as `rayon-core-1.13.0`.
pub(crate) fn dependency(frame: &Frame) -> Option<&str> {
    let file = &frame.site.as_ref().filter(|_| !is_folded(frame))?.file;
    let in_registry = || file.split_once("/registry/src/")?.1.split('/').nth(1);
    in_registry().or_else(|| Some(file.split_once("/git/checkouts/")?.1.split('/').next()?.rsplit_once('-')?.0))
}

/// The same for many frames, each package once.
pub(crate) fn dependencies<'a>(frames: impl IntoIterator<Item = &'a Frame>) -> Vec<String> {
    BTreeSet::from_iter(frames.into_iter().filter_map(dependency)).into_iter().map(Into::into).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_plumbing_is_folded() {
        let folded = |function: &str| is_folded(&Frame { function: function.into(), site: None });
        for plumbing in
            ["std::rt::lang_start", "<foresee::cell::Shared<T>>::set", "<F as core::ops::FnOnce<A>>::call_once"]
        {
            assert!(folded(plumbing), "{plumbing}");
        }
        for own in ["app::main", "<app::Pool as core::ops::Drop>::drop", "foresee_demo::run", "_starter::go"] {
            assert!(!folded(own), "{own}");
        }
    }
}
