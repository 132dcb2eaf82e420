//! The context of a tracked operation.

use foresee_analysis::{ContextId, Op};
use tracing::Metadata;

use super::local::Hook;
use super::stack_cache::{Key, Place, StackCache};
use crate::common::contexts::Caller;
use crate::common::system;

impl Hook {
    /// The context of an operation that a report can show, with its span.
    #[inline]
    pub fn context(&self, site: Caller) -> ContextId {
        let span = tracing::dispatcher::has_been_set().then(current_span).flatten();
        self.follow_other_owners(self.place(Some(site), span))
    }

    /// The context of an operation that only synchronises.
    #[inline]
    pub fn plain_context(&self, site: Caller) -> ContextId {
        self.follow_other_owners(self.place(Some(site), None))
    }

    /// std's `Arc` orders its destructor after every other owner, with atomics that are not seen.
    #[inline]
    pub fn follow_other_owners(&self, place: Place) -> ContextId {
        if place.traits.in_last_arc_drop {
            self.send(Op::MaybeAfterAll, ContextId::NONE);
        }
        place.context
    }

    #[inline(never)]
    pub fn place(&self, site: Option<Caller>, span: Option<&'static Metadata<'static>>) -> Place {
        let marker = 0_u8;
        let key = Key::new(site, std::hint::black_box(&raw const marker).addr(), span);
        let cache = self.local().stacks.take();
        let recent = cache.as_ref().and_then(|cache| cache.recent[key.hint()].as_ref());
        let place = recent.filter(|stack| stack.key == key && stack.is_current()).map(|stack| stack.place);
        self.local().stacks.set(cache);
        place.unwrap_or_else(|| self.look_up(site, key.top, span))
    }

    #[inline(never)]
    fn look_up(&self, site: Option<Caller>, top: usize, span: Option<&'static Metadata<'static>>) -> Place {
        let key = Key::new(site, top, span);
        self.with_cache(|cache| {
            if let Some(stacks) = cache.stacks.get_mut(&key)
                && let Some(hit) = stacks.iter().position(|stack| stack.is_current())
            {
                stacks.swap(0, hit);
                return cache.recent[key.hint()].insert(stacks[0].clone()).place;
            }
            self.introduce();
            // A handler that exits would find the locks taken that the agent needs to finish.
            system::with_signals_blocked(|| cache.unwind(key, site, span))
        })
    }

    #[inline]
    pub fn with_cache<R>(&self, action: impl FnOnce(&mut StackCache) -> R) -> R {
        let mut cache = self.local().stacks.take().unwrap_or_default();
        let result = action(&mut cache);
        self.local().stacks.set(Some(cache));
        result
    }
}

fn current_span() -> Option<&'static Metadata<'static>> {
    tracing::dispatcher::get_default(|dispatch| dispatch.current_span().metadata())
}
