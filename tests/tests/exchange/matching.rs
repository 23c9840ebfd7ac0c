//! `$member-match` and `$bulk-member-match`.

use payerd_tests::{Folder, Server, Value, json};

use crate::support::*;

#[test]
fn a_match_gives_the_member_and_keeps_the_consent_once() {
    let server = Server::demo(&[]);
    let answer = server.post(MATCH, &asking(["DELGADO", "rosa", ROSA[2], "dhp-100001"], "sensitive")).expect(200).json;
    let [number, id] = [0, 1].map(|it| &answer["parameter"][it]);
    assert_eq!(
        (&number["name"], &number["valueIdentifier"]["value"]),
        (&json!("MemberIdentifier"), &json!("DHP100001"))
    );
    assert_eq!(number["valueIdentifier"]["type"]["coding"][0]["code"], "UMB");
    assert_eq!(id["valueReference"]["reference"], "Patient/member-1");
    server.post(MATCH, &asking(ROSA, "sensitive")).expect(200);
    let kept = server.get("/fhir/Consent?patient=member-1").expect(200).json;
    let consent = &kept["entry"][0]["resource"];
    assert_eq!((&kept["total"], &consent["meta"]["versionId"]), (&json!(1), &json!("1")));
    assert_eq!(consent["performer"][0]["reference"], "Patient/member-1");

    server.post(MATCH, &parameters(parts(WALTER, None))).expect(200);
    assert_eq!(server.found("Consent?patient=member-2"), "");
}

#[test]
fn no_match_and_several_get_the_same_answer() {
    let server = Server::demo(&[]);
    server.store(&patient("double", WALTER));
    let coverage = server.get("/fhir/Coverage/coverage-2").expect(200).json;
    server.store(&with(coverage, json!({"id": "double", "beneficiary": {"reference": "Patient/double"}})));
    let people = [
        WALTER,
        ["Delgado", "Rosa", "1961-03-15", ROSA[3]],
        ["Delgado", "Rosa", ROSA[2], PRIYA[3]],
        ["Else", "Some", "2000-01-01", "X1"],
    ];
    let answers =
        people.map(|it| server.post(MATCH, &asking(it, "sensitive")).expect_refusal(422, "no single member").text);
    assert!(answers.iter().all(|it| *it == answers[0]), "{answers:?}");
    assert_eq!(server.found("Consent?"), "");
}

#[test]
fn a_consent_that_cannot_be_honoured_is_refused_whether_or_not_there_is_a_member() {
    let server = Server::serve(&[]);
    server.load(&[&payerd_tests::repository().join("examples/demo").to_string_lossy()]);
    let changed = |pointer: &str, name: &str, value: Value| {
        let mut consent = opt_in("new", "sensitive", NEW_PAYER);
        consent.pointer_mut(pointer).unwrap()[name] = value;
        consent
    };
    for (consent, words) in [
        (opt_in("new", "regular", NEW_PAYER), "cannot set sensitive data apart"),
        (opt_in("new", "other", NEW_PAYER), "neither of HRex"),
        (opt_in("someone", "sensitive", NEW_PAYER), "local reference to MemberPatient"),
        (changed("/provision/period", "end", json!(day(-1))), "include today"),
        (changed("/provision/period", "start", json!(day(2))), "include today"),
        (changed("", "status", json!("inactive")), "must be active"),
        (changed("/provision", "dataPeriod", json!({"start": "2024"})), "limited by nothing"),
        (changed("/provision/actor/1", "role", concept("v3-ParticipationType", "CST")), "names no recipient"),
    ] {
        let [member, stranger] = [ROSA, ["Else", "Some", "2000-01-01", "X1"]].map(|it| {
            server.post(MATCH, &parameters(parts(it, Some(consent.clone())))).expect_refusal(422, words).text
        });
        assert_eq!(member, stranger);
    }
    assert_eq!(server.found("Consent?"), "");
}

