use std::path::Path;

use payerd_tests::{Folder, Server, json, payerd, run};

#[test]
fn what_cannot_be_used_stops_the_start_and_is_named() {
    let folder = Folder::new();
    for (configuration, words) in [
        ("\nlisten_on = 'x'", "line 2"),
        ("[limits]\nbody_bytes = 'big'", "body_bytes"),
        ("[limits]\nopen_requests = 0", "limits.open_requests"),
        ("[retention]\naudit_event_days = 0", "line 2, audit_event_days"),
        ("[log]\nformat = 'xml'", "`text` or `json`"),
        ("[log]\nfilter = 'payerd=loud'", "log.filter"),
        ("[access]\nmetrics_token = 'short'", "access.metrics_token"),
        ("allow_hosts = ['https://example.org']", "HOST:PORT"),
        ("listen = '0.0.0.0:0'", "loopback"),
        ("listen = '8080'", "HOST:PORT"),
        ("base_url = 'example.org'", "base_url"),
        ("db = 'mysql://localhost/payerd'", "a URL has the form postgres://"),
        ("listen = '127.0.0.1:0'\ndb = 'payerd.toml'", "not a database"),
        ("listen = '127.0.0.1:0'\n[default_profiles]\nPatients = []", "default_profiles.Patients"),
        ("listen = '127.0.0.1:0'\n[default_profiles]\nPatient = ['urn:none']", "urn:none is not known"),
    ] {
        let output = run(&["serve", "--config", &folder.write("payerd.toml", configuration)]);
        assert_eq!(output.status, Some(2), "{configuration}");
        assert!(output.stderr.contains(words), "{configuration}: {}", output.stderr);
    }
}

#[test]
fn paths_are_read_from_the_folder_of_the_file() {
    let folder = Folder::new();
    let configuration = folder.write("etc/payerd.toml", "\u{feff}db = 'plan.db'\r\n");
    let output = run(&["load", "--config", &configuration, &folder.write("a.json", r#"{"resourceType":"Patient"}"#)]);
    assert_eq!(output.status, Some(0), "{output:?}");
    assert!(Path::new(&folder.path("etc/plan.db")).exists());
}

#[test]
fn links_use_the_base_url() {
    let folder = Folder::new();
    let server = Server::serve(&["--config", &folder.write("payerd.toml", "base_url = 'https://plan.example/r4/'")]);
    let created = server.put("/fhir/Patient/a", &json!({"resourceType": "Patient", "id": "a"})).expect(201);
    assert_eq!(created.header("location"), "https://plan.example/r4/Patient/a/_history/1");
}

#[test]
fn a_default_profile_holds_writes_and_loads_that_ask_for_profiles() {
    let folder = Folder::new();
    let profile = json!({
        "resourceType": "StructureDefinition", "url": "http://example.org/born", "name": "Born", "status": "active",
        "kind": "resource", "abstract": false, "type": "Patient", "derivation": "constraint",
        "baseDefinition": "http://hl7.org/fhir/StructureDefinition/Patient",
        "differential": {"element": [{"id": "Patient.birthDate", "path": "Patient.birthDate", "min": 1}]},
    });
    folder.write("born.json", profile.to_string());
    let settings = "packages = ['born.json']\n[default_profiles]\nPatient = ['http://example.org/born']";
    let configuration = folder.write("payerd.toml", settings);
    let server = Server::serve(&["--config", &configuration]);
    let unborn = json!({"resourceType": "Patient"});
    server.post("/fhir/Patient", &unborn).expect_refusal(422, "birthDate");
    server.post("/fhir/Patient/$validate", &unborn).expect_refusal(200, "birthDate");
    server.post("/fhir/Patient", &json!({"resourceType": "Patient", "birthDate": "1970"})).expect(201);
    let file = folder.write("patient.json", unborn.to_string());
    assert_eq!(server.load(&["--config", &configuration, "--profiles", &file]).status, Some(1));
    assert_eq!(server.load(&["--config", &configuration, &file]).status, Some(0));
}

#[test]
fn the_environment_overrides_the_file_and_flags_override_both() {
    let folder = Folder::new();
    let file = folder
        .write("payerd.toml", "base_url = 'https://file.example/fhir'\n[limits]\nbundle_entries = 1\nbody_bytes = 9");
    let environment = [
        ("PAYERD_BASE_URL", "https://environment.example/fhir"),
        ("PAYERD_LIMITS__BODY_BYTES", "1000"),
        ("PAYERD_ALLOW_HOSTS", r#"["ehr.example:443"]"#),
        ("PAYERD_LISTEN", "not an address, but the flag wins"),
        ("PAYERD_PORT", "tcp://set-by-kubernetes:80"),
    ];
    let server = Server::alone("serve", &["--config", &file], &environment);
    let created = server.post("/fhir/Patient", &json!({"resourceType": "Patient"})).expect(201);
    assert!(created.header("location").starts_with("https://environment.example/fhir/"));
    let entry = json!({"request": {"method": "GET", "url": "Patient"}});
    server.post("/fhir", &json!({"resourceType": "Bundle", "type": "batch", "entry": [entry, entry]})).expect(413);
}

#[test]
fn a_fault_names_its_variable_or_its_line_and_shows_no_password() {
    let folder = Folder::new();
    for (file, (name, value), words) in [
        ("", ("PAYERD_LIMITS__BODY_BYTES", "big"), "PAYERD_LIMITS__BODY_BYTES: invalid type"),
        ("", ("PAYERD_LIMIT__BODY_BYTES", "1"), "PAYERD_LIMIT__BODY_BYTES: unknown field `limit`"),
        ("db = 'a.db'", ("PAYERD_DB__NAME", "b"), "db is not a section"),
        ("\n[limits]\nbody_byte = 1", ("PAYERD_LIMITS__BODY_BYTES", "1"), "line 3, body_byte: unknown field"),
        ("db = 'postgres://payerd:hunter2@db.example", ("PAYERD_LOG__FORMAT", "json"), "line 1, db:"),
    ] {
        let arguments =
            ["client", "list", "--config", &folder.write("payerd.toml", file), "--db", &folder.path("a.db")];
        let output = payerd_tests::Output::from(payerd().args(arguments).env(name, value).output().unwrap());
        assert!(output.status == Some(2) && output.stderr.contains(words), "{output:?}");
        assert!(!output.stderr.contains("hunter2"));
    }
}

#[test]
fn the_configuration_for_deployment_starts() {
    let file = payerd_tests::repository().join("deploy/payerd.toml");
    let server = Server::alone("serve", &["--config", file.to_str().unwrap()], &[]);
    assert_eq!(["/readyz", "/metrics", "/fhir/Patient"].map(|it| server.get(it).status), [200, 401, 401]);
    assert!(server.log().contains(r#""route":"/readyz""#), "{}", server.log());
}
