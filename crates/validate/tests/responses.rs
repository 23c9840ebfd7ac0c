mod support;

use payerd_validate::Options;
use serde_json::{Value, json};
use support::{changed, check_alone, issues, validator};

fn setting(id: &str, member: &str, value: Value) -> Value {
    json!({"url": format!("http://hl7.org/fhir/StructureDefinition/{id}"), member: value})
}

fn check_form(questions: Value, items: Value, cases: Value) {
    let set =
        json!({"resourceType": "ValueSet", "id": "v", "expansion": {"contains": [{"system": "urn:s", "code": "a"}]}});
    let form = json!({"resourceType": "Questionnaire", "url": "urn:q", "contained": [set], "item": questions});
    let response = json!({"resourceType": "QuestionnaireResponse", "questionnaire": "urn:q", "status": "completed", "item": items});
    check_alone(&validator(&[form]), &response, cases);
}

/// Each wrong answer gives one error with these words.
fn check_question(mut question: Value, right: Value, wrong: &[(Value, &str)]) {
    question["linkId"] = "q".into();
    let cases = wrong.iter().map(|(answer, words)| json!([{"/item/0/answer": [answer]}, words])).collect();
    check_form(json!([question]), json!([{"linkId": "q", "answer": [right]}]), cases);
}

fn answered(id: &str, value: bool) -> Value {
    json!({"linkId": id, "answer": [{"valueBoolean": value}]})
}

#[test]
fn items_follow_the_questionnaire() {
    let (a, b) = (answered("a", true), answered("b", true));
    check_form(
        json!([{"linkId": "g", "type": "group", "required": true, "item": [
            {"linkId": "a", "type": "boolean", "required": true},
            {"linkId": "b", "type": "boolean", "item": [{"linkId": "c", "type": "boolean"}]}]}]),
        json!([{"linkId": "g", "item": [a, b]}]),
        json!([
            [{"/item": null}, "\"g\" is required"],
            [{"/item/0/item": [b]}, "QuestionnaireResponse.item[0]: the item \"a\" is required"],
            [{"/item/0/item/0/answer": null}, "\"a\" is required"],
            [{"/item/0/item": [b], "/status": "in-progress"}, ""],
            [{"/item/0/item": [b, a]}, "out of the Questionnaire's order"],
            [{"/item/0/item": [a, a]}, "does not repeat"],
            [{"/item/-": [b]}, "no item \"b\" at this level"],
            [{"/item/0/answer": a["answer"], "/item/0/item": null, "/status": "stopped"}, "takes no answer"],
            [{"/item/0/item/0/answer/-": a["answer"]}, "takes one answer"],
            [{"/item/0/item/1/answer/0/item": [answered("c", true)]}, ""],
            [{"/item/0/item/1/item": [answered("c", true)], "/item/0/item/1/answer": null}, "belong inside its answer"],
        ]),
    );
}

#[test]
fn each_repetition_of_a_group_is_enabled_by_its_own_answers() {
    let when = json!([{"question": "a", "operator": "=", "answerBoolean": true}]);
    check_form(
        json!([{"linkId": "g", "type": "group", "repeats": true,
            "extension": [setting("questionnaire-maxOccurs", "valueInteger", 2.into())],
            "item": [{"linkId": "a", "type": "boolean"}, {"linkId": "b", "type": "boolean", "required": true, "enableWhen": when}]}]),
        json!([{"linkId": "g", "item": [answered("a", true), answered("b", true)]}, {"linkId": "g", "item": [answered("a", false)]}]),
        json!([
            [{"/item/1/item": null}, ""],
            [{"/item/1/item": [answered("a", true)]}, "item[1]: the item \"b\" is required"],
            [{"/item/1/item/-": [answered("b", true)]}, "is not enabled"],
            [{"/item/-": [{"linkId": "g"}]}, "at most 2"],
        ]),
    );
    let when = json!([{"question": "n", "operator": ">", "answerInteger": 5}, {"question": "n", "operator": "exists", "answerBoolean": false}]);
    check_form(
        json!([{"linkId": "n", "type": "integer"}, {"linkId": "b", "type": "boolean", "required": true, "enableWhen": when, "enableBehavior": "any"}]),
        json!([{"linkId": "n", "answer": [{"valueInteger": 5}]}]),
        json!([[{"/item/0/answer/0/valueInteger": 6}, "\"b\" is required"], [{"/item": null}, "\"b\" is required"]]),
    );
}

