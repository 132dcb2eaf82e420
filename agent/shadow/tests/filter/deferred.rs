//! Deferring an access must change nothing that another thread finds.

use std::collections::BTreeSet;

use foresee_analysis::{ContextId, Op, Order};
use foresee_shadow::{Effect, Ending, Kind, Limits, Printing};

use crate::stage::{FENCES, STACK, Stage};

const OWNER: usize = 1;
const OTHER: usize = 2;

fn stage() -> Stage {
    let mut stage = Stage::new(Limits::default(), false);
    [OWNER, OTHER].into_iter().for_each(|thread| stage.fork(0, thread));
    stage
}

/// The earlier accesses that writing each byte races with. Each byte has a context of its own.
fn races_on_each_byte(stage: &mut Stage) -> BTreeSet<(ContextId, u64, ContextId)> {
    STACK.for_each(|byte| stage.access(OTHER, Kind::WRITE, byte..byte + 1, ContextId(byte as u32)));
    let events = stage.events();
    let pairs = events.array_windows().filter_map(|[(_, earlier), (_, later)]| match earlier.op {
        Op::Earlier(moment, _) => Some((later.context, moment.time(), earlier.context)),
        _ => None,
    });
    pairs.collect()
}

/// There are more kinds of access than the table has lines, so many go straight to the shadow, or are pushed there late.
#[test]
fn every_byte_has_the_same_latest_accesses() {
    for seed in 0..24 {
        let [direct, deferred] = [false, true].map(|defers| {
            let (mut stage, mut random) = (stage(), fastrand::Rng::with_seed(seed));
            if defers {
                stage.begin_deferring(OWNER);
            }
            let reach = [40, 400, STACK.len()][seed as usize % 3];
            for context in 1..[300, 20_000][seed as usize / 3 % 2] {
                let size = [1, 2, 4, 8, 8, 13, 16, 24][random.usize(..8)];
                let start = STACK.start + (STACK.len() - reach) / 2 + random.usize(..=reach - size);
                let printing = if random.u8(..4) == 0 { Printing::Output } else { Printing::No };
                stage.thread(OWNER).set_printing(printing);
                stage.access(OWNER, Kind::plain(random.bool()), start..start + size, ContextId(context));
                stage.thread(OWNER).fence(Order::Release);
            }
            if seed % 4 == 0 {
                stage.threads.remove(&OWNER).unwrap().finish();
            }
            races_on_each_byte(&mut stage)
        });
        assert!(direct.len() >= 40);
        assert_eq!([&direct - &deferred, &deferred - &direct], [const { BTreeSet::new() }; 2], "seed {seed}");
    }
}

#[test]
fn an_access_that_a_recall_overtakes_is_not_taken_for_noted() {
    let (mut stage, word) = (stage(), STACK.start);
    let place = stage.begin_deferring(OWNER).place(true, word, 8).unwrap();
    stage.access(OWNER, Kind::WRITE, word..word + 8, ContextId(1));
    assert!(place.is_held() && stage.thread(OWNER).defer_again(place, ContextId(2)));

    stage.access(OTHER, Kind::READ, STACK.end - 8..STACK.end, ContextId(3));
    assert!(place.is_held() && FENCES.get() == 0, "the other page has nothing to recall");
    stage.access(OTHER, Kind::READ, word + 8..word + 16, ContextId(4));
    assert_eq!(FENCES.get(), 1);
    assert!(!stage.thread(OWNER).defer_again(place, ContextId(5)) && !stage.thread(OWNER).defer(place, ContextId(5)));
}

/// Each of these must see the deferred write, or end the deferring of the next.
#[test]
fn whatever_else_comes_to_a_page_recalls_it() {
    let word = STACK.start..STACK.start + 8;
    let others: [(_, fn(&mut Stage)); _] = [
        ("its own atomic", |stage| {
            stage.thread(OWNER).guess_atomic(STACK.start + 8, Effect::Store, Order::Relaxed, ContextId(2));
        }),
        ("an atomic", |stage| {
            stage.thread(0).guess_atomic(STACK.start + 8, Effect::Load, Order::Relaxed, ContextId(2))
        }),
        ("a free", |stage| stage.thread(0).free(STACK.start + 8..STACK.start + 16, ContextId(2), Ending::default())),
        ("an allocation", |stage| stage.shadow.forget(STACK.start + 8..STACK.start + 16, drop)),
    ];
    for (name, other) in others {
        let mut stage = stage();
        let place = stage.begin_deferring(OWNER).place(true, word.start, word.len()).unwrap();
        stage.access(OWNER, Kind::WRITE, word.clone(), ContextId(1));
        assert!(place.is_held());
        other(&mut stage);
        assert!(!place.is_held() && !stage.thread(OWNER).defer(place, ContextId(3)), "{name}");
        let races = races_on_each_byte(&mut stage);
        assert_eq!(races.iter().filter(|&&(.., earlier)| earlier == ContextId(1)).count(), 8, "{name}");
    }
}
