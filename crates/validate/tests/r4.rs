mod support;

use std::sync::LazyLock;

use payerd_fhir::r4::{self, Type};
use payerd_validate::{Depth, MAX_FINDINGS, Options, Validator};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};
use support::{changed, check, issues};

static VALIDATOR: LazyLock<Validator> = LazyLock::new(|| Validator::new(&[]).unwrap());

fn check_core(valid: Value, cases: Value) {
    check(&VALIDATOR, &[r4::STRUCTURE_BASE, valid["resourceType"].as_str().unwrap()].concat(), &valid, cases);
}

fn observation() -> Value {
    json!({"resourceType": "Observation", "status": "final", "code": {"text": "weight"}, "valueQuantity": {"value": 70}})
}

#[test]
fn structure() {
    check_core(
        json!({"resourceType": "Patient", "name": [{"given": ["Ana", "Eva"]}]}),
        json!([
            [{"/birthdate": "2000"}, "Patient.birthdate: Patient has no element \"birthdate\"; it is spelled \"birthDate\""],
            [{"/name": {"family": "Ruiz"}}, "Patient.name: name must be an array, not an object"],
            [{"/gender": ["male"]}, "gender must be a single value"],
            [{"/gender": "M"}, "Patient.gender: the code \"M\" is not in the required value set"],
            [{"/active": "true"}, "boolean is written in JSON as a boolean, not a string"],
            [{"/birthDate": "2023-02-29"}, "Patient.birthDate: \"2023-02-29\" is not a valid date"],
            [{"/deceasedBoolean": true, "/deceasedDateTime": "2020"}, "only one of deceasedBoolean and deceasedDateTime"],
            [{"/multipleBirthInteger": 1.5}, "Patient.multipleBirth.ofType(integer): "],
            [{"/link": [{"type": "seealso"}]}, "Patient.link[0].other: Patient.link.other is required"],
            [{"/telecom": []}, "an empty array is not allowed"],
            [{"/maritalStatus": {"id": "a"}}, "ele-1"],
            [{"/name/0/given": ["Ana", null]}, "Patient.name[0].given[1]: null is not allowed"],
            [{"/name/0/given": ["Ana", null], "/name/0/_given": [null, {"extension": [{"url": "urn:x", "valueCode": "x"}]}]}, ""],
            [{"/_name": [{"id": "a"}]}, "no element \"_name\""],
            [{"/contained": [{"resourceType": "Pet", "id": "a"}], "/managingOrganization": {"reference": "#a"}}, "Patient.contained[0]: \"Pet\" is not a FHIR R4 resource type"],
        ]),
    );
}

#[test]
fn invariants_references_and_inner_resources() {
    let device = json!([{"resourceType": "Device", "id": "d"}]);
    check_core(
        observation(),
        json!([
            [{"/dataAbsentReason": {"text": "lost"}}, "Observation: obs-6"],
            [{"/effectivePeriod": {"start": "2024-02", "end": "2024-01-31"}}, "Observation.effective.ofType(Period): per-1"],
            [{"/effectivePeriod": {"start": "2024-01-01T23:00:00+05:00", "end": "2024-01-01T19:00:00Z"}}, ""],
            [{"/referenceRange": [{"low": {"value": 1, "comparator": "<"}}]}, "sqty-1"],
            [{"/extension": [{"url": "urn:x"}]}, "Observation.extension[0]: ext-1"],
            [{"/extension": [{"url": "x", "valueCode": "x"}]}, "not an absolute URL"],
            [{"/subject": {"reference": "Claim/1"}}, "Observation.subject: this refers to Claim"],
            [{"/device": {"reference": "#d"}}, "ref-1"],
            [{"/contained": device}, "dom-3"],
            [{"/contained": device, "/device": {"reference": "#d"}}, ""],
            [{"/contained": device, "/encounter": {"reference": "#d"}}, "this refers to Device"],
            [{"/contained": [{"resourceType": "Flag", "status": "active", "code": {"text": "x"}, "subject": {"display": "x"},
                "extension": [{"url": "urn:x", "valueReference": {"reference": "#"}}]}]}, ""],
            [{"/text": {"status": "generated", "div": "<div xmlns='http://www.w3.org/1999/xhtml'><script>x</script></div>"}}, "txt-1"],
        ]),
    );
    let entry = json!({"fullUrl": "urn:x:1", "resource": observation()});
    check_core(
        json!({"resourceType": "Bundle", "type": "collection", "entry": [entry]}),
        json!([
            [{"/entry/-": [entry]}, "bdl-7"],
            [{"/entry/0/resource/status": null}, "Bundle.entry[0].resource.status: "],
            [{"/entry/0/resource/contained": device, "/entry/0/resource/device": {"reference": "#d"}}, ""],
        ]),
    );
}

