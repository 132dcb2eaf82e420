//! The sentences that every format shares. They hold names as they are: each format escapes them its own way.

use foresee_trace::{Frame, Site};

use super::hang;
use crate::frames::is_folded;
use crate::model::{
    Action, Doubt, Finding, HeldLock, Kind, Manner, Memory, Object, Party, Report, Status, Thread, WitnessStep,
};
use crate::waiting;

pub(super) fn title(finding: &Finding) -> String {
    let status = match finding.status {
        Status::Suspected => "suspected",
        Status::Predicted => "predicted",
        Status::Observed => "observed",
    };
    match (finding.kind, &finding.parties[..]) {
        (Kind::Race, [.., party]) => match party.object.memory {
            Some(
                Memory::Static { offset: offset @ 1.. } | Memory::Heap { offset, .. } | Memory::Mapping { offset, .. },
            ) => {
                format!("{status} data race at offset {offset} of {}", object(&party.object, "cell"))
            }
            _ => format!("{status} data race on {}", object(&party.object, "cell")),
        },
        (Kind::Race, []) => format!("{status} data race"),
        (Kind::Deadlock, _) if finding.doubt == Some(Doubt::Overdue) => "suspected deadlock: the run is overdue".into(),
        (Kind::Deadlock, _) if finding.is_hang() => {
            format!("{status} deadlock: every thread waits, and nothing can wake one")
        }
        (Kind::Deadlock, _) if finding.doubt == Some(Doubt::AsyncLocks) => "suspected deadlock between 2 tasks".into(),
        (Kind::Deadlock, [party]) => {
            format!("{status} deadlock: {} waits for a lock that it holds", thread(&party.thread))
        }
        (Kind::Deadlock, parties) => format!("{status} deadlock between {} threads", parties.len()),
    }
}

pub(super) fn thread(thread: &Thread) -> String {
    thread.name.as_ref().map_or_else(|| format!("thread #{}", thread.id), |name| format!("thread `{name}`"))
}

pub(super) fn object(object: &Object, noun: &str) -> String {
    if let Some(memory) = &object.memory {
        return match memory {
            _ if noun == "cell" => place(object, memory),
            Memory::Static { offset: 0 } => format!("the {noun} in {}", place(object, memory)),
            // One place can hold several.
            _ => format!("{noun} #{} in {}", object.id, place(object, memory)),
        };
    }
    match (&object.name, &object.created_at) {
        (Some(name), Some(site)) => format!("`{name}` (made at {site})"),
        (Some(name), None) => format!("`{name}`"),
        (None, Some(site)) if noun == "lock" => format!("lock #{} (made at {site})", object.id),
        (None, Some(site)) => format!("the {noun} made at {site}"),
        (None, None) => format!("{noun} #{}", object.id),
    }
}

/// The memory that an object lies in.
fn place(object: &Object, memory: &Memory) -> String {
    let site = at(object.created_at.as_ref());
    match memory {
        Memory::Static { .. } => object.name.as_ref().map_or("a static".into(), |name| format!("static `{name}`")),
        Memory::Heap { size, .. } => format!("a heap block of {} allocated{site}", count(*size, "byte")),
        Memory::Mapping { size, .. } => format!("a mapping of {} made{site}", count(*size, "byte")),
        Memory::Stack { thread: owner } => format!("the stack of {}", thread(owner)),
        Memory::Other { address } => format!("the memory at {address}"),
    }
}

pub(super) fn at(site: Option<&Site>) -> String {
    match site {
        Some(site) if site.line == 0 => format!(" at site {site}"),
        Some(site) => format!(" at {site}"),
        None => String::new(),
    }
}

pub(super) fn verb(party: &Party) -> &'static str {
    match (party.action, party.manner) {
        (Action::Wait, _) => "wait",
        (Action::Lock, _) => "lock",
        (Action::LockShared, _) => "read lock",
        (_, Some(Manner::Free)) => "free",
        (Action::Read, Some(Manner::Atomic)) => "atomic read",
        (Action::Read, Some(Manner::Volatile)) => "volatile read",
        (Action::Read, None) => "read",
        (Action::Write, Some(Manner::Atomic)) => "atomic write",
        (Action::Write, Some(Manner::Volatile)) => "volatile write",
        (Action::Write, None) => "write",
    }
}

