//! What reviewers do, the clocks, and the yearly report.

use payerd_tests::{Server, Value, json};

use crate::support::*;

fn pended(server: &Server, number: &str, priority: &str) -> (Value, String) {
    let priority = concept("http://terminology.hl7.org/CodeSystem/processpriority", priority);
    let request =
        edit(&claim(number, &[units(&item(1, ADAPTIVE_BED), 2)], &[]), CLAIM, json!({ "priority": priority }));
    let id = id_of(&submit(server, &request));
    (request, id)
}

fn hours_allowed(case: &Value) -> i64 {
    let [received, due] =
        ["received", "due"].map(|it| text(&case["items"][0]["clocks"][0][it]).parse::<jiff::Timestamp>().unwrap());
    due.duration_since(received).as_hours()
}

#[test]
fn the_clocks_run_from_receipt_and_order_the_queue() {
    let server = payer(&[]);
    let [(request, standard), (_, urgent)] = [("a", "normal"), ("b", "stat")].map(|it| pended(&server, it.0, it.1));
    assert_eq!([&standard, &urgent].map(|it| hours_allowed(&case(&server, it))), [168, 72]);
    let listed = succeeds(command(&server, &["review", "list"]));
    assert!(listed.lines().count() == 2 && listed.lines().next().unwrap().contains(&urgent), "{listed}");

    let extend =
        |days| act(&server, &urgent, json!({ "action": "extend", "days": days, "text": "A specialist must see it." }));
    extend(15).expect_refusal(422, "1 to 14");
    assert_eq!(hours_allowed(&extend(14).expect(200).json), 72 + 14 * 24);
    extend(1).expect_refusal(422, "only once");
    let level = json!({ "url": format!("{PAS}levelOfServiceCode"), "valueCodeableConcept": concept("https://codesystem.x12.org/005010/1338", "U") });
    let hastened = update(&request, "c", &[units(&item(1, ADAPTIVE_BED), 2)], &[]);
    submit(&server, &pushed(&hastened, &format!("{CLAIM}/extension"), level));
    assert_eq!(hours_allowed(&case(&server, &standard)), 72);
}

#[test]
fn a_denial_has_a_reason_and_only_an_appeal_undoes_it() {
    let server = payer(&[]);
    let (request, id) = pended(&server, "a", "normal");
    let deny =
        |text: &str| act(&server, &id, json!({ "action": "deny", "reason": "not-medically-necessary", "text": text }));
    deny(" ").expect_refusal(400, "specific reason");
    act(&server, &id, json!({ "action": "deny", "text": "No." })).expect_refusal(400, "reason");
    act(&server, &id, json!({ "action": "approve", "reviewer": "" })).expect_refusal(400, "reviewer");
    act(&server, &id, json!({ "action": "approve", "items": [9] })).expect_refusal(400, "no item 9");
    deny("An ordinary bed would do.").expect(200);
    assert_says(inquire(&server, Some(&id)), &["An ordinary bed would do.", "\"A3\"", "\"0F\""]);
    assert_eq!(decisions(&submit(&server, &update(&request, "b", &[item(1, ADAPTIVE_BED)], &qualifying()))), "A3 33");
    act(&server, &id, json!({ "action": "approve" })).expect(409);
    act(&server, &id, json!({ "action": "appeal", "overturned": true, "text": "New findings." })).expect(200);
    assert_eq!(decisions(&inquire(&server, Some(&id))), "A1");
    server.get("/prior-auth/none").expect_refusal(404, "none");
}

#[test]
fn a_reviewer_asks_modifies_and_tracks_units_on_the_command_line() {
    let server = payer(&[]);
    let (_, id) = pended(&server, "a", "normal");
    let review = |action: &str, flags: &[&str]| {
        let revision = case(&server, &id)["revision"].to_string();
        command(
            &server,
            &[&["review", action, &id, "--revision", &revision, "--reviewer", "Dr Reviewer"], flags].concat(),
        )
    };
    succeeds(review("ask", &["--document", "18842-5", "--text", "Send the discharge summary."]));
    assert_eq!(one_of(&inquire(&server, None), "CommunicationRequest")["payload"][0]["contentString"], "18842-5");
    succeeds(review("modify", &["--units", "1", "--instead", &format!("{HCPCS}|{BED}"), "--text", "One plain bed."]));
    let answer = inquire(&server, None);
    let granted = one_of(&answer, "ClaimResponse")["addItem"][0].clone();
    assert_eq!((decisions(&answer).as_str(), &granted["quantity"]["value"]), ("A6", &json!(1)));
    assert_eq!(granted["productOrService"], concept(HCPCS, BED));

    assert_says(review("use", &["--units", "1", "--day", &day(30)]).stderr, &["outside the approval"]);
    succeeds(review("use", &["--units", "1", "--day", &day(29)]));
    assert_says(review("use", &["--units", "1", "--day", &day(1)]).stderr, &["1 of 1 units are used"]);
    assert_says(
        succeeds(command(&server, &["review", "show", &id])),
        &["Dr Reviewer", "One plain bed.", "1 units used"],
    );
    assert_says(succeeds(command(&server, &["review", "show", &id, "--messages"])), &["submission", "Delgado"]);
}

