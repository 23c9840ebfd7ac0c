//! Metrics, logs and completions.

use payerd_tests::{Server, json, run};

use crate::prior_auth::{BED, call, claim, item, sample, submit};
use crate::{JSON_LOG, logged, metric};

#[test]
fn metrics_count_requests_by_route_and_name_no_member() {
    let server = Server::alone("demo", &[], &[]);
    ["member-1", "member-2", "nobody"].iter().for_each(|it| drop(server.get(&format!("/fhir/Patient/{it}"))));
    server.send("BREW", "/member-1", &[], "").expect(404);
    submit(&server, &claim("c", &[item(1, BED)], &[]));
    let read =
        |status| format!(r#"payerd_requests_total{{method="GET",route="/fhir/{{type}}/{{id}}",status="{status}"}}"#);
    assert_eq!([200, 404].map(|it| metric(&server, &read(it))), [2.0, 1.0]);
    assert_eq!(metric(&server, r#"payerd_request_seconds_count{route="/fhir/{type}/{id}"}"#), 3.0);
    assert_eq!(["payerd_database_up", "payerd_overdue_authorizations"].map(|it| metric(&server, it)), [1.0, 0.0]);
    payerd_tests::execute(&server.database(), "UPDATE prior_auth SET due = 1");
    assert_eq!(metric(&server, "payerd_overdue_authorizations"), 1.0);
    let all = server.get("/metrics");
    assert!(all.header("content-type").starts_with("application/openmetrics-text") && all.text.ends_with("# EOF\n"));
    assert!(!all.text.contains("member-1") && !all.text.contains("BREW"), "{}", all.text);
}

#[test]
fn with_authentication_metrics_need_their_token_and_probes_do_not() {
    let server = Server::alone("serve", &[], &[("PAYERD_ACCESS__METRICS_TOKEN", "a-secret-of-some-length")]);
    let with =
        |token: &str| server.send("GET", "/metrics", &[("authorization", &format!("Bearer {token}"))], "").status;
    assert_eq!([server.get("/metrics").status, with("a-secret"), with("a-secret-of-some-length")], [401, 401, 200]);
    assert_eq!(["/healthz", "/readyz", "/fhir/Patient"].map(|it| server.get(it).status), [200, 200, 401]);
}

#[test]
fn a_log_in_json_has_a_line_for_each_request_under_its_id() {
    let server = Server::alone("demo", &[], &[JSON_LOG, ("PAYERD_LOG__REQUESTS", "true")]);
    let named = server.send("GET", "/fhir/Patient?family=Delgado", &[("x-request-id", "from-the-proxy.1")], "");
    let odd = server.send("GET", "/fhir/Patient/member-1", &[("x-request-id", "Rosa \"Delgado\"")], "");
    let hook = call(&server, &sample("order-sign"));
    assert_eq!((named.header("x-request-id"), odd.header("x-request-id").len()), ("from-the-proxy.1", 36));
    let lines = logged(&server);
    for (reply, route) in [(named, "/fhir/{type}"), (odd, "/fhir/{type}/{id}"), (hook, "/cds-services/{id}")] {
        let line = lines.iter().find(|it| it["span"]["id"] == reply.header("x-request-id")).unwrap();
        assert_eq!([&line["route"], &line["status"], &line["level"]], [&json!(route), &json!(200), &json!("INFO")]);
    }
    assert!(["Delgado", "member-1"].iter().all(|it| !server.log().contains(it)), "{}", server.log());
}

#[test]
fn bash_completes_commands_and_flags() {
    let script = run(&["completions", "bash"]).stdout;
    let complete = |words: &str, at: usize, word: &str| {
        let ask = format!("COMP_WORDS=({words}); COMP_CWORD={at}; _payerd payerd '{word}' ''; echo ${{COMPREPLY[*]}}");
        let folder = payerd_tests::Folder::new();
        let output =
            std::process::Command::new("bash").arg(folder.write("try.sh", format!("{script}\n{ask}"))).output();
        String::from_utf8(output.unwrap().stdout).unwrap()
    };
    assert_eq!(complete("payerd bac", 1, "bac"), "backup\n");
    assert_eq!(complete("payerd restore --rep", 2, "--rep"), "--replace\n");
    assert!(run(&["completions", "zsh"]).stdout.starts_with("#compdef payerd"));
}
