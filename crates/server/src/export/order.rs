//! What an export is asked for. It is stored with the job.

use std::collections::BTreeSet;

use jiff::Timestamp;
use payerd_davinci::bulk::{EXPORT_PARAMETERS, require_ndjson, type_list};
use payerd_davinci::deqm::group_members;
use payerd_fhir::{Fault, Parameters, Reference, ResourceType, resource_type};
use payerd_store::Criterion;
use serde::{Deserialize, Serialize};

use crate::access::{Permission, forbidden, has_owner, is_shared};
use crate::app::App;
use crate::http::{Method, Request};
use crate::rest::{Subset, conditions, instant};

pub const MOST_FILTERS: usize = 1000;

#[derive(Default, Serialize, Deserialize)]
pub struct Order {
    pub url: String,
    base: String,
    pub whose: Whose,
    types: Vec<String>,
    /// In milliseconds since 1970.
    since: Option<i64>,
    until: Option<i64>,
    /// Each as `Type?query`.
    filters: Vec<String>,
    elements: Vec<String>,
    pub provenance: Option<Associated>,
    pub is_by_patient: bool,
    /// What was passed over because the caller asked for leniency.
    pub ignored: Vec<String>,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Whose {
    #[default]
    System,
    Patients,
    /// The ids of some Patients.
    Chosen(BTreeSet<String>),
}

/// Which Provenances of the exported resources go with them.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Associated {
    Latest,
    Relevant,
}

impl Order {
    pub fn read(app: &App, request: &Request) -> Result<Self, Fault> {
        let parameters = request.parameters()?;
        require_ndjson("_outputFormat", parameters.text("_outputFormat")?)?;
        let time =
            |name| Ok::<_, Fault>(parameters.text(name)?.map(instant).transpose()?.map(Timestamp::as_millisecond));
        let (url, base) = (request.url(), request.base.clone());
        let mut order = Self { url, base, since: time("_since")?, until: time("_until")?, ..Self::default() };
        let mut faults = Vec::from_iter(parameters.refuse_others(&EXPORT_PARAMETERS).err());
        order.whose = whose(app, request, &parameters, &mut faults)?;
        match parameters.text("organizeOutputBy")? {
            Some("Patient") => order.is_by_patient = true,
            Some(other) => {
                faults.push(Fault::invalid(format!("organizeOutputBy takes Patient alone, not \"{other:.40}\"")))
            }
            None => {}
        }
        for code in listed(&parameters, "includeAssociatedData")? {
            match code.rsplit('|').next().unwrap_or_default() {
                "LatestProvenanceResources" => order.provenance = Some(Associated::Latest),
                "RelevantProvenanceResources" => order.provenance = order.provenance.or(Some(Associated::Relevant)),
                other => {
                    faults.push(Fault::invalid(format!("includeAssociatedData: \"{other:.60}\" is not supported")))
                }
            }
        }
        order.choose_types(request, &parameters, &mut faults)?;
        for filter in parameters.texts("_typeFilter")?.into_iter().flat_map(filters) {
            match criteria(app, request, filter) {
                _ if order.filters.len() == MOST_FILTERS => {
                    return Err(Fault::invalid(format!("an export takes {MOST_FILTERS} filters")));
                }
                Ok(_) => order.filters.push(filter.to_owned()),
                Err(fault) => faults.push(fault),
            }
        }
        for name in listed(&parameters, "_elements")? {
            if !ResourceType::all().any(|of| element(of, name).is_some()) {
                faults
                    .push(Fault::invalid(format!("_elements: \"{name:.64}\" is no element at the root of a resource")));
            }
            order.elements.push(name.to_owned());
        }
        order.ignored = faults.iter().map(|it| format!("passed over: {it}")).collect();
        faults.into_iter().next().filter(|_| !request.prefers("handling=lenient")).map_or(Ok(order), Err)
    }

    pub fn types(&self) -> Vec<ResourceType> {
        self.types.iter().filter_map(|it| ResourceType::of(it)).collect()
    }

    /// `_since` and `_until`.
    pub fn times(&self) -> [Option<Timestamp>; 2] {
        [self.since, self.until].map(|it| Timestamp::from_millisecond(it?).ok())
    }

    /// The filters on a type, of which a resource must pass one if there is any.
    pub fn filters(&self, app: &App, of: ResourceType) -> Result<Vec<Vec<Criterion>>, Fault> {
        let (own, request) = (format!("{of}?"), Request::admitted(&self.base));
        self.filters.iter().filter(|it| it.starts_with(&own)).map(|it| criteria(app, &request, it)).collect()
    }

    pub fn subset(&self, of: ResourceType) -> Subset {
        match self.elements.is_empty() {
            true => Subset::Whole,
            false => Subset::Elements(self.elements.iter().filter_map(|it| element(of, it)).collect()),
        }
    }

