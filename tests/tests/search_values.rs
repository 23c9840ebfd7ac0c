//! Each type of search parameter. The table runs on a few resources, and again among thousands of copies of them,
//! where the store plans its searches another way.

use payerd_tests::{Folder, Server, Value, json};

const LOINC: &str = "http://loinc.org";
const UCUM: &str = "http://unitsofmeasure.org";

fn with(mut base: Value, more: Value) -> Value {
    base.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    base
}

fn observation(id: &str, code: &str, more: Value) -> Value {
    let code = json!({"coding": [{"system": LOINC, "code": code, "display": format!("Test of {code}")}]});
    with(json!({"resourceType": "Observation", "id": id, "status": "final", "code": code}), more)
}

fn quantity(value: Value, code: &str) -> Value {
    json!({"value": value, "system": UCUM, "code": code, "unit": format!("{code} unit")})
}

fn component(code: &str, value: u32) -> Value {
    json!({"code": {"coding": [{"system": LOINC, "code": code}]}, "valueQuantity": quantity(json!(value), "mm[Hg]")})
}

fn resources() -> Vec<Value> {
    let to = |reference: &str| json!({"reference": reference});
    let record_number = json!({"coding": [{"system": "urn:types", "code": "MR"}]});
    let narrative = json!({"status": "generated", "div": "<div xmlns=\"http://www.w3.org/1999/xhtml\">A <b>keen</b> swimmer</div>"});
    let concepts = json!([{"code": "panel", "concept": [{"code": "a"}, {"code": "b"}]}, {"code": "c"}]);
    vec![
        json!({"resourceType": "Organization", "id": "clinic", "name": "Lake Clinic"}),
        json!({"resourceType": "Patient", "id": "ana", "gender": "female", "birthDate": "1980-05-17", "active": true,
            "name": [{"family": "Núñez", "given": ["Ana", "María"]}], "managingOrganization": to("Organization/clinic"),
            "identifier": [{"type": record_number, "value": "7"}], "meta": {"tag": [{"system": "urn:t", "code": "vip"}]},
            "telecom": [{"system": "phone", "value": "555"}], "text": narrative}),
        json!({"resourceType": "Patient", "id": "bo", "gender": "male", "birthDate": "1980", "deceasedDateTime": "2020",
            "name": [{"family": "x".repeat(500) + "end"}], "address": [{"city": "St. Paul"}]}),
        json!({"resourceType": "Patient", "id": "cy"}),
        observation(
            "1",
            "a",
            json!({"subject": to("Patient/ana"), "effectiveDateTime": "2024-03-01T23:30:00-05:00",
            "valueQuantity": quantity(json!(140.0), "mg")}),
        ),
        observation(
            "2",
            "b",
            json!({"subject": to("Patient/bo"), "effectivePeriod": {"start": "2024-02-01"},
            "valueQuantity": quantity(json!(5.35), "g"), "performer": [{"identifier": {"system": "urn:npi", "value": "9"}}]}),
        ),
        observation(
            "3",
            "c",
            json!({"subject": to("https://other.example/fhir/Patient/far"), "status": "amended",
            "component": [component("high", 150), component("low", 80)]}),
        ),
        json!({"resourceType": "CodeSystem", "id": "codes", "url": LOINC, "status": "active", "content": "complete", "concept": concepts}),
        json!({"resourceType": "ValueSet", "id": "set", "url": "http://example.org/sets/ac", "version": "2", "status": "active",
            "compose": {"include": [{"system": LOINC, "concept": [{"code": "a"}, {"code": "c"}]}]}}),
        json!({"resourceType": "Questionnaire", "id": "form", "url": "urn:form", "status": "active", "title": "Intake"}),
        json!({"resourceType": "QuestionnaireResponse", "id": "answers", "status": "completed", "questionnaire": "urn:form|3"}),
        json!({"resourceType": "RiskAssessment", "id": "risk", "status": "final", "subject": to("Patient/ana"),
            "prediction": [{"probabilityDecimal": 0.825}]}),
        json!({"resourceType": "Condition", "id": "asserted", "subject": to("Patient/cy"),
            "extension": [{"url": "http://hl7.org/fhir/StructureDefinition/condition-assertedDate", "valueDateTime": "2019"},
                {"url": "urn:other", "valueDateTime": "2018"}]}),
        json!({"resourceType": "Group", "id": "panel", "type": "person", "actual": true,
            "characteristic": [{"code": {"coding": [{"code": "at"}]}, "valueReference": to("Organization/clinic"), "exclude": false}]}),
        json!({"resourceType": "Location", "id": "boston", "position": {"latitude": 42.36, "longitude": -71.06}}),
        json!({"resourceType": "List", "id": "list", "status": "current", "mode": "working", "entry": [{"item": to("Patient/bo")}]}),
    ]
}

