//! Trying the searches that a CapabilityStatement asks of one type. For each there is one resource that fits, and for
//! each of its parameters a twin that differs in that alone.

use std::collections::BTreeSet;

use payerd_tests::{Server, Value, json};

use crate::support::*;

/// The element that a parameter searches, as it is in a resource that fits and in one that does not, and the
/// spellings of the value.
struct Probe {
    element: &'static str,
    values: [Value; 2],
    queries: Vec<String>,
}

const TIMES: [&str; 2] = ["2020-05-06T07:08:09-05:00", "2020-05-06T07:08:10-05:00"];

/// Gives the number of searches that it tried.
pub fn exercise(server: &Server, resource: &Value) -> usize {
    let of = resource["type"].as_str().unwrap();
    let is_optional = |it: &Value| list(&it["extension"]).iter().any(|it| it["valueCode"] == "MAY");
    let alone = list(&resource["searchParam"])
        .iter()
        .filter(|it| !is_optional(it))
        .map(|it| vec![it["name"].as_str().unwrap()]);
    let combinations = list(&resource["extension"])
        .iter()
        .filter(|it| it["url"].as_str().unwrap().ends_with("combination") && !is_optional(it));
    let together = combinations
        .map(|it| Vec::from_iter(list(&it["extension"]).iter().filter_map(|it| it["valueString"].as_str())));
    let searches = Vec::from_iter(alone.chain(together));
    for (at, names) in searches.iter().enumerate() {
        search(server, of, &format!("s{at}"), names);
    }
    if of != "ValueSet" {
        follow(server, of, resource);
    }
    searches.len()
}

fn search(server: &Server, of: &str, id: &str, names: &[&str]) {
    let probes = Vec::from_iter(names.iter().filter(|it| !it.starts_with('_')).map(|it| probe(of, it)));
    let variant = |id: String, differing: Option<usize>| {
        let mut resource = with(base(of), json!({"id": id}));
        for (at, probe) in probes.iter().enumerate() {
            merge(&mut resource[probe.element], &probe.values[usize::from(differing == Some(at))]);
        }
        server.store(&resource);
        id
    };
    let mut stored = Vec::from_iter((0..probes.len().max(1)).map(|at| variant(format!("{id}-not-{at}"), Some(at))));
    std::thread::sleep(std::time::Duration::from_millis(3));
    stored.push(variant(id.to_owned(), None));
    let written = server.get(&format!("/fhir/{of}/{id}")).json["meta"]["lastUpdated"].as_str().unwrap().to_owned();
    let spellings = |name: &str| match name {
        "_id" => vec![id.to_owned()],
        "_lastUpdated" => vec![format!("ge{written}")],
        _ => probe(of, name).queries,
    };
    for spelling in 0..2 {
        let pairs =
            names.iter().map(|name| format!("{name}={}", spellings(name).iter().cycle().nth(spelling).unwrap()));
        let query = Vec::from_iter(pairs).join("&");
        assert_eq!(server.found(&format!("{of}?{query}")), id, "{of}?{query}");
        let form = [("content-type", "application/x-www-form-urlencoded")];
        assert_eq!(server.send("POST", &format!("/fhir/{of}/_search"), &form, query).expect(200).json["total"], 1);
    }
    stored.iter().for_each(|it| drop(server.delete(&format!("/fhir/{of}/{it}"))));
    server.get(&format!("/fhir/{of}/{id}")).expect(410);
}

