//! What scopes let a caller do, and keeping a member to their own record.

use payerd_tests::{Value, json};

use crate::support::*;

const NONE: Value = Value::Null;

fn with_observations() -> Plan {
    let plan = Plan::new();
    for (id, patient) in [("mine", "member-1"), ("theirs", "member-2"), ("moved", "member-2")] {
        plan.staff().put(&observation(id, patient)).expect(201);
    }
    plan.staff().put(&observation("moved", "member-1")).expect(200);
    plan
}

#[test]
fn each_letter_of_a_scope_opens_only_its_own_interactions() {
    let plan = with_observations();
    let body = observation("mine", "member-1");
    for letter in "crusd".chars() {
        let caller = plan.user(json!({"scp": [format!("user/Observation.{letter}")]}));
        for (needed, method, path, body) in [
            ('c', "POST", "", &body),
            ('r', "GET", "/mine", &NONE),
            ('r', "GET", "/mine/_history", &NONE),
            ('r', "GET", "/mine/_history/1", &NONE),
            ('u', "PUT", "/mine", &body),
            ('s', "GET", "", &NONE),
            ('s', "GET", "/_history", &NONE),
            ('d', "DELETE", "/mine", &NONE),
        ] {
            let url = format!("Observation{path}");
            let alone = caller.send(method, &format!("/fhir/{url}"), body);
            let entry = caller.send("POST", "/fhir", &bundle("transaction", &[(method, &url, body.clone())]));
            for status in [alone.status, entry.status] {
                assert!(
                    if needed == letter { status < 300 } else { status == 403 },
                    "{letter} {method} {path} {status}"
                );
            }
        }
    }
}

#[test]
fn a_member_reads_their_own_record_and_the_directories() {
    let plan = with_observations();
    let member = plan.member("member-1");
    for path in ["Patient/member-1", "Observation/mine/_history", "Observation/moved", "Organization/demo-payer"] {
        member.get(&format!("/fhir/{path}")).expect(200);
    }
    let ids = |path| Vec::from_iter(member.find(path).iter().map(|it| it["id"].as_str().unwrap().to_owned()));
    assert_eq!(ids("/fhir/Observation?_id=mine,theirs,moved"), ["mine", "moved"]);
    assert_eq!(ids("/fhir/Patient"), ["member-1"]);
    assert_eq!(ids("/fhir/Coverage"), ["coverage-1"]);
    assert!(ids("/fhir/Coverage?patient=member-2").is_empty());
    for path in ["Observation/moved/_history", "Observation/moved/_history/1", "Group", "Binary/a", "AuditEvent"] {
        member.get(&format!("/fhir/{path}")).expect(403);
    }
    let [theirs, missing] = ["theirs", "missing"].map(|it| member.get(&format!("/fhir/Observation/{it}")).expect(403));
    assert_eq!(theirs.text, missing.text);
    plan.staff().send("DELETE", "/fhir/Observation/theirs", &NONE).expect(204);
    member.get("/fhir/Observation/theirs").expect(403);
}

#[test]
fn a_member_writes_only_within_their_own_record() {
    let plan = with_observations();
    let member = plan.member("member-1");
    member.send("POST", "/fhir/Observation", &observation("any", "member-1")).expect(201);
    member.put(&observation("new", "member-1")).expect(201);
    member.put(&observation("mine", "member-1")).expect(200);
    let actor = |it: &str| json!({"status": "accepted", "actor": {"reference": it}});
    let visit = |other| {
        let participants = [actor("Patient/member-1"), actor(other)];
        json!({"resourceType": "Appointment", "id": "visit", "status": "proposed", "participant": participants})
    };
    for refused in [
        observation("theirs", "member-1"),
        observation("mine", "member-2"),
        with(observation("mine", "member-1"), json!({"subject": null})),
        visit("Patient/member-2"),
        json!({"resourceType": "Patient", "id": "new"}),
        json!({"resourceType": "Organization", "id": "demo-payer", "name": "Mine"}),
    ] {
        member.put(&refused).expect(403);
    }
    member.put(&visit("Practitioner/a")).expect(201);
    member.send("POST", "/fhir/Patient", &json!({"resourceType": "Patient", "id": "member-1"})).expect(403);
    member.send("DELETE", "/fhir/Observation/mine", &NONE).expect(204);
    member.get("/fhir/Observation/mine").expect(410);
}

