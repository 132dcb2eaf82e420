//! A race that this run does not hit: the lock happens to order two writes that it does not protect.

use std::time::Duration;

use foresee::cell::Shared;
use foresee::sync::Mutex;
use foresee::thread;

static CONFIG: Shared<u32> = Shared::new(0);
static LOG: Mutex<()> = Mutex::new(());

fn log(line: &str) {
    let _guard = LOG.lock().unwrap();
    println!("{line}");
}

fn load() {
    CONFIG.set(1);
    log("loaded");
}

fn reload() {
    thread::sleep(Duration::from_millis(100));
    log("reloading");
    CONFIG.set(2);
}

fn main() {
    let loader = thread::Builder::new().name("loader".into()).spawn(load).unwrap();
    reload();
    loader.join().unwrap();
}
