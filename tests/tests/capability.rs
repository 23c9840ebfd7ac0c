use payerd_fhir::Document;
use payerd_tests::{Server, repository};

/// To write the file anew: `PAYERD_UPDATE=1 cargo test --workspace --test capability`.
#[test]
fn the_committed_statement_is_the_one_served() {
    let reply = Server::serve(&[]).send("GET", "/fhir/metadata", &[("host", "127.0.0.1:8080")], "").expect(200);
    let served = Document::parse(reply.text).unwrap().root().to_json().pretty() + "\n";
    let path = repository().join("capability-statement.json");
    if std::env::var_os("PAYERD_UPDATE").is_some() {
        std::fs::write(&path, &served).unwrap();
    }
    let committed = std::fs::read_to_string(path).unwrap().replace("\r\n", "\n");
    assert!(committed == served, "capability-statement.json is out of date; run this test with PAYERD_UPDATE=1");
}