pub(super) fn act(party: &Party) -> String {
    let who = thread(&party.thread);
    match party.action {
        Action::Read | Action::Write => format!("{} by {who}", verb(party)),
        Action::Wait => hang::act(party),
        _ if waiting::what(&party.stack) == Some(waiting::ONCE) => {
            format!("{who} waits for the initialiser of {}", object(&party.object, "lock"))
        }
        Action::Lock => format!("{who} waits for {}", object(&party.object, "lock")),
        Action::LockShared => format!("{who} waits to read {}", object(&party.object, "lock")),
    }
}

fn held(held: &HeldLock) -> String {
    let how = if held.shared { ", shared" } else { "" };
    let taken = held.site.as_ref().map(|site| format!(", taken{}", at(Some(site)))).unwrap_or_default();
    format!("{}{how}{taken}", object(&held.lock, "lock"))
}

/// What is known of a party, beside its stack.
pub(super) fn facts(party: &Party) -> Vec<(&'static str, String)> {
    if !hang::is_thread(party) {
        return Vec::new();
    }
    let mut facts: Vec<_> = party.locks.iter().map(|lock| ("holding", held(lock))).collect();
    if facts.is_empty() {
        facts.push(("holding", if party.locks_forgotten { "no longer known" } else { "no lock" }.into()));
    }
    facts.extend(party.span.iter().map(|span| ("span", format!("`{span}`"))));
    facts.extend(party.thread.spawned_at.iter().map(|site| ("spawned", at(Some(site)).trim_start().into())));
    facts
}

/// One line for each of the user's frames, and one for each run of others between them.
pub(super) fn stack(frames: &[Frame]) -> Vec<String> {
    let here = std::env::current_dir().unwrap_or_default();
    let runs = frames.chunk_by(|a, b| is_folded(a) && is_folded(b)).skip_while(|run| is_folded(&run[0]));
    let lines = runs.map(|run| match (&run[0], &run[0].site) {
        (frame, _) if is_folded(frame) => format!("… {} in std and Foresee", count(run.len() as u64, "frame")),
        (frame, Some(site)) => {
            let file = std::path::Path::new(&site.file).strip_prefix(&here).ok().and_then(|file| file.to_str());
            format!("{} at {}", frame.function, Site { file: file.unwrap_or(&site.file).into(), ..site.clone() })
        }
        (frame, None) => frame.function.clone(),
    });
    lines.collect()
}

/// Why the run went as it did, and what to do about it.
pub(super) fn explanation(finding: &Finding) -> Vec<(&'static str, String)> {
    let why = match (finding.kind, finding.status, finding.doubt) {
        (Kind::Race, Status::Observed, _) => "nothing in this run orders the two accesses".into(),
        (Kind::Race, Status::Predicted, _) => match (&finding.hidden_by, finding.parties.last()) {
            (Some(lock), Some(party)) => {
                format!("this run got away with it because {} came second to {}", thread(&party.thread), held(lock))
            }
            _ => "this run got away with it through the order in which its threads took their locks".into(),
        },
        (Kind::Deadlock, Status::Observed, _) => "nothing can end this wait".into(),
        (Kind::Deadlock, Status::Predicted, _) => {
            "this run got away with it because the threads were not at these points together".into()
        }
        (_, _, Some(Doubt::UnseenOrder)) => {
            "the threads may have synchronised out of Foresee's sight, as at the end of \
             `std::thread::scope` or in the last `Arc`'s destructor"
                .into()
        }
        (_, _, Some(Doubt::Address)) => {
            "the cell is known only by its address, which another may have had before".into()
        }
        (_, _, Some(Doubt::Volatile)) => {
            "nothing orders the two accesses, but the value of a volatile read may be checked and thrown away".into()
        }
        (_, _, Some(Doubt::Overdue)) => "this is where everyone was when `hang_after` ran out".into(),
        (_, _, Some(Doubt::AsyncLocks)) => {
            "each held the async lock that the other wanted, though at different times".into()
        }
        (_, _, Some(Doubt::Budget)) => "the events are too far apart to tell whether they could meet".into(),
        _ => "only data that one thread read from the other keeps them apart, so this run proves nothing".into(),
    };
    let help = finding.doubt.map(|doubt| match doubt {
        Doubt::Overdue => "a timeout, a busy thread or something outside the process might still have ended the wait",
        Doubt::Volatile => "in a seqlock or a work-stealing deque this is by design",
        Doubt::Data | Doubt::Budget | Doubt::AsyncLocks => {
            "`foresee stress` or `#[foresee::test(runs = N)]` steers runs at it to find out"
        }
        Doubt::UnseenOrder => "start the threads with `foresee::thread`, or join their handles, to make it certain",
        Doubt::Address => "use `foresee::cell::UnsafeCell` to make it certain",
    });
    let mut lines = vec![("note", why)];
    lines.extend(hang::notes(finding).into_iter().map(|note| ("note", note)));
    lines.extend(help.map(|help| ("help", help.into())));
    if finding.count > 1 {
        lines.push(("note", format!("seen {} times", finding.count)));
    }
    if let Some(run) = &finding.reproduction {
        lines.push(("again", run.command.clone()));
        lines.extend(run.dump.iter().map(|dump| ("dump", dump.clone())));
    }
    lines
}

