//! Programs that only wait, for longer than a hang takes to be reported.

use std::net::TcpListener;
use std::process::Command;
use std::sync::{Mutex, mpsc};
use std::thread;
use std::time::Duration;

use crate::support::together;

scenarios!(sleeps times_out serves serves_on_tokio reads_input waits_for_child waits_for_signal stopped starved sent_guard);

const LONG: Duration = Duration::from_millis(2500);

/// Another process does this after a while.
fn later(script: &str) -> std::process::Child {
    Command::new("bash").args(["-c", &format!("sleep 2.5; {script}")]).spawn().unwrap()
}

/// The main thread waits with no timeout meanwhile.
fn aside(wait: impl FnOnce() + Send) {
    together(wait, || ());
}

fn sleeps(_: bool) {
    aside(|| thread::sleep(LONG));
}

fn times_out(_: bool) {
    let (_sender, receiver) = mpsc::channel::<()>();
    receiver.recv_timeout(LONG).unwrap_err();
}

fn serves(_: bool) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let mut client = later(&format!(": >/dev/tcp/127.0.0.1/{}", listener.local_addr().unwrap().port()));
    aside(|| drop(listener.accept()));
    client.wait().unwrap();
}

/// It prints its port, for the test to connect to.
#[tokio::main(worker_threads = 2)]
async fn serves_on_tokio(_: bool) {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    println!("{}", listener.local_addr().unwrap().port());
    listener.accept().await.unwrap();
}

fn reads_input(_: bool) {
    aside(|| drop(std::io::read_to_string(std::io::stdin())));
}

fn waits_for_child(_: bool) {
    aside(|| drop(later("").wait()));
}

#[tokio::main(flavor = "current_thread")]
async fn waits_for_signal(_: bool) {
    let mut signal = tokio::signal::unix::signal(tokio::signal::unix::SignalKind::user_defined1()).unwrap();
    println!("ready");
    signal.recv().await;
}

fn stopped(_: bool) {
    let mut waker = later(&format!("kill -CONT {}", std::process::id()));
    aside(|| _ = unsafe { libc::raise(libc::SIGSTOP) });
    waker.wait().unwrap();
}

/// Each thread is woken long before it gets a turn.
fn starved(_: bool) {
    let ((ping, pinged), (pong, ponged), start) = (mpsc::channel(), mpsc::channel(), std::time::Instant::now());
    let yield_to_all = || _ = unsafe { libc::sched_setscheduler(0, libc::SCHED_IDLE, &std::mem::zeroed()) };
    let first = move || {
        yield_to_all();
        while start.elapsed() < LONG {
            ping.send(()).unwrap();
            ponged.recv().unwrap();
        }
    };
    together(first, move || (yield_to_all(), pinged.iter().for_each(|()| pong.send(()).unwrap())).0);
}

/// The thread only seems to wait for itself.
fn sent_guard(_: bool) {
    let map = dashmap::DashMap::<u8, u8>::from_iter([(0, 0)]);
    let guard = Mutex::new(map.get_mut(&0));
    thread::scope(|scope| {
        scope.spawn(|| (thread::sleep(Duration::from_millis(200)), guard.lock().unwrap().take().is_some()));
        map.get(&0);
    });
}
