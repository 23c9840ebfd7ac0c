//! `[retention]`.

use payerd_tests::{Server, count_rows, execute, json};

use crate::prior_auth::{call, edit, eventually, sample, told};

#[test]
fn records_past_their_time_go_and_the_rest_stay() {
    let server = Server::alone("demo", &[], &[]);
    let database = server.database();
    let tables = || {
        ["hook_message", "determination", "resource", "resource_version", "search_value", "patient_record"]
            .map(|it| count_rows(&database, it))
    };
    let record = |id: &str| {
        let signed = call(&server, &edit(&sample("order-sign"), "", json!({"hookInstance": id}))).expect(200).json;
        server.store(&json!({
            "resourceType": "AuditEvent", "id": id, "type": {"code": "rest"}, "recorded": "2020-01-01T00:00:00Z",
            "agent": [{"requestor": true}], "source": {"observer": {"display": "payerd"}},
            "entity": [{"what": {"reference": "Patient/member-1"}}],
        }));
        let assertion = told(&signed["systemActions"][0]["resource"], "coverage-assertion-id");
        [format!("/hook-calls/{id}"), format!("/coverage-assertions/{assertion}"), format!("/fhir/AuditEvent/{id}")]
    };
    let statuses = |paths: &[String; 3]| paths.each_ref().map(|it| server.get(it).status);
    let (empty, old) = (tables(), record("old"));
    let with_one = tables();
    assert!(empty.iter().zip(with_one).all(|it| *it.0 < it.1));
    std::thread::sleep(std::time::Duration::from_millis(5));
    let (between, young) = (jiff::Timestamp::now(), record("young"));
    let store = payerd_store::Store::open(&database.clone().into()).unwrap();
    assert_eq!(store.forget(payerd_store::Trail::AuditEvents, between).unwrap(), 1);
    assert_eq!(statuses(&old), [200, 200, 404]);
    assert_eq!(tables()[2..], with_one[2..], "no row of the event is left");
    assert_eq!(server.found("AuditEvent?patient=member-1"), "young");

    let age = 31_i64 * 24 * 3_600_000;
    let first = |key: &str, table: &str| format!("WHERE {key} = (SELECT min({key}) FROM {table})");
    execute(
        &database,
        &format!("UPDATE hook_message SET received = received - {age} {}", first("number", "hook_message")),
    );
    execute(
        &database,
        &format!("UPDATE determination SET made = made - {age} {}", first("assertion_id", "determination")),
    );
    execute(&database, &format!("UPDATE resource_version SET updated = updated - {age} WHERE id = 'young'"));
    let keeping = |days| {
        [
            ("PAYERD_RETENTION__HOOK_CALL_DAYS", "30"),
            ("PAYERD_RETENTION__DETERMINATION_DAYS", days),
            ("PAYERD_RETENTION__AUDIT_EVENT_DAYS", "30"),
        ]
    };
    let _first = server.beside(&[], &keeping("32"));
    eventually(|| (statuses(&old) == [404, 200, 404]).then_some(()));
    let _second = server.beside(&[], &keeping("30"));
    eventually(|| (statuses(&old) == [404; 3]).then_some(()));
    assert_eq!(statuses(&young), [200; 3], "the newest version of all is spared");
    server.store(&json!({"resourceType": "Patient", "id": "later"}));
    eventually(|| (statuses(&young) == [200, 200, 404]).then_some(()));
}
