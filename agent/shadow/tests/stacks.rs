//! The stack that an access is given, against a plain list of the calls.

use foresee_shadow::{CallStack, StackTree};

/// Far more stacks than a cache has lines, of few callers, so that most differ only in their order.
#[test]
fn every_context_has_its_true_stack() {
    let (tree, calls, mut random) = (StackTree::new(), CallStack::new(), fastrand::Rng::with_seed(1));
    tree.limit(usize::MAX);
    let (mut cache, mut memory, mut callers) = (tree.take_cache(), Vec::new(), Vec::new());
    for round in 0..200_000 {
        // Now and then it goes deep enough to need more room.
        let deepest = if round % 20_000 < 2000 { round / 200 + 12 } else { 12 };
        let depth = callers.len().min(deepest).saturating_sub(random.usize(..3));
        callers.truncate(depth);
        calls.leave(depth);
        for _ in 0..random.usize(..4) {
            callers.push(random.u64(1..5));
            if !calls.enter(callers[callers.len() - 1] as usize) {
                // SAFETY: the memory is kept for as long as the stack is used.
                memory.push(unsafe { calls.grow() });
                calls.leave(callers.len() - 1);
                assert!(calls.enter(callers[callers.len() - 1] as usize));
            }
        }
        let site = random.u64(1..5);
        let context = cache.context(&tree, &calls, site);
        let stack = Vec::from_iter([site].into_iter().chain(callers.iter().rev().copied()));
        assert_eq!(tree.path(context, usize::MAX), Some(stack));
        assert_eq!(cache.cached(&calls, site), Some(context), "the next lookup is a quick one");
    }
    assert!(memory.len() > 2, "the stack has grown");
}
