//! Instrumented libraries that are loaded and unloaded.

use foresee_runtime::embedding::{self, Module};

use crate::contexts::Key;
use crate::libraries::code::Linked;
use crate::local::{caller, local};
use crate::{libraries, memory};

/// The library that has this table has been loaded. Its statics are new, whatever was there before.
#[unsafe(no_mangle)]
extern "C" fn __foresee_loaded(linked: &Linked) {
    let caller = caller();
    Module::at(std::ptr::from_ref(linked).addr(), |library| {
        libraries::code::add_known(library, Some(linked));
        library.segments().for_each(|segment| memory::allocated(segment.start, segment.len(), Key::Static, caller));
    });
}

/// The library at this address is about to go, and its symbols with it.
#[unsafe(no_mangle)]
extern "C" fn __foresee_unloading(address: usize) {
    libraries::code::remove_known(address);
    local().with(|_| embedding::checkpoint());
}