/// Read, vread and history, and each include.
fn follow(server: &Server, of: &str, resource: &Value) {
    let link = |to: &str| json!({"reference": format!("{to}/linked")});
    let links = match of {
        "CareTeam" => {
            json!({"participant": (["PractitionerRole", "Practitioner", "Patient", "RelatedPerson"].map(|it| json!({"member": link(it)})))})
        }
        "ExplanationOfBenefit" => json!({
            "patient": link("Patient"), "provider": link("Practitioner"), "insurer": link("Organization"),
            "careTeam": [{"sequence": 1, "provider": link("PractitionerRole")}], "insurance": [{"focal": true, "coverage": link("Coverage")}],
        }),
        "MedicationDispense" | "MedicationRequest" => {
            json!({"medicationCodeableConcept": null, "medicationReference": link("Medication")})
        }
        "PractitionerRole" => json!({"endpoint": [link("Endpoint")], "practitioner": link("Practitioner")}),
        _ => json!({}),
    };
    server.store(&with(with(base(of), links), json!({"id": "whole"})));
    for path in ["whole", "whole/_history/1", "whole/_history"] {
        server.get(&format!("/fhir/{of}/{path}")).expect(200);
    }
    server.get(&format!("/fhir/{of}/none")).expect(404);
    let targets = [
        "Coverage",
        "Endpoint",
        "Medication",
        "Organization",
        "Patient",
        "Practitioner",
        "PractitionerRole",
        "RelatedPerson",
    ];
    targets.iter().for_each(|it| server.store(&with(base(it), json!({"id": "linked"}))));
    server.store(&with(base("Provenance"), json!({"id": "about", "target": [{"reference": format!("{of}/whole")}]})));
    let included = |query: &str| {
        let page = server.get(&format!("/fhir/{of}?_id=whole&{query}")).expect(200).json;
        let types = BTreeSet::from_iter(
            list(&page["entry"])[1..].iter().map(|it| it["resource"]["resourceType"].as_str().unwrap()),
        );
        Vec::from_iter(types).join(" ")
    };
    for name in list(&resource["searchInclude"]).iter().filter_map(Value::as_str) {
        let expected = match name.rsplit(':').next().unwrap() {
            "*" => "Coverage Organization Patient Practitioner PractitionerRole",
            "patient" => "Patient",
            "provider" | "practitioner" => "Practitioner",
            "care-team" => "PractitionerRole",
            "coverage" => "Coverage",
            "insurer" => "Organization",
            "medication" => "Medication",
            "endpoint" => "Endpoint",
            target => target,
        };
        assert_eq!(included(&format!("_include={name}")), expected, "{name}");
    }
    for name in list(&resource["searchRevInclude"]).iter().filter_map(Value::as_str) {
        assert_eq!(included(&format!("_revinclude={name}")), "Provenance", "{of} {name}");
    }
    if of == "ExplanationOfBenefit" {
        assert_eq!(
            included("_include=ExplanationOfBenefit:coverage&_include:iterate=Coverage:payor"),
            "Coverage Organization"
        );
    }
    for key in targets.map(|it| format!("{it}/linked")).into_iter().chain([format!("{of}/whole")]) {
        server.delete(&format!("/fhir/{key}"));
    }
}

/// Two parameters may search one element.
fn merge(into: &mut Value, value: &Value) {
    match (into.as_object_mut(), value.as_object()) {
        (Some(members), Some(more)) if !more.contains_key("coding") => members.extend(more.clone()),
        _ => *into = value.clone(),
    }
}

/// The least that R4 asks of the type.
fn base(of: &str) -> Value {
    let (someone, text, payer) =
        (json!({"reference": "Patient/nobody"}), json!({"text": "x"}), json!({"reference": "Organization/linked"}));
    let members = match of {
        "AllergyIntolerance" => {
            json!({"patient": someone, "clinicalStatus": concept("allergyintolerance-clinical", "resolved")})
        }
        "RelatedPerson" => json!({"patient": someone}),
        "CarePlan" => json!({"status": "draft", "intent": "plan", "subject": someone}),
        "Condition" => json!({"subject": someone, "clinicalStatus": concept("condition-clinical", "resolved")}),
        "Consent" => json!({"status": "draft", "scope": text, "category": [text], "policyRule": text}),
        "Coverage" => json!({"status": "draft", "beneficiary": someone, "payor": [payer]}),
        "DiagnosticReport" | "Observation" => json!({"status": "final", "code": text}),
        "DocumentReference" => json!({"status": "current", "content": [{"attachment": {"url": "urn:x"}}]}),
        "Encounter" => json!({"status": "planned", "class": {"code": "x"}}),
        "Endpoint" => {
            json!({"status": "test", "connectionType": {"code": "x"}, "payloadType": [text], "address": "https://x.example"})
        }
        "ExplanationOfBenefit" => json!({
            "status": "draft", "type": text, "use": "claim", "patient": someone, "created": "2020", "insurer": payer, "provider": payer,
            "outcome": "queued", "insurance": [{"focal": true, "coverage": {"display": "x"}}],
        }),
        "Goal" => json!({"lifecycleStatus": "planned", "description": text, "subject": someone}),
        "Group" => json!({"type": "person", "actual": true}),
        "Immunization" => {
            json!({"status": "completed", "vaccineCode": text, "patient": someone, "occurrenceDateTime": "2001"})
        }
        "MedicationDispense" => json!({"status": "unknown", "medicationCodeableConcept": text}),
        "MedicationRequest" => {
            json!({"status": "draft", "intent": "option", "medicationCodeableConcept": text, "subject": someone})
        }
        "Organization" => json!({"name": "x"}),
        "Procedure" => json!({"status": "unknown", "subject": someone}),
        "Provenance" => json!({"target": [someone], "recorded": TIMES[0], "agent": [{"who": payer}]}),
        _ => json!({}),
    };
    with(members, json!({"resourceType": of}))
}

