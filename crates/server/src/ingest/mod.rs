//! The one way in for data in bulk: records are checked on all cores, then stored a batch to a transaction.

mod ids;
mod placement;
mod prepare;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use payerd_davinci::submitters::Source;
use payerd_fhir::input::Record;
use payerd_fhir::{Canonical, Fault, Issue, IssueType, ResourceKey, ResourceType, Warning, Warnings};
use payerd_store::{Change, Store, View};
use payerd_validate::Depth;
use rayon::prelude::*;

use crate::Checks;
pub(crate) use placement::{Placement, withdraw};
pub(crate) use prepare::{Prepared, Preparer, Write};

/// Records wait until a batch is full, so end with [`Ingest::finish`].
pub struct Ingest<'a> {
    store: &'a Store,
    preparer: Preparer<'a>,
    placement: Placement<'a>,
    /// The name under which what is stored is noted, so that it can be withdrawn.
    delivery: Option<&'a str>,
    waiting: Vec<(Arc<str>, Record)>,
    waiting_bytes: usize,
    summary: Summary,
}

/// What has become of the resources so far.
#[derive(Debug, Clone, Default)]
pub struct Summary {
    pub created: u64,
    pub updated: u64,
    /// Those that were already stored with the same content.
    pub unchanged: u64,
    pub deleted: u64,
    pub refused: u64,
    warnings: Warnings,
}

/// A record, or an entry of one, that was not stored.
#[derive(Debug, Clone)]
pub struct Rejection {
    pub source: Arc<str>,
    pub line: usize,
    pub errors: Vec<Issue>,
}

impl<'a> Ingest<'a> {
    pub fn new(store: &'a Store, checks: &'a Checks, depth: Depth) -> Self {
        let preparer = Preparer { checks, depth, types: None, source: None };
        Self {
            store,
            preparer,
            placement: Placement::default(),
            delivery: None,
            waiting: Vec::new(),
            waiting_bytes: 0,
            summary: Summary::default(),
        }
    }

    /// Passes over resources of other types, with a warning.
    #[must_use]
    pub fn only(mut self, types: Option<&'a BTreeSet<ResourceType>>) -> Self {
        self.preparer.types = types;
        self
    }

    /// Keeps the data apart from that of others.
    #[must_use]
    pub(crate) fn sent_by(self, source: Option<&'a Source>, delivery: Option<&'a str>) -> Self {
        Self { preparer: Preparer { source, ..self.preparer }, placement: Placement::new(source), delivery, ..self }
    }

    /// Puts what is about these Patients of the source into the records of these members.
    #[must_use]
    pub(crate) fn of_members(mut self, members: &'a BTreeMap<String, String>) -> Self {
        self.placement.members = Some(members);
        self
    }

    /// Takes a resource or a Bundle from the file named `source`. If that fills the batch, the batch is stored and
    /// its rejections come back. An error is the database's.
    pub fn add(&mut self, source: &str, record: Record) -> Result<Option<Vec<Rejection>>, Fault> {
        let known = self.waiting.last().map(|(it, _)| it).filter(|it| ***it == *source);
        self.waiting_bytes += record.bytes().len();
        self.waiting.push((known.cloned().unwrap_or_else(|| source.into()), record));
        let divisor = if self.store.expects_hurried_work() { HURRIED_DIVISOR } else { 1 };
        let is_full = self.waiting.len() >= BATCH_RECORDS / divisor || self.waiting_bytes >= BATCH_BYTES / divisor;
        is_full.then(|| self.flush()).transpose()
    }