/// How far one part of the witness takes a party's thread, if it moves it at all.
pub(super) fn progress(finding: &Finding, party: &Party, part: u8) -> Option<String> {
    let step = finding.witness.iter().find(|step| step.part == part && step.thread == party.thread.id)?;
    Some(match step.through.saturating_add(1) >= party.event {
        true => format!("runs up to its {}", verb(party)),
        false => format!("pauses after event {}", step.through),
    })
}

/// How many threads beside the parties run in one part of the witness.
pub(super) fn bystanders(finding: &Finding, part: u8) -> u64 {
    let is_party = |step: &WitnessStep| finding.parties.iter().any(|party| party.thread.id == step.thread);
    finding.witness.iter().filter(|step| step.part == part && !is_party(step)).count() as u64
}

pub(super) fn outcome(finding: &Finding) -> &'static str {
    match finding.kind {
        Kind::Race => "both accesses are next, with nothing between them",
        Kind::Deadlock => "each thread waits for another",
    }
}

pub(super) fn witness(finding: &Finding) -> Vec<String> {
    let part = |part| {
        let moves = finding
            .parties
            .iter()
            .filter_map(|p| Some(format!("{} {}", thread(&p.thread), progress(finding, p, part)?)));
        let others = Some(bystanders(finding, part)).filter(|&others| others > 0);
        let others = others.map(|others| format!("what they need of {} runs too", count(others, "other thread")));
        Some(moves.chain(others).collect::<Vec<_>>().join("; ")).filter(|line| !line.is_empty())
    };
    let steps = [1, 2].into_iter().filter_map(part).chain([outcome(finding).into()]);
    if finding.status == Status::Predicted { steps.collect() } else { Vec::new() }
}

pub(super) fn count(number: u64, noun: &str) -> String {
    format!(
        "{number} {noun}{}",
        if number == 1 {
            ""
        } else if noun.ends_with('s') {
            "es"
        } else {
            "s"
        }
    )
}

/// The totals, then whatever qualifies them.
pub(super) fn summary(report: &Report) -> Vec<String> {
    let summary = &report.summary;
    let failing =
        |kind| report.findings.iter().filter(|finding| finding.kind == kind && finding.fails()).count() as u64;
    let suspects = report.findings.iter().filter(|finding| !finding.fails()).count() as u64;
    let mut totals = format!("{}, {}", count(failing(Kind::Race), "race"), count(failing(Kind::Deadlock), "deadlock"));
    let extras = [(suspects, "suspected"), (summary.suppressed, "suppressed"), (summary.unlisted, "more not listed")];
    totals.extend(extras.iter().filter(|(number, _)| *number > 0).map(|(number, what)| format!(", {number} {what}")));
    totals += &match summary.watched {
        Some(it) => {
            let (accesses, processes) = (count(it.accesses, "access"), count(it.processes, "process"));
            format!(" in {accesses} by {} of {processes}", count(it.threads, "thread"))
        }
        None => format!(" in {}", count(summary.events, "event")),
    };
    totals.extend((summary.racy_events > 0).then(|| format!(" ({} racy)", summary.racy_events)));
    totals.extend((summary.runs > 0).then(|| format!(" over {}", count(summary.runs, "run"))));

    let (mut given_up, watched) = (summary.given_up, summary.watched.unwrap_or_default());
    let losses = given_up.counts().map(|(number, what)| (*number, what)).into_iter().chain([
        (watched.unchecked, "accesses not checked"),
        (watched.evicted, "accesses to crowded words dropped"),
        (watched.merged_threads, "clocks of finished threads reused"),
        (watched.cut_stacks, "stacks cut short"),
    ]);
    let losses: Vec<_> = losses.filter(|(number, _)| *number > 0).map(|(n, what)| format!("{n} {what}")).collect();
    let mut lines = vec![totals];
    lines.extend((!losses.is_empty()).then(|| format!("budgets may have hidden findings: {}", losses.join(", "))));
    lines.extend(summary.unused_suppressions.iter().map(|line| format!("unused suppression: {line}")));
    lines
}
