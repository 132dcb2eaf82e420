//! The sources that this program carries, to be built by whichever compiler the user has.
//!
//! `kit/` holds links to the workspace's sources. The manifests go by other names there, since cargo would leave a
//! nested package out of this one.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{fs, io};

use anyhow::{Context, Result, ensure};
use include_dir::{Dir, include_dir};

use super::cargo;

static SOURCES: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/kit");

/// Its own metadata keeps the kit's dependencies apart from the user's copies. Bitcode lets the user link with LTO.
pub(super) const FLAGS: &str = "-Cmetadata=foresee-kit\x1F-Cembed-bitcode=yes\x1F-Awarnings";

/// Every file, by its path.
#[derive(Hash)]
pub(super) struct Sources(BTreeMap<&'static Path, &'static [u8]>);

impl Sources {
    pub fn kit() -> Self {
        Self::of(&SOURCES)
    }

    pub fn of(root: &'static Dir<'_>) -> Self {
        let mut files = BTreeMap::from_iter(root.files().map(|file| (file.path(), file.contents())));
        root.dirs().for_each(|folder| files.append(&mut Self::of(folder).0));
        Self(files)
    }

    /// A file that is there already keeps its time, so that cargo does not build it again.
    pub fn unpack(&self, folder: &Path) -> Result<()> {
        let crates = BTreeSet::from_iter(self.0.keys().filter_map(|path| path.parent()?.iter().next()));
        for part in crates.into_iter().map(Path::new).filter(|part| folder.join(part).exists()) {
            self.remove_others(folder, part).with_context(|| format!("cannot tidy {}", folder.display()))?;
        }
        self.0.iter().try_for_each(|(path, contents)| {
            unpack(&folder.join(path), contents).with_context(|| format!("cannot unpack {}", path.display()))
        })
    }

    /// Removes what only another version had. Its `heap.rs` would clash with a `heap/mod.rs` of this one.
    fn remove_others(&self, folder: &Path, part: &Path) -> io::Result<()> {
        let place = folder.join(part);
        match (place.is_dir(), self.0.keys().any(|path| unpacked_name(path).starts_with(part))) {
            (true, true) => {
                place.read_dir()?.try_for_each(|it| self.remove_others(folder, &part.join(it?.file_name())))
            }
            (true, false) => fs::remove_dir_all(place),
            (false, true) => Ok(()),
            (false, false) => fs::remove_file(place),
        }
    }
}

/// Runs a subcommand of cargo on the kit in a folder, whatever profile the user has configured.
pub(super) fn build(folder: &Path, subcommand: &str, target: &str, finish: impl FnOnce(&mut Command)) -> Result<()> {
    let (mut cargo, built) = (cargo(), folder.join("target"));
    cargo.args([subcommand, "--quiet", "--release", "--target", target, "--target-dir"]).arg(&built);
    cargo.arg("--manifest-path").arg(folder.join("Cargo.toml"));
    cargo.env("CARGO_ENCODED_RUSTFLAGS", FLAGS).env("CARGO_BUILD_BUILD_DIR", built);
    for (key, value) in [("PANIC", "unwind"), ("LTO", "false"), ("OPT_LEVEL", "3"), ("DEBUG_ASSERTIONS", "false")] {
        cargo.env(format!("CARGO_PROFILE_RELEASE_{key}"), value);
    }
    finish(&mut cargo);
    ensure!(cargo.status().context("cannot run cargo")?.success(), "cannot build the agent in {}", folder.display());
    Ok(())
}

fn unpacked_name(path: &Path) -> PathBuf {
    match path.file_name().and_then(|name| name.to_str()) {
        Some("manifest.toml") => path.with_file_name("Cargo.toml"),
        Some("lock.toml") => path.with_file_name("Cargo.lock"),
        _ => path.to_owned(),
    }
}

fn unpack(path: &Path, contents: &[u8]) -> Result<()> {
    let is_manifest = path.ends_with("manifest.toml");
    let contents = if is_manifest { without_tests(str::from_utf8(contents)?)?.into() } else { contents.to_vec() };
    let path = unpacked_name(path);
    if fs::read(&path).ok().as_ref() != Some(&contents) {
        fs::create_dir_all(path.parent().unwrap_or(&path))?;
        fs::write(path, contents)?;
    }
    Ok(())
}

/// Leaves out of a manifest what the kit does not carry.
fn without_tests(manifest: &str) -> Result<String> {
    let mut manifest: toml::Table = manifest.parse()?;
    manifest.retain(|key, _| !["dev-dependencies", "test", "bench"].contains(&key));
    if let Some(workspace) = manifest.get_mut("workspace").and_then(toml::Value::as_table_mut) {
        workspace.insert("members".into(), vec!["agent/*", "facades/*", "runtime-shim"].into());
        workspace.remove("default-members");
    }
    Ok(manifest.to_string())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn unpacking_removes_what_another_version_left_and_keeps_the_build() {
        let folder = tempfile::tempdir().unwrap();
        let unpack = |paths: &[&'static str]| {
            Sources(paths.iter().map(|&path| (Path::new(path), &b""[..])).collect()).unpack(folder.path()).unwrap();
        };
        let has = |path: &str| folder.path().join(path).exists();
        let changed = || fs::metadata(folder.path().join("agent/a/Cargo.toml")).unwrap().modified().unwrap();
        unpack(&["agent/a/manifest.toml", "agent/a/src/heap.rs", "agent/b/manifest.toml", "target/built"]);
        let before = changed();
        unpack(&["agent/a/manifest.toml", "agent/a/src/heap/mod.rs"]);
        assert!(has("agent/a/src/heap/mod.rs") && has("target/built"));
        assert!(!has("agent/a/src/heap.rs") && !has("agent/b"));
        assert_eq!(changed(), before);
    }
}
