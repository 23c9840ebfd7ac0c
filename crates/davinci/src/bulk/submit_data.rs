//! The request of `Measure/$bulk-submit-data`.

use std::collections::BTreeSet;

use payerd_fhir::{
    Canonical, Fault, Issue, IssueType, Kind, Node, Parameters, Period, Reference, ResourceKey, ResourceType,
    resource_type,
};
use payerd_store::Store;

use super::{Pull, Submission, type_list};
use crate::deqm::Measures;

const PARAMETERS: [&str; 5] = ["measureReport", "exportUrl", "exportType", "_type", "useTypeFilters"];

impl Submission {
    /// Also gives the warnings that belong in the outcome. `instance` is the Measure in the request's path.
    pub fn for_measures(
        parameters: &Parameters,
        instance: Option<&ResourceKey>,
        store: &Store,
        measures: &Measures,
    ) -> Result<(Self, Vec<Issue>), Fault> {
        if let Some(extra) = parameters.names().find(|it| !PARAMETERS.contains(it)) {
            let known = PARAMETERS.join(", ");
            return Err(Fault::invalid(format!(
                "the parameter \"{extra:.64}\" is not one of {known}; data comes from exportUrl"
            )));
        }
        let (mut pull, mut warnings, mut searches) = (Pull::of_export(parameters)?, Vec::new(), BTreeSet::new());
        let (restriction, in_url) = (type_list(parameters.texts("_type")?)?, type_list(pull.in_url("_type")?)?);
        for report in reports(parameters, &mut warnings)? {
            let measure = report
                .str("measure")
                .ok_or_else(|| Fault::invalid("the MeasureReport needs measure, a canonical URL"))?;
            // Senders leave out much of a report, so nothing else of it is checked.
            let period = report.get("period").and_then(|it| Period::read(it).ok()).unwrap_or_default();
            searches.extend(measures.searches(store, &measure_named(Some(measure), instance, store)?, period)?);
        }
        let mut types: BTreeSet<_> =
            searches.iter().map(|it| it.0).chain(in_url).chain([resource_type!(Patient)]).collect();
        types.retain(|it| restriction.is_empty() || restriction.contains(it));
        if types.is_empty() {
            return Err(Fault::invalid("_type names none of the resource types that the measures read"));
        }
        if parameters.parsed("useTypeFilters")? == Some(true) {
            // Filters on one type are alternatives, so ours would undo any that the sender has set.
            let theirs = pull.in_url("_typeFilter")?.join(",");
            let is_whole =
                |of: ResourceType| searches.contains(&(of, String::new())) || theirs.contains(&format!("{of}?"));
            let filtered = searches.iter().filter(|it| types.contains(&it.0) && !is_whole(it.0));
            pull.type_filters = filtered.map(|(of, query)| format!("{of}?{query}")).collect();
        }
        let mut submission = Self { pulls: vec![Pull { sends_types: true, ..pull }], ..Self::default() };
        submission.set_types(types);
        Ok((submission, warnings))
    }
}

/// The measure that a report names, which must be the one in the path if there is one.
pub(crate) fn measure_named(
    text: Option<&str>,
    instance: Option<&ResourceKey>,
    store: &Store,
) -> Result<Canonical, Fault> {
    let named = text.map(|text| match Reference::parse(text) {
        Reference::Literal { base: None, resource_type, id, .. } if resource_type == resource_type!(Measure) => {
            stored_canonical(store, &ResourceKey::new(resource_type, id))
        }
        _ => Ok(Canonical::parse(text)),
    });
    match (instance.map(|key| stored_canonical(store, key)).transpose()?, named.transpose()?) {
        (Some(ours), Some(named)) if ours.url != named.url || (named.version.is_some() && named != ours) => {
            Err(Fault::invalid(format!("the report is for {named}, but the URL is for {ours}")))
        }
        (ours, named) => {
            ours.or(named).ok_or_else(|| Fault::invalid("the MeasureReport needs measure, a canonical URL"))
        }
    }
}

fn reports<'a>(parameters: &'a Parameters, warnings: &mut Vec<Issue>) -> Result<Vec<Node<'a>>, Fault> {
    let mut all = Vec::new();
    for parameter in parameters.all("measureReport") {
        let reports = parameter.get("resource").filter(|it| it.items().next().is_some());
        let reports = reports.ok_or_else(|| Fault::invalid("the parameter measureReport needs a resource"))?;
        if reports.kind() == Kind::Array {
            let message = "measureReport.resource is an array; it should be the MeasureReport itself";
            warnings.push(Issue::warning(IssueType::Structure, message));
        }
        for report in reports.items() {
            let found = ResourceType::read(report)?;
            if found != resource_type!(MeasureReport) {
                return Err(Fault::invalid(format!(
                    "the parameter measureReport takes only a MeasureReport, not {found}"
                )));
            }
            all.push(report);
        }
    }
    if all.is_empty() { Err(Fault::invalid("the parameter measureReport is required")) } else { Ok(all) }
}

fn stored_canonical(store: &Store, key: &ResourceKey) -> Result<Canonical, Fault> {
    let measure = store.read(key)?.ok_or_else(|| Fault::not_found(format!("there is no {key}")))?;
    Canonical::of(measure.root()).ok_or_else(|| Fault::unprocessable(format!("{key} has no url")))
}
