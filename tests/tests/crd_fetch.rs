//! Fetching from the EHR what was not prefetched.

mod crd_support;

use std::sync::{Condvar, Mutex};
use std::time::Duration;

use crd_support::*;
use payerd_tests::{Folder, Mock, MockReply, Server, Value, json};

const TECHNICAL: &str = "indeterminate indeterminate [technical]";

fn prefetched() -> Vec<Value> {
    [PATIENT, COVERAGE, "/prefetch/performer", ORDER].map(|it| sample("order-sign").pointer(it).unwrap().clone()).into()
}

fn bare(ehr: &Mock) -> Value {
    let authorization = json!({ "access_token": "secret-token", "token_type": "Bearer" });
    edit(
        &sample("order-sign"),
        "",
        json!({ "prefetch": null, "fhirServer": ehr.url("/fhir/"), "fhirAuthorization": authorization }),
    )
}

#[test]
fn what_is_missing_is_fetched_at_once_with_the_token() {
    let (serve, arrived, all_here) = (ehr(prefetched()), Mutex::new(0), Condvar::new());
    // Answers nobody until all three have asked.
    let mock = Mock::start(move |request| {
        *arrived.lock().unwrap() += 1;
        all_here.notify_all();
        drop(all_here.wait_while(arrived.lock().unwrap(), |it| *it < 3));
        serve(request)
    });
    let server = Server::demo(&["--allow-host", &mock.host()]);
    assert_eq!(answer(&server, &bare(&mock)), WHEELCHAIR);
    assert!(mock.received().iter().all(|it| it.header("authorization") == Some("Bearer secret-token")));

    let prefetch =
        edit(&sample("order-sign")["prefetch"], "", json!({ "coverage": { "resourceType": "OperationOutcome" } }));
    assert_eq!(answer(&server, &edit(&bare(&mock), "", json!({ "prefetch": prefetch }))), WHEELCHAIR);
    // Each call ends with a search for the diagnosis that the policy asks about.
    let last: Vec<_> = mock.received().split_off(3);
    assert_eq!(
        Vec::from_iter(last.iter().map(|it| &it.path)),
        ["/fhir/Condition", "/fhir/Coverage", "/fhir/Condition"]
    );
    assert_eq!((last[1].parameter("patient"), last[1].parameter("status")), (Some("ehr-patient-1"), Some("active")));

    let context =
        json!({ "draftOrders": null, "order": "DeviceRequest/order-1", "performer": "Organization/summit-mobility" });
    let dispatch = edit(&edit(&bare(&mock), "", json!({ "hook": "order-dispatch" })), "/context", context);
    assert_eq!(answer(&server, &dispatch), WHEELCHAIR);
    call(&server, &edit(&dispatch, "/context", json!({ "order": "DeviceRequest/gone" })))
        .expect_refusal(412, "status 404");
    assert!(!["secret-token", "Delgado", "DHP1"].iter().any(|it| server.log().contains(it)));
}

#[test]
fn only_the_named_and_allowed_server_is_called() {
    let (allowed, other) = (Mock::start(ehr(prefetched())), Mock::start(ehr(prefetched())));
    let server = Server::demo(&["--allow-host", &allowed.host()]);
    call(&server, &bare(&other)).expect_refusal(412, "--allow-host");
    let elsewhere = json!({ "performer": { "reference": other.url("/fhir/Organization/summit-mobility") } });
    assert!(answer(&server, &edit(&bare(&allowed), ORDER, elsewhere)).contains("in-network-lowest:$200.00"));
    assert!(other.received().is_empty());
}