#[test]
fn corrected_invariants() {
    let appointment = json!({"resourceType": "Appointment", "status": "noshow", "cancelationReason": {"text": "ill"},
        "start": "2024-01-01T10:00:00Z", "end": "2024-01-01T11:00:00Z", "participant": [{"status": "accepted", "type": [{"text": "x"}]}]});
    check_core(appointment, json!([[{"/status": "booked"}, "app-4"]]));
    let timed = changed(&observation(), &json!({"/effectiveTiming": {"repeat": {"offset": 5, "when": ["AC", "HS"]}}}));
    check_core(timed, json!([[{"/effectiveTiming/repeat/when": ["AC", "CM"]}, "tim-9"]]));
    let item = json!({"linkId": "a", "type": "string", "enableWhen": [{"question": "b", "operator": "exists", "answerBoolean": true}]});
    check_core(
        json!({"resourceType": "Questionnaire", "status": "draft", "item": [item, {"linkId": "b", "type": "string"}]}),
        json!([
            [{"/item/0/enableWhen/0/answerBoolean": null, "/item/0/enableWhen/0/answerString": "x"}, "que-7"],
            [{"/item/1": null}, "no other item has the linkId"],
        ]),
    );
}

#[test]
fn tolerance_excuses_only_what_leaves_the_meaning_plain() {
    for (change, stays_an_error) in [
        (json!({"/code": null}), false),
        (json!({"/id": "a b"}), false),
        (json!({"/effectiveDateTime": "2024-01-01T10:00:00"}), false),
        (json!({"/extension": [{"url": "urn:x", "valueDate": 1}]}), false),
        (json!({"/modifierExtension": [{"url": "urn:x", "valueDate": 1}]}), true),
        (json!({"/effectiveDateTime": "01/02/2024"}), true),
        (json!({"/valueQuantity/value": "70"}), true),
        (json!({"/status": "done"}), true),
        (json!({"/efective": "2024"}), true),
    ] {
        let is_error = |tolerant| {
            let options = Options { depth: Depth::Structure, tolerant, ..Options::default() };
            issues(&VALIDATOR, &changed(&observation(), &change), &options)[0].is_error()
        };
        assert_eq!((is_error(false), is_error(true)), (true, stays_an_error), "{change}");
    }
}

