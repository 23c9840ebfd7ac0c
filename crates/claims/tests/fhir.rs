mod support;

use payerd_claims::{Basis, Claims, Options, Sex};
use payerd_pricing::{Place, Position};
use serde_json::{Value, json};
use support::{codes, read, read_with, reasons, used};

fn coded(code: &str) -> Value {
    json!({"coding": [{"code": code}]})
}

fn amount(category: &str, dollars: f64) -> Value {
    json!({"category": coded(category), "amount": {"value": dollars, "currency": "USD"}})
}

fn claim(id: &str, more: Value) -> Value {
    let mut claim = json!({
        "resourceType": "Claim", "id": id, "status": "active", "use": "claim", "patient": {"reference": "Patient/p"},
        "billablePeriod": {"start": "2025-01-01T23:30:00-05:00"}, "item": [{"net": {"value": 9}}],
    });
    more.as_object().unwrap().iter().for_each(|(name, value)| claim[name] = value.clone());
    claim
}

fn explanation(id: &str, of: &str, status: &str, eligible: f64) -> Value {
    let item = json!([{"net": {"value": 9}, "adjudication": [amount("eligible", eligible)]}]);
    claim(
        id,
        json!({"resourceType": "ExplanationOfBenefit", "status": status, "claim": {"reference": format!("Claim/{of}")}, "item": item}),
    )
}

fn prior(of: &str) -> Value {
    json!([{"claim": {"reference": format!("Claim/{of}")}, "relationship": coded("prior")}])
}

/// In the order given, and checked against the reverse.
fn read_all(resources: &[Value]) -> Claims {
    let lines = Vec::from_iter(resources.iter().map(|it| format!("{it}\n")));
    let [one, other] = [lines.concat(), lines.into_iter().rev().collect()].map(read);
    assert_eq!((used(&one), &one.providers), (used(&other), &other.providers));
    one
}

#[test]
fn a_claim_and_its_explanation_count_once() {
    let claims = read_all(&[claim("a", json!({})), explanation("e", "a", "active", 5.0), claim("b", json!({}))]);
    assert_eq!(
        (used(&claims), reasons(&claims)),
        (vec!["p a 2025-01-01 500".to_owned(), "p b 2025-01-01 900".to_owned()], vec!["explained"])
    );
    assert_eq!([Basis::Allowed, Basis::Billed].map(|it| claims.bases[it as usize]), [1, 1]);
    let strict = read_with(
        &[claim("b", json!({})).to_string().as_bytes()],
        Options { is_allowed_only: true, ..Options::default() },
    );
    assert_eq!(reasons(&strict.unwrap()), ["only-billed"]);
}

#[test]
fn voids_replacements_and_reprocessing_leave_the_latest() {
    let [a, b] = [claim("a", json!({})), claim("b", json!({"related": prior("a")}))];
    for status in ["active", "cancelled"] {
        let replaced =
            read_all(&[a.clone(), explanation("e", "a", status, 5.0), b.clone(), explanation("f", "b", "active", 6.0)]);
        assert_eq!(
            (used(&replaced), reasons(&replaced)),
            (vec!["p b 2025-01-01 600".to_owned()], vec!["explained", "replaced", "explained"])
        );
    }
    let mut again = explanation("f", "a", "active", 6.0);
    again["related"] = prior("a");
    assert_eq!(used(&read_all(&[a.clone(), explanation("e", "a", "cancelled", 5.0), again])), ["p a 2025-01-01 600"]);
    assert_eq!(reasons(&read_all(&[a, explanation("e", "a", "entered-in-error", 5.0)])), ["explained", "voided"]);
    assert_eq!(
        reasons(&read_all(&[claim("a", json!({"status": "cancelled"})), explanation("e", "a", "active", 5.0)])),
        ["voided", "voided"]
    );
}

#[test]
fn a_replacement_may_name_its_original_by_identifier() {
    let identifier = json!({"system": "urn:claims", "value": "1"});
    let old = claim("e", json!({"resourceType": "ExplanationOfBenefit", "identifier": [identifier]}));
    let new = claim(
        "f",
        json!({"resourceType": "ExplanationOfBenefit", "related": [{"relationship": coded("prior"), "reference": identifier}]}),
    );
    assert_eq!(used(&read_all(&[old, new])), ["p ExplanationOfBenefit/f 2025-01-01 900"]);
}

#[test]
fn what_was_not_paid_is_never_priced_at_its_charge() {
    let (mut queued, mut absent) = (explanation("q", "c", "active", 5.0), explanation("n", "d", "active", 0.0));
    queued["outcome"] = json!("queued");
    absent["item"][0]["adjudication"] = json!([amount("submitted", 9.0), amount("benefit", 0.0)]);
    let request = claim("r", json!({"use": "preauthorization"}));
    let claims = read_all(&[
        claim("a", json!({})),
        explanation("e", "a", "active", 0.0),
        absent,
        claim("c", json!({})),
        queued,
        request,
    ]);
    assert_eq!(reasons(&claims), ["explained", "denied", "denied", "explained", "not-final", "not-final"]);
}

