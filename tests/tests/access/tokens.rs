//! Which tokens are believed, and registering the clients that get them.

use std::sync::{Arc, Mutex};
use std::thread::sleep;
use std::time::Duration;

use payerd_tests::{Mock, MockReply, Value, json};
use ring::hmac;

use crate::support::*;

/// JWTs that differ from a sound one in one way each, with the words of their refusal.
fn unsound(key: &Key, claims: impl Fn() -> Value) -> Vec<(String, &'static str)> {
    let changed = |changes: Value| key.sign(&with(claims(), changes));
    let unsigned = |alg: &str| key.sign_with(json!({"alg": alg}), &claims()).rsplit_once('.').unwrap().0.to_owned();
    let (secret, symmetric) = (hmac::Key::new(hmac::HMAC_SHA384, key.set().to_string().as_bytes()), unsigned("HS384"));
    vec![
        (changed(json!({"exp": now() - 1})), "expired"),
        (changed(json!({"exp": null})), "no exp"),
        (changed(json!({"exp": "tomorrow"})), "number of seconds"),
        (changed(json!({"exp": 1e300})), "number of seconds"),
        (changed(json!({"nbf": now() + 200})), "not valid yet"),
        (changed(json!({"aud": "https://other.example/fhir"})), "aud must be"),
        (changed(json!({"aud": null})), "aud must be"),
        (changed(json!({"iss": "stranger"})), "iss is not"),
        (unsigned("none") + ".", "alg must be"),
        (unsigned("ES384") + ".", "signature is wrong"),
        (format!("{symmetric}.{}", encode(hmac::sign(&secret, symmetric.as_bytes()))), "alg must be"),
        (key.sign_with(json!({"alg": "RS384"}), &claims()), "signature is wrong"),
        (key.sign_with(json!({"crit": ["x"]}), &claims()), "crit"),
        (Key::new(&key.id).sign(&claims()), "signature is wrong"),
        (Key::new("unknown").sign(&claims()), "no key"),
        ("a.b.c".to_owned(), "not a signed JWT"),
    ]
}

/// Those, and what is wrong only in a JWT that a client signs.
fn unsound_from_client(key: &Key, claims: impl Fn() -> Value) -> Vec<(String, &'static str)> {
    let mut all = unsound(key, &claims);
    all.push((key.sign(&with(claims(), json!({"exp": now() + 4000}))), "minutes ahead"));
    all.push((key.sign(&with(claims(), json!({"jti": null}))), "jti"));
    all.push((key.sign_with(json!({"jku": "https://other.example/keys"}), &claims()), "jku"));
    all
}

#[test]
fn a_backend_service_finds_the_endpoint_and_gets_no_more_than_was_registered() {
    let plan = Plan::new();
    let smart = plan.server.get("/fhir/.well-known/smart-configuration").expect(200).json;
    assert_eq!(smart["token_endpoint"], plan.server.url(TOKEN_PATH));
    assert_eq!(smart["capabilities"][0], "client-confidential-asymmetric");
    assert!(plan.server.get("/fhir/metadata").text.contains(&plan.server.url(TOKEN_PATH)));
    plan.register("lab", &["--scope", "system/Patient.rs", "--scope", "system/Observation.cruds"]);
    let ask = |scope: &str| plan.ask(&plan.key.sign(&plan.claims("lab", TOKEN_PATH)), scope);
    for (wanted, granted) in [
        ("system/*.r", "system/Patient.r system/Observation.r"),
        ("system/Patient.read system/Claim.rs", "system/Patient.read"),
        ("system/Patient.cruds", "system/Patient.rs"),
    ] {
        let reply = ask(wanted).expect(200);
        assert_eq!((&reply.json["scope"], &reply.json["expires_in"]), (&json!(granted), &json!(300)));
        assert_eq!(reply.header("cache-control"), "no-store");
    }
    for wanted in ["system/Claim.rs", "user/Patient.rs", "system/Observation.rs?category=laboratory", ""] {
        assert_eq!(ask(wanted).expect(400).json["error"], "invalid_scope", "{wanted}");
    }
    for (form, error) in [("grant_type=password", "unsupported_grant_type"), ("", "invalid_request")] {
        assert_eq!(plan.server.send("POST", TOKEN_PATH, &[FORM], form).expect(400).json["error"], error);
    }
    ask(&"a".repeat(70_000)).expect_refusal(413, "65536");
    let lab = plan.token("lab", "system/*.r");
    lab.get("/fhir/Patient/member-1").expect(200);
    lab.get("/fhir/Patient").expect_refusal(403, "Patient.s");
    lab.get("/fhir/Coverage/coverage-1").expect_refusal(403, "Coverage.r");
    let stored = match plan.server.database() {
        url if url.contains("://") => payerd_tests::psql(&url, "TABLE access_token").stdout.into_bytes(),
        file => ["", "-wal"].map(|it| std::fs::read(file.clone() + it).unwrap()).concat(),
    };
    let stored = String::from_utf8_lossy(&stored);
    assert!(stored.contains("system/") && !stored.contains(&lab.1) && !plan.server.log().contains(&lab.1));
}

