//! A local variable gets no hooks unless its address can reach another thread. Most of these let it in some way.
//!
//! The accesses to one that has hooks are deferred until another thread comes, which the last few are about.

use std::hint::black_box;
use std::sync::atomic::Ordering::{Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicPtr, fence};
use std::{ptr, thread};

use crate::support::{Baton, Pointer, heap, in_turn, together};

scenarios!(
    leaked_by_a_callee leaked_in_recursion leaked_from_a_copy leaked_as_a_result leaked_by_a_cursor leaked_by_a_choice
    leaked_as_a_distance leaked_in_two_parts local_or_shared written_again large_local recalled_while_in_use
    barriers_forbidden
);

static LEAKED: AtomicPtr<u64> = AtomicPtr::new(ptr::null_mut());

#[expect(unused_assignments, reason = "the other thread reads it")]
fn race_on_a_local(fixed: bool, leak: impl Fn(*mut u64)) {
    let baton = Baton::default();
    let reader = || {
        baton.wait();
        load!(Pointer(LEAKED.load(Relaxed))); // !
    };
    thread::scope(|scope| {
        let early = (!fixed).then(|| scope.spawn(reader));
        let mut local = 0;
        leak(&raw mut local);
        local = 1; // !
        baton.pass();
        early.unwrap_or_else(|| scope.spawn(reader)).join().unwrap();
    });
}

fn publish(address: *mut u64) {
    LEAKED.store(address, Relaxed);
}

fn leaked_by_a_callee(fixed: bool) {
    race_on_a_local(fixed, |address| publish(address.cast()));
}

fn leaked_in_recursion(fixed: bool) {
    fn swap(first: *mut u64, second: *mut u64, turns: u32) {
        if turns == 0 { publish(second) } else { swap(second, first, turns - 1) }
    }
    race_on_a_local(fixed, |address| swap(address, ptr::null_mut(), black_box(3)));
}

fn leaked_from_a_copy(fixed: bool) {
    race_on_a_local(fixed, |address| {
        let copies = [ptr::null_mut(), address];
        publish(copies[black_box(1)]);
    });
}

fn leaked_as_a_result(fixed: bool) {
    fn same(address: *mut u64) -> *mut u64 {
        address
    }
    race_on_a_local(fixed, |address| publish(same(address)));
}

fn leaked_by_a_cursor(fixed: bool) {
    race_on_a_local(fixed, |address| {
        let mut cursor = address.wrapping_sub(3);
        while cursor != address {
            cursor = cursor.wrapping_add(black_box(1));
        }
        publish(cursor);
    });
}

fn leaked_by_a_choice(fixed: bool) {
    race_on_a_local(fixed, |address| publish(if black_box(true) { address } else { ptr::null_mut() }));
}

/// A distance within the variable would tell nothing, but this one is from a static.
fn leaked_as_a_distance(fixed: bool) {
    race_on_a_local(fixed, |address| {
        let origin = &raw const LEAKED as usize;
        publish(black_box((address as usize).wrapping_sub(origin)).wrapping_add(origin) as *mut u64);
    });
}

/// The low part alone would only tell its alignment.
fn leaked_in_two_parts(fixed: bool) {
    race_on_a_local(fixed, |address| {
        publish((black_box(address as usize & !0xFF) | black_box(address as usize & 0xFF)) as *mut u64);
    });
}

/// A pointer that may point to a private variable still needs its hooks.
fn local_or_shared(fixed: bool) {
    let shared = heap();
    let write_one = || {
        let mut locals = [0; 4];
        let place = if black_box(fixed) { &raw mut locals[black_box(1)] } else { black_box(shared).0 };
        unsafe { *place = 1 }; // !
        black_box(locals[black_box(2)]);
    };
    in_turn(write_one, || load!(shared)); // !
}

/// The first write is ordered. The second has only taken its place in the table.
fn written_again(fixed: bool) {
    let (mut local, baton) = (0, &Baton::default());
    let place = Pointer(&raw mut local);
    store!(place);
    thread::scope(|scope| {
        scope.spawn(move || {
            baton.wait();
            load!(place); // !
        });
        if !fixed {
            store!(place); // !
        }
        baton.pass();
    });
}

/// It has more words than the table has lines, and reaches past the part of the stack in which accesses are deferred.
fn large_local(fixed: bool) {
    let (mut locals, baton) = ([0; 40_000], &Baton::default());
    let start = Pointer(locals.as_mut_ptr());
    let places = move || (0..40_000).map(move |at| Pointer(black_box(start).0.wrapping_add(at)));
    thread::scope(|scope| {
        scope.spawn(move || {
            baton.wait();
            places().skip(1).step_by(2).for_each(|place| load!(place)); // !
        });
        for _ in 0..3 {
            places().step_by(if fixed { 2 } else { 1 }).for_each(|place| store!(place)); // !
            fence(Release);
        }
        baton.pass();
    });
}

/// Each round has a new stack, whose page another thread takes while the owner keeps writing there.
fn recalled_while_in_use(fixed: bool) {
    for _ in 0..50 {
        let (done, baton) = (&Box::new(AtomicBool::new(false)), &Baton::default());
        let owner = move || {
            let mut pair = [0; 2];
            let [own, other] = pair.each_mut().map(|it| Pointer(it));
            thread::scope(|scope| {
                scope.spawn(move || {
                    store!(other);
                    done.store(true, Relaxed);
                    baton.wait();
                    load!(if fixed { other } else { own }); // !
                });
                let mut is_last = false;
                while !is_last {
                    is_last = done.load(Relaxed);
                    fence(Release);
                    store!(own); // !
                }
                baton.pass();
            });
        };
        together(owner, || ());
    }
}

/// A sandbox takes away the system call that a recall makes.
fn barriers_forbidden(fixed: bool) {
    use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_LD, BPF_RET, SECCOMP_RET_ALLOW, SECCOMP_RET_ERRNO};
    let step = |code: u32, skipped, k| libc::sock_filter { code: code as u16, jt: 0, jf: skipped, k };
    let mut steps = [
        step(BPF_LD | BPF_ABS, 0, 0),
        step(BPF_JMP | BPF_JEQ, 1, libc::SYS_membarrier as u32),
        step(BPF_RET, 0, SECCOMP_RET_ERRNO | libc::EPERM as u32),
        step(BPF_RET, 0, SECCOMP_RET_ALLOW),
    ];
    let filter = libc::sock_fprog { len: steps.len() as u16, filter: steps.as_mut_ptr() };
    assert_eq!(unsafe { libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) }, 0);
    assert_eq!(unsafe { libc::prctl(libc::PR_SET_SECCOMP, libc::SECCOMP_MODE_FILTER, &raw const filter) }, 0);
    together(|| written_again(fixed), || ());
}