#[test]
fn a_request_that_cannot_be_read_says_where() {
    let server = Server::demo(&[]);
    let only_patient = json!([parts(ROSA, None)[0]]);
    server.post(MATCH, &parameters(only_patient)).expect_refusal(400, "CoverageToMatch is required");
    server.post(MATCH, &patient("new", ROSA)).expect_refusal(400, "Parameters");
    server
        .post(MATCH, &asking(["Delgado", "Rosa", "14/03/1961", ROSA[3]], "sensitive"))
        .expect_refusal(400, "birthDate");
    let mut many = asking(ROSA, "sensitive");
    many["parameter"][1]["resource"]["identifier"] =
        (0..11).map(|it| json!({"value": format!("DHP10000{it}")})).collect();
    server.post(MATCH, &many).expect_refusal(413, "10 identifiers");
    let mut bulk = asking_all(&[ROSA, WALTER].map(|it| (it, opt_in("new", "sensitive", NEW_PAYER))));
    bulk["parameter"][1]["part"] = parts(WALTER, None);
    server.post(BULK_MATCH, &bulk).expect_refusal(400, "MemberBundle 2: Consent is required");
}

#[test]
fn guessing_is_stopped_for_that_caller_and_that_person() {
    let plan = Plan::new();
    let (payer, other) = (plan.party("new", "--payer", NEW_PAYER), plan.party("other", "--payer", "1230000002"));
    let ask = |caller: &As<'_>, person| caller.send("POST", MATCH, &parameters(parts(person, None))).status;
    // The same wrong card again is no new guess, and another spelling is no new person.
    let tries = [("Delgado", "A"), ("Delgado", "A"), ("DEL GADO", "B"), ("Delgado-Smith", "C"), ("delgado", "D")];
    assert_eq!(tries.map(|(family, card)| ask(&payer, [family, "Rosa", ROSA[2], card])), [422; 5]);
    assert_eq!(ask(&payer, ROSA), 200);
    assert_eq!(ask(&payer, ["Delgado", "R", ROSA[2], "E"]), 422);
    assert_eq!([ask(&payer, ROSA), ask(&payer, WALTER), ask(&other, ROSA)], [429, 200, 200]);

    let bulk = asking_all(&[(ROSA, opt_in("new", "sensitive", NEW_PAYER))]);
    let files = Files::of(payer.send("POST", BULK_MATCH, &bulk), &payer.1);
    assert_eq!(
        (&files.group("MatchedMembers")["quantity"], &files.group("NonMatchedMembers")["quantity"]),
        (&json!(0), &json!(1))
    );
}

#[test]
fn a_bulk_match_sorts_its_members_into_three_groups() {
    let folder = Folder::new();
    let server = Server::demo(&["--config", &folder.write("payerd.toml", LABELLED)]);
    let sound = opt_in("new", "regular", NEW_PAYER);
    let request = asking_all(&[
        (ROSA, sound.clone()),
        (["Else", "Some", "2000-01-01", "X1"], sound.clone()),
        (WALTER, with(sound.clone(), json!({"status": "inactive"}))),
        (PRIYA, opt_in("new", "regular", "1230000002")),
        (["Whitlock", "Hana", "1998-09-09", "DHP100005"], opt_in("someone", "regular", NEW_PAYER)),
    ]);
    let files = Files::of(server.post(BULK_MATCH, &request), "");
    let families = |name: &str| {
        let group = files.group(name);
        let submitted = list(&group["member"]).iter().map(|it| {
            let id = &it["entity"]["extension"][0]["valueReference"]["reference"].as_str().unwrap()[1..];
            list(&group["contained"]).iter().find(|it| it["id"] == id).unwrap()["name"][0]["family"].as_str().unwrap()
        });
        format!("{}: {}", group["code"]["coding"][0]["code"].as_str().unwrap(), Vec::from_iter(submitted).join(" "))
    };
    assert_eq!(
        ["MatchedMembers", "NonMatchedMembers", "ConsentConstrainedMembers"].map(families),
        ["match: Delgado", "nomatch: Else", "consentconstraint: Okafor Raman Whitlock"]
    );
    assert!(!files.group("ConsentConstrainedMembers").to_string().contains("Patient/"));
    let id = files.group("MatchedMembers")["id"].as_str().unwrap().to_owned();
    let stored = server.get(&format!("/fhir/Group/{id}")).expect(200).json;
    assert_eq!(stored["member"][0]["entity"]["reference"], "Patient/member-1");
    let code = concept(&format!("{PDEX}/CodeSystem/PdexMultiMemberMatchResultCS"), "match");
    let expected =
        json!([{"code": code, "valueReference": by_npi(NEW_PAYER), "exclude": false, "period": {"start": day(0)}}]);
    assert_eq!(stored["characteristic"], expected);
    assert_eq!(server.found("Group?characteristic=match"), id);
}

