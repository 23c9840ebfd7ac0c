//! One provider's prior authorizations are hidden from another.

use payerd_tests::{Mock, MockReply, Value, json};

use crate::support::*;

const SCOPES: &str = "system/Claim.c system/Questionnaire.r system/Subscription.cruds";

fn changed(request: &Value, from: &str, to: &str) -> Value {
    serde_json::from_str(&request.to_string().replace(from, to)).unwrap()
}

#[test]
fn another_sender_sees_a_request_only_for_the_same_member_and_provider() {
    let plan = Plan::new();
    let (own, other) = (plan.partner("summit", SCOPES), plan.partner("other", SCOPES));
    let request = sample("submit");
    let answer = own.send("POST", "/fhir/Claim/$submit", &request).expect(200).json;
    let id = answer["entry"][0]["resource"]["preAuthRef"].as_str().unwrap();
    let sees = |caller: &As<'_>, inquiry: &Value| {
        caller.send("POST", "/fhir/Claim/$inquire", inquiry).expect(200).text.contains(id)
    };
    let elsewhere = changed(&request, "9990000017", "9990000025");
    assert_eq!([sees(&own, &elsewhere), sees(&other, &elsewhere), sees(&other, &request)], [true, false, true]);

    let mut update = changed(&request, "claim-1", "claim-2");
    update["entry"][0]["resource"]["related"] = json!([{ "reference": { "value": id } }]);
    let updates = [&other, &own].map(|it| it.send("POST", "/fhir/Claim/$submit", &update).expect(200).json);
    assert_eq!(updates.map(|it| it["entry"][0]["resource"]["outcome"].clone()), ["error", "complete"]);

    let mut form = sample("questionnaire-package");
    form["parameter"][1] = json!({ "name": "context", "valueString": format!("{id}-T2") });
    assert_eq!(
        [&other, &own].map(|it| it.send("POST", "/fhir/Questionnaire/$questionnaire-package", &form).status),
        [422, 200]
    );
    let identifier = |name: &str, value: &str| json!({ "name": name, "valueIdentifier": { "value": value } });
    let content = json!({ "name": "Attachment", "part": [{ "name": "Content", "resource": observation("o", "p") }] });
    let parts = [
        identifier("TrackingId", id),
        identifier("MemberId", "DHP100001"),
        identifier("ProviderId", "1"),
        json!({ "name": "AttachTo", "valueCode": "preauthorization" }),
        content,
    ];
    let attachment = json!({ "resourceType": "Parameters", "parameter": parts });
    assert_eq!(
        [&other, &own].map(|it| it.send("POST", "/fhir/$submit-attachment", &attachment).text.contains(id)),
        [false, true]
    );

    assert!(!other.send("POST", "/fhir/Claim/$submit", &request).expect(200).text.contains(id), "no stored answer");
    own.get(&format!("/prior-auth/{id}")).expect(403);
    let action = json!({ "revision": 3, "action": "approve", "reviewer": "Someone else" });
    let decided = plan.staff().send("POST", &format!("/prior-auth/{id}/actions"), &action).expect(200).json;
    assert!(decided["events"][3]["by"].as_str().unwrap().contains("staff"), "{decided}");
}

#[test]
fn a_subscription_is_its_makers_alone() {
    let (plan, mock) = (Plan::new(), Mock::start(|_| MockReply::status(200)));
    plan.register("listener", &["--scope", SCOPES, "--allow-host", &mock.host()]);
    let (listener, other) = (plan.token("listener", SCOPES), plan.partner("other", SCOPES));
    let topic = "http://hl7.org/fhir/us/davinci-pas/SubscriptionTopic/PASSubscriptionTopic";
    let channel = json!({ "type": "rest-hook", "endpoint": mock.url("/notify") });
    let wanted = json!({ "resourceType": "Subscription", "status": "requested", "reason": "All", "criteria": topic, "channel": channel });
    other.send("POST", "/fhir/Subscription", &wanted).expect_refusal(422, "channel.endpoint");
    let made = listener.send("POST", "/fhir/Subscription", &wanted).expect(201).json;
    let path = format!("/fhir/Subscription/{}", made["id"].as_str().unwrap());
    for (method, body) in [("GET", &Value::Null), ("PUT", &made), ("DELETE", &Value::Null)] {
        assert!([403, 422].contains(&other.send(method, &path, body).status), "{method}");
    }
    for sender in [&other, &listener] {
        let answer = sender.send("POST", "/fhir/Claim/$submit", &sample("submit")).expect(200).json;
        let actions = format!("/prior-auth/{}/actions", answer["entry"][0]["resource"]["preAuthRef"].as_str().unwrap());
        plan.staff().send("POST", &actions, &json!({ "revision": 1, "action": "approve" })).expect(200);
    }
    let status = listener.get(&format!("{path}/$status")).expect(200).json;
    assert_eq!(status["entry"][0]["resource"]["parameter"][4]["valueString"], "1");
}

#[test]
fn a_client_is_answered_in_the_version_that_it_was_registered_with() {
    let plan = Plan::new();
    plan.register("old", &["--cds-issuer", "urn:old", "--crd-version", "2.0"]);
    let path = "/cds-services/order-sign";
    let answer = As(&plan, plan.key.sign(&plan.claims("urn:old", path))).send("POST", path, &sample("order-sign"));
    assert!(
        answer.status == 200 && answer.text.contains("auth-needed") && !answer.text.contains("cat-decisional"),
        "{answer:?}"
    );
}
