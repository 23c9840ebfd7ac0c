//! What the pages do, on a server without authentication.

use payerd_tests::{Mock, MockReply, Server, Value, finished, json, repository};

use crate::support::*;

fn pended(server: &Server, number: &str) -> String {
    let request =
        serde_json::from_str(&sample("submit").to_string().replace("\"claim-1\"}", &format!("\"{number}\"}}")))
            .unwrap();
    let answer = server.post("/fhir/Claim/$submit", &request).expect(200).json;
    answer["entry"][0]["resource"]["preAuthRef"].as_str().unwrap().to_owned()
}

#[test]
fn each_decision_is_recorded_and_a_refused_one_keeps_what_was_typed() {
    let server = Server::demo(&[]);
    let (mut browser, id) = (Browser::new(&server), pended(&server, "one"));
    let (path, item) = (format!("review/{id}"), || server.get(&format!("/prior-auth/{id}")).json["items"][1].clone());
    for (form, status, words) in [
        ("revision=1&text=Typed+<b>", 400, "Choose a decision."),
        ("revision=1&action=modify&units=two&text=Typed+<b>", 400, "Give a number"),
        ("revision=1&action=extend&days=30&text=Typed+<b>", 400, "not recorded"),
        ("revision=7&action=approve&text=Typed+<b>", 409, "changed while you were looking"),
    ] {
        let page = browser.post(&path, &format!("item=2&{form}"));
        assert!(page.status / 100 == status / 100 && page.text.contains(words), "{form}: {}", page.text);
        assert!(page.text.contains("\nTyped &#60;b&#62;</textarea>"), "{}", page.text);
    }
    assert_eq!(item()["status"]["is"], "waiting");
    browser.post(&path, "item=2&revision=1&action=ask&documents=11506-3&text=Send+the+note").expect(303);
    assert_eq!(item()["status"]["documents"][0]["code"], "11506-3");
    browser.post(&path, "item=2&revision=2&action=extend&days=5&text=More+time").expect(303);
    assert_eq!(item()["clocks"][0]["is_extended"], true);
    browser.post(&path, "item=2&revision=3&action=modify&units=1&last=2999-01-31&text=For+longer").expect(303);
    assert_eq!(
        (&item()["status"]["is"], &item()["status"]["grant"]["last"]),
        (&json!("modified"), &json!("2999-01-31"))
    );
    assert!(browser.get("review").text.contains("No request waits"));
}

#[test]
fn an_attachment_is_saved_and_never_shown() {
    let server = Server::demo(&[]);
    let (mut browser, id) = (Browser::new(&server), pended(&server, "one"));
    let content = json!({"contentType": "text/html", "title": "run.html", "data": "PHNjcmlwdD4="});
    let numbered = |name: &str, value: &str| json!({"name": name, "valueIdentifier": {"value": value}});
    let document =
        json!({"resourceType": "DocumentReference", "status": "current", "content": [{"attachment": content}]});
    let parts = [
        numbered("TrackingId", &id),
        numbered("MemberId", "DHP100001"),
        numbered("OrganizationId", "1"),
        json!({"name": "AttachTo", "valueCode": "preauthorization"}),
        json!({"name": "Attachment", "part": [{"name": "Content", "resource": document}]}),
    ];
    server.post("/fhir/$submit-attachment", &json!({"resourceType": "Parameters", "parameter": parts})).expect(200);
    let file = browser.get(&format!("review/{id}/attachments/1")).expect(200);
    assert_eq!((file.text.as_str(), file.header("content-type")), ("<script>", "application/octet-stream"));
    assert_eq!(file.header("content-disposition"), format!("attachment; filename=\"{id}-1.txt\""));
    assert!(
        file.header("content-security-policy").contains("sandbox")
            && file.header("x-content-type-options") == "nosniff"
    );
    assert_eq!(["0", "2", "x"].map(|it| browser.get(&format!("review/{id}/attachments/{it}")).status), [404; 3]);
}

#[test]
fn the_outreach_list_has_every_gap_as_text_and_follows_the_latest_run() {
    let server = Server::demo(&[]);
    let mut browser = Browser::new(&server);
    let record = server.get("/fhir/Patient/member-2/$everything?_type=Patient,Encounter,Coverage").json;
    let copies =
        (0..130).flat_map(|at| record["entry"].as_array().unwrap().iter().map(move |it| (at, &it["resource"])));
    let line = |(at, it): (i32, &Value)| {
        let id = if it["resourceType"] == "Patient" {
            "member-2".to_owned()
        } else {
            format!("{}-{at}", it["id"].as_str().unwrap())
        };
        with(it.clone(), json!({"id": id}))
            .to_string()
            .replace("member-2", &format!("copy-{at}"))
            .replace("Okafor", "=SUM(1)")
            + "\n"
    };
    let folder = payerd_tests::Folder::new();
    assert_eq!(server.load(&[&folder.write("copies.ndjson", String::from_iter(copies.map(line)))]).status, Some(0));
    let run = |browser: &mut Browser<'_>| {
        let started = browser.post("quality", "measure=bowel-screening&year=2025");
        (browser.settle(started).expect(200).text, browser.get("quality/bowel-screening/outreach?year=2025").text)
    };
    let (page, list) = run(&mut browser);
    assert!(page.contains("131 open gaps") && page.contains("Next page"), "{page}");
    assert_eq!((list.lines().count(), list.matches(",'=SUM(1),").count()), (132, 130));
    assert_eq!(browser.get("quality/bowel-screening?year=2025&page=2").text.matches("/members/").count(), 31);
    (0..130).for_each(|at| drop(server.delete(&format!("/fhir/Patient/copy-{at}"))));
    assert_eq!(run(&mut browser).1.lines().count(), 2);
}

