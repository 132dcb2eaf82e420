//! Statics that each run of a model makes afresh.

use crate::execution::{self, Value};
use crate::turns;

#[derive(Debug)]
pub struct Lazy<T> {
    #[doc(hidden)]
    pub init: fn() -> T,
}

impl<T: 'static> Lazy<T> {
    pub fn get(&'static self) -> &'static T {
        let execution = execution::current().expect("a lazy static of loom's is used outside `loom::model`");
        let slot = execution.slot(std::ptr::from_ref(self).addr());
        let value = slot.get().unwrap_or_else(|| {
            let _away = turns::blocking();
            slot.get_or_init(|| {
                let _turn = turns::interlude();
                Value(Box::new((self.init)()))
            })
        });
        let value = value.0.downcast_ref::<T>();
        // SAFETY: the execution keeps the value until all of its threads have ended, which is as long as loom does.
        unsafe { &*std::ptr::from_ref(value.expect("a static has one type")) }
    }
}

#[macro_export]
macro_rules! lazy_static {
    ($($(#[$attribute:meta])* $visibility:vis static ref $name:ident: $type:ty = $value:expr;)*) => {$(
        #[allow(non_camel_case_types, clippy::upper_case_acronyms)]
        $visibility struct $name {}

        $(#[$attribute])*
        $visibility static $name: $name = $name {};

        impl ::core::ops::Deref for $name {
            type Target = $type;

            fn deref(&self) -> &$type {
                static LAZY: $crate::lazy_static::Lazy<$type> = $crate::lazy_static::Lazy { init: || $value };
                LAZY.get()
            }
        }
    )*};
}
