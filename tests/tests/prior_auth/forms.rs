//! DTR: packages, adaptive forms and reports of errors.

use base64::prelude::{BASE64_STANDARD, Engine};
use payerd_tests::{Reply, Server, Value, json};

use crate::scenes::context;
use crate::support::*;

const OWN_FORM: &str = "https://plan.example/Questionnaire/tank";
const OWN_POLICY: &str = "Policy,Codes,Authorization,Form,Criterion,Kind,Link id
Portable oxygen,E0431,yes,https://plan.example/Questionnaire/tank,Leaves the home,answer,mobile";

fn ask(server: &Server, more: &[(&str, &str, Value)]) -> Reply {
    server.post("/fhir/Questionnaire/$questionnaire-package", &form_request(more))
}

fn own_form() -> Value {
    let library = json!({ "url": "http://hl7.org/fhir/StructureDefinition/cqf-library", "valueCanonical": "https://demo-payer.example/fhir/Library/BowelScreening" });
    let choice = json!({ "linkId": "flow", "type": "choice", "text": "Flow", "answerValueSet": "https://plan.example/ValueSet/flows" });
    let items = json!([{ "linkId": "mobile", "type": "boolean", "text": "Leaves the home" }, choice]);
    json!({ "resourceType": "Questionnaire", "id": "tank", "url": OWN_FORM, "version": "7", "status": "active", "subjectType": ["Patient"], "extension": [library], "item": items })
}

fn flows() -> Value {
    let compose = json!({ "include": [{ "system": "https://plan.example/flow", "concept": [{ "code": "low" }, { "code": "high" }] }] });
    json!({ "resourceType": "ValueSet", "id": "flows", "url": "https://plan.example/ValueSet/flows", "version": "2", "status": "active", "compose": compose })
}

#[test]
fn a_generated_form_comes_with_its_logic_and_a_draft() {
    let server = payer(&[]);
    let answer = package(&server, "", &context(&server, BED, &[heart_failure("active"), saturation(91, 3)]));
    assert_eq!(answer["parameter"][0]["name"], "packagebundle");
    let entries = list(&answer["parameter"][0]["resource"]["entry"]);
    let types = Vec::from_iter(entries.iter().map(|it| text(&it["resource"]["resourceType"])));
    assert_eq!(types, ["Questionnaire", "QuestionnaireResponse", "Library"]);
    let [form, draft, library] = [0, 1, 2].map(|at| &entries[at]["resource"]);
    let pinned = |it: &Value| format!("{}|{}", text(&it["url"]), text(&it["version"]));
    assert_eq!(
        [text(&draft["questionnaire"]), text(&extension(form, "cqf-library")["valueCanonical"])],
        [pinned(form), pinned(library)]
    );

    let content =
        |at: usize| String::from_utf8(BASE64_STANDARD.decode(text(&library["content"][at]["data"])).unwrap()).unwrap();
    assert_eq!([0, 1].map(|at| text(&library["content"][at]["contentType"])), ["text/cql", "application/elm+json"]);
    let mut filled = Vec::new();
    for question in list(&form["item"]) {
        let expression = &extension(question, "initialExpression")["valueExpression"];
        if let Some(name) = expression["expression"].as_str() {
            assert_says(content(0), &[&format!("define {name}:"), "context Patient"]);
            assert_says(content(1), &[name]);
            assert_says(extension(expression, "alternativeExpression"), &["application/elm+json", "ExpressionRef"]);
            filled.push(text(&question["text"]));
        }
    }
    assert_eq!(filled, ["Heart failure", "Low oxygen", "Therapy was tried"]);
    assert_eq!(form["item"][2]["enableWhen"][0]["question"], form["item"][1]["linkId"], "one of the two is enough");

    assert_eq!(
        [&draft["item"][0]["answer"][0]["valueBoolean"], &draft["item"][2]["answer"][0]["valueDecimal"]],
        [&json!(true), &json!(91)]
    );
    assert_says(&draft["item"][0], &["auto-server"]);
    assert_eq!(draft["subject"]["reference"], "Patient/ehr-patient-1");
    let links = ["qr-coverage", "qr-context"].map(|it| &extension(draft, it)["valueReference"]["reference"]);
    assert_eq!(links, ["Coverage/ehr-coverage-1", "DeviceRequest/o"]);
    assert_says(extension(draft, "intendedUse"), &["withpa"]);
    assert_eq!(package(&server, "/v2.1", &context(&server, BED, &[]))["parameter"][0]["name"], "PackageBundle");
}

