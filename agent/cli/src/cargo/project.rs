//! The user's workspace.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::PathBuf;
use std::{fs, io};

use anyhow::{Result, ensure};
use serde::Deserialize;

use super::{cargo, stdout_of};
use crate::output;

pub(super) struct Project {
    pub root: PathBuf,
    manifest: Option<String>,
    members: Vec<Package>,
}

#[derive(Deserialize)]
struct Metadata {
    workspace_root: PathBuf,
    packages: Vec<Package>,
}

#[derive(Deserialize)]
struct Package {
    name: String,
    manifest_path: PathBuf,
}

fn metadata(manifest: Option<&String>, flags: &[&str]) -> Result<Metadata> {
    let mut command = cargo();
    command.args(["metadata", "--format-version=1"]).args(flags);
    command.args(manifest.map(|path| format!("--manifest-path={path}")));
    Ok(serde_json::from_str(&stdout_of(&mut command)?)?)
}

impl Project {
    pub fn find(manifest: Option<String>) -> Result<Self> {
        let Metadata { workspace_root: root, packages: members } = metadata(manifest.as_ref(), &["--no-deps"])?;
        Ok(Self { root, manifest, members })
    }

    /// The folders of the workspace's packages and of the dependencies that are named, each with whether it is excluded.
    pub fn choose(
        &self,
        include: &[String],
        exclude: &[String],
        cargo_flags: &[OsString],
    ) -> Result<BTreeMap<PathBuf, bool>> {
        let offline =
            ["--offline", "--locked", "--frozen"].into_iter().filter(|flag| cargo_flags.contains(&flag.into()));
        let flags: Vec<_> = offline.chain(["--all-features"]).collect();
        let is_member = |name: &&String| self.members.iter().any(|package| package.name == **name);
        let wanted = Vec::from_iter(include.iter().chain(exclude).filter(|name| !is_member(name)));
        let others = if wanted.is_empty() { Vec::new() } else { metadata(self.manifest.as_ref(), &flags)?.packages };
        for name in &wanted {
            let is_known = others.iter().any(|package| package.name == **name);
            ensure!(is_known, "`{name}` is neither a package of this workspace nor a dependency of it");
        }
        let chosen = self.members.iter().chain(others.iter().filter(|package| wanted.contains(&&package.name)));
        Ok(chosen.filter_map(|it| Some((it.manifest_path.parent()?.to_owned(), exclude.contains(&it.name)))).collect())
    }

    /// Cargo writes a lock file that is missing or out of date, and stable cargo cannot be told to put it elsewhere.
    pub fn preserve_lock_file(&self) -> io::Result<LockFile> {
        let path = self.root.join("Cargo.lock");
        let original = path.exists().then(|| fs::read(&path)).transpose()?;
        Ok(LockFile { path, original })
    }
}

/// Puts the lock file back as it was, when dropped.
pub(super) struct LockFile {
    path: PathBuf,
    original: Option<Vec<u8>>,
}

impl Drop for LockFile {
    fn drop(&mut self) {
        let restored = match &self.original {
            original if fs::read(&self.path).ok() == *original => Ok(()),
            Some(original) => fs::write(&self.path, original),
            None => fs::remove_file(&self.path),
        };
        if let Err(error) = restored {
            output::tell(&format!("warning: cannot restore {}: {error}", self.path.display()));
        }
    }
}
