//! The report, exactly as its JSON has it. Fields may be added; none may change.

use std::collections::HashMap;

use foresee_trace::{Frame, Site, Watched};
use serde::{Deserialize, Serialize};

/// Everything that one or more runs found.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Report {
    /// The version of this layout.
    pub schema: u32,
    /// In the order of their first instances.
    pub findings: Vec<Finding>,
    /// The totals.
    pub summary: Summary,
}

/// The totals of a [`Report`].
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Summary {
    /// Events analysed.
    pub events: u64,
    /// Accesses that are the later of an observed or predicted race.
    pub racy_events: u64,
    /// Runs of a stress test.
    pub runs: u64,
    /// Instances that a suppression or an annotation accepts.
    pub suppressed: u64,
    /// Failing instances that are counted but not listed, because there were too many different ones.
    pub unlisted: u64,
    /// The suppressions that matched nothing.
    pub unused_suppressions: Vec<String>,
    /// What the budgets cost.
    pub given_up: GivenUp,
    /// Whatever else makes the result less than whole.
    pub warnings: Vec<String>,
    /// Some of the run was not checked at all. What the budgets cost does not count.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub incomplete: bool,
    /// The file of an STD trace, whose lines are its events.
    #[serde(skip)]
    pub trace: Option<String>,
    /// What the hooks checked, if all memory was watched.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub watched: Option<Watched>,
}

/// See [`foresee_analysis::GivenUp`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[expect(missing_docs, reason = "the fields of the analysis's type")]
pub struct GivenUp {
    pub accesses: u64,
    pub sections: u64,
    pub searches: u64,
    pub states: u64,
    pub threads: u64,
    pub resets: u64,
    pub candidates: u64,
}

impl GivenUp {
    /// Adds a detector's counts.
    pub fn add(&mut self, counts: foresee_analysis::GivenUp) {
        let foresee_analysis::GivenUp { accesses, sections, searches, states, threads, resets, candidates } = counts;
        self.merge(Self { accesses, sections, searches, states, threads, resets, candidates });
    }

    fn merge(&mut self, mut other: Self) {
        for ((mine, _), (theirs, _)) in self.counts().into_iter().zip(other.counts()) {
            *mine = mine.saturating_add(*theirs);
        }
    }

    pub(crate) fn counts(&mut self) -> [(&mut u64, &'static str); 7] {
        [
            (&mut self.accesses, "old accesses dropped"),
            (&mut self.sections, "old sections widened"),
            (&mut self.searches, "searches cut short"),
            (&mut self.states, "automaton states evicted"),
            (&mut self.threads, "finished threads merged"),
            (&mut self.resets, "resets at the memory limit"),
            (&mut self.candidates, "candidates not judged"),
        ]
    }
}

/// The instances of a race or deadlock that share their sites. The details are those of the first.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Finding {
    /// Race or deadlock.
    pub kind: Kind,
    /// How sure it is.
    pub status: Status,
    /// How many instances there were.
    pub count: u64,
    /// The parties' positions, ascending.
    pub events: Vec<u64>,
    /// The two accesses, or the blocked acquires.
    #[serde(default)]
    pub parties: Vec<Party>,
    /// The acquire that happened to order the accesses in this run.
    pub hidden_by: Option<HeldLock>,
    /// Why a suspect is not proved.
    pub doubt: Option<Doubt>,
    /// Only the library's types were seen, so other code may order the two. These dependencies are on their stacks.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unseen: Option<Vec<String>>,
    /// A reordering after which every party is next to run.
    #[serde(default)]
    pub witness: Vec<WitnessStep>,
    /// How a stress test first saw it.
    pub reproduction: Option<Reproduction>,
}

/// The kinds of finding.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    /// Two conflicting accesses that nothing orders.
    Race,
    /// Threads that wait for each other's locks.
    Deadlock,
}

/// How sure a finding is, from least to most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    /// It may not be real, and fails nothing.
    Suspected,
    /// A reordering of the run has it.
    Predicted,
    /// The run has it.
    Observed,
}

