fn send<T: Send>() {}
fn sync<T: Sync>() {}

fn main() {
    send::<foresee::sync::MutexGuard<'static, u8>>();
    sync::<foresee::cell::UnsafeCell<u8>>();
}
