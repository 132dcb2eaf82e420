//! The search for read-only data, apart from the crate, whose hooks would take this process over.

#![cfg(all(target_os = "linux", target_arch = "x86_64", target_env = "gnu"))]

#[path = "../src/constants.rs"]
mod constants;

use std::ops::Range;

use libc::{Elf64_Phdr, PF_R, PF_W, PT_GNU_RELRO, PT_LOAD};

const BASE: usize = 0x5500_0000;

fn header(p_type: u32, p_flags: u32, Range { start, end }: Range<u64>) -> Elf64_Phdr {
    Elf64_Phdr {
        p_type,
        p_flags,
        p_offset: 0,
        p_vaddr: start,
        p_paddr: 0,
        p_filesz: 0,
        p_memsz: end - start,
        p_align: 0,
    }
}

#[test]
fn it_ends_before_whatever_could_be_written() {
    let fixed = |span| header(PT_LOAD, PF_R, span);
    let writable = |span| header(PT_LOAD, PF_R | PF_W, span);
    let protected = |span| header(PT_GNU_RELRO, PF_R, span);
    let layouts = [
        (
            "lld's",
            vec![fixed(0..0x900), writable(0x1900..0x2000), writable(0x2A00..0x3000), protected(0x1900..0x2000)],
            0x2000,
        ),
        (
            "GNU ld's",
            vec![fixed(0..0x900), fixed(0x1000..0x1800), writable(0x2800..0x3400), protected(0x2800..0x3000)],
            0x3000,
        ),
        ("nothing protected", vec![fixed(0..0x900), writable(0x1900..0x2000), fixed(0x2000..0x3000)], 0x900),
        ("a gap", vec![fixed(0..0x900), fixed(0x2000..0x3000)], 0x900),
        ("protected in the middle", vec![fixed(0..0x900), writable(0x1000..0x4000), protected(0x2000..0x3000)], 0x900),
        ("one writable segment", vec![writable(0..0x3000)], 0),
    ];
    for (name, headers, end) in layouts {
        constants::find(BASE, &headers);
        let found = (BASE - 0x100..BASE + 0x5000).filter(|&address| constants::contain(address));
        assert!(found.eq(BASE..BASE + end), "{name}");
    }
}
