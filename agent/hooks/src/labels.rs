//! What the `foresee` library says of its cells and locks: names, origins, spans, and which races are deliberate.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::ops::Range;
use std::panic::Location;
use std::sync::Mutex;

use foresee_runtime::embedding::{RawContext, lock};
use foresee_trace::RacePolicy;
use rustc_hash::{FxBuildHasher, FxHashMap};

/// Past this many, labels are left out. A program has few, unless it makes up names as it runs.
const LIMIT: usize = 1 << 16;

/// The library is built by the same compiler, so its `Location` is this one.
pub type Caller = &'static Location<'static>;

#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct Label {
    /// An access's span, or an object's name.
    pub text: Option<String>,
    pub site: Option<Caller>,
    pub is_accepted: bool,
}

/// The library's cell that a thread last said it would use.
#[derive(Clone, Copy)]
pub struct Approach {
    pub start: usize,
    pub size: usize,
    pub born: Option<Caller>,
    /// The number of the label of the span that it was in.
    pub span: Option<usize>,
}

static LABELS: Mutex<(Vec<Label>, FxHashMap<Label, usize>)> =
    Mutex::new((Vec::new(), FxHashMap::with_hasher(FxBuildHasher)));
/// The objects that were annotated, by their starts, each with its end.
static ANNOTATED: Mutex<BTreeMap<usize, (usize, Label)>> = Mutex::new(BTreeMap::new());

thread_local! {
    pub static APPROACH: Cell<Approach> = const { Cell::new(Approach { start: 0, size: 0, born: None, span: None }) };
}

/// The cell that the thread is using, if the address is in it.
#[inline(always)]
pub fn approached(address: usize) -> Option<Approach> {
    Some(APPROACH.get()).filter(|cell| address.wrapping_sub(cell.start) < cell.size)
}

pub fn intern(label: Label) -> Option<usize> {
    let (all, numbers) = &mut *lock(&LABELS);
    if all.len() < LIMIT && !numbers.contains_key(&label) {
        numbers.insert(label.clone(), all.len());
        all.push(label.clone());
    }
    numbers.get(&label).copied()
}

pub fn apply(number: usize, raw: &mut RawContext) {
    let Label { text, site, is_accepted } = lock(&LABELS).0[number].clone();
    (raw.label, raw.site) = (text.map(Into::into), site);
    raw.policy = if is_accepted { RacePolicy::Accepted } else { RacePolicy::Tracked };
}

pub fn annotate(object: Range<usize>, change: impl FnOnce(&mut Label)) {
    change(&mut lock(&ANNOTATED).entry(object.start).or_insert((object.end, Label::default())).1);
}

/// Ends the annotation of the object that an address is in.
pub fn remove(address: usize) {
    let mut annotated = lock(&ANNOTATED);
    if let Some(start) = find(&annotated, address).map(|(start, _)| start) {
        annotated.remove(&start);
    }
}

/// The number of the label of the library's object at an address.
pub fn of(address: usize) -> Option<usize> {
    let annotated = find(&lock(&ANNOTATED), address).map(|(_, label)| label.clone());
    let born = || Some(Label { site: Some(approached(address)?.born?), ..Label::default() });
    intern(annotated.or_else(born)?)
}

fn find(annotated: &BTreeMap<usize, (usize, Label)>, address: usize) -> Option<(usize, &Label)> {
    let (&start, (end, label)) = annotated.range(..=address).next_back()?;
    (address < *end).then_some((start, label))
}