fn probe(of: &str, name: &str) -> Probe {
    type Shape<'a> = &'a dyn Fn(Value) -> Value;
    let (one, many): (Shape<'_>, Shape<'_>) = (&|it| it, &|it| json!([it]));
    let make = |element, shape: Shape<'_>, values: [Value; 2], queries: &[&str]| Probe {
        element,
        values: values.map(shape),
        queries: queries.iter().map(|it| it.to_string()).collect(),
    };
    let coded = |element, shape: Shape<'_>, system: &str, codes: [&str; 2]| {
        make(element, shape, codes.map(|it| concept(system, it)), &[codes[0], &format!("{system}|{}", codes[0])])
    };
    let token = |element, shape: Shape<'_>| coded(element, shape, "urn:codes", ["fits", "other"]);
    let code = |element, codes: [&str; 2]| make(element, one, codes.map(Value::from), &codes[..1]);
    let link = |element, shape: Shape<'_>, to: &str| {
        make(
            element,
            shape,
            ["fits", "other"].map(|it| json!({"reference": format!("{to}/{it}")})),
            &["fits", &format!("{to}/fits")],
        )
    };
    let time =
        |element, shape: Shape<'_>| make(element, shape, TIMES.map(Value::from), &[TIMES[0], "2020-05-06T12:08:09Z"]);
    let date = |element, shape: Shape<'_>| {
        make(element, shape, ["2020-05-06", "2020-05-07"].map(Value::from), &["2020-05-06"])
    };
    let words =
        |element, shape: Shape<'_>| make(element, shape, ["Fitting", "Other"].map(Value::from), &["Fitting", "fit"]);
    let during: Shape<'_> = &|it| json!({"start": it, "end": it});
    let status = |it: &str| format!("http://terminology.hl7.org/CodeSystem/{it}-clinical");
    match (of, name) {
        ("AllergyIntolerance" | "Consent" | "Device" | "ExplanationOfBenefit" | "Immunization", "patient") => {
            link("patient", one, "Patient")
        }
        ("Coverage", "patient") => link("beneficiary", one, "Patient"),
        (_, "patient") => link("subject", one, "Patient"),
        (_, "encounter") => link("encounter", one, "Encounter"),
        (_, "practitioner") => link("practitioner", one, "Practitioner"),
        (_, "location") => link("location", &|it| json!([{"location": it}]), "Location"),
        (_, "clinical-status") => coded("clinicalStatus", one, &status(&of.to_lowercase()), ["active", "inactive"]),
        ("CarePlan" | "CareTeam" | "Device" | "MedicationRequest", "status") => {
            code("status", ["active", "entered-in-error"])
        }
        ("Immunization" | "MedicationDispense" | "Procedure", "status") => {
            code("status", ["completed", "entered-in-error"])
        }
        ("DocumentReference", "status") => code("status", ["current", "superseded"]),
        ("Encounter", "status") => code("status", ["finished", "arrived"]),
        (_, "status") => code("status", ["final", "amended"]),
        (_, "lifecycle-status") => code("lifecycleStatus", ["active", "completed"]),
        (_, "intent") => code("intent", ["order", "plan"]),
        (_, "gender") => code("gender", ["female", "male"]),
        ("Encounter", "type") => token("type", many),
        (_, "type") => token("type", one),
        (_, "category") => token("category", many),
        (_, "code") => token("code", one),
        (_, "description") => token("description", one),
        (_, "specialty") => token("specialty", many),
        (_, "class") => token("class", &|it| it["coding"][0].clone()),
        (_, "role") => token("participant", &|it| json!([{"role": [it]}])),
        (_, "discharge-disposition") => token("hospitalization", &|it| json!({"dischargeDisposition": it})),
        (_, "characteristic") => {
            token("characteristic", &|it| json!([{"code": it, "valueBoolean": true, "exclude": false}]))
        }
        (_, "identifier") => {
            token("identifier", &|it| json!([{"system": "urn:codes", "value": it["coding"][0]["code"]}]))
        }
        ("CarePlan" | "Encounter", "date") => time("period", during),
        ("DocumentReference", "date") => time("date", one),
        ("Immunization", "date") => time("occurrenceDateTime", one),
        ("Procedure", "date") => time("performedDateTime", one),
        (_, "date") => time("effectiveDateTime", one),
        (_, "period") => time("context", &|it| json!({"period": during(it)})),
        (_, "service-date") => time("billablePeriod", during),
        (_, "authoredon") => time("authoredOn", one),
        (_, "onset-date") => time("onsetDateTime", one),
        (_, "recorded-date") => time("recordedDate", one),
        (_, "abatement-date") => time("abatementDateTime", one),
        (_, "asserted-date") => time(
            "extension",
            &|it| json!([{"url": "http://hl7.org/fhir/StructureDefinition/condition-assertedDate", "valueDateTime": it}]),
        ),
        (_, "birthdate") => date("birthDate", one),
        (_, "death-date") => date("deceasedDateTime", one),
        (_, "target-date") => date("target", &|it| json!([{"dueDate": it}])),
        ("Patient" | "Practitioner", "name" | "family") => words("name", &|it| json!([{"family": it}])),
        (_, "name") => words("name", one),
        ("Organization", "address") => words("address", &|it| json!([{"line": [it]}])),
        (_, "address") => words("address", &|it| json!({"line": [it]})),
        (_, "address-city") => words("address", &|it| json!({"city": it})),
        (_, "address-state") => words("address", &|it| json!({"state": it})),
        (_, "address-postalcode") => words("address", &|it| json!({"postalCode": it})),
        _ => panic!("this test needs values for {name} on {of}"),
    }
}
