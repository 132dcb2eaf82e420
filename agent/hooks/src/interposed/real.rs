//! Finding the function that a stand-in stands in for.

use std::ffi::{CStr, c_void};
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::Relaxed;

use crate::libraries::code::is_of_library;

/// On x86-64 this can call any function that takes up to six integers and pointers, and pass on its result.
pub type Function = unsafe extern "C" fn(usize, usize, usize, usize, usize, usize) -> isize;

pub struct Real {
    name: &'static CStr,
    address: AtomicPtr<c_void>,
}

/// The [`Real`] for a name.
macro_rules! real {
    ($name:ident) => {
        $crate::interposed::real::Real::new(concat!(stringify!($name), "\0"))
    };
}

impl Real {
    pub const fn new(name: &'static str) -> Self {
        let Ok(name) = CStr::from_bytes_with_nul(name.as_bytes()) else { panic!("the name ends in a zero") };
        Self { name, address: AtomicPtr::new(std::ptr::null_mut()) }
    }

    #[inline]
    pub fn address(&self) -> *mut c_void {
        Some(self.address.load(Relaxed)).filter(|address| !address.is_null()).unwrap_or_else(|| self.find())
    }

    /// The function, if it has been looked up.
    #[inline(always)]
    pub fn known(&self) -> Option<Function> {
        // SAFETY: as for `function`.
        unsafe { std::mem::transmute::<*mut c_void, Option<Function>>(self.address.load(Relaxed)) }
    }

    #[inline]
    pub fn function(&self) -> Function {
        // SAFETY: it is a function's address, and whoever calls it answers for the arguments.
        unsafe { std::mem::transmute::<*mut c_void, Function>(self.address()) }
    }

    /// Another library may have a function of the same name, with other types.
    pub fn is_the_c_librarys(&self) -> bool {
        !is_of_library(self.address().addr())
    }

    #[cold]
    #[inline(never)]
    extern "C" fn find(&self) -> *mut c_void {
        // SAFETY: the names are C strings.
        let mut address = unsafe {
            // Before glibc 2.36, `dlsym` gives the oldest version of these, which takes other arguments.
            let version = match self.name.to_bytes() {
                b"realpath" => Some(c"GLIBC_2.3"),
                name => name.starts_with(b"pthread_cond_").then_some(c"GLIBC_2.3.2"),
            };
            let newer = version.map(|version| libc::dlvsym(libc::RTLD_NEXT, self.name.as_ptr(), version.as_ptr()));
            newer.filter(|it| !it.is_null()).unwrap_or_else(|| libc::dlsym(libc::RTLD_NEXT, self.name.as_ptr()))
        };
        if address.is_null() {
            address = super::missing::substitute(self.name) as *mut c_void;
        }
        self.address.store(address, Relaxed);
        address
    }
}

/// A real function, and the one that stands in for it.
pub struct StandIn(pub &'static Real, pub *const ());

impl StandIn {
    /// Looks up the real function, unless that has been done.
    pub fn find_real(&self) {
        self.0.address();
    }

    /// Its name, if calls of that name go to a function of the program's own.
    pub fn name_if_replaced(&self) -> Option<&'static str> {
        let Self(real, ours) = *self;
        // SAFETY: the name is a C string.
        let called = unsafe { libc::dlsym(libc::RTLD_DEFAULT, real.name.as_ptr()) };
        let is_replaced = ![real.address(), ours.cast_mut().cast(), std::ptr::null_mut()].contains(&called);
        real.name.to_str().ok().filter(|_| is_replaced)
    }
}

/// Lists all of a module's stand-ins in `STAND_INS`, and gives each its [`Real`] as `real::NAME`.
macro_rules! stand_ins {
    ($($name:ident)*) => {
        #[expect(non_upper_case_globals, reason = "the C library's names")]
        mod real {
            $(pub static $name: $crate::interposed::real::Real = real!($name);)*
        }

        pub const STAND_INS: &[$crate::interposed::real::StandIn] =
            &[$($crate::interposed::real::StandIn(&real::$name, $name as *const ()),)*];
    };
}

/// Defines stand-ins that call `before` and `after` with a value for each function, and lists them with the `others`.
macro_rules! bracketed {
    (others: [$($other:ident)*]; $($($name:ident)+ => $value:expr,)*) => {
        stand_ins!($($other)* $($($name)+)*);

        $($(
            #[unsafe(export_name = concat!("foresee_interposed_", stringify!($name)))]
            unsafe extern "C" fn $name(a: usize, b: usize, c: usize, d: usize, e: usize, f: usize) -> isize {
                let (arguments, caller) = ([a, b, c, d], $crate::local::caller());
                before($value, &arguments, caller);
                // SAFETY: the caller's arguments are passed on.
                let result = unsafe { real::$name.function()(a, b, c, d, e, f) };
                after($value, &arguments, result, caller);
                result
            }
        )+)*
    };
}
