//! When a thread yields, apart from the crate, whose hooks would take this process over.

#![cfg(all(target_os = "linux", target_arch = "x86_64", target_env = "gnu"))]

#[expect(dead_code, reason = "the real yield is left out")]
#[path = "../src/spinning.rs"]
mod spinning;

use std::cell::Cell;
use std::time::Duration;

use spinning::{Pause, Spin};

const FLAG: usize = 0x1000;

/// How often a thread yields in a thousand rounds of a loop, each of which looks at the flag and then does `rest`.
fn yields(mut rest: impl FnMut(&mut Spin, usize) -> bool) -> usize {
    let mut spin = Spin::default();
    (0..1000).filter(|&round| spin.look(FLAG) | rest(&mut spin, round)).count()
}

#[test]
fn a_thread_that_only_waits_yields_ever_more_seldom() {
    // At 32, 64, 128, 256 and 512 looks.
    assert_eq!(yields(|_, _| false), 5);
    assert_eq!(
        yields(|spin, _| spin.look(FLAG + 8) | spin.look(FLAG + 16)),
        5,
        "as in a queue, with a head and a slot"
    );
}

#[test]
fn a_thread_that_works_does_not_yield() {
    let changes = |spin: &mut Spin, round| {
        if round % 10 == 0 {
            spin.change();
        }
        false
    };
    assert_eq!(yields(changes), 0);
    assert_eq!(yields(|spin, _| (1..20).any(|node| spin.look(FLAG + 8 * node))), 0, "it walks a list");
}

/// Tries to yield once a millisecond for a second. Returns how often it did, and how long that took in all.
fn second_of_yields(each: Duration) -> (u32, Duration) {
    let (pause, time, mut count) = (Pause::new(), Cell::new(Duration::ZERO), 0);
    while time.get() < Duration::from_secs(1) {
        let yielding = || {
            time.set(time.get() + each);
            count += 1;
        };
        pause.unless_on(|| time.get(), yielding);
        time.set(time.get() + Duration::from_millis(1));
    }
    (count, each * count)
}

#[test]
fn quick_yields_all_happen_and_slow_ones_take_an_eighth_of_the_time() {
    assert_eq!(second_of_yields(Duration::from_micros(250)).0, 800);
    assert_eq!(second_of_yields(Duration::from_millis(5)).1, Duration::from_millis(125));
}
