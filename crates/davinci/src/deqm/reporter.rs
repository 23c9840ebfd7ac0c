//! Who reports, and what else a report says of its circumstances.

use payerd_fhir::{Fault, Identifier, Json, Node, Reference, Resource, ResourceKey, build, object, resource_type};
use payerd_measure::{Artifact, Realm, Reporter};
use payerd_store::{Criterion, Test};

use super::Call;

const REPORTERS: [&str; 3] = ["Organization", "Practitioner", "PractitionerRole"];

impl Call<'_> {
    /// The reporter, with its resource if that is stored.
    pub(super) fn reporter(&self) -> Result<(Option<Reporter>, Option<Resource>), Fault> {
        let is_us = self.measures.realm == Realm::Us;
        let inline = self.resource("reporterResource", &REPORTERS)?.or(self.resource("providerResource", &REPORTERS)?);
        let organization = self.resource("organizationResource", &["Organization"])?;
        let (named, selected) = (self.named_reporter()?, self.key("organization", &["Organization"])?);
        if (inline.is_some() && named.is_some()) || (organization.is_some() && selected.is_some()) {
            return Err(Fault::invalid("give the reporter or organization by reference or as a resource, not both"));
        }
        let stored = named.as_ref().map(|key| self.stored_reporter(key)).transpose()?;
        let key = match stored.as_ref().map(Resource::root).or(inline).or(organization) {
            Some(person) if is_us && person.str("resourceType") != Some("Organization") => self.employer(person)?,
            Some(_) if stored.is_some() => named,
            Some(inline) => return Ok((Some(contained(inline)), None)),
            None => selected,
        };
        let resource = match (&key, self.measures.reporter.as_deref().and_then(|it| Reference::parse(it).key())) {
            (Some(key), _) => self.store.read(key)?,
            (None, Some(payer)) => Some(self.stored_reporter(&payer)?),
            (None, None) => None,
        };
        // One that is not stored could not be put in a document.
        let reference = resource.as_ref().and_then(Resource::key).map(|it| it.to_string());
        Ok((reference.map(|reference| Reporter { reference, contained: Vec::new() }), resource))
    }

    /// The universal guide is to rename `reporter` to `provider`.
    pub(super) fn named_reporter(&self) -> Result<Option<ResourceKey>, Fault> {
        Ok(self.key("reporter", &REPORTERS)?.or(self.key("provider", &REPORTERS)?))
    }

    /// A parameter that refers to a resource of one of these types.
    pub(super) fn key(&self, name: &str, types: &[&str]) -> Result<Option<ResourceKey>, Fault> {
        self.parameters.text(name)?.map(|it| typed_key(name, it, types)).transpose()
    }

    /// The locations and the program, as extensions of a report.
    pub(super) fn circumstances(&self) -> Result<Vec<Json>, Fault> {
        let (realm, mut extensions) = (self.measures.realm, Vec::new());
        for location in self.parameters.texts("location")? {
            let reference = build::reference(typed_key("location", location, &["Location"])?);
            extensions.push(realm.extension(Artifact::Location, "valueReference", reference));
        }
        let identifier =
            self.parameters.one("programIdentifier")?.and_then(|it| it.choice("value")).map(|(_, value)| {
                let (system, text) = value.as_str().map(|it| it.split_once('|').unwrap_or(("", it))).unzip();
                Identifier::read(value).map_or_else(|| object! { "system": system, "value": text }, |_| value.to_json())
            });
        extensions.extend(match (identifier, self.parameters.text("programUrl")?) {
            (Some(_), Some(_)) => return Err(Fault::invalid("give programIdentifier or programUrl, not both")),
            (Some(identifier), None) => Some(realm.extension(Artifact::Program, "valueIdentifier", identifier)),
            (None, url) => url.map(|it| realm.extension(Artifact::Program, "valueCanonical", it)),
        });
        Ok(extensions)
    }

    fn stored_reporter(&self, key: &ResourceKey) -> Result<Resource, Fault> {
        self.store.read(key)?.ok_or_else(|| Fault::not_found(format!("the reporter {key} is not stored")))
    }

    /// The organization of a PractitionerRole, or of a Practitioner's first role that has one.
    fn employer(&self, person: Node<'_>) -> Result<Option<ResourceKey>, Fault> {
        let organization = |role: Node<'_>| Reference::read(role.get("organization")?)?.key();
        let Some(id) = person.str("id").filter(|_| person.str("resourceType") == Some("Practitioner")) else {
            return Ok(organization(person));
        };
        let test = Test::Reference { id: id.to_owned(), of: Some(resource_type!(Practitioner)), base: None };
        let of = resource_type!(PractitionerRole);
        let roles = self.store.view(|view| view.find(of, &[Criterion::named(of, "practitioner", test)?]))?;
        Ok(roles.iter().find_map(|it| organization(it.root())))
    }
}

fn typed_key(name: &str, reference: &str, types: &[&str]) -> Result<ResourceKey, Fault> {
    let key = Reference::parse(reference).key().filter(|it| types.contains(&it.resource_type.name()));
    key.ok_or_else(|| Fault::invalid(format!("{name} must be {}/id, not \"{reference:.100}\"", types.join("/id or "))))
}

/// A contained resource may contain none, so those of the reporter go beside it, under ids that nothing else has.
fn contained(reporter: Node<'_>) -> Reporter {
    let inner = reporter
        .list("contained")
        .map(|it| it.to_json().with("id", format!("reporter-{}", it.str("id").unwrap_or_default())));
    let own = reporter.to_json().with("id", "reporter").with("contained", Json::Null);
    let mut contained: Vec<_> = [own].into_iter().chain(inner).map(|it| it.with("meta", Json::Null)).collect();
    contained.iter_mut().for_each(repoint);
    Reporter { reference: "#reporter".to_owned(), contained }
}

fn repoint(json: &mut Json) {
    match json {
        Json::Array(items) => items.iter_mut().for_each(repoint),
        Json::Object(members) => {
            for (name, value) in members {
                match value.as_str().and_then(|it| it.strip_prefix('#')).filter(|_| name == "reference") {
                    Some(id) => *value = format!("#reporter-{id}").trim_end_matches('-').into(),
                    None => repoint(value),
                }
            }
        }
        _ => {}
    }
}