#[test]
fn only_the_sheet_that_was_checked_against_the_present_policies_is_published() {
    let server = Server::demo(&[]);
    let (mut browser, sheet) =
        (Browser::new(&server), std::fs::read_to_string(repository().join("examples/demo/policies.csv")).unwrap());
    let check = |browser: &mut Browser<'_>, limit: &str| {
        let started = browser.upload("policies", "next.csv", &sheet.replace("1 per 5 years", limit));
        format!("proposal={}", between(&browser.settle(started).text, r#"name="proposal" value=""#, '"'))
    };
    let publish = |browser: &mut Browser<'_>, form: &str| {
        let started = browser.post("policies/proposal", form);
        browser.settle(started).text
    };
    let (first, second) = (check(&mut browser, "2 per 5 years"), check(&mut browser, "3 per 5 years"));
    assert!(publish(&mut browser, &first).contains("Another sheet has been uploaded since"));
    server.store(&json!({"resourceType": "PlanDefinition", "id": "meanwhile", "status": "draft"}));
    assert!(publish(&mut browser, &second).contains("have changed since the sheet was checked"));
    let limit = || server.post("/cds-services/order-sign", &sample("order-sign")).text;
    assert!(limit().contains("More than 1 per"));
    let third = check(&mut browser, "4 per 5 years");
    assert!(publish(&mut browser, &third).contains("Published on") && limit().contains("More than 4 per"));
    assert!(browser.upload("policies", "", "").expect(400).text.contains("Choose a file."));
}

#[test]
fn a_bulk_job_shows_its_bad_lines() {
    let export = Mock::start(|_| {
        MockReply::status(200).body(
            "{\"resourceType\":\"Patient\",\"id\":\"new\"}\n{\"resourceType\":\"Patient\",\"birthDate\":\"<May>\"}\n",
        )
    });
    let server = Server::demo(&["--allow-host", &export.host()]);
    let accepted = server.post("/fhir/$import", &json!({"inputFormat": "application/fhir+ndjson", "input": [{"type": "Patient", "url": export.url("/people.ndjson")}]}));
    finished(&accepted.expect(202)).expect(200);
    let mut browser = Browser::new(&server);
    let list = browser.get("jobs").text;
    assert!(list.contains("Bulk import") && list.contains("and refused 1"), "{list}");
    let page = browser.get(&format!("jobs/{}", between(&list, "./jobs/", '"'))).expect(200).text;
    assert!(page.contains("people.ndjson, line 2") && !page.contains("<May>"), "{page}");
}

#[test]
fn an_empty_server_says_what_to_do_next_and_places_no_orders() {
    let server = Server::serve(&[]);
    let mut browser = Browser::new(&server);
    for (path, words) in [
        ("", "Load the members"),
        ("review", "will appear here"),
        ("metrics", "Work them out"),
        ("quality", "Upload one below"),
        ("prices", "payerd load"),
        ("members", "payerd load"),
        ("policies", "Upload a sheet above"),
        ("contracts", "docs/contracts.md"),
        ("jobs", "There are no jobs"),
        ("try", "console.try_it"),
        ("providers/1", "payerd pricing run"),
    ] {
        assert!(browser.get(path).expect(200).text.contains(words), "{path}");
    }
    browser.post("try", "member=x").expect(403);
    for (path, status) in [
        ("nowhere", 404),
        ("members/nobody", 404),
        ("members/a%00b", 400),
        ("quality?year=soon", 400),
        ("review?page=-1", 200),
    ] {
        assert!(browser.get(path).expect(status).header("content-type").starts_with("text/html"), "{path}");
    }
    assert!(browser.upload("measures", "notes.json", "not JSON").expect(422).text.contains("notes.json, line 1"));
    browser.upload("measures", "member.json", r#"{"resourceType": "Patient", "id": "smuggled"}"#).expect(422);
    server.get("/fhir/Patient/smuggled").expect(404);
    browser.send("POST", "policies", "multipart/form-data; boundary=cut", "--cut\r\nbroken").expect(400);
}

#[test]
fn the_demos_first_line_leads_to_the_console_and_a_member_is_found_in_any_case() {
    let server = Server::demo(&[]);
    let mut browser = Browser::new(&server);
    assert!(server.stdout().lines().next().unwrap().contains(&server.nodes[0].url("/console/try")));
    for text in ["TOMAS", "lindq+tom", "dhp100004", "member-4"] {
        let page = browser.get(&format!("members?q={text}")).expect(200).text;
        assert!(page.matches("./members/").count() == 1 && page.contains("Tomás Lindqvist"), "{text}");
    }
}
