//! The sources that this program carries, to be built by whichever compiler the user has.
//!
//! `kit/` holds links to the workspace's sources. The manifests go by other names there, since cargo would leave a
//! nested package out of this one.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::process::Command;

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
        self.0.iter().try_for_each(|(path, contents)| {
            unpack(&folder.join(path), contents).with_context(|| format!("cannot unpack {}", path.display()))
        })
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

fn unpack(path: &Path, contents: &[u8]) -> Result<()> {
    let (path, contents) = match path.file_name().and_then(|name| name.to_str()) {
        Some("manifest.toml") => (path.with_file_name("Cargo.toml"), without_tests(str::from_utf8(contents)?)?.into()),
        Some("lock.toml") => (path.with_file_name("Cargo.lock"), contents.to_vec()),
        _ => (path.to_owned(), contents.to_vec()),
    };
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
