//! The folder of what is built once and kept.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::{env, fs};

use anyhow::{Context, Result};

pub(super) struct Cache(PathBuf);

impl Cache {
    pub fn find() -> Result<Self> {
        let variable = |name| env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
        let shared =
            || Some(variable("XDG_CACHE_HOME").or_else(|| Some(env::home_dir()?.join(".cache")))?.join("foresee"));
        let folder = variable("FORESEE_CACHE").or_else(shared).context("there is no home folder; set FORESEE_CACHE")?;
        Ok(Self(std::path::absolute(folder)?))
    }

    /// The folder for one of a `kind` of thing, which `key` must fully determine.
    pub fn folder(&self, kind: &str, key: impl Hash) -> Result<PathBuf> {
        let folder = self.0.join(kind).join(digest(key));
        fs::create_dir_all(&folder)
            .with_context(|| format!("cannot write to {}; set FORESEE_CACHE", self.0.display()))?;
        Ok(folder)
    }

    /// The same, filled by `make` unless that has been done to the end before.
    pub fn once(&self, kind: &str, key: impl Hash, make: impl FnOnce(&Path) -> Result<()>) -> Result<PathBuf> {
        let folder = self.folder(kind, key)?;
        let (_turn, ready) = (take_turn(&folder)?, folder.join("ready"));
        if !ready.exists() {
            make(&folder)?;
            fs::write(ready, "")?;
        }
        Ok(folder)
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