#[test]
fn warnings_never_crowd_out_an_error() {
    let unknown: Vec<Value> = (0..600).map(|it| json!({"url": format!("urn:x:{it}"), "valueCode": "x"})).collect();
    let found = issues(
        &VALIDATOR,
        &changed(&observation(), &json!({"/extension": unknown, "/status": "x"})),
        &Options::default(),
    );
    assert!(found[0].is_error());
    assert_eq!(found.len(), MAX_FINDINGS + 2);
    assert_eq!(found.last().unwrap().message, "100 more findings are left out");
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn formats_agree_with_the_patterns_of_r4(
        text in "[12]0[0-2]1(-[01][0-3](-[012][01](T[0-2][3-4](:[05-6]0(:[3-6]0(\\.[0-9]{0,4})?)?)?(Z|[-+]1[3-5]:[03]0)?)?)?)?|[0-2][3-4]:[56]0(:[56]0)?|(urn:oid:)?[0-3a. ]{0,6}"
    ) {
        static PATTERNS: LazyLock<[(&str, regex::Regex); 8]> = LazyLock::new(|| {
            let pattern = |name: &str| format!("^(?:{})$", Type::of(&(name[..1].to_lowercase() + &name[1..])).unwrap().pattern().unwrap());
            ["Date", "DateTime", "Instant", "Time", "Code", "Id", "Oid", "Uri"].map(|it| (it, regex::Regex::new(&pattern(it)).unwrap()))
        });
        for (name, pattern) in &*PATTERNS {
            let resource = json!({"resourceType": "Parameters", "parameter": [{"name": "x", format!("value{name}"): text}]});
            let is_valid = !issues(&VALIDATOR, &resource, &Options::default()).iter().any(|it| it.is_error());
            prop_assert_eq!(is_valid, pattern.is_match(&text) && !text.is_empty(), "{}", name);
        }
    }
}

#[test]
fn the_right_code_under_a_mistaken_system_is_tolerated() {
    let condition = |code: &str| json!({"resourceType": "Condition", "subject": {"display": "x"}, "clinicalStatus": {"coding": [{"system": "urn:s", "code": code}]}});
    let is_error = |code, tolerant| {
        issues(&VALIDATOR, &condition(code), &Options { tolerant, ..Options::default() })[0].is_error()
    };
    assert_eq!([is_error("active", false), is_error("active", true), is_error("ongoing", true)], [true, false, true]);
}

#[test]
fn the_deepest_json_is_walked() {
    let extension =
        (0..payerd_fhir::MAX_DEPTH / 2 - 1).fold(json!([]), |inner, _| json!([{"url": "urn:x", "extension": inner}]));
    let found = issues(&VALIDATOR, &json!({"resourceType": "Patient", "extension": extension}), &Options::default());
    assert!(found[0].message.starts_with("an empty array"));
}

#[test]
fn a_modifier_extension_must_be_loaded_or_be_one_of_hl7s() {
    let with = |url: &str| json!({"/modifierExtension": [{"url": url, "valueBoolean": true}]});
    let published = with("http://hl7.org/fhir/us/qicore/StructureDefinition/qicore-notDone");
    check_core(observation(), json!([[with("urn:negated"), "modifier extension urn:negated"], [published, ""]]));
    let bulk = Options { depth: Depth::Structure, tolerant: true, ..Options::default() };
    let found = issues(&VALIDATOR, &changed(&observation(), &with("urn:negated")), &bulk);
    assert!(!found[0].is_error() && found[0].message.contains("urn:negated"));
}

#[test]
fn only_a_misspelt_member_misleads_a_reader_who_passes_over_unknown_ones() {
    let misreadings = |change: Value| {
        let document = payerd_fhir::Document::parse(changed(&observation(), &change).to_string()).unwrap();
        VALIDATOR.misreadings(document.root()).into_iter().filter_map(|it| it.location).collect::<Vec<_>>()
    };
    assert_eq!(misreadings(json!({"/local": 1, "/code/local": 1, "/status": null})), [""; 0]);
    assert_eq!(misreadings(json!({"/Issued": "x"})), ["Observation.Issued"]);
    assert_eq!(misreadings(json!({"/status": "has no element"})), ["Observation.status"]);
}

#[test]
fn each_of_many_contained_resources_is_found() {
    let contained: Vec<Value> =
        (0..10_000).map(|it| json!({"resourceType": "Patient", "id": it.to_string()})).collect();
    let performers: Vec<Value> = (0..=10_000).map(|it| json!({"reference": format!("#{it}")})).collect();
    let resource = changed(&observation(), &json!({"/contained": contained, "/performer": performers}));
    let found = issues(&VALIDATOR, &resource, &Options::default());
    assert_eq!(found.len(), 1, "{:?}", found.first());
    assert!(found[0].to_string().starts_with("Observation.performer[10000]: ref-1"), "{}", found[0]);
}