const CASES: &[(&str, &str)] = &[
    ("Patient?name=nun", "ana"),
    ("Patient?name=MARÍ", "ana"),
    ("Patient?family=unez", ""),
    ("Patient?family:contains=unez", "ana"),
    ("Patient?family:contains=xend", "bo"),
    ("Patient?family:exact=Núñez", "ana"),
    ("Patient?family:exact=Nunez", ""),
    ("Patient?address=st.", "bo"),
    ("Patient?gender=http://hl7.org/fhir/administrative-gender|female", "ana"),
    ("Patient?gender=urn:other|female", ""),
    ("Patient?gender:not=male", "ana cy"),
    ("Patient?gender:missing=true", "cy"),
    ("Patient?gender:missing=false", "ana bo"),
    ("Patient?active=true", "ana"),
    ("Patient?deceased=true", "bo"),
    ("Patient?deceased=false", "ana cy"),
    ("Patient?phone=555", "ana"),
    ("Patient?email=555", ""),
    ("Patient?_tag=urn:t|vip", "ana"),
    ("Patient?_id:not=ana,cy", "bo"),
    ("Patient?identifier:of-type=urn:types|MR|7", "ana"),
    ("Patient?identifier:of-type=urn:types|SS|7", ""),
    ("Patient?birthdate=1980", "ana bo"),
    ("Patient?birthdate=1980-05", "ana"),
    ("Patient?birthdate=ne1980-05", "bo"),
    ("Patient?birthdate=gt1980-05-17", "bo"),
    ("Patient?birthdate=le1980-05-17", "ana bo"),
    ("Patient?birthdate=sa1980-04", "ana"),
    ("Patient?birthdate=eb1980-06", "ana"),
    ("Patient?birthdate=ap1982", "ana bo"),
    ("Patient?_lastUpdated=gt2020&gender=male", "bo"),
    ("Patient?_lastUpdated=lt2020", ""),
    ("Patient?_text=keen swimmer", "ana"),
    ("Patient?_text=xhtml", ""),
    ("Patient?_content=paul", "bo"),
    ("Patient?_list=list", "bo"),
    ("Observation?date=2024-03-02", "1"),
    ("Observation?date=2024-03-02T05:30:00+01:00", "1"),
    ("Observation?date=ge2030", "2"),
    ("Observation?date=ge2024-01-01&date=lt2024-02-15", "2"),
    ("Observation?value-quantity=140.0", "1"),
    ("Observation?value-quantity=140", "1"),
    ("Observation?value-quantity=1.40e2", "1"),
    ("Observation?value-quantity=140.1", ""),
    ("Observation?value-quantity=5.4", "2"),
    ("Observation?value-quantity=5.3", ""),
    ("Observation?value-quantity=ne5", "1"),
    ("Observation?value-quantity=gt140", ""),
    ("Observation?value-quantity=ge140", "1"),
    ("Observation?value-quantity=ap130", "1"),
    ("Observation?value-quantity=gt-1|http://unitsofmeasure.org|g", "2"),
    ("Observation?value-quantity=gt0||mg unit", "1"),
    ("RiskAssessment?probability=0.83", "risk"),
    ("RiskAssessment?probability=lt0.825", ""),
    ("Observation?component-code-value-quantity=high$gt140", "3"),
    ("Observation?component-code-value-quantity=low$gt140", ""),
    ("Observation?code-value-quantity=http://loinc.org|a$140,b$9", "1"),
    ("Observation?code:text=test of b", "2"),
    ("Observation?code:in=http://example.org/sets/ac", "1 3"),
    ("Observation?code:not-in=ValueSet/set", "2"),
    ("Observation?code:below=http://loinc.org|panel", "1 2"),
    ("Observation?code:above=http://loinc.org|a", "1"),
    ("Observation?status=final&code=a,c", "1"),
    ("Observation?subject=ana", "1"),
    ("Observation?subject:Group=ana", ""),
    ("Observation?subject=https://other.example/fhir/Patient/far", "3"),
    ("Observation?subject=https://other.example/fhir/Patient/ana", ""),
    ("Observation?performer:identifier=urn:npi|9", "2"),
    ("Observation?patient.gender=female", "1"),
    ("Observation?subject.name=ana", "1"),
    ("Observation?subject:Patient.organization.name=lake", "1"),
    ("Patient?_has:Observation:patient:code=b", "bo"),
    ("Organization?_has:Patient:organization:_has:Observation:subject:value-quantity=gt100", "clinic"),
    ("QuestionnaireResponse?questionnaire=urn:form", "answers"),
    ("QuestionnaireResponse?questionnaire=urn:form|2", ""),
    ("QuestionnaireResponse?questionnaire.title=intake", "answers"),
    ("ValueSet?url:below=http://example.org/sets", "set"),
    ("ValueSet?url:below=http://example.org/se", ""),
    ("ValueSet?url:above=http://example.org/sets/ac/1", "set"),
    ("Condition?asserted-date=2019", "asserted"),
    ("Condition?asserted-date=2018", ""),
    ("Group?characteristic-value-reference=at$Organization/clinic", "panel"),
    ("Group?characteristic-value-reference=at$Organization/other", ""),
    ("Location?near=42.37|-71.11|5|km", "boston"),
    ("Location?near=42.37|-71.11|2|[mi_i]", ""),
    ("Patient?_sort=-gender", "bo ana cy"),
    ("Patient?_sort=birthdate,-_id", "bo ana cy"),
    ("Observation?_sort=status,-value-quantity", "3 1 2"),
    ("Observation?_sort=-date", "1 2 3"),
];

