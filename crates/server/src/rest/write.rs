//! Create, update and delete.

use payerd_fhir::{Fault, FaultKind, Issue, Resource, ResourceKey, ResourceType, is_valid_id};
use payerd_store::{Draft, Transaction};
use payerd_validate::Depth;

use super::expect_type;
use super::reply::{Reply, etag, is_listed};
use crate::Checks;
use crate::checks::is_measure_content;
use crate::http::Request;

pub struct Write {
    pub key: ResourceKey,
    /// None for a deletion.
    pub resource: Option<Resource>,
    is_create: bool,
    if_match: Option<String>,
    if_none_match: Option<String>,
}

/// A write whose resource has passed validation.
pub struct Checked {
    write: Write,
    draft: Option<Draft>,
    warnings: Vec<Issue>,
}

impl Write {
    pub fn create(of: ResourceType, request: &Request) -> Result<Self, Fault> {
        if request.header("if-none-exist").is_some() {
            return Err(Fault::not_supported("conditional create (If-None-Exist) is not supported"));
        }
        let mut resource = request.resource()?;
        expect_type(resource.resource_type(), of)?;
        let key = ResourceKey::new(of, uuid::Uuid::new_v4().to_string());
        // The client's id is ignored, so it is not validated either.
        if resource.root().get("id").is_some() {
            let mut renamed = resource.root().to_json();
            renamed.insert("id", &key.id);
            resource = Resource::from_json(&renamed)?;
        }
        Ok(Self { key, resource: Some(resource), is_create: true, if_match: None, if_none_match: None })
    }

    pub fn update(key: ResourceKey, request: &Request) -> Result<Self, Fault> {
        let resource = request.resource()?;
        expect_type(resource.resource_type(), key.resource_type)?;
        let id = &key.id;
        let fault = match resource.id() {
            None => format!("the resource needs the id that is in the URL, \"{id:.80}\""),
            Some(own) if own != id => format!("the resource's id is \"{own:.80}\", but the URL's is \"{id:.80}\""),
            Some(_) if is_valid_id(id) || is_measure_content(key.resource_type) => {
                return Ok(Self { resource: Some(resource), ..Self::delete(key, request) });
            }
            Some(_) => format!("\"{id:.80}\" is not a valid id: use 1 to 64 letters, digits, hyphens and full stops"),
        };
        Err(Fault::invalid(fault).at(&format!("{}.id", key.resource_type)))
    }

    pub fn delete(key: ResourceKey, request: &Request) -> Self {
        let [if_match, if_none_match] = ["if-match", "if-none-match"].map(|it| request.header(it).map(str::to_owned));
        Self { key, resource: None, is_create: false, if_match, if_none_match }
    }

    /// Its place in the order in which a transaction is processed: DELETE, POST, PUT.
    pub fn turn(&self) -> u8 {
        u8::from(self.resource.is_some()) * if self.is_create { 1 } else { 2 }
    }

    pub fn check(mut self, checks: &Checks) -> Result<Checked, Fault> {
        let Some(resource) = self.resource.take() else {
            return Ok(Checked { write: self, draft: None, warnings: Vec::new() });
        };
        let issues = checks.before_write(self.key.resource_type, resource.root(), Depth::Full);
        if issues.iter().any(Issue::is_error) {
            return Err(Fault::with_issues(FaultKind::Unprocessable, issues));
        }
        Ok(Checked { draft: Some(Draft::new(self.key.clone(), resource.root())), write: self, warnings: issues })
    }
}

impl Checked {
    /// If a precondition fails, nothing has been written.
    pub fn apply(self, transaction: &mut Transaction<'_>) -> Result<Reply, Fault> {
        let Write { key, if_match, if_none_match, is_create, .. } = &self.write;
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
            Some(draft) if *is_create => transaction.create(draft)?,
            Some(draft) => transaction.update(draft)?,
            None => return transaction.delete(key).map(|_| Reply::Deleted),
        };
        Ok(Reply::Written(version, self.warnings))
    }
}