#[test]
fn an_unsound_assertion_gets_no_token() {
    let plan = Plan::new();
    plan.register("lab", &["--scope", "system/*.rs"]);
    let claims = || plan.claims("lab", TOKEN_PATH);
    let (spent, mut cases) = (plan.key.sign(&claims()), unsound_from_client(&plan.key, claims));
    plan.ask(&spent, "system/*.rs").expect(200);
    cases.push((spent, "used before"));
    cases.push((plan.key.sign(&with(claims(), json!({"sub": "other"}))), "sub must be"));
    cases.push((plan.key.sign(&with(claims(), json!({"exp": now() + 400}))), "5 minutes ahead"));
    plan.ask(&(plan.key.sign(&claims()) + "&client_id=lab"), "system/*.rs").expect(200);
    cases.push((plan.key.sign(&claims()) + "&client_id=other", "client_id must be"));
    for (assertion, words) in cases {
        let refusal = plan.ask(&assertion, "system/*.rs").expect(401);
        assert_eq!(refusal.header("www-authenticate"), "Bearer");
        assert!(refusal.json["error"] == "invalid_client" && refusal.text.contains(words), "{words}: {}", refusal.text);
    }
}

#[test]
fn a_cds_client_signs_each_call_for_its_url() {
    let plan = Plan::new();
    plan.register("ehr", &["--cds-issuer", "https://ehr.example"]);
    plan.register("lab", &["--scope", "system/*.cruds"]);
    let (path, order) = ("/cds-services/order-sign", sample("order-sign"));
    let claims = || plan.claims("https://ehr.example", path);
    let sound = plan.key.sign(&with(claims(), json!({"aud": ["urn:other", plan.server.url(path)]})));
    assert!(As(&plan, sound.clone()).send("POST", path, &order).expect(200).text.contains("auth-needed"));
    let mut cases = unsound_from_client(&plan.key, claims);
    cases.push((sound, "used before"));
    cases.push((plan.key.sign(&plan.claims("https://ehr.example", "/cds-services")), "aud must be"));
    cases.push((plan.key.sign(&plan.claims("lab", path)), "iss is not"));
    for (jwt, words) in cases {
        As(&plan, jwt).send("POST", path, &order).expect_refusal(401, words);
    }
    As(&plan, plan.key.sign(&plan.claims("https://ehr.example", "/fhir"))).get("/fhir/Patient").expect(401);
}

#[test]
fn an_unsound_token_from_the_provider_is_refused() {
    let plan = Plan::new();
    plan.staff().get("/fhir/Patient").expect(200);
    plan.staff().get("/fhir/Patient").expect(200);
    assert_eq!(
        plan.provider.received().len(),
        2 * plan.server.nodes.len(),
        "each node fetches discovery and the keys once"
    );
    let mut cases = unsound(&plan.provider_key, || plan.user_claims(json!({"scope": "user/*.rs"})));
    cases.push((plan.user(json!({"scope": "user/*.rs", "fhirUser": "member-1"})).1, "fhirUser"));
    cases.push((plan.user(json!({"scope": "patient/*.rs", "patient": 7})).1, "patient"));
    cases.push(("opaque".to_owned(), "unknown"));
    for (jwt, words) in cases {
        let refusal = As(&plan, jwt).get("/fhir/Patient").expect_refusal(401, words);
        assert!(refusal.header("www-authenticate").contains("invalid_token"));
    }
}

#[test]
fn a_token_ends_with_its_time_or_its_client() {
    let plan = Plan::new();
    let lab = plan.partner("lab", "system/*.rs");
    plan.register("lab", &["--replace", "--scope", "system/Patient.rs"]);
    lab.get("/fhir/Patient").expect(401);
    let lab = plan.token("lab", "system/*.rs");
    lab.get("/fhir/Patient").expect(200);
    assert_eq!(plan.client_command(&["remove", "lab"]).status, Some(0));
    lab.get("/fhir/Patient").expect(401);

    let brief = Plan::configured("[access]\ntoken_seconds = 1");
    let lab = brief.partner("lab", "system/*.rs");
    sleep(Duration::from_millis(1100));
    lab.get("/fhir/Patient").expect_refusal(401, "expired");
}

#[test]
fn a_spent_assertion_stays_spent_after_a_crash() {
    let mut plan = Plan::configured("base_url = 'https://plan.example/r4'\n[access]");
    plan.register("lab", &["--scope", "system/*.rs", "--cds-issuer", "urn:lab"]);
    let signed = |issuer, audience: &str| plan.key.sign(&with(plan.claims(issuer, ""), json!({"aud": audience})));
    let assertion = signed("lab", "https://plan.example/r4/auth/token");
    As(&plan, signed("urn:lab", "https://plan.example/cds-services")).get("/cds-services").expect(200);
    let token = plan.ask(&assertion, "system/*.rs").expect(200).json["access_token"].as_str().unwrap().to_owned();
    plan.server.crash_and_restart();
    assert!(plan.ask(&assertion, "system/*.rs").expect(401).text.contains("used before"));
    As(&plan, token).get("/fhir/Patient").expect(200);
}