#[test]
fn a_form_is_found_by_order_canonical_or_trace_number() {
    let server = payer(&[]);
    let title = |reply: Reply| one_of(&reply.expect(200).json, "Questionnaire")["title"].clone();
    let by_order = ("order", "resource", order("o", BED));
    assert_eq!(title(ask(&server, std::slice::from_ref(&by_order))), "Beds");
    let named = ("questionnaire", "valueCanonical", json!("https://payerd.example/fhir/Questionnaire/oxygen-tanks"));
    assert_eq!(title(ask(&server, &[by_order.clone(), named])), "Oxygen tanks");
    let pended = submit(&server, &claim("c", &[item(1, BED)], &[]));
    let trace = one_of(&pended, "Task")["input"][1]["valueString"].clone();
    assert_eq!(title(ask(&server, &[("context", "valueString", trace)])), "Beds");

    let since = |day: String| {
        ask(&server, &[by_order.clone(), ("changedsince", "valueInstant", json!(day + "T00:00:00Z"))]).expect(200).json
    };
    assert_eq!([-1, 2].map(|it| all_of(&since(day(it)), "Questionnaire").len()), [1, 0]);
    let unknown =
        ask(&server, &[("questionnaire", "valueCanonical", json!("https://plan.example/none"))]).expect(200).json;
    assert_eq!(one_of(&unknown, "OperationOutcome")["issue"][0]["severity"], "warning");
    assert_says(package(&server, "", &context(&server, "E1390", &[])), &["has no form"]);
    ask(&server, &[]).expect_refusal(400, "dtr-1");
    ask(&server, &[("context", "valueString", json!("unknown"))]).expect_refusal(422, "no context");
    ask(&server, &[("order", "resource", edit(&order("o", BED), "", json!({ "intent": 5 })))])
        .expect_refusal(400, "intent");
    let stranger =
        edit(&form_request(&[by_order]), "/parameter/0/resource", json!({ "identifier": null, "subscriberId": "X" }));
    server.post("/fhir/Questionnaire/$questionnaire-package", &stranger).expect_refusal(422, "no member");
}

#[test]
fn a_plans_own_form_is_served_with_all_it_needs_or_not_imported() {
    let server = payer(&[]);
    server.store(&own_form());
    let refused = import(&server, OWN_POLICY, &[]);
    assert_eq!(refused.status, Some(1));
    assert_says(refused.stderr, &["row 2, column D", "https://plan.example/ValueSet/flows"]);
    server.store(&flows());
    assert_says(import(&server, OWN_POLICY.replace("mobile", "absent"), &[]).stderr, &["row 2, column G", "absent"]);
    succeeds(import(&server, OWN_POLICY, &[]));

    let answer = package(&server, "", &context(&server, "E0431", &[]));
    let (form, mut response) = (one_of(&answer, "Questionnaire"), one_of(&answer, "QuestionnaireResponse"));
    let as_stored = form.to_string().replace("flows|2", "flows").replace("Screening|1.0.0", "Screening");
    assert_eq!(edit(&serde_json::from_str(&as_stored).unwrap(), "", json!({ "meta": null })), own_form());
    assert_says(&form, &["ValueSet/flows|2", "BowelScreening|1.0.0"]);
    assert_eq!(one_of(&answer, "Library")["name"], "BowelScreening");
    let sets = all_of(&answer, "ValueSet");
    assert!(sets.len() == 4 && sets.iter().all(|it| it["expansion"]["contains"].is_array()), "{sets:?}");

    fill(&form, &mut response, &|it| if it == "Flow" { Value::Null } else { json!(true) });
    let response = edit(&response, "", json!({ "id": "form", "status": "completed" }));
    let another = edit(&response, "", json!({ "questionnaire": "https://plan.example/Questionnaire/other" }));
    let sent = [("a", another), ("b", response)]
        .map(|(number, it)| decisions(&submit(&server, &claim(number, &[item(1, "E0431")], &[it]))));
    assert_eq!(sent, ["A4", "A1"]);
}

