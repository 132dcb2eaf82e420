//! The facades, built once for each compiler from sources that this program carries.
//!
//! `kit/` holds links to the workspace's sources. The manifests go by other names there, since cargo would leave a
//! nested package out of this one.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use include_dir::{Dir, include_dir};
use serde::{Deserialize, Serialize};

use super::{cargo, hash};
use crate::output;

static SOURCES: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/kit");

/// Its own metadata keeps the kit's dependencies apart from the user's copies. Bitcode lets the user link with LTO.
const FLAGS: &str = "-Cmetadata=foresee-kit\x1F-Cembed-bitcode=yes\x1F--cap-lints=allow";

#[derive(Hash, Serialize, Deserialize)]
pub(super) struct Kit {
    built: PathBuf,
    target: String,
}

impl Kit {
    pub fn library(&self, name: &str) -> PathBuf {
        self.built.join(&self.target).join("release").join(format!("lib{name}.rlib"))
    }

    /// Where the libraries that those depend on are, proc macros included.
    pub fn search_paths(&self) -> [PathBuf; 2] {
        [self.built.join(&self.target).join("release/deps"), self.built.join("release/deps")]
    }
}

pub(super) fn build(cache: &Path, compiler: &str, target: &str) -> Result<Kit> {
    let mut files = BTreeMap::new();
    collect(&SOURCES, &mut files);
    let folder = cache.join("kits").join(format!("{:016x}", hash(&(&files, compiler, FLAGS))));
    let (kit, ready) =
        (Kit { built: folder.join("target"), target: target.into() }, folder.join(format!("{target}.ready")));
    fs::create_dir_all(&folder).with_context(|| format!("cannot write to {}; set FORESEE_CACHE", cache.display()))?;
    // Other runs wait here, and then find it ready.
    let turn = fs::File::create(folder.join("lock"))?;
    turn.lock()?;
    if ready.exists() && kit.library("foresee_std").exists() {
        return Ok(kit);
    }
    output::tell("foresee: building the optimised agent, once for this compiler");
    for (path, contents) in files {
        unpack(&folder.join(path), contents).with_context(|| format!("cannot unpack {}", path.display()))?;
    }
    let mut cargo = cargo();
    cargo.args(["build", "--quiet", "--release", "--workspace", "--target", target, "--target-dir"]).arg(&kit.built);
    cargo.arg("--manifest-path").arg(folder.join("Cargo.toml")).env("CARGO_ENCODED_RUSTFLAGS", FLAGS);
    cargo
        .env("CARGO_BUILD_BUILD_DIR", &kit.built)
        .env("CARGO_PROFILE_RELEASE_PANIC", "unwind")
        .env("CARGO_PROFILE_RELEASE_LTO", "false");
    ensure!(cargo.status().context("cannot run cargo")?.success(), "cannot build the agent in {}", folder.display());
    fs::write(ready, "")?;
    Ok(kit)
}

fn collect(folder: &'static Dir<'_>, files: &mut BTreeMap<&'static Path, &'static [u8]>) {
    files.extend(folder.files().map(|file| (file.path(), file.contents())));
    folder.dirs().for_each(|folder| collect(folder, files));
}

fn unpack(path: &Path, contents: &[u8]) -> Result<()> {
    fs::create_dir_all(path.parent().unwrap_or(path))?;
    Ok(match path.file_name().and_then(|name| name.to_str()) {
        Some("manifest.toml") => {
            fs::write(path.with_file_name("Cargo.toml"), without_tests(str::from_utf8(contents)?)?)
        }
        Some("lock.toml") => fs::write(path.with_file_name("Cargo.lock"), contents),
        _ => fs::write(path, contents),
    }?)
}

/// Leaves out of a manifest what the kit does not carry.
fn without_tests(manifest: &str) -> Result<String> {
    let mut manifest: toml::Table = manifest.parse()?;
    manifest.retain(|key, _| !["dev-dependencies", "test", "bench"].contains(&key));
    if let Some(workspace) = manifest.get_mut("workspace").and_then(toml::Value::as_table_mut) {
        workspace.insert("members".into(), vec!["facades/*", "runtime-shim"].into());
        workspace.remove("default-members");
    }
    Ok(manifest.to_string())
}