#[test]
fn a_failing_ehr_gives_cannot_tell() {
    let serve = ehr(prefetched());
    let mock = Mock::start(move |request| match request.header("authorization").unwrap_or_default() {
        "Bearer down" => MockReply::status(500),
        "Bearer garbled" => MockReply::status(200).body("<html>"),
        "Bearer confused" => MockReply::json(&json!({ "resourceType": "Patient", "id": "else" })),
        "Bearer slow" => {
            std::thread::sleep(Duration::from_secs(60));
            serve(request)
        }
        "Bearer uninsured" if request.path == "/fhir/Coverage" => MockReply::json(&bundle(&[])),
        "Bearer uninsured" => serve(request),
        _ => MockReply::status(401),
    });
    let folder = Folder::new();
    let configuration = folder.write("payerd.toml", "[crd]\nfetch_timeout_ms = 2000\n");
    let server = Server::demo(&["--allow-host", &mock.host(), "--config", &configuration]);
    let with_token = |token| edit(&bare(&mock), "/fhirAuthorization", json!({ "access_token": token }));
    let mut answered = Vec::new();
    for (token, cause) in [
        ("down", "500"),
        ("garbled", "line 1"),
        ("confused", "another resource"),
        ("slow", "in time"),
        ("expired", "401"),
    ] {
        let order = orders(&server, &with_token(token)).remove(0);
        assert_eq!(summary(&order), TECHNICAL);
        assert!(parts(&order, "reason")[0].to_string().contains(cause), "{order}");
        answered.push(order);
    }
    assert_valid_information(&answered, &[]);
    call(&server, &with_token("uninsured")).expect_refusal(400, "no Coverage");
    call(&server, &edit(&bare(&mock), "", json!({ "fhirAuthorization": null })))
        .expect_refusal(412, "fhirAuthorization");
}

#[test]
fn a_redirect_to_another_allowed_host_is_not_followed() {
    let other = Mock::start(ehr(prefetched()));
    let elsewhere = other.url("");
    let mock = Mock::start(move |it| MockReply::status(307).header("location", &format!("{elsewhere}{}", it.path)));
    let server = Server::demo(&["--allow-host", &mock.host(), "--allow-host", &other.host()]);
    assert_eq!(answer(&server, &bare(&mock)), TECHNICAL);
    assert!(other.received().is_empty());
}

#[test]
fn a_search_that_ignored_the_patient_is_read_to_its_end_and_filtered_here() {
    let (serve, ours) = (ehr(prefetched()), prefetched().remove(1));
    let stranger = edit(&ours, "", json!({ "id": "stranger", "beneficiary": { "display": "Someone" } }));
    let mock = Mock::start(move |request| {
        let page = |coverage: &Value, next: Option<&str>| {
            let mut links = vec![json!({ "relation": "self", "url": format!("{}/fhir/Coverage", request.origin) })];
            links.extend(next.map(|url| json!({ "relation": "next", "url": url })));
            MockReply::json(&edit(&bundle(std::slice::from_ref(coverage)), "", json!({ "link": links })))
        };
        match (request.path.as_str(), request.header("authorization"), request.parameter("page")) {
            ("/fhir/Coverage", Some("Bearer endless"), _) | ("/fhir/Coverage", _, None) => {
                page(&stranger, Some("Coverage?page=2"))
            }
            ("/fhir/Coverage", ..) => page(&ours, None),
            _ => serve(request),
        }
    });
    let server = Server::demo(&["--allow-host", &mock.host()]);
    assert_eq!(answer(&server, &bare(&mock)), WHEELCHAIR);
    let endless = edit(&bare(&mock), "/fhirAuthorization", json!({ "access_token": "endless" }));
    assert_eq!(answer(&server, &endless), TECHNICAL);
}

#[test]
fn a_prefetched_search_for_coverage_that_has_more_pages_is_made_again() {
    let mock = Mock::start(ehr(prefetched()));
    let server = Server::demo(&["--allow-host", &mock.host()]);
    let lapsed = edit(&prefetched()[1], "", json!({ "id": "old", "status": "cancelled", "subscriberId": "GONE" }));
    let next = json!({ "link": [{ "relation": "next", "url": mock.url("/fhir/Coverage?page=2") }] });
    let prefetch =
        edit(&sample("order-sign")["prefetch"], "", json!({ "coverage": edit(&bundle(&[lapsed]), "", next) }));
    let request = edit(&bare(&mock), "", json!({ "prefetch": prefetch }));
    assert_eq!(answer(&server, &request), WHEELCHAIR);
    assert_eq!(mock.received()[0].path, "/fhir/Coverage");
    let without_server = edit(&request, "", json!({ "fhirServer": null, "fhirAuthorization": null }));
    call(&server, &without_server).expect_refusal(412, "Coverage was not prefetched");
}
