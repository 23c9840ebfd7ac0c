//! A transfer between two payerd servers, both with authentication on.

use payerd_tests::{Output, Value, json, run};

use crate::support::*;

const PREVIOUS: &str = "https://demo-payer.example/fhir/payer-id|DEMO1";

/// The previous payer, and the new one, which is registered there and has Rosa as `joined`.
struct Payers {
    old: Plan,
    new: Plan,
    config: String,
}

impl Payers {
    fn new() -> Self {
        let (old, new) = (Plan::new(), Plan::new());
        let key = new.folder.path("key.pem");
        let keys = old.folder.write("new.json", run(&["key", "new", &key]).stdout);
        assert_eq!(old.client_command(&["add", "new", "--jwks", &keys, "--payer", NEW_PAYER]).status, Some(0));
        let (base, host) = (old.server.url("/fhir"), old.server.url("").replace("http://", ""));
        let config =
            format!("allow_hosts = ['{host}']\n[[bulk.providers]]\nurl = '{base}'\nclient_id = 'new'\nkey = '{key}'");
        let payers = Self { config: new.folder.write("pull.toml", config), old, new };
        payers.enrol("joined", ROSA);
        payers
    }

    fn enrol(&self, id: &str, person: Person) {
        self.new.staff().put(&patient(id, person)).expect(201);
        self.new.staff().put(&with(opt_in(id, "sensitive", NEW_PAYER), json!({"id": id}))).expect(201);
    }

    fn pull(&self, flags: &[&str]) -> Output {
        let (base, database) = (self.old.server.url("/fhir"), self.new.server.database());
        run(&[
            &["exchange", "pull", "--config", &self.config, "--db", &database, "--from", &base, "--payer", PREVIOUS],
            flags,
        ]
        .concat())
    }

    fn pull_rosa(&self) -> Output {
        self.pull(&["--member", "joined", "--card", ROSA[3]])
    }

    fn imported(&self, of: &str) -> Vec<Value> {
        self.new.staff().find(&format!("/fhir/{of}?patient=joined"))
    }
}

#[test]
fn a_history_arrives_with_its_provenance_until_the_consent_is_withdrawn() {
    let payers = Payers::new();
    let (old, new) = (payers.old.staff(), payers.new.staff());
    old.put(&with(
        dated("weight", "member-1", -30),
        json!({"performer": [{"reference": "Organization/cedar-clinic"}]}),
    ))
    .expect(201);
    old.put(&dated("others", "member-2", -30)).expect(201);
    old.put(&json!({
        "resourceType": "Provenance", "id": "lab", "target": [{"reference": "Observation/weight"}],
        "recorded": "2025-01-01T00:00:00Z", "agent": [{"who": {"display": "The first source"}}],
    }))
    .expect(201);
    old.send("POST", "/fhir/Claim/$submit", &sample("submit")).expect(200);
    let own_member = new.get("/fhir/Patient/member-1/$everything").expect(200).json["entry"].clone();

    let pulled = payers.pull_rosa();
    assert!(
        pulled.status == Some(0) && pulled.stdout.starts_with("member_id,resources,problem\njoined,"),
        "{pulled:?}"
    );
    let [weight] = &payers.imported("Observation")[..] else { panic!() };
    assert_eq!((&weight["code"]["text"], &weight["effectiveDateTime"]), (&json!("about member-1"), &json!(day(-30))));
    let clinic = weight["performer"][0]["reference"].as_str().unwrap();
    assert!(
        clinic != "Organization/cedar-clinic" && new.get(&format!("/fhir/{clinic}")).json["name"] == "Cedar Clinic"
    );
    assert!(payers.imported("ExplanationOfBenefit").iter().any(|it| it["use"] == "preauthorization"));
    let told =
        json!(new.find(&format!("/fhir/Provenance?target=Observation/{}", weight["id"].as_str().unwrap()))).to_string();
    assert!(told.contains("The first source") && told.contains("transmitter") && told.contains("DEMO1"), "{told}");
    // The other payer's Coverage is no enrollment here, and its ids have touched nothing of the plan's own.
    assert_eq!(ids(&payers.imported("Coverage")), "");
    assert_eq!(new.get("/fhir/Patient/member-1/$everything").json["entry"], own_member);

    assert_eq!(payers.pull_rosa().status, Some(0));
    assert_eq!(payers.imported("Observation"), std::slice::from_ref(weight));

    let (member, group) = (payers.old.member("member-1"), old.find("/fhir/Group?characteristic=match").remove(0));
    payers.old.register("same-payer", &["--payer", NEW_PAYER]);
    let (same, stranger) =
        (payers.old.token("same-payer", "system/*.rs"), payers.old.party("stranger", "--payer", "1230000002"));
    let group = group["id"].as_str().unwrap();
    assert_eq!(same.export(group, "").ids("Observation"), "weight");
    assert_eq!(ids(&same.find("/fhir/Patient")), "member-1");
    stranger.send("POST", &export_path(group, ""), &Value::Null).expect(403);
    assert_eq!(ids(&stranger.find("/fhir/Group")) + &ids(&stranger.find("/fhir/Patient")), "");

    member.put(&with(member.find("/fhir/Consent").remove(0), json!({"status": "inactive"}))).expect(200);
    old.put(&dated("afterwards", "member-1", 0)).expect(201);
    assert_eq!(Vec::from_iter(same.export(group, "").0.into_keys()), ["OperationOutcome"]);
    let refused = payers.pull_rosa();
    assert!(refused.status == Some(1) && refused.stdout.contains("cannot honour the Consent"), "{refused:?}");
    assert_eq!(payers.imported("Observation").len(), 1);
}

#[test]
fn a_sheet_of_members_gets_a_line_for_each() {
    let payers = Payers::new();
    payers.enrol("unknown", WALTER);
    payers.enrol("changed-mind", PRIYA);
    payers
        .new
        .staff()
        .put(&with(opt_in("changed-mind", "sensitive", NEW_PAYER), json!({"id": "changed-mind", "status": "inactive"})))
        .expect(200);
    let sheet = "\u{feff}New members\r\nMember ID;Card number\r\njoined;DHP100001\r\n\r\nunknown;1\r\nchanged-mind;DHP100003\r\nnobody;2\r\n";
    let pulled = payers.pull(&["--members", &payers.new.folder.write("members.csv", sheet)]);
    let lines = Vec::from_iter(pulled.stdout.lines().skip(1));
    assert!(
        pulled.status == Some(1) && lines.len() == 4 && lines[0].ends_with(',') && !lines[0].contains(",0,"),
        "{pulled:?}"
    );
    for (line, words) in lines[1..].iter().zip(["no single member", "no current Consent", "no such Patient"]) {
        assert!(line.contains(",0,") && line.contains(words), "{line}");
    }
    let twice = payers.pull(&["--members", &payers.new.folder.write("twice.csv", "member_id,card\na,1\na,2")]);
    assert!(twice.status == Some(2) && twice.stderr.contains("row 3"), "{twice:?}");
    let rounded = payers.pull(&["--members", &payers.new.folder.write("rounded.csv", "member_id,card\na,1.23E+14")]);
    assert!(rounded.status == Some(2) && rounded.stderr.contains("format the column as text"), "{rounded:?}");

    payers.old.client_command(&["remove", "new"]);
    let refused = payers.pull_rosa();
    assert!(refused.status == Some(2) && refused.stderr.contains("status 401"), "{refused:?}");
}
