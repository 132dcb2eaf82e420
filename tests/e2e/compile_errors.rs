//! What must not compile, and what the compiler then says.

use std::marker::PhantomData;

use foresee::{cell, parking_lot, sync};

#[test]
fn misuse_is_an_error_at_the_right_span() {
    trybuild::TestCases::new().compile_fail("ui/*.rs");
}

/// Whether a type has a trait. An inherent constant wins over the fallback, if its bound holds.
macro_rules! has {
    ($type:ty: $trait:ident) => {{
        struct Probe<T: ?Sized>(PhantomData<T>);
        #[allow(dead_code)]
        trait Fallback {
            const HAS: bool = false;
        }
        impl<T: ?Sized> Fallback for Probe<T> {}
        #[allow(dead_code)]
        impl<T: ?Sized + $trait> Probe<T> {
            const HAS: bool = true;
        }
        Probe::<$type>::HAS
    }};
}

/// Compares `Send` and `Sync` of each type with its original's, around a value with both, one or neither.
macro_rules! same_bounds {
    ($ours:path, $theirs:path: $($name:ident$(<$life:lifetime>)?),*) => {{
        use {$ours as ours, $theirs as theirs};
        $(same_bounds!(@each $name [$($life)?] u8, std::cell::Cell<u8>, std::sync::MutexGuard<'static, u8>, std::rc::Rc<u8>);)*
    }};
    (@each $name:ident $life:tt $($value:ty),*) => {$(same_bounds!(@one $name $life $value);)*};
    (@one $name:ident [$($life:lifetime)?] $value:ty) => {
        assert_eq!(
            (has!(ours::$name<$($life,)? $value>: Send), has!(ours::$name<$($life,)? $value>: Sync)),
            (has!(theirs::$name<$($life,)? $value>: Send), has!(theirs::$name<$($life,)? $value>: Sync)),
            stringify!($name<$value>),
        )
    };
}

#[test]
fn send_and_sync_are_those_of_the_originals() {
    same_bounds!(cell, std::cell: UnsafeCell);
    same_bounds!(sync, std::sync: Mutex, RwLock, OnceLock, LazyLock);
    same_bounds!(sync, std::sync: MutexGuard<'static>, RwLockReadGuard<'static>, RwLockWriteGuard<'static>);
    same_bounds!(sync::mpsc, std::sync::mpsc: Sender, SyncSender, Receiver);
    same_bounds!(parking_lot, ::parking_lot: Mutex, RwLock, ReentrantMutex);
    same_bounds!(parking_lot, ::parking_lot: MappedMutexGuard<'static>, MappedRwLockWriteGuard<'static>);
    assert!(
        !has!(parking_lot::MutexGuard<'static, u8>: Send)
            && !has!(parking_lot::ReentrantMutexGuard<'static, std::cell::Cell<u8>>: Sync)
    );
    assert!(has!(cell::Shared<u8>: Sync) && !has!(cell::Shared<std::cell::Cell<u8>>: Sync));
}
