//! `Measure/$collect-data`, in DEQM's form and in R4's: <https://hl7.org/fhir/R4/measure-operation-collect-data.html>.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use payerd_fhir::{Fault, Issue, Json, Node, Resource, ResourceType, build, operation_outcome, r4, resource_type};
use payerd_measure::{Artifact, Calculator, Subject};
use payerd_validate::{Depth, Options};
use url::Url;

use super::answer::{Answer, new_id};
use super::record::typed;
use super::request::REPORTING;
use super::subjects::Selection;
use super::{Call, Output};

/// The most pages that one search at a `dataEndpoint` may have.
const MOST_PAGES: usize = 1000;

/// The parameters that only DEQM's form has, or that only it uses to name a measure.
const DEQM_ONLY: [&str; 6] =
    ["measureUrl", "measureId", "measureIdentifier", "measureResource", "subjectGroup", "dataEndpoint"];

/// A Bundle for each subject. The answer is in R4's form, a report and resources, if the request is for one subject
/// and could be in that form.
pub fn collect_data(call: &Call<'_>) -> Result<Json, Fault> {
    call.refuse_others(&[&REPORTING, &["lastReceivedOn", "validateResources", "dataEndpoint"]])?;
    let loaded = call.content()?;
    let (measures, options) = (call.required_measures(&loaded.content)?, call.options(&loaded)?);
    let all = loaded.calculator(&Vec::from_iter(&measures), &options)?;
    let selection = call.selection(&all)?;
    let is_core = matches!((&selection, &measures[..], call.output), (Selection::One(_), [_], Output::Inline))
        && !call.parameters.names().any(|it| DEQM_ONLY.contains(&it));
    let collector = Collector {
        call,
        answer: Answer::new(call)?,
        each: measures.iter().map(|it| loaded.calculator(&[it], &options)).collect::<Result<_, _>>()?,
        is_news: Box::new(call.is_news()?),
        validates: call.parameters.parsed("validateResources")? == Some(true),
        endpoint: call.resource("dataEndpoint", &["Endpoint"])?.map(Endpoint::read).transpose()?,
    };
    let parameters = match &collector.endpoint {
        Some(endpoint) => collector.gather(endpoint, &selection, &all.resource_types())?,
        None if is_core => {
            call.visit(&selection, (&all, &[]), |(): &mut (), it| Ok(Some(collector.parameters(it))))?.0.concat()
        }
        None => call.visit(&selection, (&all, &[]), |(): &mut (), it| collector.bundle(it))?.0,
    };
    Ok(build::parameters(parameters))
}

struct Collector<'c> {
    call: &'c Call<'c>,
    answer: Answer<'c>,
    /// One for each measure, since each has its own requirements.
    each: Vec<Arc<Calculator>>,
    is_news: Box<dyn Fn(Node<'_>) -> bool + Sync>,
    validates: bool,
    endpoint: Option<Endpoint>,
}

struct Endpoint {
    /// With no trailing slash.
    base: String,
    headers: Vec<(String, String)>,
}

/// The reports, then any OperationOutcome; and the data.
type Collected<'a> = (Vec<Json>, Vec<(ResourceType, Node<'a>)>);

