//! The stack that an access is given, against a plain list of the calls.

use foresee_shadow::{CallStack, StackCache, StackTree};

/// Two that share a node, and two that differ from the first in nothing but their nodes.
const ADDRESSES: [u64; 4] = [0x1010, 0x10FF, 0x1110, 1 << 56 | 0x1010];

/// Far more stacks than a cache has lines, of few callers, so that most differ only in their order.
#[test]
fn every_context_has_its_true_stack() {
    let (tree, calls, mut random) = (StackTree::new(), CallStack::new(), fastrand::Rng::with_seed(1));
    tree.limit(usize::MAX);
    let (mut cache, mut memory, mut callers) = (StackCache::default(), Vec::new(), Vec::new());
    for round in 0..200_000 {
        // Now and then it goes deep enough to need more room.
        let deepest = if round % 20_000 < 2000 { round / 200 + 12 } else { 12 };
        let depth = callers.len().min(deepest).saturating_sub(random.usize(..3));
        callers.truncate(depth);
        calls.leave(depth);
        for _ in 0..random.usize(..4) {
            callers.push(ADDRESSES[random.usize(..4)]);
            if !calls.enter(callers[callers.len() - 1] as usize) {
                // SAFETY: the memory is kept for as long as the stack is used.
                memory.push(unsafe { calls.grow() });
                calls.leave(callers.len() - 1);
                assert!(calls.enter(callers[callers.len() - 1] as usize));
            }
        }
        let site = ADDRESSES[random.usize(..4)];
        let context = cache.context(&tree, &calls, site);
        let stack = Vec::from_iter([site].into_iter().chain(callers.iter().rev().copied()));
        assert_eq!(tree.path(context, usize::MAX), Some(stack));
        assert_eq!(cache.cached(&calls, site), Some(context), "the next lookup is a quick one");
    }
    assert!(memory.len() > 2, "the stack has grown");
}

#[test]
fn threads_that_add_the_same_stacks_at_once_agree_on_their_numbers() {
    static TREE: StackTree = StackTree::new();
    TREE.limit(usize::MAX);
    // Each stack is the child of an earlier one, and some have thousands of children.
    let grow = || {
        let mut stacks = vec![StackTree::ROOT];
        (0..20_000).for_each(|key| stacks.push(TREE.child(stacks[key as usize % 7 * key as usize / 7], key << 8)));
        stacks
    };
    let [first, rest @ ..] = [(); 4].map(|()| std::thread::spawn(grow)).map(|thread| thread.join().unwrap());
    assert!(rest.iter().all(|stacks| *stacks == first));
    for (key, &stack) in (0..).zip(&first[1..]) {
        assert_eq!(TREE.path(stack, 1), Some(vec![key << 8]));
    }
}

#[test]
fn past_its_budget_a_stack_keeps_only_its_innermost_frame_and_that_is_counted() {
    let tree = StackTree::new();
    tree.limit(1000);
    let outer = tree.child(StackTree::ROOT, 0x100);
    let paths = Vec::from_iter((2..200).map(|node| tree.path(tree.child(outer, node << 8), usize::MAX).unwrap()));
    let [whole, innermost, none] = [2, 1, 0].map(|length| paths.iter().filter(|path| path.len() == length).count());
    assert!(whole > 0 && innermost > 0 && none > 0 && paths.is_sorted_by(|a, b| a.len() >= b.len()));
    assert_eq!(paths[whole], [(whole as u64 + 2) << 8]);
    assert_eq!(tree.cut(), (innermost + none) as u64);
    assert_eq!(tree.path(tree.child(outer, 0x2FF), usize::MAX), Some(vec![0x2FF, 0x100]), "known stacks stay whole");
}
