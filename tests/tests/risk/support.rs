//! Resources about the demo's member with coding gaps, and short readings of reports.
#![allow(dead_code, reason = "each test binary uses a part")]

use payerd_tests::{Output, Reply, Server, Value, json, run};

pub const GUIDE: &str = "http://hl7.org/fhir/us/davinci-ra";
pub const MEMBER: &str = "Patient/risk-member";
pub const YEAR: &str = "periodStart=2025-01-01&periodEnd=2025-12-31";
/// A minus marks what is superseded.
pub const DEMO_GAPS: &str = "23 net-new closed-gap undocumented, 37 historic open-gap, -38 historic open-gap, \
    226 historic closed-gap, 238 net-new closed-gap, 280 historic invalid-gap, 327 suspected open-gap";

pub fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

pub fn concept(system: &str, code: &str) -> Value {
    json!({"coding": [{"system": system, "code": code}]})
}

pub fn hl7(system: &str, code: &str) -> Value {
    concept(&format!("http://terminology.hl7.org/CodeSystem/{system}"), code)
}

pub fn icd(code: &str) -> Value {
    concept("http://hl7.org/fhir/sid/icd-10-cm", code)
}

pub fn with(mut object: Value, changes: Value) -> Value {
    let members = object.as_object_mut().unwrap();
    members.extend(changes.as_object().unwrap().clone());
    members.retain(|_, it| !it.is_null());
    object
}

pub fn patient(id: &str) -> Value {
    json!({"resourceType": "Patient", "id": id, "gender": "male", "birthDate": "1955-06-01"})
}

/// Inpatient, in 2025.
pub fn claim(id: &str, patient: &str, diagnosis: &str) -> Value {
    json!({
        "resourceType": "Claim", "id": id, "status": "active", "use": "claim", "created": "2025-05-09",
        "type": hl7("claim-type", "institutional"), "subType": {"coding": [{"code": "111"}]},
        "patient": {"reference": format!("Patient/{patient}")}, "provider": {"display": "A hospital"},
        "priority": hl7("processpriority", "normal"), "billablePeriod": {"start": "2025-05-01", "end": "2025-05-05"},
        "diagnosis": [{"sequence": 1, "diagnosisCodeableConcept": icd(diagnosis)}],
        "insurance": [{"sequence": 1, "focal": true, "coverage": {"display": "The plan"}}],
    })
}

/// Confirmed at an encounter in 2025.
pub fn condition(id: &str, code: &str) -> Value {
    json!({
        "resourceType": "Condition", "id": id, "subject": {"reference": MEMBER}, "code": icd(code),
        "clinicalStatus": hl7("condition-clinical", "active"), "verificationStatus": hl7("condition-ver-status", "confirmed"),
        "category": [hl7("condition-category", "encounter-diagnosis")], "recordedDate": "2025-10-01",
    })
}

pub fn remark(code: &str) -> Value {
    json!({"url": format!("{GUIDE}/StructureDefinition/ra-ccRemark"), "extension": [
        {"url": "author", "valueString": "Dr. Amari"},
        {"url": "code", "valueCodeableConcept": concept(&format!("{GUIDE}/CodeSystem/coding-gap-remark"), code)},
    ]})
}

/// A copy of a report with a remark added to a group.
pub fn remarked(report: &Value, at: usize, remark: Value) -> Value {
    let mut report = report.clone();
    report["group"][at]["extension"].as_array_mut().unwrap().push(remark);
    report
}

pub fn parameters(parameters: impl IntoIterator<Item = Value>) -> Value {
    json!({"resourceType": "Parameters", "parameter": Vec::from_iter(parameters)})
}

pub fn collection(resources: &[Value]) -> Value {
    let entries = Vec::from_iter(resources.iter().map(|it| json!({"resource": it})));
    json!({"resourceType": "Bundle", "type": "collection", "entry": entries})
}