#[test]
fn keys_by_url_are_kept_as_cache_control_says() {
    let (plan, [old, new]) = (Plan::new(), ["old", "new"].map(Key::new));
    let published = Arc::new(Mutex::new((200, "public, max-age=600", old.set())));
    let shown = published.clone();
    let site = Mock::start(move |_| {
        let (status, caching, keys) = shown.lock().unwrap().clone();
        MockReply::status(status)
            .header("cache-control", "no-transform")
            .header("cache-control", caching)
            .body(keys.to_string())
    });
    let url = site.url("/jwks.json");
    assert_eq!(plan.client_command(&["add", "lab", "--jwks-url", &url, "--scope", "system/*.rs"]).status, Some(0));
    let ask = |key: &Key| plan.ask(&key.sign_with(json!({"jku": url}), &plan.claims("lab", TOKEN_PATH)), "system/*.rs");
    (0..4).for_each(|_| drop(ask(&old).expect(200)));
    assert_eq!(site.received().len(), plan.server.nodes.len());
    *published.lock().unwrap() = (200, "no-store", new.set());
    sleep(Duration::from_millis(1100));
    assert_eq!([&new, &new, &old].map(|it| ask(it).status), [200, 200, 401]);
    published.lock().unwrap().0 = 500;
    ask(&new).expect_refusal(503, "keys cannot be had");
}

#[test]
fn a_registration_that_cannot_work_is_refused_and_changes_nothing() {
    let plan = Plan::new();
    plan.register(
        "lab",
        &["--scope", "system/Patient.rs", "--cds-issuer", "urn:lab", "--allow-host", "lab.example:443"],
    );
    let key = plan.key.set()["keys"][0].clone();
    let set = |changes: Value| json!({"keys": [with(key.clone(), changes)]}).to_string();
    for (id, keys, flags, words) in [
        ("lab", set(json!({})), "--scope system/*.rs", "already registered"),
        ("lab", set(json!({})), "--replace --scope patient/*.rs", "not a scope"),
        ("new", set(json!({})), "--scope system/Patients.rs", "not a scope"),
        ("new", set(json!({})), "--cds-issuer urn:lab", "already has"),
        ("new", set(json!({})), "--replace", "could do nothing"),
        ("a b", set(json!({})), "--scope system/*.rs", "no spaces"),
        ("new", set(json!({"d": "AAAA"})), "--scope system/*.rs", "private"),
        ("new", set(json!({"kid": null})), "--scope system/*.rs", "no kid"),
        ("new", set(json!({"kty": "RSA", "n": encode([255; 128]), "e": "AQAB"})), "--scope system/*.rs", "2048"),
        ("new", "-----BEGIN PUBLIC KEY-----".to_owned(), "--scope system/*.rs", "not a JWK Set"),
    ] {
        let file = plan.folder.write("bad.json", keys);
        let output = plan.client_command(&[vec!["add", id, "--jwks", &file], flags.split(' ').collect()].concat());
        assert!(output.status == Some(2) && output.stderr.contains(words), "{words}: {output:?}");
    }
    let plain = plan.client_command(&["add", "new", "--jwks-url", "http://lab.example/keys", "--scope", "system/*.rs"]);
    assert!(plain.stderr.contains("https"), "{plain:?}");
    assert_eq!(plan.client_command(&["remove", "new"]).status, Some(2));
    let listed = r#"{"id":"lab","cds_issuer":"urn:lab","scopes":["system/Patient.rs"],"hosts":["lab.example:443"]}"#;
    assert_eq!(plan.client_command(&["list"]).stdout.trim(), listed);

    let utf16: Vec<u8> = format!("\u{feff}{}\r\n", set(json!({}))).encode_utf16().flat_map(u16::to_le_bytes).collect();
    plan.client_command(&["add", "new", "--jwks", &plan.folder.write("saved.json", utf16), "--scope", "system/*.rs"]);
    plan.token("new", "system/*.rs");
}

#[test]
fn each_client_has_its_own_rate() {
    let plan = Plan::configured("[access]\n[limits]\nrequests_per_second = 2");
    let (busy, calm) = (plan.partner("busy", "system/*.rs"), plan.partner("calm", "system/*.rs"));
    let refusal = (0..500).map(|_| busy.get("/fhir/Patient/member-1")).find(|it| it.status != 200).unwrap();
    assert_eq!(refusal.expect_refusal(429, "2 requests a second").header("retry-after"), "1");
    calm.get("/fhir/Patient/member-1").expect(200);
}
