//! Where an object was made, and as what.

use std::panic::Location;

use foresee_analysis::ContextId;
use foresee_trace::Detail;

use super::local::Hook;
use crate::common::contexts::{self, Caller, RawContext};

/// Both parts are optional so that a zeroed cell is valid.
#[derive(Clone, Copy)]
pub(crate) struct Origin {
    pub site: Option<Caller>,
    type_name: Option<fn() -> &'static str>,
}

impl Origin {
    /// That of a `T` that the caller makes.
    #[track_caller]
    pub const fn of<T>() -> Self {
        Self { site: Some(Location::caller()), type_name: Some(std::any::type_name::<T>) }
    }

    pub fn context(self, hook: &Hook) -> ContextId {
        let name = self.type_name.map(|name| name());
        let key = (self.site.map(std::ptr::from_ref), name.map(str::as_ptr));
        let (label, detail) = (name.map(Into::into), name.and(Some(Detail::Declared)));
        let intern = || contexts::intern(RawContext { site: self.site, label, detail, ..RawContext::default() });
        hook.with_cache(|cache| *cache.origins.entry(key).or_insert_with(intern))
    }
}
