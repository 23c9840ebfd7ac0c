//! Sessions, roles, the forms' token and the audit trail.

use payerd_tests::{Value, json, run};

use crate::support::*;

#[test]
fn a_sign_in_leads_back_to_the_page_and_lasts_until_sign_out() {
    let plan = Guarded::new("client_secret = 's e'\nroles_claim = 'realm.groups'\nroles.reviewer = ['nurses']");
    let mut browser = Browser::new(&plan.server);
    assert_eq!(browser.get("review?page=2").expect(303).header("location"), "/console/sign-in?next=review%3Fpage%3D2");
    let asked = browser.get("sign-in").expect(303);
    assert!(asked.header("location").starts_with(&plan.provider.url("/authorize?response_type=code")), "{asked:?}");
    assert!(asked.header("location").contains("code_challenge_method=S256"));

    let done = plan.try_sign_in(
        &mut browser,
        "review%3Fpage%3D2",
        json!({"name": "A nurse", "realm": {"groups": ["nurses", "service"]}}),
    );
    assert_eq!(done.header("location"), "/console/review?page=2");
    assert!(done.headers("set-cookie")[0].ends_with("; Path=/console; HttpOnly; SameSite=Lax"), "{done:?}");
    assert_eq!(["review", "prices", "quality"].map(|it| browser.get(it).status), [200, 200, 403]);
    assert!(browser.get("").text.contains("A nurse"));

    let stolen = browser.cookies.clone();
    assert_eq!(
        plan.server
            .send("GET", "/fhir/Patient", &[("cookie", &format!("payerd_console={}", stolen["payerd_console"]))], "")
            .status,
        401
    );
    browser.post("sign-out", "").expect(303);
    browser.cookies = stolen;
    browser.get("review").expect(303);
}

#[test]
fn a_sign_in_that_is_not_sound_starts_no_session() {
    let plan = Guarded::new("");
    for (changes, words) in [
        (json!({"roles": ["nurse"]}), "none of the console"),
        (json!({"nonce": "another"}), "not for this sign-in"),
        (json!({"azp": "another"}), "not for this sign-in"),
        (json!({"aud": "another"}), "aud must be"),
        (json!({"iss": "https://another.example"}), "iss is not"),
        (json!({"exp": now() - 1}), "has expired"),
    ] {
        let mut browser = Browser::new(&plan.server);
        let refused = plan.try_sign_in(&mut browser, "", with(json!({"roles": ["reviewer"]}), changes)).expect(403);
        assert!(refused.text.contains(words), "{}", refused.text);
        browser.get("").expect(303);
    }
    let mut browser = Browser::new(&plan.server);
    browser.get("sign-in");
    assert!(browser.get("signed-in?code=a-code&state=guessed").expect(403).text.contains("not begun in this browser"));
    let elsewhere = plan.try_sign_in(&mut browser, "//elsewhere.example", json!({"roles": "reviewer"}));
    assert!(elsewhere.header("location").starts_with("/console/"));

    let unconfigured = Plan::new();
    assert!(unconfigured.server.get("/console/sign-in").expect(404).text.contains("[access.console]"));
}

#[test]
fn every_route_needs_a_session_its_role_and_for_a_change_the_token() {
    let plan = Guarded::new("");
    let mut browsers = ["reviewer", "analyst", "service", "administrator"].map(|it| (it, plan.signed_in(it)));
    let (listed, mut tried) = (run(&["routes"]).stdout, 0);
    for line in listed.lines().filter(|it| it.contains("\t/console") && !it.ends_with("\tnothing")) {
        let [method, pattern, needs] = line.split('\t').collect::<Vec<_>>()[..] else { panic!("{line}") };
        let path = pattern
            .trim_start_matches("/console")
            .trim_start_matches('/')
            .replace("{id}", "member-1")
            .replace("{part}", "1");
        assert_eq!(
            Browser::new(&plan.server).send(method, &path, FORM.1, "").status,
            if method == "GET" { 303 } else { 403 },
            "{line}"
        );
        assert_ne!(plan.api(method, &format!("/console/{path}"), &Value::Null).status, 200, "{line}");
        for (role, browser) in &mut browsers {
            let reply = browser.send(method, &path, FORM.1, "csrf=guessed");
            let policy = reply.header("content-security-policy");
            assert!(
                policy.starts_with("default-src 'none'") && !policy.contains("unsafe") && reply.status < 500,
                "{line}: {reply:?}"
            );
            match (needs.contains(*role), method) {
                (false, _) => assert!(reply.status == 403 && reply.text.contains("needs the role"), "{role}: {line}"),
                (true, "POST") => assert!(
                    reply.status == 403 && reply.text.contains("did not come from this console"),
                    "{role}: {line}"
                ),
                _ => assert!(reply.status != 403 || path.starts_with("jobs/"), "{role}: {line}"),
            }
        }
        tried += 1;
    }
    assert!(tried > 30, "{listed}");
    let [(_, reviewer), (_, analyst), ..] = &mut browsers;
    let others = format!("csrf={}", analyst.token());
    reviewer.send("POST", "metrics", FORM.1, &others).expect(403);
    let job = analyst.post("quality", "year=2025").expect(303).header("location").replace("/console/", "");
    assert_eq!([reviewer.get(&job).status, reviewer.post(&job, "").status], [403; 2]);
}

#[test]
fn each_view_of_a_member_is_audited_and_a_decision_names_its_reviewer() {
    let plan = Guarded::new("");
    let answer = plan.api("POST", "/fhir/Claim/$submit", &sample("submit")).expect(200).json;
    let id = answer["entry"][0]["resource"]["preAuthRef"].as_str().unwrap();
    let mut browsers = ["reviewer", "analyst", "service"].map(|it| plan.signed_in(it));
    let started = browsers[1].post("quality", "year=2025");
    browsers[1].settle(started).expect(200);
    let request = format!("review/{id}");
    for (at, path, member) in [
        (0, "", 1),
        (0, "review", 1),
        (0, &request, 1),
        (0, "members?q=raman", 3),
        (0, "members/member-4", 4),
        (1, "quality/bowel-screening", 2),
        (1, "quality/bowel-screening/outreach", 2),
        (1, "quality/bowel-screening/members/member-3", 3),
        (2, "prices?member=member-5&term=mri", 5),
    ] {
        browsers[at].get(path).expect(200);
        let events = plan
            .api("GET", &format!("/fhir/AuditEvent?patient=member-{member}&_sort=-_lastUpdated&_count=1"), &Value::Null)
            .json;
        let event = &events["entry"][0]["resource"];
        let page = format!("GET /console/{}", path.split('?').next().unwrap());
        assert_eq!(event["entity"][0]["description"], page.trim_end_matches('/'), "{event}");
        assert_eq!(event["agent"][0]["who"]["identifier"]["value"], ["reviewer", "analyst", "service"][at]);
    }
    browsers[0].post(&request, "revision=1&item=2&action=approve").expect(303);
    let case = plan.api("GET", &format!("/prior-auth/{id}"), &Value::Null).json;
    assert_eq!(case["items"][1]["clocks"][0]["decision"]["reviewer"], "reviewer (user reviewer)");
}
