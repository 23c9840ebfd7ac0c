//! The `X-Provenance` header: <https://hl7.org/fhir/R4/provenance.html#header>.

use payerd_fhir::{DateTime, Fault, FaultKind, Issue, Json, Resource, ResourceKey, build, object, resource_type};
use payerd_store::{Draft, Transaction, Version};
use payerd_validate::Depth;

use super::expect_type;
use crate::access::Permission;
use crate::app::App;
use crate::http::Request;

/// A Provenance that waits for its targets.
pub struct Provenance(Json);

impl Provenance {
    /// What a Provenance must have and this one lacks is filled in: the time, and the caller as the agent.
    pub fn read(app: &App, request: &Request) -> Result<Option<Self>, Fault> {
        let Some(text) = request.header("x-provenance") else { return Ok(None) };
        let of = resource_type!(Provenance);
        request.access.require(of, Permission::Create, None)?;
        let sent = Resource::parse(text).and_then(|it| expect_type(it.resource_type(), of).map(|()| it));
        let sent = sent.map_err(|it| Fault::invalid(format!("the header X-Provenance: {it}")))?;
        let issues = app.checks.before_write(of, sent.root(), Depth::Structure);
        if issues.iter().any(Issue::is_error) {
            return Err(Fault::with_issues(FaultKind::Invalid, issues.into_iter().filter(Issue::is_error).collect()));
        }
        let caller =
            request.access.principal().map_or_else(|| "an unidentified caller".to_owned(), ToString::to_string);
        let mut json = sent.root().to_json();
        for (name, value) in [
            ("recorded", DateTime::now().into()),
            ("agent", Json::from([object! { "who": object! { "display": caller } }])),
        ] {
            if json.get(name).is_none() {
                json.insert(name, value);
            }
        }
        payerd_davinci::submitters::Source::tag(request.access.submitter().as_ref(), &mut json);
        Ok(Some(Self(json)))
    }

    /// Stores it for these versions. With none that has content, there is nothing to tell of.
    pub fn store<'v>(
        &self,
        transaction: &mut Transaction<'_>,
        written: impl Iterator<Item = &'v Version>,
    ) -> Result<(), Fault> {
        let targets = written
            .filter(|it| it.content.is_some())
            .map(|it| build::reference(format!("{}/_history/{}", it.key, it.number)));
        let targets = Json::from_iter(targets);
        if targets.is_empty() {
            return Ok(());
        }
        let key = ResourceKey::new(resource_type!(Provenance), uuid::Uuid::new_v4().to_string());
        let resource = Resource::from_json(&self.0.clone().with("id", &key.id).with("target", targets))?;
        transaction.create(&Draft::new(key, resource.root())).map(drop)
    }
}
