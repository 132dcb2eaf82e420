//! A race that this run does not hit: a lock happens to order two accesses that it does not protect.

use std::sync::Mutex;
use std::thread;
use std::time::Duration;

static mut RETRIES: u32 = 0;
static LOG: Mutex<()> = Mutex::new(());

fn log(line: &str) {
    let _guard = LOG.lock().unwrap();
    println!("{line}");
}

fn load() {
    unsafe { RETRIES = 3 };
    log("loaded");
}

fn connect() -> u32 {
    thread::sleep(Duration::from_millis(100));
    log("connecting");
    unsafe { RETRIES }
}

fn main() {
    let loader = thread::Builder::new().name("loader".into()).spawn(load).unwrap();
    println!("{} retries", connect());
    loader.join().unwrap();
}
