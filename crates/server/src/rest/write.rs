//! Create, update, patch and delete, by id or on a condition.

use payerd_davinci::ra;
use payerd_fhir::{Fault, FaultKind, Issue, Resource, ResourceKey, ResourceType, is_valid_id, resource_type};
use payerd_store::{Criterion, Draft, Transaction, is_storable_id};
use payerd_validate::Depth;

use super::premise::{Premise, query_of};
use super::query::existing;
use super::reply::{Reply, etag, is_listed};
use super::{expect_type, patch};
use crate::Checks;
use crate::access::{Permission, Rule, admit, outside_record};
use crate::app::App;
use crate::checks::is_measure_content;
use crate::http::Request;

pub struct Write {
    pub key: ResourceKey,
    /// None if there is nothing to store.
    pub resource: Option<Resource>,
    /// The search of `If-None-Exist`.
    pub unless: Option<Vec<(String, String)>>,
    action: Action,
    premise: Option<Premise>,
    if_match: Option<String>,
    if_none_match: Option<String>,
    /// The coding gap report that an update would replace. It takes only remarks.
    gap_report: Option<Resource>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Action {
    Delete,
    Create,
    Update,
    /// A conditional create whose resource is there already.
    Keep,
}

/// A write whose resource has passed validation.
pub struct Checked {
    write: Write,
    draft: Option<Draft>,
    warnings: Vec<Issue>,
}

impl Write {
    pub fn create(app: &App, of: ResourceType, request: &Request) -> Result<Self, Fault> {
        let unless = request.header("if-none-exist").map(query_of);
        let premise = unless.as_ref().map(|it| Premise::search(app, of, request, it)).transpose()?;
        let found = premise.as_ref().map(Premise::only).transpose()?.flatten().map(|it| it.key.clone());
        let key = unused_key(of);
        // The client's id is ignored, so it is not validated either.
        let resource = Some(with_id(sent(of, request)?, &key.id)?);
        let mut write = Self {
            key,
            resource,
            unless,
            action: Action::Create,
            premise,
            if_match: None,
            if_none_match: None,
            gap_report: None,
        };
        found.into_iter().for_each(|it| write.keep(it));
        write.guard_gap_report(app, request)
    }

    pub fn update(app: &App, of: ResourceType, request: &Request) -> Result<Self, Fault> {
        let resource = sent(of, request)?;
        let refused = |cause: String| Err(Fault::invalid(cause).at(&format!("{of}.id")));
        let (named, premise) = target(app, of, request, Permission::Update)?;
        let key = match (named, resource.key()) {
            (Some(key), None) if request.key().is_some() => {
                return refused(format!("the resource needs the id that is in the URL, \"{:.80}\"", key.id));
            }
            (Some(key), Some(own)) if own != key => {
                return refused(format!(
                    "the resource's id is \"{:.80}\", but the URL's is \"{:.80}\"",
                    own.id, key.id
                ));
            }
            (None, Some(own)) if app.store.read(&own)?.is_some() => {
                return Err(Fault::new(FaultKind::Conflict, format!("{own} exists, but does not meet the condition")));
            }
            (named, own) => named.or(own).unwrap_or_else(|| unused_key(of)),
        };
        if !(is_valid_id(&key.id) || (is_measure_content(of) && is_storable_id(&key.id))) {
            return refused(format!(
                "\"{:.80}\" is not a valid id: use 1 to 64 letters, digits, hyphens and full stops",
                key.id
            ));
        }
        Self::new(Some(with_id(resource, &key.id)?), key, premise, request).guard_gap_report(app, request)
    }

    pub fn patch(app: &App, of: ResourceType, request: &Request) -> Result<Self, Fault> {
        let premise = match request.key() {
            Some(key) => {
                app.store.view(|view| existing(view, &key, None))?;
                Premise::new(app, of, vec![Criterion::Id(vec![key.id])])?
            }
            None => Premise::search(app, of, request, &request.query)?,
        };
        let current =
            premise.only()?.cloned().ok_or_else(|| Fault::not_found(format!("no {of} meets the condition")))?;
        let resource = patch::apply(request.text()?, &Resource::parse(current.content.unwrap_or_default())?)?;
        Self::new(Some(resource), current.key, Some(premise), request).guard_gap_report(app, request)
    }

    pub fn delete(app: &App, of: ResourceType, request: &Request) -> Result<Self, Fault> {
        let (key, premise) = target(app, of, request, Permission::Delete)?;
        Self::new(None, key.unwrap_or_else(|| unused_key(of)), premise, request).guard_gap_report(app, request)
    }

    fn new(resource: Option<Resource>, key: ResourceKey, premise: Option<Premise>, request: &Request) -> Self {
        let [if_match, if_none_match] = ["if-match", "if-none-match"].map(|it| request.header(it).map(str::to_owned));
        let action = if resource.is_some() { Action::Update } else { Action::Delete };
        Self { key, resource, unless: None, action, premise, if_match, if_none_match, gap_report: None }
    }

