//! The request of `$bulk-submit-data`.

use std::collections::BTreeSet;

use payerd_fhir::{
    Canonical, Fault, Issue, IssueType, Kind, Node, Parameters, Reference, ResourceKey, ResourceType, resource_type,
};
use payerd_store::Store;
use serde::{Deserialize, Serialize};
use url::Url;

/// What to fetch, and from where. It is stored with the job.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Submission {
    export_url: String,
    pub export_type: ExportType,
    types: BTreeSet<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ExportType {
    /// The URL starts an export.
    Dynamic,
    /// The URL is a finished manifest.
    Static,
}

impl Submission {
    /// Also gives the warnings that belong in the outcome. `instance` is the Measure in the request's path, and
    /// `required_types` tells what a stored measure reads.
    pub fn read(
        parameters: &Parameters,
        instance: Option<&ResourceKey>,
        store: &Store,
        required_types: &dyn Fn(&Canonical) -> Result<BTreeSet<ResourceType>, Fault>,
    ) -> Result<(Self, Vec<Issue>), Fault> {
        refuse_extras(parameters)?;
        let url: Url = parameters.required("exportUrl")?;
        let export_type = match parameters.text("exportType")? {
            None | Some("dynamic") => ExportType::Dynamic,
            Some("static") => ExportType::Static,
            Some(other) => return Err(Fault::invalid(format!("exportType is dynamic or static, not \"{other:.40}\""))),
        };
        let mut warnings = Vec::new();
        if parameters.parsed("useTypeFilters")? == Some(true) {
            let message = "useTypeFilters is not supported: no _typeFilter was sent, and whole types were asked for";
            warnings.push(Issue::warning(IssueType::NotSupported, message));
        }
        let restriction = type_list(parameters.texts("_type")?)?;
        let in_url: Vec<String> = url.query_pairs().filter(|(name, _)| name == "_type").map(|it| it.1.into()).collect();
        let mut types = type_list(in_url.iter().map(String::as_str))?;
        types.insert(resource_type!(Patient));
        for measure in measures(parameters, instance, store, &mut warnings)? {
            types.extend(required_types(&measure)?);
        }
        types.retain(|it| restriction.is_empty() || restriction.contains(it));
        if types.is_empty() {
            return Err(Fault::invalid("_type names none of the resource types that the measures read"));
        }
        let types = types.iter().map(ResourceType::to_string).collect();
        Ok((Self { export_url: url.into(), export_type, types }, warnings))
    }

    pub fn export_url(&self) -> Result<Url, Fault> {
        self.export_url.parse().map_err(|error| Fault::invalid(format!("exportUrl: {error}")))
    }

    /// The types to ask for, and the only ones to store.
    pub fn types(&self) -> BTreeSet<ResourceType> {
        self.types.iter().filter_map(|it| ResourceType::of(it)).collect()
    }

    /// The value of `_type`.
    pub(super) fn type_names(&self) -> String {
        Vec::from_iter(self.types.iter().map(String::as_str)).join(",")
    }
}

const PARAMETERS: [&str; 5] = ["measureReport", "exportUrl", "exportType", "_type", "useTypeFilters"];

fn refuse_extras(parameters: &Parameters) -> Result<(), Fault> {
    parameters.names().find(|it| !PARAMETERS.contains(it)).map_or(Ok(()), |extra| {
        let known = PARAMETERS.join(", ");
        Err(Fault::invalid(format!("the parameter \"{extra:.64}\" is not one of {known}; data comes from exportUrl")))
    })
}

/// Repeated and comma-separated values are the same thing.
fn type_list<'a>(values: impl IntoIterator<Item = &'a str>) -> Result<BTreeSet<ResourceType>, Fault> {
    let names = values.into_iter().flat_map(|it| it.split(',')).map(str::trim).filter(|it| !it.is_empty());
    let unknown = |name: &str| Fault::invalid(format!("_type: \"{name:.64}\" is not a FHIR R4 resource type"));
    names.map(|name| ResourceType::of(name).ok_or_else(|| unknown(name))).collect()
}

/// The stored measures that the reports name. Senders leave out much of a report, so nothing else of it is checked.
fn measures(
    parameters: &Parameters,
    instance: Option<&ResourceKey>,
    store: &Store,
    warnings: &mut Vec<Issue>,
) -> Result<BTreeSet<Canonical>, Fault> {
    let instance = instance.map(|key| stored_canonical(store, key)).transpose()?;
    let mut measures = BTreeSet::new();
    for parameter in parameters.all("measureReport") {
        let reports = parameter.get("resource").filter(|it| it.items().next().is_some());
        let reports = reports.ok_or_else(|| Fault::invalid("the parameter measureReport needs a resource"))?;
        if reports.kind() == Kind::Array {
            let message = "measureReport.resource is an array; it should be the MeasureReport itself";
            warnings.push(Issue::warning(IssueType::Structure, message));
        }
        for report in reports.items() {
            let named = measure_of(report, store)?;
            measures.insert(match &instance {
                None => named,
                Some(ours) if ours.url == named.url && (named.version.is_none() || named == *ours) => ours.clone(),
                Some(ours) => {
                    return Err(Fault::invalid(format!("the report is for {named}, but the URL is for {ours}")));
                }
            });
        }
    }
    if measures.is_empty() {
        return Err(Fault::invalid("the parameter measureReport is required"));
    }
    Ok(measures)
}

fn measure_of(report: Node<'_>, store: &Store) -> Result<Canonical, Fault> {
    let found = ResourceType::read(report)?;
    if found != resource_type!(MeasureReport) {
        return Err(Fault::invalid(format!("the parameter measureReport takes only a MeasureReport, not {found}")));
    }
    let text =
        report.str("measure").ok_or_else(|| Fault::invalid("the MeasureReport needs measure, a canonical URL"))?;
    match Reference::parse(text) {
        Reference::Literal { base: None, resource_type, id, .. } if resource_type == resource_type!(Measure) => {
            stored_canonical(store, &ResourceKey::new(resource_type, id))
        }
        _ => Ok(Canonical::parse(text)),
    }
}

fn stored_canonical(store: &Store, key: &ResourceKey) -> Result<Canonical, Fault> {
    let measure = store.read(key)?.ok_or_else(|| Fault::not_found(format!("there is no {key}")))?;
    Canonical::of(measure.root()).ok_or_else(|| Fault::unprocessable(format!("{key} has no url")))
}