#[test]
fn each_fallback_for_the_allowed_amount_is_counted() {
    let cents = |more: Value, basis: Basis| {
        let claims = read_all(&[claim("a", more)]);
        assert_eq!(claims.bases[basis as usize], claims.lines_used());
        Vec::from_iter(claims.each_member().flat_map(|it| it.lines).map(|it| it.allowed))
    };
    let items = json!([{"net": {"value": 10}}, {"net": {"value": 20}}]);
    assert_eq!(cents(json!({"item": items, "total": [amount("eligible", 1.0)]}), Basis::ClaimTotal), [33, 67]);
    assert_eq!(
        cents(json!({"item": [{"adjudication": [amount("benefit", 4.0), amount("copay", 1.5)]}]}), Basis::Shares),
        [550]
    );
    assert_eq!(cents(json!({"item": [{}, {"net": {"value": 2}}], "total": {"value": 5}}), Basis::Billed), [300, 200]);
    assert_eq!(cents(json!({"item": [{}]}), Basis::Nothing), [0]);
}

#[test]
fn a_bundle_s_other_resources_describe_its_claims() {
    let npi = json!([{"system": "http://hl7.org/fhir/sid/us-npi", "value": "9990000017"}, {"system": "urn:oid:2.16.840.1.113883.4.4", "value": "99-0000001"}]);
    let entries = [
        claim(
            "a",
            json!({
                "type": coded("institutional"), "patient": {"reference": "urn:uuid:1"}, "provider": {"reference": "urn:uuid:2"},
                "billablePeriod": {"start": "2025-01-01", "end": "2025-01-04"}, "insurance": [{"preAuthRef": ["A1"]}],
                "diagnosis": [{"sequence": 1, "diagnosisReference": {"reference": "urn:uuid:4"}}],
                "item": [{"productOrService": coded("27130"), "servicedDate": "2025-01-02", "locationCodeableConcept": coded("21"), "net": {"value": 1}}],
            }),
        ),
        json!({"resourceType": "Patient", "id": "p", "birthDate": "1980-06-01", "gender": "female"}),
        json!({"resourceType": "Organization", "id": "o", "name": "Harbor", "identifier": npi, "address": [{"postalCode": "02110-1234"}]}),
        json!({"resourceType": "Location", "id": "l", "managingOrganization": {"reference": "Organization/o"}, "position": {"latitude": 42, "longitude": -71}}),
        json!({"resourceType": "Condition", "code": {"coding": [{"system": "http://hl7.org/fhir/sid/icd-10-cm", "code": "M16.11"}]}}),
    ];
    let entries = Vec::from_iter(
        entries.iter().enumerate().map(|(at, it)| json!({"fullUrl": format!("urn:uuid:{at}"), "resource": it})),
    );
    let claims = read(format!("{:#}", json!({"resourceType": "Bundle", "entry": entries})));
    assert_eq!(used(&claims), ["p a 2025-01-01 100"]);
    assert_eq!(
        codes(&claims),
        ["cpt|27130", "icd-10-cm|M1611", "Place_of_Service_Code_Set|21", "member-state|AUTHORIZED"]
    );
    let member = claims.each_member().next().unwrap();
    let line = member.lines[0];
    assert_eq!(
        (member.sex, line.age, line.place, line.end - line.start),
        (Some(Sex::Female), Some(44), Place::Inpatient, 3)
    );
    let it = &claims.providers[line.location.unwrap().index()].location;
    assert_eq!((&*it.id, it.tin.as_deref(), it.zip.as_deref()), ("9990000017", Some("990000001"), Some("02110")));
    assert_eq!(it.position, Position::new(42.0, -71.0).ok());
}

#[test]
fn faulty_resources_are_rejected_and_the_rest_are_used() {
    let faulty = [
        claim("a", json!({"patient": {}})),
        claim("b", json!({"billablePeriod": {"start": "2025-01"}})),
        claim("c", json!({"item": [{"net": {"value": 1, "currency": "EUR"}}]})),
        claim("d", json!({})),
        claim("d", json!({})),
    ];
    let claims =
        read(String::from_iter(faulty.iter().map(|it| format!("{it}\n"))) + "{\"resourceType\": \"Claim\", \n");
    assert_eq!(
        (claims.lines_used(), reasons(&claims)),
        (1, vec!["no-member", "bad-date", "bad-amount", "duplicate", "malformed"])
    );
}
