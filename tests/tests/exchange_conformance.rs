//! Payer exchange against PDex's own CapabilityStatement and profiles.
#![cfg(feature = "conformance")]
#![allow(dead_code, reason = "the support is shared with other tests")]

#[path = "access/support.rs"]
mod access;
#[path = "exchange/authorizations.rs"]
mod authorizations;
#[path = "exchange/searches.rs"]
mod searches;
#[path = "exchange/support.rs"]
mod support;

use std::collections::BTreeSet;
use std::path::PathBuf;

use payerd_tests::{Folder, Output, Server, Value, json, payerd, unpacked};
use support::*;

const CARIN: &str = "http://hl7.org/fhir/us/carin-bb/StructureDefinition/C4BB-ExplanationOfBenefit";

fn package(name: &str) -> PathBuf {
    unpacked(&format!("fhir/packages/hl7.fhir.us.{name}.tgz")).join("package")
}

fn published(file: &str) -> Value {
    serde_json::from_slice(&std::fs::read(package("davinci-pdex-2.1.1-prerelease").join(file)).unwrap()).unwrap()
}

/// The errors that the official packages find, which must know the profile.
fn errors(profile: &str, resources: &[Value]) -> BTreeSet<String> {
    assert!(!resources.is_empty() && !resources.iter().any(Value::is_null), "nothing was given for {profile}");
    let (folder, mut command) = (Folder::new(), payerd());
    let lines = String::from_iter(resources.iter().map(|it| format!("{it}\n")));
    command.args(["validate", "--profile", profile, &folder.write("sent.ndjson", lines)]);
    let hrex =
        unpacked("fhir/sources/hl7.fhir.us.davinci-hrex-1.1.0.tar.xz").join("hl7.fhir.us.davinci-hrex-1.1.0/compiled");
    for name in ["davinci-pdex-2.1.1-prerelease", "davinci-pas-2.2.1", "core-7.0.0-cibuild", "carin-bb-2.0.0"] {
        command.arg("--package").arg(package(name));
    }
    let output = Output::from(command.arg("--package").arg(hrex).output().unwrap());
    let errors =
        BTreeSet::from_iter(output.stdout.lines().filter_map(|it| Some(it.split_once(" error: ")?.1.to_owned())));
    assert_eq!(output.status, Some(i32::from(!errors.is_empty())), "{output:?}");
    errors
}

#[track_caller]
fn check(profile: &str, resources: &[Value]) {
    let (guide, id) = profile.split_once('/').unwrap();
    let errors = errors(&format!("http://hl7.org/fhir/us/davinci-{guide}/StructureDefinition/{id}"), resources);
    assert!(errors.is_empty(), "{profile}: {errors:#?}");
}

#[test]
fn every_shall_and_should_of_the_capability_statement_is_served() {
    let (statement, server) = (published("CapabilityStatement-pdex-server.json"), Server::serve(&[]));
    let mut resources = list(&statement["rest"][0]["resource"]).to_vec();
    // The statement has no Device, and shows Device's combinations under DiagnosticReport.
    let report = resources.iter_mut().find(|it| it["type"] == "DiagnosticReport").unwrap();
    let patient = list(&report["searchParam"]).iter().find(|it| it["name"] == "patient").cloned();
    let device = with(report.clone(), json!({"type": "Device", "searchParam": [patient]}));
    report["extension"] = json!([]);
    resources.push(device);
    let count: usize = resources.iter().map(|it| searches::exercise(&server, it)).sum();
    // Those of the statement, and Device by patient.
    assert_eq!(count, 92 + 1);

    let ours = server.get("/fhir/metadata").json;
    for resource in &resources {
        let own = list(&ours["rest"][0]["resource"]).iter().find(|it| it["type"] == resource["type"]).unwrap();
        for (name, key) in [("operation", "definition"), ("interaction", "code")] {
            for wanted in list(&resource[name]) {
                assert!(list(&own[name]).iter().any(|it| it[key] == wanted[key]), "{}: {wanted}", resource["type"]);
            }
        }
    }
}