/// What stands between a suspect and a proof.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Doubt {
    /// One thread read data that the other wrote.
    Data,
    /// The threads may have synchronised in a way that was not seen.
    UnseenOrder,
    /// The accesses may be to two objects that had one address in turn.
    Address,
    /// One access is a volatile read, whose value may be thrown away.
    Volatile,
    /// The events are too far apart to be judged.
    Budget,
    /// The run is overdue, but something might still wake it.
    Overdue,
    /// The waits are for async locks, and might never meet, or be cancelled.
    AsyncLocks,
    /// A guard of one of the locks may be with another thread than the one that took it.
    SentGuard,
}

/// One thread's part in a finding.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Party {
    /// The event's position.
    pub event: u64,
    /// What it does.
    pub action: Action,
    /// The cell or lock that it does it to.
    pub object: Object,
    /// Who does it.
    pub thread: Thread,
    /// Where.
    pub site: Option<Site>,
    /// Innermost first.
    pub stack: Vec<Frame>,
    /// The frames of dependencies are not to be folded.
    #[serde(skip)]
    pub shows_dependencies: bool,
    /// The tracing span that it ran in.
    pub span: Option<String>,
    /// Oldest first.
    pub locks: Vec<HeldLock>,
    /// The access is so old that `locks` is no longer known.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub locks_forgotten: bool,
    /// How it accesses memory, unless plainly.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub manner: Option<Manner>,
    /// Its part in a hang.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub wait: Option<Wait>,
}

/// Who waits, and for what.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Wait {
    /// Who.
    pub waiter: Waiter,
    /// For what, in words, if that is known and no lock.
    pub what: Option<String>,
    /// The thread that is to end.
    pub joined: Option<Thread>,
}

/// The kinds of waiter.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Waiter {
    /// The party's thread.
    Thread,
    /// The same, with none of the user's code on its stack.
    IdleThread,
    /// The same, in no known wait.
    BusyThread,
    /// A task that was spawned where the party's object was made.
    Task,
    /// A future that is first in a lock's queue, and is no longer polled.
    UnpolledFuture,
}

/// The accesses that are not plain.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Manner {
    /// An atomic operation.
    Atomic,
    /// A volatile read or write.
    Volatile,
    /// Freeing, which counts as a write.
    Free,
}

/// The memory that an object lies in.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[expect(missing_docs, reason = "`docs/options.md` has each field")]
pub enum Memory {
    /// The static that the object is named after.
    Static { offset: u64 },
    /// A block that was allocated where the object was made.
    Heap { size: u64, offset: u64, stack: Vec<Frame> },
    /// A mapping that was made there.
    Mapping { size: u64, offset: u64, stack: Vec<Frame> },
    /// A thread's stack, or its thread-locals.
    Stack { thread: Thread },
    /// Nothing more is known.
    Other { address: String },
}

/// What a [`Party`] does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Action {
    /// Reads a cell.
    Read,
    /// Writes a cell.
    Write,
    /// Waits for a lock, to hold it alone.
    Lock,
    /// Waits for a lock, to share it.
    LockShared,
    /// Waits for something else.
    Wait,
}

/// A cell or a lock.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Object {
    /// Unique among the run's cells, or its locks. A string, since it can exceed what JSON readers keep exact.
    pub id: String,
    /// Its name, if it has one.
    pub name: Option<String>,
    /// The variable or field that it was made for, or its type, as far as those are known.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub declared_as: Option<String>,
    /// Another object of its finding reads the same, so its id must be shown.
    #[serde(skip)]
    pub is_ambiguous: bool,
    /// Where it was made.
    pub created_at: Option<Site>,
    /// Where it lies, if all memory was watched.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub memory: Option<Memory>,
}

/// A thread.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Thread {
    /// Unique in the run.
    pub id: u64,
    /// Its name, if it has one.
    pub name: Option<String>,
    /// Another thread of its finding has that name too.
    #[serde(skip)]
    pub is_ambiguous: bool,
    /// Where it was started.
    pub spawned_at: Option<Site>,
}

/// An acquire.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct HeldLock {
    /// The lock.
    pub lock: Object,
    /// Whether other threads can hold it too.
    pub shared: bool,
    /// Where it was taken.
    pub site: Option<Site>,
}

/// How far a thread runs. The steps of one part interleave as they did in the run.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct WitnessStep {
    /// 1 for the prefix, 2 for the grains that follow it.
    pub part: u8,
    /// The thread's id.
    pub thread: u64,
    /// The thread runs its events at or before this position.
    pub through: u64,
}

