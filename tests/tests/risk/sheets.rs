//! `payerd risk load`.

use payerd_tests::{Folder, Output, Server, json, repository};

use crate::support::*;

const SUBJECT: &str = "Patient/member-2";

fn sample() -> String {
    std::fs::read_to_string(repository().join("examples/risk/gaps.csv")).unwrap()
}

fn load(server: &Server, content: &str) -> Output {
    command(server, &["load", &Folder::new().write("gaps.csv", content)])
}

#[test]
fn a_loaded_report_takes_the_place_of_a_computed_one() {
    let server = Server::demo(&[]);
    assert_eq!(gaps(&report(&server, SUBJECT)), "");
    assert_eq!(load(&server, &sample()).stderr, "Gaps: 2. Reports: 1, of which unchanged: 0\n");
    let first = report(&server, SUBJECT);
    assert_eq!(gaps(&first), "37 historic open-gap, 280 suspected pending");
    assert_eq!(extensions(&first["group"][1], "StatusDate")[0]["valueDate"], "2025-09-30");
    assert_eq!(server.found(&format!("MeasureReport?subject={SUBJECT}")), first["id"].as_str().unwrap());
    let respelt = sample()
        .replace(',', ";")
        .replace("12/31/2025", "2025-12-31")
        .replace("open-gap", "Open Gap")
        .replace(";37;", ";HCC 037;")
        .replace(";28;", ";28.0;")
        .replace(";280;", ";280.0;");
    assert!(load(&server, &format!("\u{feff}Gaps\n\n{respelt}")).stderr.ends_with("unchanged: 1\n"));

    // Evidence makes its gap pending. That and a remark outlast the plan's next word.
    server.put(&path(&first), &remarked(&first, 0, remark("assessed-present"))).expect(200);
    let seen = with(condition("seen", "E11.22"), json!({"subject": {"reference": SUBJECT}}));
    server.post("/fhir/Measure/$submit-data", &submission(&first, &[(seen, None)])).expect(200);
    assert_eq!(gaps(&report(&server, SUBJECT)), "37 historic pending, 280 suspected pending");
    load(&server, &sample().replace("open-gap", "closed-gap"));
    let last = report(&server, SUBJECT);
    assert_eq!(gaps(&last), "37 historic closed-gap, 280 suspected pending");
    assert_eq!(
        (evidence(&last, "cc-37"), extensions(&last["group"][0], "ccRemark").len()),
        (vec!["Condition/seen"], 1)
    );
}

#[test]
fn a_fault_names_its_cell_and_nothing_is_stored() {
    let server = Server::demo(&[]);
    for (from, to, words) in [
        ("member-2,280", "nobody,280", "row 3, column E (patientId): error: there is no Patient/nobody"),
        ("pending", "waiting", "row 3, column H (evidenceStatus): error: \"waiting\" is not one of open-gap"),
        ("historic", "net-new", "row 2, column H (evidenceStatus): error: a net-new category"),
        ("9/30/2025", "9/31/2025", "row 3, column I (evidenceStatusDate)"),
        (",280,", ",37,", "row 3, column F (ccCode): error: an earlier row says otherwise"),
        (",28,", ",21,", "row 2, column C (modelId): error: no Measure"),
        (",28,", ",,", "row 2, column D (modelVersion): error: several models"),
    ] {
        let output = load(&server, &sample().replace(from, to));
        assert!(output.status == Some(1) && output.stderr.contains(words), "{to}: {output:?}");
    }
    assert_eq!(server.found("MeasureReport?category=ra"), "");
}