fn check(crowd: usize) {
    let (server, folder, resources) = (Server::serve(&[]), Folder::new(), resources());
    let copied = resources.iter().filter(|it| it["resourceType"] == "Patient" || it["resourceType"] == "Observation");
    let copies = copied.flat_map(|it| {
        (0..crowd).map(|at| with(it.clone(), json!({"id": format!("{}.{at}", it["id"].as_str().unwrap())})))
    });
    let lines: String = resources.iter().cloned().chain(copies).map(|it| format!("{it}\n")).collect();
    let output = server.load(&[&folder.write("all.ndjson", lines)]);
    assert_eq!(output.status, Some(0), "{output:?}");
    for (query, expected) in CASES {
        let (mut next, mut found) = (Some(server.url(&format!("/fhir/{query}&_count=1000&_elements=id"))), Vec::new());
        while let Some(url) = next {
            let page = payerd_tests::send("GET", &url, &[], "").expect(200).json;
            let entries = page["entry"].as_array().into_iter().flatten();
            found.extend(entries.map(|it| it["resource"]["id"].as_str().unwrap().to_owned()));
            next = page["link"][1]["url"].as_str().map(str::to_owned);
        }
        found.retain(|it| !it.contains('.'));
        assert_eq!(found.join(" "), *expected, "{query}");
    }
}

#[test]
fn among_few() {
    check(0);
}

#[test]
fn among_many() {
    check(1_501);
}
