//! Which code belongs to a package that `--exclude-package` names.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::llvm::{Module, Value};

/// The folders of packages, each with whether it is excluded. One may lie within another.
#[derive(Clone, Default, Hash, Serialize, Deserialize)]
pub struct Exclusion(pub BTreeMap<PathBuf, bool>);

impl Exclusion {
    /// Goes by where an instruction was written, since a generic is compiled in whichever crate uses it. What is all
    /// std's goes with the package that is being compiled.
    pub(super) fn covers<'m>(&self, module: &'m Module, instruction: Value<'m>) -> bool {
        if self.0.is_empty() {
            return false;
        }
        let is_std =
            |file: &PathBuf| file.starts_with("/rustc") || file.starts_with("/rust/deps") || is_std_source(file);
        let file = module.inline_chain(instruction).filter_map(|function| module.file(function)).find(|it| !is_std(it));
        let file = file.or_else(|| std::env::var_os("CARGO_MANIFEST_DIR").map(PathBuf::from));
        file.is_some_and(|file| file.ancestors().find_map(|folder| self.0.get(folder)) == Some(&true))
    }
}

fn is_std_source(file: &Path) -> bool {
    file.to_string_lossy().contains("/rustlib/src/")
}