/// The run of a stress test that first showed a finding.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Reproduction {
    /// The run's seed.
    pub seed: u64,
    /// A shell command that runs it again.
    pub command: String,
    /// Its dump.
    pub dump: Option<String>,
}

/// What the instances of one finding share: their sites, and the object where a site is unknown.
pub(crate) type FindingKey = (Kind, Vec<(Option<Site>, Option<String>)>);

impl Finding {
    /// Whether it fails a run.
    pub fn fails(&self) -> bool {
        self.status != Status::Suspected
    }

    /// Whether it tells of a whole run that does not go on, and not of one cycle.
    pub(crate) fn is_hang(&self) -> bool {
        let all_wait = !self.parties.is_empty() && self.parties.iter().all(|party| party.wait.is_some());
        all_wait && self.doubt != Some(Doubt::AsyncLocks)
    }

    pub(crate) fn identity(&self) -> FindingKey {
        let place = |party: &Party| (party.site.clone(), party.site.is_none().then(|| party.object.id.clone()));
        let mut places: Vec<_> = self.parties.iter().map(place).collect();
        places.sort();
        (self.kind, places)
    }

    /// Whether a new instance is so much surer that it should be shown instead.
    pub(crate) fn yields_to(&self, status: Status) -> bool {
        status > self.status && (!self.fails() || self.kind == Kind::Deadlock)
    }
}

impl Default for Report {
    fn default() -> Self {
        Self { schema: Self::SCHEMA, findings: Vec::new(), summary: Summary::default() }
    }
}

impl Report {
    /// The version of the layout that is written.
    pub const SCHEMA: u32 = 1;

    /// Whether anything in it fails a run.
    pub fn fails(&self) -> bool {
        self.summary.unlisted > 0 || self.findings.iter().any(Finding::fails)
    }

    /// Takes out the suspected races, which are shown only on request.
    pub fn hide_suspected_races(&mut self) {
        self.findings.retain(|finding| finding.fails() || finding.kind == Kind::Deadlock);
    }

    /// Adds another run's report. Returns the indices of the findings that are new or surer.
    pub fn merge(&mut self, other: Self) -> Vec<usize> {
        self.summary.merge(other.summary);
        self.merge_findings(other.findings)
    }

    /// Adds findings, but nothing to the totals. Returns the indices of those that are new or surer.
    pub fn merge_findings(&mut self, findings: Vec<Finding>) -> Vec<usize> {
        let mut known: HashMap<_, _> = self.findings.iter().map(Finding::identity).zip(0..).collect();
        let mut fresh = Vec::new();
        for mut finding in findings {
            let index = *known.entry(finding.identity()).or_insert(self.findings.len());
            let Some(old) = self.findings.get_mut(index) else {
                self.findings.push(finding);
                fresh.push(index);
                continue;
            };
            if old.fails() == finding.fails() {
                finding.count = finding.count.saturating_add(old.count);
                old.count = finding.count;
            }
            if old.yields_to(finding.status) {
                *old = finding;
                fresh.push(index);
            }
        }
        fresh
    }
}

impl Summary {
    /// Adds the totals of another run.
    pub fn merge(&mut self, other: Self) {
        // A suppression is unused only if no run used it.
        if self.events == 0 {
            self.unused_suppressions = other.unused_suppressions;
        } else if other.events > 0 {
            self.unused_suppressions.retain(|line| other.unused_suppressions.contains(line));
        }
        let add = |mine: &mut u64, theirs| *mine = mine.saturating_add(theirs);
        add(&mut self.events, other.events);
        add(&mut self.racy_events, other.racy_events);
        add(&mut self.runs, other.runs);
        add(&mut self.suppressed, other.suppressed);
        add(&mut self.unlisted, other.unlisted);
        self.given_up.merge(other.given_up);
        self.incomplete |= other.incomplete;
        if let Some(mut theirs) = other.watched {
            let mine = self.watched.get_or_insert_default().counts();
            mine.into_iter().zip(theirs.counts()).for_each(|(mine, theirs)| add(mine, *theirs));
        }
        for warning in other.warnings {
            if !self.warnings.contains(&warning) {
                self.warnings.push(warning);
            }
        }
    }
}
