//! What can be settled only against the store: the ids of a source's resources, and references by identifier.
//!
//! A source keeps its own id wherever that is free. Where it is another's, and always for a confined submitter, the
//! id is one that follows from the source's name and its own id. A tag on each resource says whose it is.
//!
//! This runs while the writer is held, so it must not wait for the shared pool of threads: those may want the writer.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use payerd_davinci::submitters::{Source, are_alike};
use payerd_fhir::{Fault, Json, Node, Reference, Resource, ResourceKey, key, resource_type};
use payerd_store::{Criterion, Token, Transaction, View};

use super::prepare::Write;
use crate::access::{Owners, is_shared};

/// How many resolved references are remembered.
const MOST_REMEMBERED: usize = 100_000;

#[derive(Default)]
pub struct Placement<'p> {
    pub source: Option<&'p Source>,
    /// See [`super::Ingest::of_members`].
    pub members: Option<&'p BTreeMap<String, String>>,
    resolved: HashMap<String, ResourceKey>,
    /// The resources that were stored with a reference by identifier that found nothing.
    pub unresolved: Vec<ResourceKey>,
}

/// Where a source's resource lies, and whether it is one of the plan's own.
type Places = HashMap<ResourceKey, (ResourceKey, bool)>;

impl<'p> Placement<'p> {
    pub fn new(source: Option<&'p Source>) -> Self {
        Self { source, ..Self::default() }
    }

    /// Leaves no write unplaced.
    pub fn place(&mut self, view: &mut View<'_>, writes: &mut [&mut Write]) -> Result<(), Fault> {
        let places = self.source.map(|it| places(view, it, writes)).transpose()?.unwrap_or_default();
        let mut missing = BTreeSet::new();
        for write in writes {
            let (key, is_plans) = places.get(write.key()).cloned().unwrap_or_else(|| (write.key().clone(), true));
            **write = match &**write {
                Write::Put(..) => continue,
                Write::Delete(_) => Write::Delete(key),
                Write::Unplaced(_, resource) => {
                    let mut json = resource.root().to_json().with("id", &key.id);
                    if self.source.is_some() {
                        Source::tag(self.source.filter(|_| !is_plans), &mut json);
                    }
                    if !self.repoint(view, resource.root(), &mut json, &places, &mut missing)?.is_empty() {
                        self.unresolved.push(key.clone());
                    }
                    Write::put(key, Resource::from_json(&json)?.root())
                }
            };
        }
        Ok(())
    }

    /// Tries the references of stored resources again. Gives each that still has some that find nothing, with one.
    pub fn retry(
        &mut self,
        transaction: &mut Transaction<'_>,
        keys: &[ResourceKey],
    ) -> Result<Vec<(ResourceKey, String)>, Fault> {
        let (mut writes, mut left, mut missing) = (Vec::new(), Vec::new(), BTreeSet::new());
        for (key, resource) in transaction.read_all(keys)? {
            let mut json = resource.root().to_json();
            let unresolved = self.repoint(transaction, resource.root(), &mut json, &Places::new(), &mut missing)?;
            left.extend(unresolved.into_iter().next().map(|it| (key.clone(), it)));
            writes.push(Write::put(key, Resource::from_json(&json)?.root()));
        }
        transaction.load(&Vec::from_iter(writes.iter().filter_map(Write::for_store)))?;
        Ok(left)
    }

    /// Rewrites the references in a copy of a resource, and gives those by identifier that find nothing.
    fn repoint(
        &mut self,
        view: &mut View<'_>,
        resource: Node<'_>,
        copy: &mut Json,
        places: &Places,
        missing: &mut BTreeSet<String>,
    ) -> Result<Vec<String>, Fault> {
        let (mut targets, mut unresolved) = (HashMap::new(), Vec::new());
        for text in references(resource) {
            let target = match Reference::parse(text).key() {
                Some(key) => {
                    self.member(resource, &key).or(places.get(&key).map(|it| it.0.clone())).filter(|it| *it != key)
                }
                None if !is_by_identifier(text) => None,
                None => {
                    let found = if missing.contains(text) { None } else { self.resolve(view, text)? };
                    if found.is_none() {
                        missing.insert(text.to_owned());
                        unresolved.push(text.to_owned());
                    }
                    found
                }
            };
            targets.extend(target.map(|it| (text, it)));
        }
        if !targets.is_empty() {
            copy.change_references(&mut |it| targets.get(it).map(ResourceKey::to_string));
        }
        Ok(unresolved)
    }

    /// The member that a reference in this resource is to. Another payer's Coverage stays with its own Patient: in
    /// the member's record it would pass for an enrollment in the plan.
    fn member(&self, resource: Node<'_>, target: &ResourceKey) -> Option<ResourceKey> {
        let stays = matches!(resource.str("resourceType"), Some("Coverage" | "Patient" | "Provenance"));
        let member =
            self.members?.get(&target.id).filter(|_| !stays && target.resource_type == resource_type!(Patient))?;
        Some(ResourceKey::new(target.resource_type, member))
    }

