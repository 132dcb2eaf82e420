//! The folder of what is built once and kept.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{env, fs};

use anyhow::{Context, Result};

const DAY: Duration = Duration::from_secs(24 * 60 * 60);
/// An entry that nobody has used for this long is deleted.
const KEPT_FOR: Duration = DAY.saturating_mul(14);
/// So is one that has had no use for a day, if this many of its kind have had a later one.
const KEPT_OF_A_KIND: usize = 4;
/// The file in each entry whose time is that of its latest use.
const USED: &str = "used";
const READY: &str = "ready";

pub(super) struct Cache(PathBuf);

impl Cache {
    pub fn find() -> Result<Self> {
        let variable = |name| env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
        let shared =
            || Some(variable("XDG_CACHE_HOME").or_else(|| Some(env::home_dir()?.join(".cache")))?.join("foresee"));
        let folder = variable("FORESEE_CACHE").or_else(shared).context("there is no home folder; set FORESEE_CACHE")?;
        Ok(Self(std::path::absolute(folder)?))
    }

    /// The one in a target folder that the user chose.
    pub fn within(target: &Path) -> Result<Self> {
        Ok(Self(std::path::absolute(target)?.join("foresee")))
    }

    /// The folder for one of a `kind` of thing, which `key` must fully determine.
    pub fn folder(&self, kind: &str, key: impl Hash) -> Result<PathBuf> {
        let folder = self.0.join(kind).join(digest(key));
        fs::create_dir_all(&folder)
            .and_then(|()| fs::write(folder.join(USED), "\n"))
            .with_context(|| format!("cannot write to {}; set FORESEE_CACHE", self.0.display()))?;
        prune(&self.0.join(kind));
        Ok(folder)
    }

    /// The same, filled by `make` unless that has been done to the end before.
    pub fn once(&self, kind: &str, key: impl Hash, make: impl FnOnce(&Path) -> Result<()>) -> Result<PathBuf> {
        let folder = self.folder(kind, key)?;
        let (_turn, ready) = (take_turn(&folder)?, folder.join(READY));
        if !ready.exists() {
            make(&folder)?;
            fs::write(ready, "")?;
        }
        Ok(folder)
    }
}

/// Deletes the stale entries of one kind. What cannot be deleted only takes room.
fn prune(kind: &Path) {
    let unused_for = |entry: &Path| entry.join(USED).metadata().ok()?.modified().ok()?.elapsed().ok();
    let entries = kind.read_dir().into_iter().flatten().flatten().map(|entry| entry.path());
    // A release that kept no such file still left its entry's own time.
    let age = |entry: &Path| unused_for(entry).or_else(|| entry.metadata().ok()?.modified().ok()?.elapsed().ok());
    let mut entries = Vec::from_iter(entries.map(|entry| (age(&entry).unwrap_or_default(), entry)));
    entries.sort();
    for (rank, (age, entry)) in entries.into_iter().enumerate() {
        if age > if rank < KEPT_OF_A_KIND { KEPT_FOR } else { DAY } {
            // First, so that an entry that is half gone is not taken for whole.
            _ = fs::remove_file(entry.join(READY));
            _ = fs::remove_dir_all(entry);
        }
    }
}

/// Waits until no other run is using a folder, and keeps them out until the result is dropped.
pub(super) fn take_turn(folder: &Path) -> Result<fs::File> {
    let file = fs::File::create(folder.join("lock"))?;
    file.lock()?;
    Ok(file)
}

pub(super) fn digest(value: impl Hash) -> String {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    format!("{:016x}", hasher.finish())
}

#[cfg(test)]
mod tests {
    use std::time::SystemTime;

    use super::*;

    #[test]
    fn only_stale_entries_are_pruned() {
        let root = tempfile::tempdir().unwrap();
        let cache = Cache(root.path().into());
        let ages = [("old", 15), ("old", 13), ("many", 0), ("many", 0), ("many", 0), ("many", 2), ("many", 3)];
        let entries = Vec::from_iter((0..ages.len()).map(|key| cache.folder(ages[key].0, key).unwrap()));
        for (entry, (_, days)) in entries.iter().zip(ages) {
            fs::File::create(entry.join(USED)).unwrap().set_modified(SystemTime::now() - DAY * days).unwrap();
        }
        cache.folder("old", "another").unwrap();
        cache.folder("many", 2_usize).unwrap();
        assert_eq!(Vec::from_iter(entries.iter().map(|it| it.exists())), [false, true, true, true, true, true, false]);
    }
}
