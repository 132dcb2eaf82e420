//! Compiles the C code that some of the programs are linked with.

use std::process::Command;

/// Each target, its C code, how that is compiled, and the file that this gives.
const PARTS: [(&str, &str, &str, &str); 4] = [
    ("bin=shared-c", "mailbox", "-shared", "libmailbox.so"),
    ("bin=static-c", "mailbox", "-c", "mailbox.o"),
    ("bin=plain", "arithmetic", "-c", "arithmetic.o"),
    ("cdylib", "flag", "-c", "flag.o"),
];

fn main() {
    println!("cargo::rerun-if-changed=src/c");
    for (target, name, kind, file) in PARTS {
        let (source, output) = (format!("src/c/{name}.c"), format!("{}/{file}", std::env::var("OUT_DIR").unwrap()));
        assert!(Command::new("cc").args([kind, "-fPIC", "-O2", &source, "-o", &output]).status().unwrap().success());
        // It comes after the C library on the command line, and needs that too.
        println!("cargo::rustc-link-arg-{target}={output}\ncargo::rustc-link-arg-{target}=-lc");
    }
}
