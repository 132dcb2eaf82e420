//! Merging instances into findings by their sites.

use std::sync::Arc;

use foresee_analysis::{self as analysis, ContextId, ObjectId, Position};
use foresee_trace::{Names, RacePolicy};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::describe::{self, Describer};
use crate::model::{Doubt, Finding, FindingKey, Kind, Report, Status};
use crate::suppressions::Suppressions;

/// The most findings listed, and the most memory that they may take. Further ones are only counted.
const FINDING_LIMIT: usize = 100_000;
const BYTE_LIMIT: usize = 128 << 20;
/// The most combinations of contexts whose treatment is remembered.
const SHORTCUT_LIMIT: usize = 1 << 16;

/// What the user asked to leave out of reports.
#[derive(Debug, Default)]
pub struct Policy {
    /// The findings to accept.
    pub suppressions: Suppressions,
    /// Paths lose everything up to and including this.
    pub strip_path_prefix: String,
    /// Whether the frames of dependencies are shown.
    pub full_stacks: bool,
}

/// What became of an instance.
#[derive(Debug, Default)]
pub struct Recorded<'a> {
    /// The finding, if it is new or now surer.
    pub fresh: Option<&'a Finding>,
    /// Whether the instance made its later access a racy event.
    pub racy_event: bool,
}

/// Builds a [`Report`] from instances in the order of their positions.
pub struct Collector {
    policy: Arc<Policy>,
    report: Report,
    by_identity: FxHashMap<FindingKey, usize>,
    /// Describing an instance is slow, and a racy loop repeats the same one.
    shortcuts: FxHashMap<SmallVec<[Fingerprint; 2]>, Treatment>,
    /// For each finding, the position that last counted toward it.
    counted_at: Vec<Position>,
    racy_at: Position,
    bytes: usize,
}

/// A party's context and origin, and its object if it has no context.
type Fingerprint = (ContextId, ContextId, Option<ObjectId>);

#[derive(Clone, Copy)]
enum Treatment {
    Suppressed,
    /// `surest` caps the status of its instances.
    Counted {
        index: Option<usize>,
        surest: Status,
    },
}

impl Collector {
    /// A collector with no findings.
    pub fn new(policy: Arc<Policy>) -> Self {
        let (report, by_identity, shortcuts, counted_at) = Default::default();
        Self { policy, report, by_identity, shortcuts, counted_at, racy_at: Position::START, bytes: 0 }
    }

    /// Takes one instance.
    pub fn record(&mut self, instance: &analysis::Finding, names: &dyn Names) -> Recorded<'_> {
        let listed = self.report.findings.len();
        let Treatment::Counted { index, surest } = self.treatment(instance, names) else {
            self.report.summary.suppressed += 1;
            return Recorded::default();
        };
        let (status, position) = (describe::status(instance.status).min(surest), instance.position());
        let fails = status != Status::Suspected;
        let racy_event = fails
            && instance.kind == analysis::Kind::Race
            && std::mem::replace(&mut self.racy_at, position) != position;
        self.report.summary.racy_events += u64::from(racy_event);
        let Some(index) = index else {
            self.report.summary.unlisted += u64::from(fails);
            return Recorded { fresh: None, racy_event };
        };
        let finding = &mut self.report.findings[index];
        if finding.fails() == fails && std::mem::replace(&mut self.counted_at[index], position) != position {
            finding.count += 1;
        }
        let surer = finding.yields_to(status);
        if surer {
            let count = if finding.fails() { finding.count } else { 1 };
            self.counted_at[index] = position;
            self.report.findings[index] = Finding { count, ..self.describer(names).finding(instance) };
        }
        Recorded { fresh: (surer || index >= listed).then(|| &self.report.findings[index]), racy_event }
    }

    fn treatment(&mut self, instance: &analysis::Finding, names: &dyn Names) -> Treatment {
        let fingerprint = |party: &analysis::Party| {
            (party.context, party.origin, (party.context == ContextId::NONE).then_some(party.object))
        };
        let key: SmallVec<[Fingerprint; 2]> = instance.parties.iter().map(fingerprint).collect();
        // A foreign trace's suppressions can name an object or a thread, which a fingerprint leaves out.
        let repeatable = self.policy.suppressions.is_empty() || key.iter().all(|part| part.1 != ContextId::NONE);
        if let Some(&treatment) = self.shortcuts.get(&key).filter(|_| repeatable) {
            return treatment;
        }
        let treatment = self.judge(instance, names);
        if self.shortcuts.len() == SHORTCUT_LIMIT {
            self.shortcuts.clear();
        }
        self.shortcuts.insert(key, treatment);
        treatment
    }

    fn judge(&mut self, instance: &analysis::Finding, names: &dyn Names) -> Treatment {
        let policy = instance.parties.last().map(|party| names.context(party.origin).policy).unwrap_or_default();
        if policy == RacePolicy::Accepted && instance.kind == analysis::Kind::Race {
            return Treatment::Suppressed;
        }
        let mut finding = self.describer(names).finding(instance);
        if self.policy.suppressions.accept(&finding) {
            return Treatment::Suppressed;
        }
        let mut surest = Status::Observed;
        if policy == RacePolicy::AddressOnly && finding.kind == Kind::Race {
            surest = Status::Suspected;
            finding = Finding { status: surest, doubt: Some(Doubt::Address), witness: Vec::new(), ..finding };
        }
        let (identity, next) = (finding.identity(), self.report.findings.len());
        let mut index = self.by_identity.get(&identity).copied();
        if index.is_none() && next < FINDING_LIMIT && self.bytes < BYTE_LIMIT {
            index = Some(next);
            self.bytes += crate::json::to_vec(&finding).map_or(0, |json| json.len());
            self.by_identity.insert(identity, next);
            self.counted_at.push(instance.position());
            self.report.findings.push(finding);
        }
        Treatment::Counted { index, surest }
    }

    fn describer<'a>(&'a self, names: &'a dyn Names) -> Describer<'a> {
        Describer { names, policy: &self.policy }
    }

    /// Whether anything so far fails a run.
    pub fn fails(&self) -> bool {
        self.report.fails()
    }

    /// The same as [`Self::into_report`], so far.
    pub fn report(&self) -> Report {
        let mut report = self.report.clone();
        report.summary.unused_suppressions = self.policy.suppressions.unused();
        report
    }

    /// The findings. The totals that only the caller knows are zero.
    pub fn into_report(mut self) -> Report {
        self.report.summary.unused_suppressions = self.policy.suppressions.unused();
        self.report
    }
}