    /// The source's own resource with the identifier, or else the plan's, if there is just one.
    fn resolve(&mut self, view: &mut View<'_>, reference: &str) -> Result<Option<ResourceKey>, Fault> {
        if let Some(known) = self.resolved.get(reference) {
            return Ok(Some(known.clone()));
        }
        let Reference::Conditional { resource_type: of, query } = Reference::parse(reference) else { return Ok(None) };
        let value = url::form_urlencoded::parse(query.as_bytes()).next().unwrap_or_default().1;
        let (system, code) = value.split_once('|').map_or((None, &*value), |it| (Some(it.0.to_owned()), it.1));
        let Ok(criterion) = Criterion::identifier(of, vec![Token { system, code: Some(code.to_owned()) }]) else {
            return Ok(None);
        };
        let (own, mut plans): (Vec<_>, Vec<_>) = view
            .find(of, &[criterion])?
            .into_iter()
            .partition(|it| self.source.is_some_and(|source| source.owns(it.root())));
        plans.retain(|it| Source::code_of(it.root()).is_none() && (is_shared(of) || !is_confined(self.source)));
        let [only] = &(if own.is_empty() { plans } else { own })[..] else { return Ok(None) };
        if self.resolved.len() < MOST_REMEMBERED {
            self.resolved.extend(only.key().map(|it| (reference.to_owned(), it)));
        }
        Ok(only.key())
    }
}

/// Whether a reference is of the form `Type?identifier=…`, with no other condition.
pub fn is_by_identifier(reference: &str) -> bool {
    matches!(Reference::parse(reference), Reference::Conditional { query, .. } if query.starts_with("identifier=") && !query.contains('&'))
}

/// Deletes those of these resources that are the source's and that no delivery holds any more.
pub fn withdraw(
    transaction: &mut Transaction<'_>,
    source: Option<&Source>,
    keys: &[ResourceKey],
) -> Result<Vec<ResourceKey>, Fault> {
    let (code, mut deleted) = (source.map(Source::code), Vec::new());
    for key in keys {
        let is_theirs = |it: Resource| Source::code_of(it.root()) == code.as_deref();
        if !transaction.is_delivered(key)? && transaction.read(key)?.is_some_and(is_theirs) {
            transaction.delete(key)?;
            deleted.push(key.clone());
        }
    }
    Ok(deleted)
}

/// For each resource that the writes hold or refer to.
fn places(view: &mut View<'_>, source: &Source, writes: &[&mut Write]) -> Result<Places, Fault> {
    let sent: HashMap<_, _> = writes.iter().map(|it| (it.key(), &**it)).collect();
    let resources =
        writes.iter().filter_map(|it| if let Write::Unplaced(_, resource) = &**it { Some(resource) } else { None });
    let referred = resources.flat_map(|it| references(it.root())).filter_map(|it| Reference::parse(it).key());
    let mut keys = Vec::from_iter(BTreeSet::from_iter(referred.chain(sent.keys().map(|it| (*it).clone()))));
    // Whether another resource is the plan's own may depend on whether its patient is.
    keys.sort_by_key(|it| it.resource_type != resource_type!(Patient));
    let code = source.code();
    let derived: Vec<_> = keys.iter().map(|it| source.own_key(it)).collect();
    let (stored, apart) = (view.read_all(&keys)?, view.read_all(&derived)?);
    let mut places = Places::new();
    for (key, derived) in keys.into_iter().zip(derived) {
        let holder = stored.get(&key).map(|it| (it.root(), Source::code_of(it.root())));
        let is_plans = match (holder, sent.get(&key)) {
            _ if matches!(source, Source::Payer(_)) => false,
            (Some((_, None)), None) => is_shared(key.resource_type) || !is_confined(Some(source)),
            // Without authentication a source is only a guess, and may well be the plan's own system.
            (Some((ours, None)), Some(write)) => {
                matches!(source, Source::Stated(_)) && is_the_same(ours, write, &places)
            }
            _ => false,
        };
        let is_free = holder.map_or(!is_confined(Some(source)), |it| it.1 == Some(&code));
        let keeps_id = !apart.contains_key(&derived) && (is_free || is_plans);
        places.insert(key.clone(), if keeps_id { (key, is_plans) } else { (derived, false) });
    }
    Ok(places)
}

/// Whether a write is about the plan's resource of the same id: the same person, something of the same patient's, or
/// the very same content.
fn is_the_same(ours: Node<'_>, write: &Write, places: &Places) -> bool {
    let Write::Unplaced(key, theirs) = write else { return false };
    let (of, theirs) = (key.resource_type, theirs.root());
    if of == resource_type!(Patient) {
        return are_alike(ours, theirs);
    }
    let owners: Vec<_> =
        Owners::of(of, theirs).keys().map(|it| places.get(&it).map_or(it, |it| it.0.clone())).collect();
    if owners.is_empty() {
        let content = |it: Node<'_>| it.members().filter(|it| it.0 != "meta").count();
        return content(ours) == content(theirs)
            && theirs.members().all(|(name, it)| name == "meta" || ours.get(name) == Some(it));
    }
    Owners::of(of, ours).keys().eq(owners)
}

fn is_confined(source: Option<&Source>) -> bool {
    source.is_some_and(Source::is_confined)
}

fn references(resource: Node<'_>) -> impl Iterator<Item = &str> {
    resource.descendants(key!("reference")).filter_map(Node::as_str)
}
