//! Naming threads, locks, memory and sites as the user does. An id is shown only where nothing else tells two apart.

use std::collections::BTreeSet;

use foresee_trace::Site;

use crate::model::{Action, Finding, HeldLock, Memory, Object, Thread};

pub(super) fn thread(thread: &Thread) -> String {
    match &thread.name {
        Some(name) if thread.is_ambiguous => format!("thread `{name}` #{}", thread.id),
        Some(name) => format!("thread `{name}`"),
        None => format!("thread #{}", thread.id),
    }
}

/// `noun` is `cell` or `lock`.
pub(super) fn object(object: &Object, noun: &str) -> String {
    let number = if object.is_ambiguous { format!(" #{}", object.id) } else { String::new() };
    let article = if object.is_ambiguous { "" } else { "the " };
    let field = object.declared_as.as_ref().map(|field| format!(" `{field}`")).unwrap_or_default();
    let made = object.created_at.as_ref().map(|site| format!(" (made at {site})")).unwrap_or_default();
    match (&object.memory, object.name.as_ref().or(object.declared_as.as_ref()), &object.created_at) {
        (Some(memory), ..) if noun == "cell" => match &object.declared_as {
            Some(field) => format!("`{field}` in {}", place(object, memory)),
            None => place(object, memory),
        },
        (Some(memory), ..) => format!("{article}{noun}{field}{number} in {}", place(object, memory)),
        (None, Some(name), _) => format!("`{name}`{number}{made}"),
        (None, None, Some(site)) => format!("{article}{noun}{number} made at {site}"),
        (None, None, None) if noun == "cell" => "a cell that is known only by its address".into(),
        (None, None, None) => format!("{noun} #{}", object.id),
    }
}

/// The memory that an object lies in.
pub(super) fn place(object: &Object, memory: &Memory) -> String {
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

pub(super) fn held(held: &HeldLock) -> String {
    let how = if held.shared { ", shared" } else { "" };
    let taken = held.site.as_ref().map(|site| format!(", taken{}", at(Some(site)))).unwrap_or_default();
    format!("{}{how}{taken}", object(&held.lock, "lock"))
}

pub(super) fn count(number: u64, noun: &str) -> String {
    let plural = if noun.ends_with('s') { "es" } else { "s" };
    format!("{number} {noun}{}", if number == 1 { "" } else { plural })
}

/// The finding, with those threads and locks marked that would read the same as another.
pub(super) fn tell_apart(finding: &Finding) -> Finding {
    let mut finding = finding.clone();
    let (mut threads, mut locks) = (Vec::new(), Vec::from_iter(finding.hidden_by.iter_mut().map(|it| &mut it.lock)));
    for party in &mut finding.parties {
        threads.extend([&mut party.thread].into_iter().chain(party.wait.iter_mut().flat_map(|it| &mut it.joined)));
        locks.extend(party.locks.iter_mut().map(|it| &mut it.lock));
        locks.extend(matches!(party.action, Action::Lock | Action::LockShared).then_some(&mut party.object));
    }
    let ambiguous = shared_names(threads.iter().map(|it| (thread(it), it.id)));
    threads.into_iter().for_each(|it| it.is_ambiguous = ambiguous.contains(&thread(it)));
    let ambiguous = shared_names(locks.iter().map(|it| (object(it, "lock"), it.id.clone())));
    locks.into_iter().for_each(|it| it.is_ambiguous = ambiguous.contains(&object(it, "lock")));
    finding
}

/// The names that more than one id has.
fn shared_names<Id: Ord>(named: impl Iterator<Item = (String, Id)>) -> BTreeSet<String> {
    let named = Vec::from_iter(BTreeSet::from_iter(named));
    named.windows(2).filter(|pair| pair[0].0 == pair[1].0).map(|pair| pair[0].0.clone()).collect()
}
