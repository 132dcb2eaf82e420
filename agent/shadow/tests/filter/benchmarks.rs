//! Public traces of Java programs, with and without the filter. `FORESEE_SHARED` names their folder.

use std::collections::{BTreeSet, HashMap};
use std::path::{Path, PathBuf};

use foresee_analysis::{Class, Config, ContextId, Detector, Event, Finding, ObjectId, Op, Order, Position, Status};
use foresee_shadow::{Kind, Limits, Role};
use foresee_trace::Reader;

use crate::stage::{MEMORY, Stage, update};

fn traces(folder: &str) -> Vec<PathBuf> {
    let shared = std::env::var("FORESEE_SHARED").expect("FORESEE_SHARED names the folder of cases and traces");
    let paths = Path::new(&shared).join("traces").join(folder).read_dir().unwrap().map(|entry| entry.unwrap().path());
    paths.filter(|path| path.extension().is_some_and(|extension| extension == "std")).collect()
}

fn read(path: &Path) -> Vec<(Position, Event)> {
    parse(std::fs::read(path).unwrap())
}

fn parse(text: Vec<u8>) -> Vec<(Position, Event)> {
    let mut reader = Reader::new(std::io::Cursor::new(text)).unwrap();
    std::iter::from_fn(|| reader.next_batch().unwrap()).flatten().collect()
}

fn address(object: ObjectId) -> usize {
    MEMORY.start + 16 * object.number() as usize + 8 * usize::from(object.class() == Class::Lock)
}

fn racy(findings: &[Finding]) -> impl Iterator<Item = ObjectId> {
    let is_race = |it: &&Finding| it.kind == foresee_analysis::Kind::Race && it.status != Status::Suspected;
    findings.iter().filter(is_race).map(|race| race.parties[0].object)
}

/// The addresses of the racy variables.
fn unfiltered(events: &[(Position, Event)]) -> BTreeSet<usize> {
    let mut findings = Vec::new();
    Detector::new(Config::default()).events(events, &mut findings).unwrap();
    racy(&findings).map(address).collect()
}

fn filtered(events: &[(Position, Event)]) -> BTreeSet<usize> {
    let (mut stage, mut contexts) = (Stage::new(Limits::default(), false), HashMap::new());
    for (_, Event { thread, op, context }) in events {
        let number = |thread: &foresee_analysis::ThreadId| thread.0 as usize + 1;
        let thread = number(thread);
        // Thread 0 does nothing but start those that nobody else does.
        if !stage.threads.contains_key(&thread) {
            stage.fork(0, thread);
        }
        match *op {
            Op::Access(cell, kind) => {
                // A pair of sites is proved only once, so each variable gets sites of its own.
                let next = ContextId(contexts.len() as u32 + 1);
                let (context, at) = (*contexts.entry((*context, cell)).or_insert(next), address(cell));
                stage.thread(thread).access(if kind.writes() { Kind::WRITE } else { Kind::READ }, at..at + 8, context);
            }
            Op::Acquire(lock, _) => {
                stage.atomic(thread, address(lock), update(Order::Acquire, Role::MutexLock, [0, 1], *context))
            }
            Op::Release(lock) => {
                stage.atomic(thread, address(lock), update(Order::Release, Role::Unlock, [1, 0], *context))
            }
            Op::Fork(child) if !stage.threads.contains_key(&number(&child)) => stage.fork(thread, number(&child)),
            Op::Join(child) if stage.threads.contains_key(&number(&child)) => {
                stage.join(thread, number(&child), *context)
            }
            _ => {}
        }
    }
    racy(&stage.detect(Config::default())).map(|byte| byte.number() as usize).collect()
}

#[test]
fn both_races_of_the_manuals_trace_are_kept() {
    let lines = "T1|w(a) T1|acq(l) T1|w(b) T1|rel(l) T2|acq(l) T2|rel(l) T2|w(a) T2|w(b)".split(' ');
    let events = parse(String::from_iter(lines.zip(1..).map(|(line, site)| format!("{line}|{site}\n"))).into());
    assert_eq!((filtered(&events).len(), filtered(&events)), (2, unfiltered(&events)));
}

#[test]
#[ignore = "needs FORESEE_SHARED"]
fn every_racy_variable_of_the_benchmarks_is_kept() {
    assert_eq!(traces("races").len(), 7);
    for path in traces("races") {
        let events = read(&path);
        let (expected, found) = (unfiltered(&events), filtered(&events));
        println!("{}: {} racy variables, {} filtered", path.display(), expected.len(), found.len());
        assert!(!expected.is_empty() && found.is_superset(&expected), "{}: {expected:x?} {found:x?}", path.display());
    }
}

#[test]
#[ignore = "needs FORESEE_SHARED"]
fn the_injected_races_are_found() {
    assert_eq!(traces("injected").len(), 3);
    for path in traces("injected") {
        let (events, text) = (read(&path), std::fs::read_to_string(&path).unwrap());
        let line = Position(text.lines().position(|line| line.contains("BUGGY_ADDR")).unwrap() as u64 + 1);
        let Some((_, Event { op: Op::Access(cell, _), .. })) = events.iter().find(|(at, _)| *at == line) else {
            panic!()
        };
        assert!(filtered(&events).contains(&address(*cell)), "{}", path.display());
    }
}
