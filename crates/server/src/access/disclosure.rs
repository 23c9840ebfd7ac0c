//! Looking over an answer before it leaves: naming its patients for the AuditEvent, and holding it back if it has a
//! stored resource that the caller may not see. Handlers keep to the caller's scopes themselves; this catches one
//! that does not.

use payerd_fhir::{Document, Fault, MAX_DEPTH, Node, ParseOptions, Reference, ResourceKey, ResourceType};
use payerd_store::View;

use super::record::{Owners, has_owner, is_shared};
use super::{Access, Permission, Rule, forbidden, submitter};
use crate::app::App;
use crate::http::{Request, Response};

pub fn inspect(app: &App, rule: Rule, request: &Request, response: &Response) -> Result<(), Fault> {
    // What a partner is answered with repeats its own resources, whose ids are not ours.
    if request.access.is_open() || matches!(rule, Rule::Public | Rule::Probe | Rule::Partner(..) | Rule::Console(_)) {
        return Ok(());
    }
    let header = |name: &str| response.headers.iter().find(|it| it.0 == name).map(|it| it.1.as_str());
    let is_fhir = header("content-type").is_some_and(|it| it.starts_with("application/fhir+json"));
    // A resource at the limit of nesting may lie in a page, which may lie in the answer to a batch.
    let options = ParseOptions { max_depth: MAX_DEPTH + 16, ..ParseOptions::default() };
    let body = is_fhir.then(|| Document::parse_with(&response.body, &options)).transpose()?;
    app.store.view(|view| {
        let mut inspection = Inspection { view, access: &request.access };
        let is_written = inspection.written(header("location"))?;
        let is_file = header("content-type").is_some_and(|it| it.starts_with("application/fhir+ndjson"));
        for line in response.body.lines().filter(|_| is_file) {
            inspection.resource(Document::parse_with(line, &options)?.root(), false)?;
        }
        body.map_or(Ok(()), |it| inspection.resource(it.root(), is_written))
    })
}

struct Inspection<'a, 'v> {
    view: &'a mut View<'v>,
    access: &'a Access,
}

impl Inspection<'_, '_> {
    fn resource(&mut self, resource: Node<'_>, is_written: bool) -> Result<(), Fault> {
        let Ok(of) = ResourceType::read(resource) else { return Ok(()) };
        let version = resource.at("meta.versionId").and_then(Node::as_str).and_then(|it| it.parse().ok());
        let is_hidden = |source| version.is_some() && !submitter::may_see(&source, of, resource);
        if self.access.submitter().is_some_and(is_hidden) {
            return Err(forbidden(format!("the answer would hold a {of} that this client did not submit")));
        }
        match resource.str("id").zip(version) {
            _ if is_shared(of) => Ok(()),
            Some((id, version)) => self.stored(&ResourceKey::new(of, id), version, resource, is_written),
            None => self.made(of, resource),
        }
    }

    /// A resource that the handler made, such as a page of results or a report.
    fn made(&mut self, of: ResourceType, resource: Node<'_>) -> Result<(), Fault> {
        self.access.touch(Owners::of(of, resource).keys());
        for holder in resource.list("entry").chain(resource.list("parameter")) {
            let response = |name: &str| holder.get("response")?.str(name);
            if response("status").is_some_and(|it| it.starts_with("403")) {
                self.access.note_refusal("an entry of the batch was forbidden");
            }
            let is_written = self.written(response("location"))?;
            holder.list("resource").try_for_each(|it| self.resource(it, is_written))?;
        }
        Ok(())
    }

    fn stored(&mut self, key: &ResourceKey, version: i64, shown: Node<'_>, is_written: bool) -> Result<(), Fault> {
        let of = key.resource_type;
        // `_elements` and `_summary` may have left out the subject.
        let is_partial = shown.list("meta").flat_map(|it| it.list("tag")).any(|it| it.str("code") == Some("SUBSETTED"));
        let whole = if is_partial { Owners::stored(self.view, key, Some(version))? } else { None };
        let owners = whole.unwrap_or_else(|| Owners::of(of, shown));
        self.access.touch(owners.keys());
        let permissions = [Permission::Read, Permission::Search, Permission::Create, Permission::Update];
        // What was submitted of a member under another id is the member's too.
        let mut members = Vec::new();
        for owner in owners.keys().filter(|_| !self.access.patients().is_empty()) {
            members.extend(self.view.member_of(&owner.id)?);
        }
        let is_own = |patient: &str| owners.include(patient) || members.iter().any(|it| it == patient);
        let covers = |it| self.access.confinement(of, it).is_ok_and(|it| it.is_none_or(is_own));
        if permissions.into_iter().filter(|it| is_written || !it.is_write()).any(covers) {
            return Ok(());
        }
        Err(forbidden(format!("the answer would hold a resource of the type {of} that the token does not cover")))
    }

    /// Notes the resource at a write's location. False if there is no location.
    fn written(&mut self, location: Option<&str>) -> Result<bool, Fault> {
        let Some(key) = location.and_then(|it| Reference::parse(it).key()) else { return Ok(false) };
        if has_owner(key.resource_type) {
            self.access.touch(Owners::stored(self.view, &key, None)?.unwrap_or_default().keys());
        }
        self.access.touch([key]);
        Ok(true)
    }
}

#[cfg(test)]
mod tests {
    use payerd_fhir::Resource;
    use payerd_store::{Draft, Store};

    use super::super::Principal;
    use super::super::caller::Grant;
    use super::super::scope::Scope;
    use super::*;

    #[test]
    fn an_answer_with_a_resource_outside_the_token_is_held_back() {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::open(&payerd_store::Location::Sqlite(folder.path().join("db"))).unwrap();
        let stored = |of: &str, patient: &str| {
            let text =
                format!(r#"{{"resourceType":"{of}","id":"{patient}","subject":{{"reference":"Patient/{patient}"}}}}"#);
            let draft = Draft::of(&Resource::parse(text).unwrap()).unwrap();
            store.write(|it| it.update(&draft)).unwrap().content.unwrap()
        };
        let partial = |id: &str| {
            format!(
                r#"{{"resourceType":"Observation","id":"{id}","meta":{{"versionId":"1","tag":[{{"code":"SUBSETTED"}}]}}}}"#
            )
        };
        let page = |resource: &str| format!(r#"{{"resourceType":"Bundle","entry":[{{"resource":{resource}}}]}}"#);
        let grant = Grant { scope: Scope::parse("patient/Observation.rs").unwrap(), patient: Some("me".to_owned()) };
        let access = Access::new(Principal::User("me".to_owned()), vec![grant]);
        for (resource, passes) in [
            (stored("Observation", "me"), true),
            (stored("Observation", "other"), false),
            (stored("Condition", "me"), false),
            (partial("me"), true),
            (partial("other"), false),
        ] {
            let answer = Document::parse(page(&page(&resource))).unwrap();
            let result = store.view(|view| Inspection { view, access: &access }.resource(answer.root(), false));
            assert_eq!(result.is_ok(), passes, "{resource}");
        }
    }
}
