//! The request of `Measure/$submit-data`, in R4's form and in DEQM's.

use payerd_fhir::{Canonical, Fault, Json, Node, Parameters, Resource, ResourceKey, object};
use payerd_measure::Artifact;
use payerd_store::Store;

use super::request::held;
use crate::bulk::measure_named;

/// The update types that a report may state.
pub const UPDATE_TYPES: [&str; 2] = ["incremental", "snapshot"];

/// As R4 spells the parameter, and as the examples of DEQM and of Risk Adjustment do.
const REPORT: [&str; 3] = ["measureReport", "measurereport", "MeasureReport"];

/// Reports with their data, to be stored together.
pub struct Delivery {
    /// A transaction, whose entries' resources keep their ids.
    pub bundle: Resource,
}

/// What a report says that its data covers.
pub struct Cover {
    /// The subject, measure and period.
    pub scope: [String; 3],
    pub is_snapshot: bool,
}

/// The deliveries, and whether they came in R4's form. `instance` is the Measure in the request's path.
pub fn read(
    parameters: &Parameters,
    instance: Option<&ResourceKey>,
    store: &Store,
) -> Result<(Vec<Delivery>, bool), Fault> {
    parameters.refuse_others(&[&REPORT[..], &["resource", "bundle"]].concat())?;
    let reports: Vec<_> = REPORT.iter().flat_map(|it| parameters.all(it)).collect();
    let bundles: Vec<_> = parameters.all("bundle").map(|it| held(it, &["Bundle"])).collect::<Result<_, _>>()?;
    let data = parameters
        .all("resource")
        .map(|it| it.get("resource").ok_or_else(|| Fault::invalid("the parameter resource needs a resource")));
    let data: Vec<_> = data.collect::<Result<_, _>>()?;
    let deliveries = match (&reports[..], &bundles[..]) {
        ([report], []) => {
            let entries =
                [held(*report, &["MeasureReport"])?].into_iter().chain(data).map(|it| object! { "resource": it });
            vec![Delivery::of(Json::from_iter(entries))?]
        }
        ([], [_, ..]) if data.is_empty() => {
            bundles.iter().map(|it| Delivery::of(it.get("entry").into())).collect::<Result<_, _>>()?
        }
        _ => {
            return Err(Fault::invalid(
                "give exactly one measureReport with its resources, or else one or more of bundle",
            ));
        }
    };
    for delivery in &deliveries {
        if !delivery.resources().any(is_report) {
            return Err(Fault::invalid("each bundle needs a MeasureReport"));
        }
        for report in delivery.resources().filter(|it| is_report(*it) && instance.is_some()) {
            // A report that names no measure is for the one in the path.
            measure_named(report.str("measure"), instance, store)?;
        }
    }
    Ok((deliveries, !reports.is_empty()))
}

impl Delivery {
    /// From the entries of a Bundle of any type.
    pub fn of(entries: Json) -> Result<Self, Fault> {
        let bundle =
            Resource::from_json(&object! { "resourceType": "Bundle", "type": "transaction", "entry": entries })?;
        let delivery = Self { bundle };
        for report in delivery.resources().filter(|it| is_report(*it)) {
            Cover::read(report)?;
            crate::ra::submission::check(report)?;
        }
        Ok(delivery)
    }

    /// The first `meta.source`, less the fragment that some servers add for each request.
    pub fn stated_source(&self) -> Option<&str> {
        self.resources().find_map(|it| it.at("meta.source")?.as_str()?.split('#').next().filter(|it| !it.is_empty()))
    }

    fn resources(&self) -> impl Iterator<Item = Node<'_>> {
        self.bundle.root().list("entry").filter_map(|it| it.get("resource"))
    }
}

fn is_report(resource: Node<'_>) -> bool {
    resource.str("resourceType") == Some("MeasureReport")
}

impl Cover {
    pub fn read(report: Node<'_>) -> Result<Self, Fault> {
        let extension =
            report.list("extension").find(|it| it.str("url").is_some_and(|it| Artifact::UpdateType.is_at(it)));
        let update = extension.map_or("incremental", |it| it.choice("value").map_or("", |it| it.1.text()));
        if !UPDATE_TYPES.contains(&update) {
            let message = format!("the update type is incremental or snapshot, not \"{update:.40}\"");
            return Err(Fault::invalid(message).at("MeasureReport.extension"));
        }
        let text = |path: &str| report.at(path).map_or("", Node::text);
        let period = format!("{:.10} {:.10}", text("period.start"), text("period.end"));
        Ok(Self {
            scope: [text("subject.reference").to_owned(), Canonical::parse(text("measure")).url, period],
            is_snapshot: update == "snapshot",
        })
    }
}
