//! Faults that a lock hides. In each repaired twin, code that has no hooks passes a flag on under that lock.

use std::arch::asm;
use std::arch::x86_64::{_mm_maskmoveu_si128, _mm_set1_epi8};
use std::cell::RefCell;
use std::collections::HashMap;
use std::hint::black_box;
use std::io::{self, IoSlice, PipeWriter, Read, Write};
use std::sync::Mutex;

use crate::support::{heap, in_turn};

scenarios!(
    kept_in_c written_by_c read_by_c read_through_a_pointer written_by_assembly masked_store filled_by_the_kernel
    read_by_the_kernel gathered_by_the_kernel large_buffer ordinary_calls gate_kept_in_c
);

/// It starts as zeros, and is set by making it the string "1".
type Flag = [u8; 16];

/// `first` and `second` are each given the lock, and the second says whether to go on.
fn around(first: impl FnOnce(&Mutex<Flag>) + Send, second: impl FnOnce(&Mutex<Flag>) -> bool + Send) {
    let (data, flag) = (heap(), Mutex::default());
    in_turn(|| (store!(data), first(&flag)).0, || (assert!(second(&flag)), load!(data)).0); // !
}

/// In the racy twin, each thread uses a flag of its own just before an empty section.
fn through_flag(fixed: bool, set: impl FnOnce(&mut Flag) + Send, is_set: impl FnOnce(&Flag) -> bool + Send) {
    around(
        |flag| if fixed { set(&mut flag.lock().unwrap()) } else { drop((set(&mut [0; _]), flag.lock())) },
        |flag| if fixed { is_set(&flag.lock().unwrap()) } else { (is_set(&[0; _]), flag.lock().is_ok()).1 },
    );
}

fn set(flag: &mut Flag) {
    flag[0] = b'1';
}

fn is_set(flag: &Flag) -> bool {
    flag[0] == b'1'
}

/// The C library's random numbers stand for a database, say, that a lock guards.
fn seed() {
    unsafe { libc::srand48(7) }
}

fn is_seeded() -> bool {
    // The first number from that seed, which POSIX fixes.
    unsafe { libc::lrand48() == 572_184_555 }
}

fn kept_in_c(fixed: bool) {
    through_flag(fixed, |_| seed(), |_| is_seeded());
}

fn written_by_c(fixed: bool) {
    let print = |flag: &mut Flag| _ = unsafe { libc::snprintf(flag.as_mut_ptr().cast(), 2, c"%d".as_ptr(), 1) };
    through_flag(fixed, print, is_set);
}

fn read_by_c(fixed: bool) {
    through_flag(fixed, set, |flag| unsafe { libc::atoi(flag.as_ptr().cast()) == 1 });
}

fn read_through_a_pointer(fixed: bool) {
    let parse = black_box(libc::atoi as unsafe extern "C" fn(_) -> _);
    through_flag(fixed, set, |flag| unsafe { parse(flag.as_ptr().cast()) == 1 });
}

/// Only the byte at the address itself is taken to be updated.
fn written_by_assembly(fixed: bool) {
    let write = |flag: &mut Flag| unsafe { asm!("mov byte ptr [{} + 8], 1", in(reg) flag.as_mut_ptr()) };
    through_flag(fixed, write, |flag| flag[8] == 1);
}

fn masked_store(fixed: bool) {
    let fill = |flag: &mut Flag| unsafe {
        _mm_maskmoveu_si128(_mm_set1_epi8(b'1' as i8), black_box(_mm_set1_epi8(-1)), flag.as_mut_ptr().cast());
        std::arch::x86_64::_mm_sfence();
    };
    through_flag(fixed, fill, is_set);
}

/// A section that reads into a buffer of its own hides nothing.
fn filled_by_the_kernel(fixed: bool) {
    let (mut reader, mut writer) = io::pipe().unwrap();
    writer.write_all(b"1").unwrap();
    let fill = |flag: &Mutex<Flag>| {
        let (mut guard, mut own) = (flag.lock().unwrap(), Flag::default());
        reader.read_exact(&mut if fixed { &mut *guard } else { &mut own }[..1]).unwrap();
    };
    around(fill, |flag| is_set(&flag.lock().unwrap()) || !fixed);
}

/// Whether a flag is set, as it comes back out of a pipe.
fn is_sent_set(send: impl FnOnce(&mut PipeWriter)) -> bool {
    let ((mut reader, mut writer), mut copy) = (io::pipe().unwrap(), Flag::default());
    send(&mut writer);
    reader.read_exact(&mut copy).is_ok() && is_set(&copy)
}

/// Nor does one that writes from its own, as a logger's does.
fn read_by_the_kernel(fixed: bool) {
    let send = |flag: &Mutex<Flag>, writer: &mut PipeWriter| {
        let guard = flag.lock().unwrap();
        writer.write_all(if fixed { &*guard } else { &[b'1'; size_of::<Flag>()] }).unwrap();
    };
    around(|flag| set(&mut flag.lock().unwrap()), |flag| is_sent_set(|writer| send(flag, writer)));
}

fn gathered_by_the_kernel(fixed: bool) {
    through_flag(fixed, set, |flag| is_sent_set(|writer| _ = writer.write_vectored(&[IoSlice::new(flag)]).unwrap()));
}

/// The kernel's access to a buffer of this size is not looked into.
fn large_buffer(fixed: bool) {
    const SIZE: usize = 128 << 10;
    let (data, buffer, mut own) = (heap(), Mutex::new(vec![1; SIZE]), vec![1; SIZE]);
    let clear = |bytes: &mut [u8]| std::fs::File::open("/dev/zero").unwrap().read_exact(bytes).unwrap();
    let first = || {
        store!(data); // !
        if fixed { clear(&mut buffer.lock().unwrap()) } else { drop((clear(&mut own), buffer.lock())) }
    };
    in_turn(first, || (assert_eq!(buffer.lock().unwrap()[SIZE / 2] == 0, fixed), load!(data)).0); // !
}

/// None of this counts as unseen code.
fn ordinary_calls(fixed: bool) {
    thread_local!(static NOTES: RefCell<Vec<String>> = const { RefCell::new(Vec::new()) });
    let work = || {
        let method: Box<dyn Fn(u8) -> String> = Box::new(|it| format!("{it}"));
        let function: fn(String) -> _ = Some;
        NOTES.with_borrow_mut(|notes| notes.extend(black_box(function)(black_box(method)(1))));
        black_box((HashMap::from([(1, "one".to_owned())]), io::Error::last_os_error(), black_box(2_f32).tan()));
        println!("{}", black_box("a") == black_box("b"));
        std::thread::yield_now();
    };
    around(
        |flag| set(&mut (flag.lock().unwrap(), work()).0),
        |flag| {
            let (guard, ()) = (flag.lock().unwrap(), work());
            !fixed || is_set(&guard)
        },
    );
}

/// The second thread takes its locks only once the first has left them.
fn gate_kept_in_c(fixed: bool) {
    let [a, b, gate] = <[Mutex<()>; 3]>::default();
    let first = || {
        drop((a.lock(), b.lock())); // !
        drop((gate.lock(), fixed.then(seed)));
    };
    let second = || {
        assert!((gate.lock(), !fixed || is_seeded()).1);
        drop((b.lock(), a.lock())); // !
    };
    in_turn(first, second);
}
