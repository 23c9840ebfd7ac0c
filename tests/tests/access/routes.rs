//! Every route that the binary lists is tried by callers who do not belong.

use payerd_tests::{Value, json, run};

use crate::support::*;

/// A route that is not here must refuse a caller with no token.
const PUBLIC: [&str; 5] = [
    "GET /healthz",
    "GET /readyz",
    "GET /fhir/metadata",
    "GET /fhir/.well-known/smart-configuration",
    "POST /fhir/auth/token",
];
/// These answer a member who looks for another's data as if there were none.
const SEARCHES: [&str; 2] = ["GET /fhir/{type}", "POST /fhir/{type}/_search"];
/// Routes on these types hold no member's data, and are open to a member.
const TERMINOLOGY: [&str; 3] = ["ValueSet", "CodeSystem", "ConceptMap"];
/// These tell only what a measure needs, and are open to a member as well.
const DEFINITIONS: [&str; 2] = ["$data-requirements", "$query-info"];
/// These keep a submission to whichever types the token may write, so any scope to write is enough for them.
const ANY_TYPE: [&str; 2] = ["POST /fhir/$bulk-submit", "POST /fhir/$bulk-submit-status"];
const VICTIM: &str = "member-2";

/// A request on the route that is about the victim's resource: its path and its body.
fn aimed(method: &str, pattern: &str, resource: &Value, job: &str, submission: &Value) -> (String, Value) {
    let [of, id] = ["resourceType", "id"].map(|it| resource[it].as_str().unwrap());
    let parts: Vec<&str> = pattern.split('/').collect();
    let filled = parts.windows(2).map(|pair| match (pair[0], pair[1]) {
        (_, "{type}") => of,
        ("{type}", "{id}") => id,
        ("Patient", "{id}") | (_, "{member}") => VICTIM,
        ("Measure", "{id}") => "bowel-screening",
        ("cds-services", "{id}") => "order-sign",
        (_, "{id}") => "any",
        (_, "{version}") => "1",
        (_, "{job}") => job,
        (_, "{file}") => "summary.ndjson",
        (_, other) if other.starts_with('{') => panic!("this test needs a value for {other} in {pattern}"),
        (_, literal) => literal,
    });
    let path: String = filled.flat_map(|it| ["/", it]).collect();
    let measured = format!("subject=Patient/{VICTIM}&periodStart=2025-01-01&periodEnd=2025-12-31");
    match (method, *parts.last().unwrap()) {
        (_, "$evaluate") => (format!("{path}?{measured}&measureId=bowel-screening"), Value::Null),
        (_, "$evaluate-measure" | "$collect-data" | "$explain" | "$clause-coverage") => {
            (format!("{path}?{measured}&measure=bowel-screening"), Value::Null)
        }
        (_, "$export") => (format!("{path}?_type=Patient"), Value::Null),
        (_, "$import") => {
            let inputs = [json!({"name": "_type", "valueString": "Patient"})];
            let export = submission["parameter"].as_array().unwrap().iter().filter(|it| it["name"] == "exportUrl");
            (path, json!({"resourceType": "Parameters", "parameter": Vec::from_iter(export.chain(&inputs))}))
        }
        (_, "$report" | "$ra.evaluate-measure") => (format!("{path}?{measured}"), Value::Null),
        (_, "$docref") => (format!("{path}?patient={VICTIM}"), Value::Null),
        (_, "$everything") => (path, Value::Null),
        (_, "$care-gaps") => (format!("{path}?{measured}&status=open-gap"), Value::Null),
        (_, "$bulk-submit-data") => (path, submission.clone()),
        ("POST", "fhir") => (path, bundle("transaction", &[("GET", &format!("{of}/{id}"), Value::Null)])),
        ("GET" | "DELETE", "{type}") | (_, "_search") => (format!("{path}?_id={id}"), Value::Null),
        ("PUT" | "PATCH", "{type}") => (format!("{path}?_id={id}"), resource.clone()),
        ("GET" | "DELETE", _) => (path, Value::Null),
        _ => (path, resource.clone()),
    }
}

#[test]
fn every_route_refuses_no_token_too_narrow_a_scope_and_another_patient() {
    let (plan, export) = (Plan::new(), export());
    plan.register("all", &["--scope", "system/*.cruds", "--cds-issuer", "urn:ehr", "--allow-host", &export.host()]);
    let (all, submission) = (plan.token("all", "system/*.cruds"), submission(&export));
    // The same client, so that the job is its own and only the scope stands in the way.
    let (narrow, other) = (plan.token("all", "system/Basic.cruds"), plan.member("member-1"));
    let reader = plan.token("all", "system/*.rs");
    let accepted = all.send("POST", "/fhir/Measure/$bulk-submit-data", &submission).expect(202);
    let job = accepted.header("content-location").rsplit('/').next().unwrap();
    all.put(&observation("private", VICTIM)).expect(201);
    let resources = [observation("private", VICTIM), all.get(&format!("/fhir/Patient/{VICTIM}")).expect(200).json];

    let listed = run(&["routes"]).stdout;
    // The console has a walk of its own, and the metrics a token of their own.
    let routes = listed
        .lines()
        .filter(|it| !it.contains("\t/console") && !it.contains("\t/metrics"))
        .map(|it| it.split('\t').take(2).collect::<Vec<_>>());
    let (public, mut routes): (Vec<_>, Vec<_>) = routes.partition(|it| PUBLIC.contains(&it.join(" ").as_str()));
    assert!(public.len() == PUBLIC.len() && routes.len() > 30, "{listed}");
    routes.sort_by_key(|it| it[0] == "DELETE");
    let mut requests = Vec::new();
    for route in &routes {
        let (name, method, pattern) = (route.join(" "), route[0], route[1]);
        let is_hook = pattern.starts_with("/cds-services");
        for resource in &resources[..if pattern.contains("{type}") { 2 } else { 1 }] {
            let (path, body) = aimed(method, pattern, resource, job, &submission);
            let anonymous = plan.server.send(method, &path, &[], "");
            assert_eq!((anonymous.status, anonymous.header("www-authenticate")), (401, "Bearer"), "{name}");
            let refusal = if is_hook { 401 } else { 403 };
            let narrow = if ANY_TYPE.contains(&name.as_str()) { &reader } else { &narrow };
            assert_eq!(narrow.send(method, &path, &body).status, refusal, "{name} with a narrow scope");
            let answer = other.send(method, &path, &body);
            if SEARCHES.contains(&name.as_str()) {
                assert_eq!((answer.status, &answer.json["total"]), (200, &json!(0)), "{name}: {}", answer.text);
            } else if !TERMINOLOGY.iter().any(|it| pattern.starts_with(&format!("/fhir/{it}/")))
                && !DEFINITIONS.iter().any(|it| pattern.ends_with(it))
            {
                assert_eq!(answer.status, refusal, "{name} as another patient: {}", answer.text);
            }
            requests.push((method, path, body, is_hook));
        }
    }

    // The same requests are let in for a caller who does belong.
    for (method, path, body, is_hook) in requests {
        let token = if is_hook { plan.key.sign(&plan.claims("urn:ehr", &path)) } else { all.1.clone() };
        let answer = As(&plan, token).send(method, &path, &body);
        assert!(![401, 403, 500].contains(&answer.status), "{method} {path}: {}", answer.text);
    }
}
