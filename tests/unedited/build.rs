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
    let folder = std::env::var("OUT_DIR").unwrap();
    let run = |program, arguments: &[&str]| assert!(Command::new(program).args(arguments).status().unwrap().success());
    let compile = |name, kind, file| {
        let output = format!("{folder}/{file}");
        run("cc", &[kind, "-fPIC", "-O2", &format!("src/c/{name}.c"), "-o", &output]);
        output
    };
    println!("cargo::rerun-if-changed=src/c");

    // `namesakes` asks for these by name, so that they come before the C library.
    run("ar", &["rcs", &format!("{folder}/libnamesake.a"), &compile("namesake", "-c", "namesake.o")]);
    compile("portable_threads", "-shared", "libportable_threads.so");
    println!("cargo::rustc-link-search={folder}\ncargo::rustc-link-arg-bin=namesakes=-Wl,-rpath,{folder}");

    // `plain` loads this one as it runs.
    println!("cargo::rustc-env=COUNTER_LIBRARY={}", compile("counter", "-shared", "libcounter.so"));

    // Older linkers leave such gaps between segments by default.
    for target in ["shared-c", "static-c"] {
        println!("cargo::rustc-link-arg-bin={target}=-Wl,-z,max-page-size=0x200000");
    }

    for (target, name, kind, file) in PARTS {
        let output = compile(name, kind, file);
        // It comes after the C library on the command line, and needs that too.
        println!("cargo::rustc-link-arg-{target}={output}\ncargo::rustc-link-arg-{target}=-lc");
    }
}
