//! Hosts, origins, TLS, and the addresses that may be listened on.

use payerd_tests::{Folder, Server, http_client, json, run};

use crate::support::*;

#[test]
fn without_authentication_other_origins_and_hosts_are_refused() {
    let server = Server::serve(&[]);
    let (own, patient) = (server.url(""), json!({"resourceType": "Patient"}).to_string());
    for (header, status) in [
        (("host", "plan.example"), 403),
        (("host", "localhost.plan.example:8080"), 403),
        (("host", "127.0.0.1.plan.example"), 403),
        (("origin", "https://plan.example"), 403),
        (("origin", "http://127.0.0.1:1"), 403),
        (("origin", "null"), 403),
        (("sec-fetch-site", "cross-site"), 403),
        (("host", "LOCALHOST:8080"), 201),
        (("host", "[::1]:8080"), 201),
        (("origin", &own), 201),
    ] {
        assert_eq!(server.send("POST", "/fhir/Patient", &[header], &*patient).status, status, "{header:?}");
    }
    assert_eq!(server.get("/fhir/Patient").json["total"], 3);
    let preflight = [("origin", "https://plan.example"), ("access-control-request-method", "PUT")];
    server.send("OPTIONS", "/fhir/Patient/1", &preflight, "").expect_refusal(403, "cross-origin");
    server.get("/fhir/.well-known/smart-configuration").expect_refusal(404, "no authentication");
}

#[test]
fn a_listed_origin_gets_cors_headers() {
    let plan = Plan::configured("base_url = 'https://plan.example/fhir'\n[access]\norigins = ['https://App.example/']");
    let (app, other) = (("origin", "https://app.example"), ("origin", "https://other.example"));
    let asks = [("access-control-request-method", "PUT"), ("access-control-request-headers", "authorization, prefer")];
    let answer = plan.server.send("OPTIONS", "/fhir/Patient/1", &[app, asks[0], asks[1]], "").expect(204);
    assert_eq!(answer.header("access-control-allow-origin"), app.1);
    assert_eq!(answer.header("access-control-allow-headers"), asks[1].1);
    assert!(answer.header("access-control-allow-methods").contains("PUT"));
    plan.server.send("OPTIONS", "/fhir/Patient/1", &[other, asks[0]], "").expect(403);
    let refusal = plan.server.send("GET", "/fhir/Patient", &[app, ("host", "plan.example")], "").expect(401);
    assert_eq!((refusal.header("access-control-allow-origin"), refusal.header("vary")), (app.1, "origin"));
    assert!(refusal.header("access-control-expose-headers").contains("etag"));
}

#[test]
fn tls_is_served_with_the_configured_certificate() {
    let (folder, made) = (Folder::new(), rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap());
    folder.write("chain.pem", format!("\u{feff}{}", made.cert.pem().replace('\n', "\r\n")));
    folder.write("key.pem", made.signing_key.serialize_pem());
    let settings = folder.write("payerd.toml", "[access]\n[tls]\ncertificate = 'chain.pem'\nkey = 'key.pem'");
    let server = Server::serve(&["--config", &settings]);
    let (url, distrusting) = (server.url("/fhir/.well-known/smart-configuration"), http_client());
    let trusted = [reqwest::Certificate::from_der(made.cert.der()).unwrap()];
    let client = reqwest::Client::builder().no_proxy().tls_certs_only(trusted).build().unwrap();
    tokio::runtime::Runtime::new().unwrap().block_on(async {
        let text = client.get(&url).send().await.unwrap().text().await.unwrap();
        assert!(url.starts_with("https://") && text.contains(&server.url(TOKEN_PATH)), "{text}");
        assert!(distrusting.get(url.replace("https:", "http:")).send().await.is_err());
    });

    folder.write("key.pem", rcgen::KeyPair::generate().unwrap().serialize_pem());
    let output = run(&["serve", "--config", &settings, "--listen", "127.0.0.1:0", "--db", &folder.path("db")]);
    assert!(output.status == Some(2) && output.stderr.contains("cannot be used with the certificate"), "{output:?}");
}

#[test]
fn unsafe_or_unusable_settings_stop_the_start() {
    let folder = Folder::new();
    for (listen, settings, words) in [
        ("0.0.0.0:0", "base_url = 'https://plan.example/fhir'", "no authentication"),
        ("0.0.0.0:0", "[access]", "base_url must be the https"),
        ("0.0.0.0:0", "base_url = 'http://plan.example/fhir'\n[access]", "base_url must be the https"),
        ("127.0.0.1:0", "[access]\norigins = ['app.example']", "not * or an origin"),
        ("127.0.0.1:0", "[access]\ntoken_seconds = 0", "token_seconds"),
        ("127.0.0.1:0", "[access.openid]\nissuer = 'http://login.example'", "access.openid.issuer"),
        ("127.0.0.1:0", "[tls]\ncertificate = 'none.pem'\nkey = 'none.pem'", "tls.certificate"),
        ("127.0.0.1:0", "[tls]\ncertificate = 'payerd.toml'\nkey = 'payerd.toml'", "no certificate"),
    ] {
        let file = folder.write("payerd.toml", settings);
        let output = run(&["serve", "--config", &file, "--listen", listen, "--db", &folder.path("db")]);
        assert!(output.status == Some(2) && output.stderr.contains(words), "{settings}: {output:?}");
    }
}
