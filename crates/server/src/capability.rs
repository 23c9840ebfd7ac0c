//! The CapabilityStatement, written from the route table so that it cannot claim what is not served.

use payerd_fhir::{Json, ResourceType, object, r4};

use crate::http::{Capability, Routes};

/// When what the statement says last changed.
const DATE: &str = "2026-12-21";

pub fn statement(routes: &Routes, base: &str) -> Json {
    let resources = Json::from_iter(ResourceType::all().map(|of| resource(routes, of)));
    let system = capabilities(routes, |first| first.is_none_or(|it| it.starts_with('_')));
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
        "rest": [object! { "mode": "server", "resource": resources, "interaction": interactions(&system) }],
    }
}

fn resource(routes: &Routes, of: ResourceType) -> Json {
    let served = capabilities(routes, |first| first == Some("{type}") || first == Some(of.name()));
    let has =
        |code: &str| served.iter().any(|it| matches!(it, Capability::Interactions(codes) if codes.contains(&code)));
    let parameters = payerd_store::indexed_parameters(of).filter(|_| has("search-type")).map(|it| {
        let definition = format!("http://hl7.org/fhir/SearchParameter/{}", it.id);
        object! { "name": it.code, "definition": definition, "type": it.kind }
    });
    let operations = served.iter().filter_map(|it| match it {
        Capability::Operation(operation) => {
            Some(object! { "name": operation.name, "definition": operation.definition })
        }
        _ => None,
    });
    object! {
        "type": of,
        "interaction": interactions(&served),
        "versioning": has("update").then_some("versioned-update"),
        "readHistory": has("vread"),
        "updateCreate": has("update"),
        "searchParam": Json::from_iter(parameters),
        "operation": Json::from_iter(operations),
    }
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