impl Collector<'_> {
    fn collect<'a>(&self, subject: Subject<'a>) -> Collected<'a> {
        let is_incremental = self.call.parameters.names().any(|it| it == "lastReceivedOn");
        let update = if is_incremental { "incremental" } else { "snapshot" };
        let base = self.endpoint.as_ref().map(|it| format!("{}/", it.base)).unwrap_or_default();
        let (mut made, mut data, mut seen) = (Vec::new(), Vec::new(), HashSet::new());
        for calculator in self.each.iter().filter(|it| it.subject_types().contains(&subject.of)) {
            let relevant: Vec<_> = calculator.relevant(subject).filter(|it| (self.is_news)(it.1)).collect();
            let names: Vec<_> =
                relevant.iter().filter_map(|(of, it)| Some(format!("{base}{of}/{}", it.str("id")?))).collect();
            let mut report = calculator.data_report(
                0,
                &format!("{base}{}", subject.reference()),
                &names,
                self.answer.heading(&new_id()),
            );
            report.push("extension", self.call.measures.realm.extension(Artifact::UpdateType, "valueCode", update));
            made.push(report);
            data.extend(relevant.into_iter().filter(|it| seen.insert(it.1.address())));
        }
        let faults = data.iter().filter(|_| self.validates).flat_map(|(of, resource)| {
            let issues = self.call.validator.validate(*resource, &Options { depth: Depth::Full, ..Options::default() });
            let named = move |it: Issue| Issue {
                message: format!("{of}/{}: {}", resource.str("id").unwrap_or_default(), it.message),
                ..it
            };
            issues.into_iter().filter(Issue::is_error).map(named)
        });
        let faults: Vec<_> = faults.collect();
        made.extend((!faults.is_empty()).then(|| operation_outcome(&faults).with("id", new_id())));
        (made, data)
    }

    fn bundle(&self, subject: Subject<'_>) -> Result<Option<Json>, Fault> {
        let ((made, data), answer) = (self.collect(subject), &self.answer);
        let data = data.into_iter().filter(|_| self.endpoint.is_none()).map(|it| answer.stored_entry(it));
        answer.returned(&answer.bundle("collection", made.into_iter().map(|it| answer.entry(it)).chain(data).collect()))
    }

    fn parameters(&self, subject: Subject<'_>) -> Vec<Json> {
        let (made, data) = self.collect(subject);
        let resources = made.into_iter().chain(data.iter().map(|it| Json::verbatim(it.1.text().to_owned())));
        let name = |at: usize| if at == 0 { "measureReport" } else { "resource" };
        resources.enumerate().map(|(at, it)| build::parameter(name(at), "resource", it)).collect()
    }

    /// Searches by patient and type alone, which every server can, and applies the filters here.
    fn gather(
        &self,
        endpoint: &Endpoint,
        selection: &Selection,
        types: &BTreeSet<ResourceType>,
    ) -> Result<Vec<Json>, Fault> {
        let of = resource_type!(Patient);
        if selection.keys().any(|it| it.resource_type != of) {
            return Err(Fault::not_supported("a dataEndpoint is searched for patients only"));
        }
        let patients: Vec<_> = match (self.call.output, selection) {
            (Output::Rehearsal, _) => Vec::new(),
            (_, Selection::Everyone) => endpoint.search(self.call, of, &[])?,
            _ => selection
                .keys()
                .map(|it| (self.call.fetch)(&endpoint.url(&it.to_string())?, &endpoint.headers))
                .collect::<Result<_, _>>()?,
        };
        let mut bundles = Vec::new();
        for patient in &patients {
            let (reference, mut found) =
                (format!("Patient/{}", patient.id().unwrap_or_default()), vec![patient.clone()]);
            for &other in types.iter().filter(|it| **it != of && r4::has_patient_links(**it)) {
                let has_patient = r4::search_parameters(other).any(|it| it.code == "patient");
                let link = r4::patient_compartment(other).first().filter(|_| !has_patient).unwrap_or(&"patient");
                found.extend(endpoint.search(self.call, other, &[(link, &reference)])?);
            }
            let record: Vec<_> = found.iter().map(typed).collect();
            bundles.extend(self.bundle(Subject { of, resource: patient.root(), record: &record })?);
        }
        Ok(bundles)
    }
}

impl Endpoint {
    fn read(endpoint: Node<'_>) -> Result<Self, Fault> {
        let header = |it: Node<'_>| {
            it.text().split_once(':').map(|(name, value)| (name.trim().to_owned(), value.trim().to_owned()))
        };
        let headers = endpoint.list("header").map(header).collect::<Option<_>>();
        let base = endpoint.str("address").ok_or_else(|| Fault::invalid("the dataEndpoint needs an address"))?;
        let headers =
            headers.ok_or_else(|| Fault::invalid("each header of the dataEndpoint is a name, a colon and a value"))?;
        let endpoint = Self { base: base.trim_end_matches('/').to_owned(), headers };
        endpoint.url("").map(|_| endpoint)
    }

    fn url(&self, path: &str) -> Result<Url, Fault> {
        format!("{}/{path}", self.base)
            .parse()
            .map_err(|it| Fault::invalid(format!("the dataEndpoint's address: {it}")))
    }

    fn search(&self, call: &Call<'_>, of: ResourceType, query: &[(&str, &str)]) -> Result<Vec<Resource>, Fault> {
        let (mut url, mut found) = (self.url(of.name())?, Vec::new());
        url.query_pairs_mut().extend_pairs(query).append_pair("_count", "200");
        for _ in 0..MOST_PAGES {
            let page = (call.fetch)(&url, &self.headers)?;
            let resources = page.root().list("entry").filter_map(|it| it.get("resource"));
            found.extend(resources.filter_map(|it| Resource::from_node(it).ok()).filter(|it| it.resource_type() == of));
            let next =
                page.root().list("link").find(|it| it.str("relation") == Some("next")).and_then(|it| it.str("url"));
            url = match next.map(|it| url.join(it)) {
                None => return Ok(found),
                // The headers may be a credential.
                Some(Ok(next)) if next.origin() == url.origin() => next,
                Some(_) => return Err(Fault::unprocessable("a next link of the dataEndpoint leads to another server")),
            };
        }
        Err(Fault::unprocessable(format!("a search for {of} at the dataEndpoint has more than {MOST_PAGES} pages")))
    }
}