#[test]
fn what_is_sent_meets_the_guides_profiles() {
    let server = Server::demo(&[]);
    let one = server.post(MATCH, &asking(ROSA, "sensitive")).expect(200).json;
    check("hrex/hrex-parameters-member-match-out", &[one]);
    check("hrex/hrex-consent", &[server.get("/fhir/Consent?patient=member-1").json["entry"][0]["resource"].clone()]);

    let people = [(ROSA, "sensitive"), (WALTER, "other"), (["Else", "Some", "2000-01-01", "X1"], "sensitive")];
    let matched =
        Files::of(server.post(BULK_MATCH, &asking_all(&people.map(|it| (it.0, opt_in("new", it.1, NEW_PAYER))))), "");
    assert_eq!(list(&matched.all("Parameters")[0]["parameter"]).len(), 3);
    check("pdex/pdex-parameters-multi-member-match-bundle-out", matched.all("Parameters"));

    let id = authorizations::submitted(&server);
    server.post("/cds-services/order-sign", &sample("order-sign-criteria-met")).expect(200);
    let pended = authorizations::explanation(&server, &id);
    authorizations::deny(&server, &id);
    let files = exported(&server, matched.group("MatchedMembers")["id"].as_str().unwrap(), "");
    let mut all =
        Vec::from_iter(files.all("ExplanationOfBenefit").iter().filter(|it| it["use"] == "preauthorization").cloned());
    assert_eq!(all.len(), 2);
    all.push(pended);
    check("pdex/pdex-priorauthorization", &all);

    let supplied =
        server.get("/fhir/Patient?_id=member-1&_revinclude=Provenance:target").json["entry"][1]["resource"].clone();
    check("pdex/pdex-provenance", &[files.all("Provenance"), &[supplied]].concat());
    check("pdex/pdex-provider-consent", &[choice("no", "member-1", "deny")]);

    // The guide's own profile rests on one of the Member Attribution guide, which is not among the data.
    server.store(&attribution("list", by_npi(CLINIC), &["member-1"]));
    exported(&server, "list", "_typeFilter=Observation%3Fstatus=final");
    let mut list = server.get("/fhir/Group/list").json;
    list["meta"] = json!({"versionId": "2"});
    assert_eq!(
        (
            support::list(&list["member"][0]["extension"]).len(),
            errors("http://hl7.org/fhir/StructureDefinition/Group", &[list])
        ),
        (3, BTreeSet::new())
    );
}

/// The Basis profiles are of CARIN 2.1.0, which is not among the data. They are those of 2.0.0 less the amounts.
#[test]
fn a_paid_claim_lacks_nothing_of_carins_profile_but_amounts() {
    let server = Server::demo(&[]);
    server.store(&attribution("list", by_npi(CLINIC), &["member-2"]));
    let diagnosis = json!([{"sequence": 1, "type": [concept("ex-diagnosistype", "principal")], "diagnosisCodeableConcept": concept("http://hl7.org/fhir/sid/icd-10-cm", "M17.11")}]);
    let outpatient = concept("http://hl7.org/fhir/us/carin-bb/CodeSystem/C4BBInstitutionalClaimSubType", "outpatient");
    for (kind, changes) in [
        ("Professional-NonClinician", json!({"type": concept("claim-type", "professional")})),
        ("Outpatient-Institutional", json!({"subType": outpatient})),
    ] {
        let mut claim =
            with(with(sample("claim"), changes), json!({"diagnosis": diagnosis, "identifier": [{"value": kind}]}));
        claim["item"][0]["productOrService"] =
            concept("https://www.cms.gov/Medicare/Coding/HCPCSReleaseCodeSets", "L1832");
        claim["item"][0]["locationCodeableConcept"] =
            concept("https://www.cms.gov/Medicare/Coding/place-of-service-codes/Place_of_Service_Code_Set", "22");
        let id = server.post("/fhir/Claim/$adjudicate", &claim).expect(200).json["entry"][1]["resource"]["id"].clone();
        let mut sent =
            exported(&server, "list", "").all("ExplanationOfBenefit").iter().find(|it| it["id"] == id).unwrap().clone();
        assert_eq!(sent["meta"]["profile"], json!([format!("{CARIN}-{kind}-Basis")]));
        sent["meta"]["profile"] = json!([format!("{CARIN}-{kind}|2.0.0")]);
        // Of the two adjudications that are required, the other is an amount.
        let mut errors = errors(&format!("{CARIN}-{kind}"), &[sent]);
        errors.retain(|it| {
            !["total", "adjudicationamounttype", "item-or-header-adjudication", "adjudication is required at least 2"]
                .iter()
                .any(|word| it.contains(word))
        });
        assert!(errors.is_empty(), "{kind}: {errors:#?}");
    }
}

#[test]
fn the_guides_own_bulk_match_finds_its_members() {
    let folder = Folder::new();
    let server = Server::serve(&["--config", &folder.write("payerd.toml", LABELLED)]);
    let mut request = published("example/Parameters-payer-multi-member-match-in.json");
    let count = list(&request["parameter"]).len();
    for (at, bundle) in request["parameter"].as_array_mut().unwrap().iter_mut().enumerate() {
        for part in bundle["part"].as_array_mut().unwrap() {
            let own = json!({"id": format!("m{at}"), "meta": null, "text": null});
            match part["name"].as_str().unwrap() {
                "MemberPatient" => server.store(&with(part["resource"].clone(), own)),
                "CoverageToMatch" => server.store(&with(
                    with(part["resource"].clone(), own),
                    json!({"beneficiary": {"reference": format!("Patient/m{at}")}}),
                )),
                "Consent" => part["resource"]["provision"]["period"]["end"] = json!(day(1)),
                _ => {}
            }
        }
    }
    assert_eq!(Files::of(server.post(BULK_MATCH, &request), "").group("MatchedMembers")["quantity"], count);
}
