//! The plan computes a contract's reports, and a provider reads only its own.

use payerd_tests::Value;

use crate::support::*;

#[test]
fn a_provider_reads_both_kinds_of_its_own_reports_and_computes_none() {
    const PATH: &str = "/fhir/Measure/$contract-report";
    let (plan, request) = (Plan::new(), sample("contract-report"));
    plan.partner("reader", "system/*.rs").send("POST", PATH, &request).expect(403);
    let made = plan.staff().send("POST", PATH, &request).expect(200).json;
    for (id, npi, count, status) in [("cedar", "9990000157", 2, 200), ("summit", "9990000017", 0, 403)] {
        plan.register(id, &["--scope", "system/*.rs", "--provider", npi]);
        let provider = plan.token(id, "system/*.rs");
        assert_eq!(provider.find("/fhir/MeasureReport?category=vbp").len(), count);
        for at in 0..2 {
            let report = made["entry"][at]["resource"]["id"].as_str().unwrap();
            provider.get(&format!("/fhir/MeasureReport/{report}")).expect(status);
        }
        provider.send("POST", "/fhir/Measure/cedar-contract/$contract-report", &Value::Null).expect(403);
    }
}