#[test]
fn answers_keep_to_their_type_and_limits() {
    let text = |it: &str| json!({"valueString": it});
    check_question(
        json!({"type": "text", "maxLength": 3, "extension": [setting("minLength", "valueInteger", 2.into()), setting("regex", "valueString", "[aé]+".into())]}),
        text("ééé"),
        &[
            (text("a"), "at least 2"),
            (text("aaaa"), "at most 3"),
            (text("ab"), "must match"),
            (json!({"valueInteger": 1}), "must be a string"),
        ],
    );
    let number = |it: f64| json!({"valueDecimal": it});
    check_question(
        json!({"type": "decimal", "extension": [setting("minValue", "valueInteger", 1.into()),
            setting("maxValue", "valueDecimal", 2.5.into()), setting("maxDecimalPlaces", "valueInteger", 1.into())]}),
        number(2.5),
        &[(number(0.9), "at least 1"), (number(2.6), "at most 2.5"), (number(1.25), "decimal places")],
    );
    let amount = |value: u32, code: &str| json!({"valueQuantity": {"value": value, "system": "http://unitsofmeasure.org", "code": code}});
    let units = ["g", "kg", "m"].map(|it| setting("questionnaire-unitOption", "valueCoding", json!({"code": it})));
    let most = setting("maxValue", "valueQuantity", amount(1, "kg")["valueQuantity"].clone());
    check_question(
        json!({"type": "quantity", "extension": ([&units[..], &[most]].concat())}),
        amount(1000, "g"),
        &[(amount(1001, "g"), "at most"), (amount(1, "m"), "cannot be compared"), (amount(1, "mg"), "the unit is not")],
    );
    let file = |kind: &str, data: &str| json!({"valueAttachment": {"contentType": kind, "data": data}});
    check_question(
        json!({"type": "attachment", "extension": [setting("mimeType", "valueCode", "text/plain".into()), setting("maxSize", "valueDecimal", 2.into())]}),
        file("text/plain", "YWI="),
        &[(file("text/html", "YWI="), "content type"), (file("text/plain", "YWJj"), "at most 2 bytes")],
    );
    let to = |it: &str| json!({"valueReference": {"reference": it}});
    check_question(
        json!({"type": "reference", "extension": [setting("questionnaire-referenceResource", "valueCode", "Patient".into())]}),
        to("Patient/1"),
        &[(to("Device/1"), "refers to Device"), (to("http://x.test/Pet/1"), "not a FHIR R4 resource type")],
    );
}

#[test]
fn answers_come_from_the_options() {
    let coded = |code: &str| json!({"valueCoding": {"system": "urn:s", "code": code}});
    check_question(
        json!({"type": "choice", "answerValueSet": "#v"}),
        coded("a"),
        &[(coded("b"), "not in the value set")],
    );
    let open = json!({"type": "open-choice", "answerOption": [coded("a")]});
    check_question(open, json!({"valueString": "other"}), &[(coded("b"), "not one of the question's options")]);
    let alone = json!({"/extension": [setting("questionnaire-optionExclusive", "valueBoolean", true.into())]});
    check_form(
        json!([{"linkId": "q", "type": "choice", "repeats": true, "answerOption": [coded("a"), changed(&coded("none"), &alone)]}]),
        json!([{"linkId": "q", "answer": [coded("none")]}]),
        json!([[{"/item/0/answer/-": [coded("a")]}, "exclusive"]]),
    );
}

#[test]
fn the_questionnaire_may_come_with_the_response() {
    let validator = payerd_validate::Validator::new(&[]).unwrap();
    let form = json!({"resourceType": "Questionnaire", "id": "q", "url": "urn:q", "status": "active", "item": [{"linkId": "a", "type": "boolean"}]});
    let response = json!({"resourceType": "QuestionnaireResponse", "questionnaire": "urn:q", "status": "completed", "item": [answered("a", true)]});
    assert!(issues(&validator, &response, &Options::default())[0].message.contains("were not checked"));
    let container = changed(&response, &json!({"/contained": [form], "/questionnaire": "#q"}));
    check_alone(&validator, &container, json!([[{"/item/0/linkId": "b"}, "no item"]]));
    let bundle =
        json!({"resourceType": "Bundle", "type": "collection", "entry": [{"resource": response}, {"resource": form}]});
    check_alone(&validator, &bundle, json!([[{"/entry/0/resource/item/0/linkId": "b"}, "no item"]]));
}
