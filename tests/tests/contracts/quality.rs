//! The quality reports.

use payerd_tests::{Server, Value, json};

use crate::support::*;

/// The stars, then each threshold's type and gap.
fn rating(report: &Value) -> String {
    let thresholds = extensions(report, "threshold").into_iter().map(|it| &it["extension"]);
    let gaps = String::from_iter(
        thresholds.map(|it| format!(" {}:{}", name(&it[1]["valueCodeableConcept"]), it[2]["valueDecimal"])),
    );
    format!("{}{gaps}", stars(report))
}

fn stars(holder: &Value) -> String {
    extensions(holder, "score").first().map_or("none".to_owned(), |it| it["valueDecimal"].to_string())
}

fn component(url: &str, status: &str, weight: Value) -> Value {
    let status = concept(&format!("{GUIDE}/CodeSystem/measure-contractual-status"), status);
    json!({"type": "composed-of", "resource": url,
        "extension": [{"url": format!("{GUIDE}/StructureDefinition/contractual-status"), "valueCodeableConcept": status}, weight]})
}

#[test]
fn a_quality_report_has_stars_gaps_calculated_populations_and_the_contract_s_strata() {
    let server = Server::demo(&[]);
    let report = &reports(ask(&server, "cedar-contract", "", "hedis-90-percentile,66.67%,bowel-screening"))[1];
    assert_eq!(rating(report), "3 star-1:0 star-2:0 star-3:0 star-4:1 star-5:1 hedis-90-percentile:1");
    let counts = |it: &Value| {
        Vec::from_iter(list(&it["population"]).iter().map(|it| format!("{} {}", name(&it["code"]), it["count"])))
    };
    let group = &report["group"][0];
    assert_eq!(
        counts(group)[1..],
        [
            "denominator 4",
            "denominator-exclusion 1",
            "numerator 2",
            "calculated-denominator 3",
            "calculated-numerator 2"
        ]
    );
    assert_eq!(strata(group), ["Cedar Clinic North=0.5", "Cedar Clinic South=1"]);
    let each = list(&group["stratifier"][0]["stratum"]).iter().map(|it| format!("{}, {}", counts(it)[4], stars(it)));
    assert_eq!(Vec::from_iter(each), ["calculated-denominator 2, 2", "calculated-denominator 1, 5"]);

    let made = reports(ask(&server, "cedar-contract", "", "revenue,45900\nminimum-denominator,4"));
    assert!(rating(&made[1]).starts_with("none star-1:null"));
    check(&made[0], "variance-cost=$3565.00 weighted-avg-star=none earnings-ssl=none");
    let made = reports(ask(&server, "cedar-contract", "", "revenue,45900\nstar-3,67%,Bowel cancer screening"));
    check(&made[0], "weighted-avg-star=2 earnings-ssl=$0.00");
}

#[test]
fn both_versions_of_a_contract_weigh_an_inverse_measure_and_name_one_that_is_missing() {
    let server = Server::demo(&[]);
    let mut inverse = server.get("/fhir/Measure/bowel-screening").json;
    (inverse["id"], inverse["name"], inverse["url"]) =
        (json!("inverse"), json!("Inverse"), json!("https://plan.example/Measure/inverse"));
    inverse["improvementNotation"]["coding"][0]["code"] = json!("decrease");
    server.store(&inverse);
    let mut broken = inverse.clone();
    (broken["id"], broken["name"]) = (json!("broken"), json!("Broken"));
    (broken["url"], broken["library"]) = (json!("https://plan.example/Measure/broken"), json!(["urn:absent"]));
    server.store(&broken);
    let rows = "star-1,70%,inverse\nstar-2,50%,inverse\nstar-5,10%,inverse";
    let cqfm = "http://hl7.org/fhir/us/cqfmeasures/StructureDefinition/cqfm-weight";
    for (version, weight) in [("1.0.0", cqfm), ("1.1.0", &format!("{GUIDE}/StructureDefinition/weight"))] {
        let (mut both, weight) = (contract("both"), json!({"url": weight, "valueDecimal": 3}));
        both["meta"]["profile"][0] = json!(format!("{GUIDE}/StructureDefinition/vbp-measure|{version}"));
        if version == "1.0.0" {
            both["scoring"] = concept("http://terminology.hl7.org/CodeSystem/measure-scoring", "composite");
        }
        let mut add = |url: &str, status: &str| {
            both["relatedArtifact"].as_array_mut().unwrap().push(component(url, status, weight.clone()));
            server.store(&both);
        };
        add("https://plan.example/Measure/inverse", "contractual");
        add("https://plan.example/Measure/unloaded", "reporting-only");
        add("https://plan.example/Measure/broken", "reporting-only");
        let made = reports(ask(&server, "both", "", rows));
        assert_eq!((made.len(), &*rating(&made[2])), (3, "1 star-1:0 star-2:1 star-5:2"));
        check(&made[0], "weighted-avg-star=1.5");
        assert!(notes(&made[0]).contains("the quality report of https://plan.example/Measure/unloaded is left out"));
        add("https://plan.example/Measure/owed", "contractual");
        let made = reports(ask(&server, "both", "", rows));
        assert!(
            notes(&made[0])
                .contains("weighted-avg-star is left out: it lacks the measure https://plan.example/Measure/owed")
        );
    }
}