#[test]
fn an_approval_outlives_an_update_that_leaves_its_item_alone() {
    let server = payer(&[]);
    let up_to = |last: &str| {
        let end =
            json!({ "url": format!("{PAS}productOrServiceCodeEnd"), "valueCodeableConcept": concept(HCPCS, last) });
        pushed(&item(1, BED), "/extension", end)
    };
    let first = claim("first", &[up_to("E0251")], &qualifying());
    act(&server, &id_of(&submit(&server, &first)), json!({ "action": "approve" })).expect(200);
    let added = update(&first, "added", &[up_to("E0251"), item(2, OXYGEN)], &[]);
    assert_eq!(decisions(&submit(&server, &added)), "A1 A4");
    assert_eq!(decisions(&submit(&server, &update(&added, "wider", &[up_to("E0299"), item(2, OXYGEN)], &[]))), "A4 A4");
}

#[test]
fn a_decision_and_an_update_at_once_lose_no_item() {
    let server = payer(&[]);
    for round in 0..12 {
        let (request, id) = pended(&server, &format!("a{round}"), "normal");
        let update = update(&request, &format!("b{round}"), &[units(&item(1, ADAPTIVE_BED), 2), item(2, OXYGEN)], &[]);
        let decide = || {
            server
                .post(
                    &format!("/prior-auth/{id}/actions"),
                    &json!({ "revision": 1, "reviewer": "R", "action": "approve" }),
                )
                .status
        };
        let statuses = std::thread::scope(|scope| {
            let updating = scope.spawn(|| try_submit(&server, &update).status);
            std::thread::sleep(std::time::Duration::from_millis(round * round));
            (decide(), updating.join().unwrap())
        });
        let expected = match statuses {
            (200, 200) => "A1 A4",
            (200, 409) => "A1",
            (409, 200) => "A4 A4",
            other => panic!("{other:?}"),
        };
        assert_eq!(decisions(&inquire(&server, Some(&id))), expected);
        assert_eq!(decide(), 409, "the revision that was seen has passed");
        assert_eq!(decisions(&submit(&server, &update)).len(), "A1 A4".len(), "sent again, the update adds its item");
    }
}

#[test]
fn the_report_counts_first_decisions_appeals_and_extensions() {
    let server = payer(&[]);
    succeeds(import(&server, "Policy,Title,Codes,Authorization\nx,=1+<b>,E0431,yes", &[]));
    submit(&server, &claim("at-once", &[item(1, BED), item(2, "E1390")], &qualifying()));
    let (approve, extend) =
        (json!({ "action": "approve" }), json!({ "action": "extend", "days": 2, "text": "Later." }));
    let deny = json!({ "action": "deny", "reason": "over-limit", "text": "Too many." });
    let appeal = |overturned| json!({ "action": "appeal", "overturned": overturned, "text": "Heard." });
    let cases = [
        ("normal", vec![deny.clone(), appeal(true)]),
        ("normal", vec![deny, appeal(false)]),
        ("normal", vec![]),
        ("stat", vec![extend, approve]),
    ];
    for (at, (priority, actions)) in cases.into_iter().enumerate() {
        let (_, id) = pended(&server, &at.to_string(), priority);
        actions.into_iter().for_each(|it| drop(act(&server, &id, it).expect(200)));
    }
    let report = |year: &str, format: &str| {
        succeeds(command(&server, &["report", "prior-auth", "--year", year, "--format", format]))
    };
    let (csv, page) = (report(&day(0)[..4], "csv"), report(&day(0)[..4], "html"));
    let lines = [
        "Requests decided,3,1",
        "\"Approved, % of decided\",33.3,100.0",
        "\"Denied, % of decided\",66.7,0.0",
        "\"Approved after appeal, % of appealed\",50.0,\n",
        "Approved after an extended review,0,1",
        "Median hours to a decision,0.0,0.0",
        "Not yet decided,1,0",
        "K0800 K0801",
        "'=1+<b>",
    ];
    assert_says(&csv, &lines);
    assert_says(&page, &["<td>66.7</td>", "=1+&lt;b&gt;"]);
    assert!([csv, page].iter().all(|it| !it.contains("member-1") && !it.contains("9990000017")));
    assert_says(report("2020", "csv"), &["Requests decided,0,0", "L1833"]);
}