    /// Only the plan makes and deletes coding gap reports. The premise holds whatever report is replaced.
    fn guard_gap_report(mut self, app: &App, request: &Request) -> Result<Self, Fault> {
        if self.key.resource_type != resource_type!(MeasureReport) || self.action == Action::Keep {
            return Ok(self);
        }
        let found = self.premise.iter().flat_map(|it| &it.found).find(|it| it.key == self.key);
        let stored = found.and_then(|it| it.content.as_deref()).map(Resource::parse).transpose()?;
        self.gap_report = stored.filter(|it| ra::is_gap_report(it.root()));
        let needed = match (&self.gap_report, &self.resource) {
            (Some(_), None) => Permission::Delete,
            (None, Some(sent)) if ra::is_gap_report(sent.root()) => Permission::Create,
            _ => return Ok(self),
        };
        let refused =
            |it| Fault::new(FaultKind::Forbidden, format!("only the plan makes or deletes a coding gap report: {it}"));
        admit(app, Rule::Everything(needed), request).map_err(refused).map(|()| self)
    }

    /// Answers with this resource, and stores nothing.
    pub fn keep(&mut self, key: ResourceKey) {
        (self.key, self.resource, self.action) = (key, None, Action::Keep);
    }

    pub fn changes_something(&self) -> bool {
        self.action != Action::Keep
    }

    pub fn can_be_linked(&self) -> bool {
        self.action != Action::Delete
    }

    /// Its place in the order in which a transaction is processed: DELETE, POST, PUT.
    pub fn turn(&self) -> u8 {
        (self.action as u8).min(Action::Update as u8)
    }

    pub fn check(mut self, checks: &Checks) -> Result<Checked, Fault> {
        let Some(resource) = self.resource.take() else {
            return Ok(Checked { write: self, draft: None, warnings: Vec::new() });
        };
        let resource = match &self.gap_report {
            Some(stored) => ra::remarks::next_version(stored.root(), resource.root())?,
            None => resource,
        };
        let issues = checks.before_write(self.key.resource_type, resource.root(), Depth::Full);
        if issues.iter().any(Issue::is_error) {
            return Err(Fault::with_issues(FaultKind::Unprocessable, issues));
        }
        Ok(Checked { draft: Some(Draft::new(self.key.clone(), resource.root())), write: self, warnings: issues })
    }
}

impl Checked {
    pub fn premise(&self) -> Option<&Premise> {
        self.write.premise.as_ref()
    }

    /// If a precondition fails, nothing has been written.
    pub fn apply(self, transaction: &mut Transaction<'_>) -> Result<Reply, Fault> {
        let Write { key, if_match, if_none_match, action, .. } = &self.write;
        if if_match.is_some() || if_none_match.is_some() {
            let current = transaction.latest(key)?.filter(|it| it.content.is_some());
            let names_current = |tags: &String| current.as_ref().is_some_and(|it| is_listed(it, tags));
            if !if_match.as_ref().is_none_or(names_current) || if_none_match.as_ref().is_some_and(names_current) {
                let state = current.map_or_else(|| "does not exist".to_owned(), |it| format!("is at {}", etag(&it)));
                return Err(Fault::new(
                    FaultKind::PreconditionFailed,
                    format!("the precondition failed: {key} {state}"),
                ));
            }
        }
        let version = match &self.draft {
            Some(draft) if *action == Action::Create => transaction.create(draft)?,
            Some(draft) => transaction.update(draft)?,
            None if *action == Action::Keep => {
                let gone = || {
                    Fault::new(
                        FaultKind::PreconditionFailed,
                        format!("{key} met the condition, but another entry deleted it or failed to create it"),
                    )
                };
                return transaction
                    .latest(key)?
                    .filter(|it| it.content.is_some())
                    .map(Reply::Existing)
                    .ok_or_else(gone);
            }
            None => return transaction.delete(key).map(|_| Reply::Deleted),
        };
        Ok(Reply::Written(version, self.warnings))
    }
}

/// The resource that the URL names by its id, or else the one that its search finds, if any.
fn target(
    app: &App,
    of: ResourceType,
    request: &Request,
    permission: Permission,
) -> Result<(Option<ResourceKey>, Option<Premise>), Fault> {
    if let Some(key) = request.key() {
        // What may be done to a report depends on the stored one.
        let is_report = of == resource_type!(MeasureReport);
        let itself = is_report.then(|| Premise::new(app, of, vec![Criterion::Id(vec![key.id.clone()])])).transpose()?;
        let Some(patient) = request.access.confinement(of, permission)? else { return Ok((Some(key), itself)) };
        // The caller was let in a moment ago. The id must not come to be in another's record before the write.
        let elsewhere = Criterion::Not(Box::new(Criterion::Patient(vec![patient.to_owned()])));
        let premise = Premise::new(app, of, vec![Criterion::Id(vec![key.id.clone()]), elsewhere])?;
        return premise.found.is_empty().then_some((Some(key), itself.or(Some(premise)))).ok_or_else(outside_record);
    }
    let premise = Premise::search(app, of, request, &request.query)?;
    Ok((premise.only()?.map(|it| it.key.clone()), Some(premise)))
}

fn sent(of: ResourceType, request: &Request) -> Result<Resource, Fault> {
    let resource = request.resource()?;
    expect_type(resource.resource_type(), of).map(|()| resource)
}

fn unused_key(of: ResourceType) -> ResourceKey {
    ResourceKey::new(of, uuid::Uuid::new_v4().to_string())
}

/// One that has no id is given it when it is stored.
fn with_id(resource: Resource, id: &str) -> Result<Resource, Fault> {
    if resource.root().get("id").is_none_or(|it| it.as_str() == Some(id)) {
        return Ok(resource);
    }
    Resource::from_json(&resource.root().to_json().with("id", id))
}
