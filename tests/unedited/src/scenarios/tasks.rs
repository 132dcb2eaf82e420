//! Hangs of tokio's tasks, on both of its runtimes.

use std::sync::Arc;
use std::time::Duration;

use tokio::runtime::Builder;
use tokio::sync::{Barrier, Mutex, oneshot};

scenarios!(crossed_tasks crossed_tasks_on_one_thread futurelock opposite_orders out_of_turn);

async fn cross(fixed: bool) {
    let shared = Arc::new(([(); 2].map(Mutex::new), Barrier::new(2)));
    let spawn = |outer: usize| {
        let shared = shared.clone();
        tokio::spawn(async move {
            let (locks, both_hold) = &*shared;
            let _outer = Some(locks[outer].lock().await).filter(|_| !fixed);
            both_hold.wait().await;
            drop(locks[1 - outer].lock().await); // !
        })
    };
    for task in [spawn(0), spawn(1)] {
        task.await.unwrap(); // !
    }
}

fn crossed_tasks(fixed: bool) {
    Builder::new_multi_thread().worker_threads(2).enable_all().build().unwrap().block_on(cross(fixed));
}

fn crossed_tasks_on_one_thread(fixed: bool) {
    Builder::new_current_thread().enable_all().build().unwrap().block_on(cross(fixed));
}

/// In the twin, a join and then a spawn order each nesting after the last.
#[tokio::main(worker_threads = 2)]
async fn opposite_orders(fixed: bool) {
    let locks = Arc::new([(); 2].map(Mutex::new));
    let nest = |outer: usize| {
        let locks = locks.clone();
        async move {
            let _outer = locks[outer].lock().await;
            drop(locks[1 - outer].lock().await); // !
        }
    };
    let mut first = Some(tokio::spawn(nest(0)));
    match first.take_if(|_| fixed) {
        Some(first) => first.await.unwrap(),
        None => tokio::time::sleep(Duration::from_millis(100)).await,
    }
    nest(1).await;
    if fixed {
        tokio::spawn(nest(0)).await.unwrap();
    }
}

/// The tasks take locks until tokio makes them yield, which it does with a lock already theirs.
#[tokio::main(flavor = "current_thread")]
async fn out_of_turn(fixed: bool) {
    let locks = Arc::new([(); 2].map(Mutex::new));
    let spawn = |first: usize, is_nested: bool| {
        let locks = locks.clone();
        tokio::spawn(async move {
            for _ in 0..300 {
                drop(locks[first].lock().await);
            }
            let _outer = Some(locks[first].lock().await).filter(|_| is_nested);
            drop(locks[1 - first].lock().await); // !
        })
    };
    let tasks = [spawn(0, true), spawn(1, !fixed)];
    for task in tasks {
        task.await.unwrap();
    }
}

#[tokio::main(flavor = "current_thread")]
async fn futurelock(fixed: bool) {
    let (lock, (_sender, never)) = (Mutex::new(()), oneshot::channel::<()>());
    let (guard, mut queued) = (lock.lock().await, Box::pin(lock.lock()));
    tokio::select! { // !
        _ = &mut queued => unreachable!("the lock is held"),
        _ = never => unreachable!("nothing is sent"),
        () = tokio::time::sleep(Duration::from_millis(10)) => drop(guard),
    }
    let _kept = (!fixed).then_some(queued);
    drop(lock.lock().await); // !
}
