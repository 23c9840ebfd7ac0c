//! `payerd terminology fetch` against a mock of VSAC's FHIR API, which takes the key as a Basic password and gives at
//! most 1,000 codes to a page.

use std::sync::atomic::{AtomicBool, Ordering};

use base64::prelude::{BASE64_STANDARD, Engine};
use payerd_tests::{Folder, Mock, MockReply, Output, Received, Value, json, payerd};

const SETS: &str = "http://cts.nlm.nih.gov/fhir/ValueSet";

fn vsac(request: &Received) -> MockReply {
    if request.header("authorization") != Some(&format!("Basic {}", BASE64_STANDARD.encode("apikey:secret"))) {
        return MockReply::status(401);
    }
    let (total, offset) = match request.path.as_str() {
        "/fhir/ValueSet/1.1/$expand" => (2_500, request.parameter("offset").unwrap().parse().unwrap()),
        "/fhir/ValueSet/1.2/$expand" => (3, 0),
        // This one ignores the offset.
        "/fhir/ValueSet/1.3/$expand" => (2_500, 0),
        _ => return MockReply::status(404),
    };
    let codes =
        Vec::from_iter((offset..total).take(1_000).map(|it: u32| json!({"system": "urn:s", "code": it.to_string()})));
    let expansion = json!({"timestamp": "2025", "total": total, "offset": offset, "contains": codes});
    let version = request.parameter("valueSetVersion").unwrap_or("20250101");
    MockReply::json(
        &json!({"resourceType": "ValueSet", "status": "active", "version": version, "expansion": expansion}),
    )
}

fn content(value_sets: &[(&str, Option<&str>)]) -> Folder {
    let declared =
        value_sets.iter().map(|(oid, version)| json!({"name": oid, "id": format!("{SETS}/{oid}"), "version": version}));
    let elm =
        json!({"library": {"identifier": {"id": "L", "version": "1"}, "valueSets": {"def": Vec::from_iter(declared)}}});
    let attachment = json!({"contentType": "application/elm+json", "data": BASE64_STANDARD.encode(elm.to_string())});
    let library = json!({"resourceType": "Library", "id": "L", "url": "http://example.org/Library/L", "name": "L", "version": "1",
        "status": "active", "type": {"text": "logic"}, "content": [attachment]});
    let measure =
        json!({"resourceType": "Measure", "id": "m", "url": "urn:m", "status": "active", "library": [library["url"]]});
    let folder = Folder::new();
    folder.write("content.ndjson", format!("{measure}\n{library}\n"));
    folder
}

fn fetch(folder: &Folder, mock: &Mock, key: &str) -> Output {
    let places =
        ["--content", &folder.path("content.ndjson"), "--output", &folder.path("sets"), "--server", &mock.url("/fhir")];
    payerd().args(["terminology", "fetch"]).args(places).env("VSAC_API_KEY", key).output().unwrap().into()
}

#[test]
fn missing_value_sets_are_fetched_whole_and_only_once() {
    let was_busy = AtomicBool::new(false);
    let mock =
        Mock::start(move |it| if was_busy.swap(true, Ordering::Relaxed) { vsac(it) } else { MockReply::status(429) });
    let folder = content(&[("1.1", None), ("1.2", Some("20200202"))]);
    let output = fetch(&folder, &mock, "secret");
    assert_eq!((output.status, output.stdout.as_str()), (Some(0), "Fetched 2 value sets; 0 failed\n"), "{output:?}");
    let read = |name: &str| serde_json::from_slice::<Value>(&std::fs::read(folder.path(name)).unwrap()).unwrap();
    assert_eq!(read("sets/ValueSet-1.1.json")["expansion"]["contains"][2_499]["code"], "2499");
    assert_eq!(read("sets/ValueSet-1.2-20200202.json")["url"], format!("{SETS}/1.2"));
    assert_eq!(fetch(&folder, &mock, "secret").stdout, "No value set is missing\n");
    assert_eq!(mock.received().len(), 1 + 3 + 1);
}

#[test]
fn a_failure_is_named_and_leaves_no_partial_value_set() {
    let (mock, folder) = (Mock::start(vsac), content(&[("1.2", None), ("1.3", None), ("1.4", None)]));
    let refused = fetch(&folder, &mock, "wrong-key");
    assert!(refused.stderr.contains("refused the API key") && !refused.stderr.contains("wrong-key"), "{refused:?}");
    let output = fetch(&folder, &mock, "secret");
    assert_eq!((output.status, output.stdout.as_str()), (Some(1), "Fetched 1 value sets; 2 failed\n"), "{output:?}");
    assert!(output.stderr.contains("1.3: error: VSAC's pages broke off"), "{output:?}");
    assert!(output.stderr.contains("1.4: error: VSAC does not have it"), "{output:?}");
    assert_eq!(std::fs::read_dir(folder.path("sets")).unwrap().count(), 1);
}
