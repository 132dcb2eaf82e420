//! A deadlock that one run can only suspect, because the second transfer reads what the first wrote.
//!
//! `foresee stress -- target/debug/examples/transfers` steers a later run into it.

use std::time::Duration;

use foresee::sync::Mutex;
use foresee::thread;

fn transfer(from: &Mutex<i64>, to: &Mutex<i64>, amount: i64) {
    let mut from = from.lock().unwrap();
    *from -= amount;
    *to.lock().unwrap() += amount;
}

fn main() {
    let checking = Mutex::new(100);
    let savings = Mutex::new(100);
    thread::scope(|scope| {
        scope.spawn(|| transfer(&checking, &savings, 10));
        thread::sleep(Duration::from_millis(100));
        transfer(&savings, &checking, 20);
    });
}