    /// With none named, those that the caller may read and that the level covers.
    fn choose_types(
        &mut self,
        request: &Request,
        parameters: &Parameters,
        faults: &mut Vec<Fault>,
    ) -> Result<(), Fault> {
        let is_system = matches!(self.whose, Whose::System) && !self.is_by_patient;
        let (names, mut types) = (listed(parameters, "_type")?, BTreeSet::new());
        for name in &names {
            match type_list([name]).map(|mut it| it.pop_first()) {
                Ok(Some(of)) if is_system || has_owner(of) || is_shared(of) || of == resource_type!(Provenance) => {
                    _ = types.insert(of)
                }
                Ok(_) => faults.push(Fault::invalid(format!("_type: a {name} is no part of a patient's record"))),
                Err(fault) => faults.push(fault),
            }
        }
        types.extend(self.provenance.map(|_| resource_type!(Provenance)));
        types.iter().try_for_each(|of| request.access.require(*of, Permission::Read, None))?;
        if names.is_empty() {
            let is_covered = |of: &ResourceType| is_system || has_owner(*of) || *of == resource_type!(Provenance);
            let readable = request.access.types_open_to(&[Permission::Read]).into_iter();
            types.extend(readable.filter(|it| is_covered(it) && *it != resource_type!(AuditEvent)));
            if types.is_empty() {
                return Err(forbidden("the token covers no type that this export has"));
            }
        }
        if !is_system && types.contains(&resource_type!(Provenance)) {
            self.provenance = self.provenance.or(Some(Associated::Relevant));
        }
        self.types = types.iter().map(ResourceType::to_string).collect();
        Ok(())
    }
}

fn whose(app: &App, request: &Request, parameters: &Parameters, faults: &mut Vec<Fault>) -> Result<Whose, Fault> {
    let (of, named) = (resource_type!(Patient), parameters.texts("patient")?);
    if !named.is_empty() && (request.method != Method::POST || request.resource_type().is_none()) {
        return Err(Fault::invalid("the parameter patient is for a POST to Patient/$export or Group/{id}/$export"));
    }
    let members = request.key().map(|key| {
        request.access.require(key.resource_type, Permission::Read, None)?;
        group_members(app.store.read(&key)?.ok_or_else(|| Fault::not_found(format!("there is no {key}")))?.root())
    });
    let members = match (members.transpose()?, named.is_empty()) {
        (Some(members), true) => {
            return Ok(Whose::Chosen(
                members.into_iter().filter(|it| it.resource_type == of).map(|it| it.id).collect(),
            ));
        }
        (None, true) => return Ok(if request.resource_type().is_some() { Whose::Patients } else { Whose::System }),
        (members, false) => members,
    };
    let mut chosen = BTreeSet::new();
    for reference in named {
        let key = Reference::parse(reference)
            .key()
            .filter(|it| it.resource_type == of && members.as_ref().is_none_or(|all| all.contains(it)));
        match key {
            Some(key) if app.store.read(&key)?.is_some() => _ = chosen.insert(key.id),
            _ => faults.push(Fault::invalid(format!("patient: {reference:.100} is not one of the patients to export"))),
        }
    }
    Ok(Whose::Chosen(chosen))
}

/// Repeated and comma-separated values are the same thing. A Coding gives its code.
pub fn listed<'p>(parameters: &'p Parameters, name: &str) -> Result<Vec<&'p str>, Fault> {
    let codes: Vec<_> = parameters.all(name).filter_map(|it| it.at("valueCoding.code")?.as_str()).collect();
    let texts = if codes.is_empty() { parameters.texts(name)? } else { codes };
    Ok(texts.into_iter().flat_map(|it| it.split(',')).map(str::trim).filter(|it| !it.is_empty()).collect())
}

/// A comma parts two filters only where a type and a question mark follow it.
pub fn filters(value: &str) -> Vec<&str> {
    let begins_filter = |at: &usize| value[at + 1..].split_once('?').is_some_and(|it| ResourceType::of(it.0).is_some());
    let commas: Vec<_> = value.match_indices(',').map(|it| it.0).filter(begins_filter).collect();
    let starts = [0].into_iter().chain(commas.iter().map(|it| it + 1));
    starts.zip(commas.iter().copied().chain([value.len()])).map(|(start, end)| &value[start..end]).collect()
}

pub fn criteria(app: &App, request: &Request, filter: &str) -> Result<Vec<Criterion>, Fault> {
    let parts = filter.split_once('?').and_then(|(name, query)| Some((ResourceType::of(name)?, query)));
    let (of, query) =
        parts.ok_or_else(|| Fault::invalid(format!("_typeFilter is a type, ? and a search, not \"{filter:.100}\"")))?;
    let query: Vec<_> = url::form_urlencoded::parse(query.as_bytes()).into_owned().collect();
    if query.is_empty() { Ok(Vec::new()) } else { conditions(app, of, request, &query) }
}

/// The element of a type that `name` or `Type.name` means.
fn element(of: ResourceType, name: &str) -> Option<&'static str> {
    let name = name.strip_prefix(of.name()).and_then(|it| it.strip_prefix('.')).unwrap_or(name);
    of.definition().element(name.trim_end_matches("[x]")).map(|it| it.name)
}