#[test]
fn a_forbidden_entry_fails_a_transaction_and_only_itself_in_a_batch() {
    let plan = with_observations();
    let member = plan.member("member-1");
    let entries = [
        ("PUT", "Observation/new", observation("new", "member-1")),
        ("DELETE", "Observation/theirs", NONE),
        ("GET", "Observation/theirs", NONE),
        ("GET", "Observation?patient=member-2", NONE),
    ];
    member.send("POST", "/fhir", &bundle("transaction", &entries)).expect_refusal(403, "Bundle.entry[1]");
    plan.staff().get("/fhir/Observation/new").expect(404);
    let answer = member.send("POST", "/fhir", &bundle("batch", &entries)).expect(200);
    let statuses =
        answer.json["entry"].as_array().unwrap().iter().map(|it| &it["response"]["status"].as_str().unwrap()[..3]);
    assert_eq!(Vec::from_iter(statuses), ["201", "403", "403", "200"]);
    assert!(!answer.text.contains("about member-2"));
    plan.staff().get("/fhir/Observation/theirs").expect(200);
}

#[test]
fn links_cannot_lead_a_member_s_write_out_of_the_record() {
    let plan = Plan::new();
    let caller = plan.user(json!({"scope": "patient/*.cruds user/Patient.cu", "patient": "member-1"}));
    let (own, patient) = (observation("new", "member-1"), |id| json!({"resourceType": "Patient", "id": id}));
    for (first, full_url, status) in [
        (("PUT", "Patient/member-2", patient("member-2")), "Patient/member-1", 403),
        (("POST", "Patient", patient("member-1")), "urn:uuid:0", 403),
        (("PUT", "Patient/member-1", patient("member-1")), "https://app.example/Patient/member-1", 200),
    ] {
        let mut sent = bundle("transaction", &[first, ("PUT", "Observation/new", own.clone())]);
        sent["entry"][0]["fullUrl"] = json!(full_url);
        caller.send("POST", "/fhir", &sent).expect(status);
    }
}

#[test]
fn the_claims_of_a_token_say_whose_record_it_opens() {
    let plan = Plan::new();
    for (claims, expected) in [
        (json!({"scope": "patient/*.read", "patient": "Patient/member-1"}), [200, 403]),
        (json!({"scope": "patient/*.read", "fhirUser": "https://plan.example/fhir/Patient/member-1"}), [200, 403]),
        (json!({"scope": "patient/*.read"}), [403, 403]),
        (json!({"scope": "user/*.read", "fhirUser": "Practitioner/a", "patient": "member-1"}), [200, 200]),
        (json!({"scope": "user/*.read", "fhirUser": "Patient/member-1"}), [200, 403]),
        (json!({"scope": "user/*.read", "fhirUser": "RelatedPerson/a", "patient": "member-2"}), [403, 200]),
        (json!({"scope": "user/*.read", "fhirUser": "RelatedPerson/a"}), [403, 403]),
        (json!({"scope": "patient/Patient.r user/Patient.c user/Claim.r", "patient": "member-1"}), [200, 403]),
        (json!({"scope": "system/*.read"}), [403, 403]),
        (json!({"scope": "user/Patient.rs?gender=female"}), [403, 403]),
    ] {
        let caller = plan.user(claims.clone());
        assert_eq!([1, 2].map(|it| caller.get(&format!("/fhir/Patient/member-{it}")).status), expected, "{claims}");
    }
}

#[test]
fn a_measure_needs_the_types_that_it_reads_for_its_subjects() {
    let plan = Plan::new();
    let path = "/fhir/Measure/bowel-screening/$evaluate?periodStart=2025-01-01&periodEnd=2025-12-31";
    let member = plan.member("member-1");
    member.get(&format!("{path}&subject=Patient/member-1")).expect(200);
    for subject in ["", "&subject=member-2", "&subject=Patient/nobody", "&subject=Group/any"] {
        member.get(&format!("{path}{subject}")).expect(403);
    }
    plan.partner("narrow", "system/MeasureReport.rs system/Patient.rs").get(path).expect_refusal(403, "no scope");
    plan.partner("quality", "system/*.rs").get(path).expect(200);
}

#[test]
fn of_two_members_who_race_for_one_id_only_one_gets_it() {
    let plan = Plan::new();
    let members = ["member-1", "member-2"].map(|it| (plan.member(it), it));
    for id in (0..20).map(|it| format!("raced-{it}")) {
        let mut statuses = std::thread::scope(|scope| {
            let id = &id;
            let threads = members
                .each_ref()
                .map(|(caller, patient)| scope.spawn(move || caller.put(&observation(id, patient)).status));
            threads.map(|it| it.join().unwrap())
        });
        statuses.sort_unstable();
        assert_eq!(statuses, [201, 403]);
    }
}
