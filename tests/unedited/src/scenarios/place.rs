//! Temporary paths.

use std::ffi::{CString, c_char, c_int};
use std::fs;
use std::path::PathBuf;

/// A name in a folder of its own, which goes with it.
pub struct Place {
    pub path: PathBuf,
    c_path: CString,
}

impl Place {
    pub fn new(name: &str) -> Self {
        let folder = std::env::temp_dir().join(format!("unedited-{}-{name}", std::process::id()));
        fs::create_dir(&folder).unwrap();
        let path = folder.join(name);
        Self { c_path: CString::new(path.to_str().unwrap()).unwrap(), path }
    }

    pub fn c_path(&self) -> *const c_char {
        self.c_path.as_ptr()
    }

    pub fn allows(&self, access: c_int) -> bool {
        unsafe { libc::access(self.c_path(), access) == 0 }
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        fs::remove_dir_all(self.path.parent().unwrap()).unwrap();
    }
}