#[test]
fn a_withdrawal_stands_until_a_consent_is_given_after_it() {
    let plan = Plan::new();
    let (payer, member) = (plan.party("new", "--payer", NEW_PAYER), plan.member("member-1"));
    let ask = |given: Value| {
        let consent = with(opt_in("new", "sensitive", NEW_PAYER), json!({"dateTime": given}));
        payer.send("POST", MATCH, &parameters(parts(ROSA, Some(consent)))).status
    };
    let denial = json!({"id": "no", "provision": with(opt_in("member-1", "sensitive", NEW_PAYER)["provision"].clone(), json!({"type": "deny"}))});
    let withdrawals: [&dyn Fn(Value) -> u16; 3] = [
        &|kept| member.put(&with(kept, json!({"status": "inactive"}))).status,
        &|kept| member.send("DELETE", &format!("/fhir/Consent/{}", kept["id"].as_str().unwrap()), &Value::Null).status,
        &|_| member.put(&with(opt_in("member-1", "sensitive", NEW_PAYER), denial.clone())).status,
    ];
    for withdraw in withdrawals {
        std::thread::sleep(std::time::Duration::from_millis(5));
        let given = json!(jiff::Timestamp::now().strftime("%Y-%m-%dT%H:%M:%S%.3fZ").to_string());
        assert_eq!((ask(given.clone()), payer.get("/fhir/Patient/member-1").status), (200, 200));
        assert!(withdraw(member.find("/fhir/Consent").remove(0)) < 300);
        assert_eq!([ask(given), ask(Value::Null), payer.get("/fhir/Patient/member-1").status], [422, 422, 403]);
    }
    let for_another = parameters(parts(WALTER, Some(opt_in("new", "sensitive", "1230000002"))));
    payer.send("POST", MATCH, &for_another).expect_refusal(422, "not the payer that this client is registered for");
}

#[test]
fn pdexs_own_scopes_stand_for_what_a_client_of_that_role_has_registered() {
    let plan = Plan::new();
    let scope = "system.Group.u?code=http://hl7.org/fhir/us/davinci-pdex/CodeSystem/PdexMultiMemberMatchResultCS|match";
    plan.register("new", &["--payer", NEW_PAYER, "--scope", scope]);
    for scope in [
        scope,
        &scope.replacen('.', "/", 1),
        "http://hl7.org/fhir/us/davinci-pdex/OperationDefinition/bulk-member-match",
    ] {
        plan.token("new", scope).send("POST", MATCH, &asking(ROSA, "sensitive")).expect(200);
    }
    plan.register("clinic", &["--provider", CLINIC]);
    plan.register("reader", &["--scope", "system/*.rs"]);
    for client in ["clinic", "reader"] {
        plan.ask(&plan.key.sign(&plan.claims(client, TOKEN_PATH)), scope).expect(400);
        plan.token(client, "system/*.rs").send("POST", MATCH, &asking(ROSA, "sensitive")).expect(403);
    }
    plan.token("clinic", "system/Group.u?code=x|pdexprovidergroup").get("/fhir/Group").expect(200);
    let keys = plan.folder.write("keys.json", plan.key.set().to_string());
    let refused = plan.client_command(&["add", "bad", "--jwks", &keys, "--payer", "12345"]);
    assert!(refused.status == Some(2) && refused.stderr.contains("neither an NPI"), "{refused:?}");
}