#[test]
fn an_adaptive_form_asks_only_what_is_still_open() {
    let server = payer(&[]);
    let start = |context: &str| one_of(&package(&server, "", context), "QuestionnaireResponse");
    let context = context(&server, ADAPTIVE_BED, &[heart_failure("active")]);
    let shell = one_of(&package(&server, "", &context), "Questionnaire");
    assert!(
        shell.get("item").is_none() && extension(&shell, "questionnaireAdaptive")["valueUrl"] == server.url("/fhir")
    );

    let (declined, asked) = converse(&server, "", start(&context), &|it| json!(!it.contains("issued now")));
    assert_eq!(asked[..2], ["Head must be raised", "Therapy was tried"]);
    assert!(asked.len() == 3 && asked[2].contains("issued now"), "{asked:?}");
    assert_eq!(told(declined.last().unwrap(), "pa-needed"), "auth-needed");
    let (steps, _) = converse(&server, "", start(&context), &|_| json!(true));
    let number = told(steps.last().unwrap(), "satisfied-pa-id");
    assert_eq!(number_of(&inquire(&server, None), 0), number);

    let other = order("other", ADAPTIVE_BED);
    let pended =
        submit(&server, &claim("c", &[for_order(&item(1, ADAPTIVE_BED), &other)], std::slice::from_ref(&other)));
    let (steps, asked) = converse(&server, "", start(&format!("{}-T1", id_of(&pended))), &|_| json!(true));
    assert!(
        asked.len() == 3 && !steps.last().unwrap().to_string().contains("satisfied"),
        "after PAS nothing is issued"
    );
}

#[test]
fn an_answer_that_does_not_fit_is_refused() {
    let server = payer(&[]);
    let next = |response: &Value| server.post("/fhir/Questionnaire/$next-question", response);
    let draft = one_of(&package(&server, "", &context(&server, ADAPTIVE_BED, &[])), "QuestionnaireResponse");
    let mut response = next(&draft).expect(200).json;
    assert_eq!([&response["resourceType"], &response["status"]], ["QuestionnaireResponse", "in-progress"]);
    next(&response).expect_refusal(400, "must be answered");
    fill(&response["contained"][0].clone(), &mut response, &|_| json!(true));
    let early = json!({ "linkId": "request-authorization", "answer": [{ "valueBoolean": true }] });
    next(&pushed(&response, "/item", early)).expect_refusal(400, "was not asked");
    next(&edit(&response, "/item/0", json!({ "answer": [{ "valueString": "yes" }] })))
        .expect_refusal(400, "type boolean");
    next(&edit(&response, "/identifier", json!({ "value": "unknown" }))).expect_refusal(400, "no context");
    next(&edit(&response, "", json!({ "questionnaire": OWN_FORM }))).expect_refusal(400, "contained Questionnaire");
    next(&response).expect(200);
}

#[test]
fn reported_errors_are_kept_and_not_logged() {
    let server = Server::demo(&[]);
    let outcome = json!({ "resourceType": "OperationOutcome", "issue": [{ "severity": "error", "code": "exception", "diagnostics": "Rosa's form broke" }] });
    let named = ("questionnaire", "valueCanonical", json!(format!("{OWN_FORM}|7")));
    let report = |all: &[_]| server.post("/fhir/Questionnaire/$log-questionnaire-errors", &parameters(all));
    report(std::slice::from_ref(&named)).expect_refusal(400, "OperationOutcome");
    report(&[named, ("operationOutcome", "resource", outcome)]).expect(200);
    assert_says(server.get(&format!("/form-errors?questionnaire={OWN_FORM}")).expect(200).text, &["Rosa's form broke"]);
    assert!(!server.log().contains("Rosa"));
}

#[test]
fn the_capability_statement_lists_the_operations() {
    let statement = Server::serve(&[]).get("/v2.0/fhir/metadata").expect(200).text;
    let operations = [
        "questionnaire-package",
        "next-question",
        "log-questionnaire-errors",
        "expand",
        "submit",
        "inquire",
        "submit-attachment",
    ];
    operations.iter().for_each(|it| assert_says(&statement, &[&format!("\"name\":\"{it}\"")]));
    assert_says(statement, &["PASSubscriptionTopic"]);
}
