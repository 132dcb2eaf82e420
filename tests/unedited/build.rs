//! Compiles the C library that `src/linked.rs` calls.

use std::process::Command;

fn main() {
    let (source, folder) = ("src/mailbox.c", std::env::var("OUT_DIR").unwrap());
    let library = format!("{folder}/libmailbox.so");
    let status = Command::new("cc").args(["-shared", "-fPIC", "-O2", "-pthread", source, "-o", &library]).status();
    assert!(status.unwrap().success());
    println!("cargo::rerun-if-changed={source}");
    println!("cargo::rustc-link-search={folder}");
    println!("cargo::rustc-link-arg-bin=linked=-Wl,-rpath,{folder}");
}
