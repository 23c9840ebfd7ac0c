//! Requests that reach past the resource in their path: includes, chains, conditions, patches and `$everything`.

use payerd_tests::{Reply, Value, json};

use crate::support::*;

/// Two members' observations, which refer to each other and to one organization.
fn entangled() -> Plan {
    let plan = Plan::new();
    for (id, patient, other) in [("mine", "member-1", "theirs"), ("theirs", "member-2", "mine")] {
        let links = json!({
            "hasMember": [{"reference": format!("Observation/{other}")}],
            "performer": [{"reference": "Organization/demo-payer"}, {"reference": "Patient/member-1"}, {"reference": "Patient/member-2"}],
        });
        plan.staff().put(&with(observation(id, patient), links)).expect(201);
    }
    plan
}

fn ids(caller: &As<'_>, query: &str) -> String {
    let found = caller.find(&format!("/fhir/{query}"));
    let mut ids = Vec::from_iter(found.iter().map(|it| it["id"].as_str().unwrap()));
    ids.sort_unstable();
    ids.join(" ")
}

#[test]
fn includes_and_chains_stay_within_the_token() {
    let plan = entangled();
    let (member, staff) = (plan.member("member-1"), plan.staff());
    for (query, for_member, for_staff) in [
        ("Observation?_id=mine&_include=Observation:has-member", "mine", "mine theirs"),
        ("Observation?_id=mine&_include:iterate=Observation:has-member", "mine", "mine theirs"),
        ("Observation?_id=mine&_revinclude=Observation:has-member", "mine", "mine theirs"),
        ("Observation?_id=mine&_include=*", "demo-payer member-1 mine", "demo-payer member-1 member-2 mine theirs"),
        ("Organization?_id=demo-payer&_revinclude=Observation:performer", "demo-payer mine", "demo-payer mine theirs"),
        ("Observation?has-member:Observation._id=theirs", "", "mine"),
        ("Observation?_id=mine&performer:Patient._id=member-2", "", "mine"),
        ("Organization?_has:Observation:performer:_id=theirs", "", "demo-payer"),
        ("Observation?_id=mine,theirs&_elements=status", "mine", "mine theirs"),
    ] {
        assert_eq!([ids(&member, query), ids(&staff, query)], [for_member, for_staff], "{query}");
    }
    let lab = plan.partner("lab", "system/Observation.rs");
    assert_eq!(ids(&lab, "Observation?_id=mine&_include=*"), "mine theirs");
    for query in [
        "patient.gender=female",
        "_has:Provenance:target:_id=a",
        "_include=Observation:subject:Patient",
        "_revinclude=Provenance:target",
    ] {
        lab.get(&format!("/fhir/Observation?{query}")).expect_refusal(403, "no scope");
    }
}

#[test]
fn everything_is_what_the_token_covers() {
    let plan = entangled();
    let path = "Patient/member-1/$everything";
    let own = ids(&plan.member("member-1"), path);
    assert!(own == ids(&plan.staff(), path) && own.contains("coverage-1") && !own.contains("theirs"), "{own}");
    let lab = plan.partner("lab", "system/Patient.r system/Observation.s");
    assert_eq!(ids(&lab, path), "member-1 mine");
    lab.get(&format!("/fhir/{path}?_type=Coverage")).expect_refusal(403, "Coverage.s");
    plan.member("member-2").get(&format!("/fhir/{path}")).expect(403);
}

#[test]
fn a_condition_is_a_search_and_a_patch_is_a_read() {
    let plan = entangled();
    let send = |caller: &As<'_>, method: &str, path: &str, header: (&str, &str), body: &Value| -> Reply {
        plan.server.send(method, path, &[("authorization", &format!("Bearer {}", caller.1)), header], body.to_string())
    };
    let (member, writer, own) =
        (plan.member("member-1"), plan.partner("lab", "system/*.cud"), observation("new", "member-1"));
    let unless = ("if-none-exist", "_id=theirs");
    send(&writer, "POST", "/fhir/Observation", unless, &own).expect_refusal(403, "Observation.s");
    assert!(send(&member, "POST", "/fhir/Observation", unless, &own).expect(201).text.contains("about member-1"));
    writer.send("DELETE", "/fhir/Observation?_id=theirs", &Value::Null).expect_refusal(403, "Observation.s");

    let linked = with(own, json!({"hasMember": [{"reference": "Observation?_id=theirs"}]}));
    let transaction = bundle("transaction", &[("PUT", "Observation/new", linked)]);
    writer.send("POST", "/fhir", &transaction).expect_refusal(403, "Observation.s");
    member.send("POST", "/fhir", &transaction).expect_refusal(412, "matches no");
    plan.staff().send("POST", "/fhir", &transaction).expect(200);

    let moved = json!([{"op": "replace", "path": "/subject/reference", "value": "Patient/member-2"}]);
    let patch = |caller| {
        send(caller, "PATCH", "/fhir/Observation/mine", ("content-type", "application/json-patch+json"), &moved)
    };
    let staff = plan.staff();
    assert_eq!([&writer, &member, &staff].map(|it| patch(it).status), [403, 403, 200]);
    for method in ["PATCH", "DELETE"] {
        staff.send(method, "/fhir/AuditEvent?_id=any", &moved).expect_refusal(403, "AuditEvents");
    }
}
