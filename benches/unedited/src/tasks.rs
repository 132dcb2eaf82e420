//! Workloads of tokio's tasks.

use std::sync::Arc;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Runtime;
use tokio::sync::Mutex;
use tokio::task::JoinSet;

/// Many short tasks, each of which takes one lock.
pub fn tasks(scale: u64) {
    Runtime::new().unwrap().block_on(async {
        let done = Arc::new(Mutex::new(0));
        for _ in 0..scale {
            let task = |done: Arc<Mutex<u64>>| async move {
                tokio::task::yield_now().await;
                *done.lock().await += 1;
            };
            JoinSet::from_iter((0..500).map(|_| task(done.clone()))).join_all().await;
        }
        assert_eq!(*done.lock().await, scale * 500);
    });
}

/// Eight connections on the loopback interface.
pub fn echo(scale: u64) {
    Runtime::new().unwrap().block_on(async {
        let (listener, mut ends) = (TcpListener::bind("127.0.0.1:0").await.unwrap(), JoinSet::new());
        for _ in 0..8 {
            let mut client = TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();
            let (mut incoming, mut outgoing) = listener.accept().await.unwrap().0.into_split();
            ends.spawn(async move { _ = tokio::io::copy(&mut incoming, &mut outgoing).await.unwrap() });
            ends.spawn(async move {
                for number in 0..scale * 50 {
                    client.write_u64(number).await.unwrap();
                    assert_eq!(client.read_u64().await.unwrap(), number);
                }
            });
        }
        ends.join_all().await;
    });
}
