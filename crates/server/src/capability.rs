//! The CapabilityStatement, written from the route table so that it cannot claim what is not served.

use payerd_davinci::deqm::submit::UPDATE_TYPES;
use payerd_davinci::subscriptions::TOPIC;
use payerd_fhir::build::extension;
use payerd_fhir::{Json, ResourceType, object, r4, resource_type};
use payerd_measure::{Artifact, Realm};
use payerd_store::{Parameter, SearchType};

use crate::http::{Capability, Routes};

/// When what the statement says last changed.
const DATE: &str = "2026-12-24";
const TOPICS: &str =
    "http://hl7.org/fhir/uv/subscriptions-backport/StructureDefinition/capabilitystatement-subscriptiontopic-canonical";

pub fn statement(routes: &Routes, base: &str, realm: Realm) -> Json {
    let resources = Json::from_iter(ResourceType::all().map(|of| resource(routes, of, realm)));
    let system = capabilities(routes, |first| first.is_none_or(|it| it.starts_with(['_', '$'])));
    let common = Parameter::all(resource_type!(Patient)).iter().filter(|it| is_common(it));
    object! {
        "resourceType": "CapabilityStatement",
        "name": "Payerd",
        "title": "payerd",
        "status": "active",
        "date": DATE,
        "kind": "instance",
        "software": object! { "name": "payerd", "version": env!("CARGO_PKG_VERSION") },
        "implementation": object! { "description": "A FHIR R4 server for US health plans", "url": base },
        "fhirVersion": r4::VERSION,
        "format": ["application/fhir+json", "json"],
        "patchFormat": ["application/json-patch+json", "application/fhir+json"],
        "rest": [object! {
            "mode": "server",
            "resource": resources,
            "interaction": interactions(&system),
            "searchParam": Json::from_iter(common.map(parameter)),
            "operation": operations(&system),
        }],
    }
}

fn resource(routes: &Routes, of: ResourceType, realm: Realm) -> Json {
    let served = capabilities(routes, |first| first == Some("{type}") || first == Some(of.name()));
    let has =
        |code: &str| served.iter().any(|it| matches!(it, Capability::Interactions(codes) if codes.contains(&code)));
    let own = || Parameter::all(of).iter().filter(|it| has("search-type") && !is_common(it));
    let is_subscription = of == resource_type!(Subscription);
    let update_types = UPDATE_TYPES
        .iter()
        .filter(|_| of == resource_type!(Measure))
        .map(|it| realm.extension(Artifact::UpdateType, "valueCode", *it));
    let includes = own().filter(|it| it.kind == SearchType::Reference).map(|it| format!("{of}:{}", it.definition.code));
    object! {
        "extension": Json::from_iter(is_subscription.then(|| extension(TOPICS, "valueCanonical", TOPIC)).into_iter().chain(update_types)),
        "type": of,
        "documentation": is_subscription.then_some("Subscriptions to the PAS topic are delivered, by rest-hook only. They are read by id."),
        "interaction": interactions(&served),
        "versioning": has("update").then_some("versioned-update"),
        "readHistory": has("vread"),
        "updateCreate": has("update"),
        "conditionalCreate": has("create"),
        "conditionalRead": has("read").then_some("not-match"),
        "conditionalUpdate": has("update"),
        "conditionalDelete": has("delete").then_some("single"),
        "searchInclude": Json::from_iter(includes),
        "searchRevInclude": [has("search-type").then_some("Provenance:target")],
        "searchParam": Json::from_iter(own().map(parameter)),
        "operation": operations(&served),
    }
}

/// Whether it is one of those that are listed once for all types.
fn is_common(parameter: &Parameter) -> bool {
    parameter.definition.code.starts_with('_')
}

fn parameter(it: &Parameter) -> Json {
    object! { "name": it.definition.code, "definition": it.url(), "type": it.definition.kind }
}

/// What is served by the routes whose first segment after `/fhir` passes a test, without repeats.
fn capabilities(routes: &Routes, wanted: impl Fn(Option<&str>) -> bool) -> Vec<Capability> {
    let mut found = Vec::new();
    for route in routes.iter().filter(|it| wanted(it.pattern.split('/').nth(2))) {
        if !found.contains(&route.capability) {
            found.push(route.capability);
        }
    }
    found
}

fn interactions(served: &[Capability]) -> Json {
    let codes = served.iter().flat_map(|it| if let Capability::Interactions(codes) = it { *codes } else { &[] });
    codes.map(|code| object! { "code": *code }).collect()
}

fn operations(served: &[Capability]) -> Json {
    let all = served.iter().filter_map(|it| if let Capability::Operation(it) = it { Some(it) } else { None });
    let mut named: Vec<_> = all.map(|it| (it.name, it.definition)).collect();
    named.dedup();
    named.into_iter().map(|(name, definition)| object! { "name": name, "definition": definition }).collect()
}