/// The body of `$submit-data`: evidence on a report, each piece for a group or for none.
pub fn submission(report: &Value, evidence: &[(Value, Option<&str>)]) -> Value {
    let cite = |(resource, group): &(Value, Option<&str>)| {
        let reference = format!("{}/{}", resource["resourceType"].as_str().unwrap(), resource["id"].as_str().unwrap());
        let extension = group
            .map(|it| [json!({"url": format!("{GUIDE}/StructureDefinition/ra-groupReference"), "valueString": it})]);
        with(json!({"reference": reference}), json!({"extension": extension}))
    };
    let named =
        json!({"url": format!("{GUIDE}/StructureDefinition/ra-payerCodingGapReportId"), "valueId": report["id"]});
    let own = json!({
        "id": null, "meta": null, "group": null, "type": "data-collection", "extension": [report["extension"][0], named],
        "evaluatedResource": Vec::from_iter(evidence.iter().map(cite)),
    });
    let resources = evidence.iter().map(|it| json!({"name": "resource", "resource": it.0}));
    parameters([json!({"name": "measureReport", "resource": with(report.clone(), own)})].into_iter().chain(resources))
}

/// The body of `$risk-gap` for the demo's member, with the provider's own ids.
pub fn risk_gap(born: &str, more: &[Value]) -> Value {
    let name = json!([{"family": "Lindqvist", "given": ["Edith"]}]);
    let person = json!({"resourceType": "Patient", "id": "ehr-1", "name": name, "gender": "female", "birthDate": born});
    let card = json!({
        "resourceType": "Coverage", "id": "card", "status": "active", "subscriberId": "DHP100081",
        "beneficiary": {"reference": "Patient/ehr-1"}, "payor": [{"display": "The plan"}],
    });
    let given = [
        json!({"name": "periodStart", "valueDate": "2025-01-01"}),
        json!({"name": "periodEnd", "valueDate": "2025-12-31"}),
        json!({"name": "subject", "valueReference": {"reference": "Patient/ehr-1"}}),
        json!({"name": "coverage", "valueReference": {"reference": "Coverage/card"}}),
        json!({"name": "data", "resource": collection(&[person, card])}),
    ];
    parameters(given.into_iter().chain(more.iter().cloned()))
}

pub fn evaluate(server: &Server, subject: &str, more: &str) -> Reply {
    server.get(&format!("/fhir/Measure/$ra.evaluate-measure?{YEAR}&subject={subject}{more}"))
}

/// The first report on a subject for 2025.
pub fn report(server: &Server, subject: &str) -> Value {
    evaluate(server, subject, "").expect(200).json["parameter"][0]["resource"]["entry"][0]["resource"].clone()
}

pub fn path(report: &Value) -> String {
    format!("/fhir/MeasureReport/{}", report["id"].as_str().unwrap())
}

pub fn resources<'a>(bundle: &'a Value, of: &str) -> Vec<&'a Value> {
    list(&bundle["entry"]).iter().map(|it| &it["resource"]).filter(|it| it["resourceType"] == of).collect()
}

pub fn extensions<'a>(element: &'a Value, ending: &str) -> Vec<&'a Value> {
    list(&element["extension"]).iter().filter(|it| it["url"].as_str().unwrap().ends_with(ending)).collect()
}

/// As [`DEMO_GAPS`].
pub fn gaps(report: &Value) -> String {
    let gap = |group: &Value| {
        let code = |name| {
            extensions(group, name).first().and_then(|it| it["valueCodeableConcept"]["coding"][0]["code"].as_str())
        };
        let mark = if code("hierarchicalStatus") == Some("applied-superseded") { "-" } else { "" };
        let codes = ["ccType", "evidenceStatus", "finding"].into_iter().filter_map(code);
        format!("{mark}{} {}", group["code"]["coding"][0]["code"].as_str().unwrap(), Vec::from_iter(codes).join(" "))
    };
    Vec::from_iter(list(&report["group"]).iter().map(gap)).join(", ")
}

/// The references of the evidence for a group.
pub fn evidence<'a>(report: &'a Value, group: &str) -> Vec<&'a str> {
    let is_for = |it: &&Value| extensions(it, "groupReference").iter().any(|it| it["valueString"] == group);
    list(&report["evaluatedResource"]).iter().filter(is_for).map(|it| it["reference"].as_str().unwrap()).collect()
}

/// Runs `payerd risk` on the server's database.
pub fn command(server: &Server, arguments: &[&str]) -> Output {
    run(&[&["risk"], arguments, &["--db", &server.database()]].concat())
}
