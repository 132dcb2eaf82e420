//! Crates that are made for one test, and `cargo foresee` to run on them.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use crate::{Outcome, cli, run};

/// The first test to use the cache fills it, while the others wait.
pub fn command(folder: &Path, words: &str) -> Command {
    let mut command = cli(folder, &format!("foresee {words}"));
    command.env("FORESEE_CACHE", Path::new(env!("CARGO_TARGET_TMPDIR")).join("cache"));
    command
}

pub fn project(dependencies: &str, files: &[(&str, &str)]) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    let manifest =
        format!("[package]\nname = \"app\"\nedition = \"2021\"\n[dependencies]\n{dependencies}\n[workspace]\n");
    for (path, text) in files.iter().chain(&[("Cargo.toml", &*manifest)]) {
        let path = folder.path().join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }
    folder
}

pub fn cargo_foresee(project: &TempDir, words: &str) -> Outcome {
    run(&mut command(project.path(), words))
}

pub fn contents(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let entries = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    let read =
        |path: PathBuf| if path.is_dir() { contents(&path) } else { [(path.clone(), fs::read(path).unwrap())].into() };
    entries.flat_map(read).collect()
}
