//! Compiles the C code that some of the programs are linked with.

use std::process::Command;

/// Each program, its C code, how that is compiled, and the file that this gives.
const PARTS: [(&str, &str, &str, &str); 3] = [
    ("shared-c", "mailbox", "-shared", "libmailbox.so"),
    ("static-c", "mailbox", "-c", "mailbox.o"),
    ("plain", "arithmetic", "-c", "arithmetic.o"),
];

fn main() {
    println!("cargo::rerun-if-changed=src/c");
    for (program, name, kind, file) in PARTS {
        let (source, output) = (format!("src/c/{name}.c"), format!("{}/{file}", std::env::var("OUT_DIR").unwrap()));
        assert!(Command::new("cc").args([kind, "-fPIC", "-O2", &source, "-o", &output]).status().unwrap().success());
        // It comes after the C library on the command line, and needs that too.
        println!("cargo::rustc-link-arg-bin={program}={output}\ncargo::rustc-link-arg-bin={program}=-lc");
    }
}