    /// Stores what is waiting.
    pub fn flush(&mut self) -> Result<Vec<Rejection>, Fault> {
        let records = std::mem::take(&mut self.waiting);
        self.waiting_bytes = 0;
        let prepare = |(source, record): (Arc<str>, Record)| (source, record.line, self.preparer.record(&record));
        let mut batch: Vec<(Arc<str>, usize, Prepared)> = records.into_par_iter().map(prepare).collect();
        let changes = self.store.write(|transaction| {
            self.placement.place(transaction, &mut Vec::from_iter(batch.iter_mut().flat_map(|it| &mut it.2.writes)))?;
            let mut contents = HashMap::new();
            for (_, _, Prepared { writes, warnings, .. }) in &mut batch {
                for write in writes {
                    warnings.extend(replacement(transaction, write, &mut contents)?);
                    self.delivery.iter().try_for_each(|it| transaction.add_delivered(it, write.key()))?;
                }
            }
            transaction.load(&Vec::from_iter(batch.iter().flat_map(|it| &it.2.writes).filter_map(Write::for_store)))
        })?;
        self.summary.unchanged += (batch.iter().map(|it| it.2.writes.len()).sum::<usize>() - changes.len()) as u64;
        changes.into_iter().for_each(|it| self.summary.count(it));
        let mut rejections = Vec::new();
        for (source, line, prepared) in batch {
            self.summary.refused += prepared.refused;
            prepared.warnings.into_iter().for_each(|issue| self.summary.warnings.add(&source, line, issue));
            if !prepared.errors.is_empty() {
                rejections.push(Rejection { source, line, errors: prepared.errors });
            }
        }
        Ok(rejections)
    }

    /// Stores what is waiting, and resolves the references by identifier whose targets came after them.
    pub fn finish(&mut self) -> Result<Vec<Rejection>, Fault> {
        let rejections = self.flush()?;
        let source = Arc::from("stored resources");
        for keys in std::mem::take(&mut self.placement.unresolved).chunks(BATCH_RECORDS) {
            for (key, reference) in self.store.write(|it| self.placement.retry(it, keys))? {
                let message = format!("the reference {reference:.200} matches no one resource, and is kept as it is");
                self.summary.warnings.add(
                    &source,
                    1,
                    Issue::warning(IssueType::NotFound, message).at(key.resource_type.name()),
                );
            }
        }
        Ok(rejections)
    }

    pub fn summary(&self) -> &Summary {
        &self.summary
    }
}

impl Summary {
    /// How many resources are in the database as they were given.
    pub fn stored(&self) -> u64 {
        self.created + self.updated + self.unchanged
    }

    pub fn warnings(&self) -> impl Iterator<Item = &Warning> {
        self.warnings.iter()
    }

    fn count(&mut self, change: Change) {
        *match change {
            Change::Create | Change::UpdateAsCreate => &mut self.created,
            Change::Update => &mut self.updated,
            Change::Delete => &mut self.deleted,
        } += 1;
    }
}

impl Rejection {
    /// The errors, each with the file and line at the start of its message.
    pub fn placed_issues(&self) -> impl Iterator<Item = Issue> {
        let place = |it: &Issue| format!("{}, line {}: {}", self.source, self.line, it.message);
        self.errors.iter().map(move |it| Issue { message: place(it), ..it.clone() })
    }
}

/// Measures pin the versions they use, so replacing one version by another under the same id earns a warning.
/// `earlier` has the content that the same batch has written so far.
fn replacement(
    view: &mut View<'_>,
    write: &Write,
    earlier: &mut HashMap<ResourceKey, Canonical>,
) -> Result<Option<Issue>, Fault> {
    let Write::Put(draft, Some(new)) = write else { return Ok(None) };
    let old = match earlier.insert(draft.key().clone(), new.clone()) {
        None => view.read(draft.key())?.and_then(|it| Canonical::of(it.root())),
        old => old,
    };
    Ok(old.filter(|it| it != new).map(|old| {
        let message = format!("{new} replaces {old}, which had the same id; to keep both, change one id");
        Issue::warning(IssueType::Duplicate, message).at(draft.key().resource_type.name())
    }))
}

/// Large enough to spread the cost of a commit, and small enough not to keep a request waiting for the writer.
const BATCH_RECORDS: usize = 5_000;
const BATCH_BYTES: usize = 8 << 20;
/// While hooks are being called, a batch is so much smaller, since each of them waits for the writer too.
const HURRIED_DIVISOR: usize = 40;
