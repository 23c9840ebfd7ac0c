//! Requests to match, Consents, lists and histories for the demo's members.

use std::collections::BTreeMap;

use jiff::ToSpan;
use payerd_tests::{Reply, Server, Value, json, send};

pub use crate::access::*;

pub const NPI: &str = "http://hl7.org/fhir/sid/us-npi";
pub const PDEX: &str = "http://hl7.org/fhir/us/davinci-pdex";
pub const NEW_PAYER: &str = "1230000001";
pub const CLINIC: &str = "9990000157";
pub const LABELLED: &str = "[exchange]\nsensitive_data_is_labelled = true";
pub const MATCH: &str = "/fhir/Patient/$member-match";
pub const BULK_MATCH: &str = "/fhir/Group/$bulk-member-match";

/// A family name, a given name, a birth date and a card.
pub type Person = [&'static str; 4];
pub const ROSA: Person = ["Delgado", "Rosa", "1961-03-14", "DHP100001"];
pub const WALTER: Person = ["Okafor", "Walter", "1958-11-02", "DHP100002"];
pub const PRIYA: Person = ["Raman", "Priya", "1970-07-23", "DHP100003"];

/// So many days from today.
pub fn day(offset: i32) -> String {
    (jiff::tz::TimeZone::UTC.to_datetime(jiff::Timestamp::now()).date() + offset.days()).to_string()
}

pub fn concept(system: &str, code: &str) -> Value {
    let base = if system.contains(':') { "" } else { "http://terminology.hl7.org/CodeSystem/" };
    json!({"coding": [{"system": format!("{base}{system}"), "code": code}]})
}

pub fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

pub fn ids(resources: &[Value]) -> String {
    let mut ids = Vec::from_iter(resources.iter().map(|it| it["id"].as_str().unwrap_or_default()));
    ids.sort_unstable();
    ids.join(" ")
}

fn consent(patient: &str, kind: &str, actors: Value) -> Value {
    let own = json!({"reference": format!("Patient/{patient}")});
    json!({
        "resourceType": "Consent", "status": "active", "scope": concept("consentscope", "patient-privacy"),
        "category": [concept("v3-ActCode", "IDSCL")], "patient": own, "performer": [own],
        "provision": {
            "type": kind, "period": {"start": day(-3), "end": day(300)}, "actor": actors,
            "action": [concept("consentaction", "disclose")],
        },
    })
}

/// To a transfer from the demo's plan, under `regular` or `sensitive`.
pub fn opt_in(patient: &str, policy: &str, recipient: &str) -> Value {
    let source = json!({"identifier": {"system": "https://demo-payer.example/fhir/payer-id", "value": "DEMO1"}});
    let actors = json!([
        {"role": concept("provenance-participant-type", "performer"), "reference": source},
        {"role": concept("v3-ParticipationType", "IRCP"), "reference": {"identifier": {"system": NPI, "value": recipient}}},
    ]);
    let uri = format!("http://hl7.org/fhir/us/davinci-hrex/StructureDefinition-hrex-consent.html#{policy}");
    let signed = json!({"reference": "https://new-payer.example/fhir/DocumentReference/signed"});
    with(consent(patient, "permit", actors), json!({"policy": [{"uri": uri}], "sourceReference": signed}))
}

/// A member's `deny` or `permit` for providers.
pub fn choice(id: &str, patient: &str, kind: &str) -> Value {
    let plan = json!({"reference": "Organization/demo-payer"});
    let actors = json!([{"role": concept("provenance-participant-type", "performer"), "reference": plan}]);
    let mut rule = concept("consentpolicycodes", "cric");
    rule["coding"][0]["display"] = json!("Common Rule Informed Consent");
    let meta = json!({"profile": [format!("{PDEX}/StructureDefinition/pdex-provider-consent")]});
    with(consent(patient, kind, actors), json!({"id": id, "meta": meta, "organization": [plan], "policyRule": rule}))
}

pub fn patient(id: &str, [family, given, born, _]: Person) -> Value {
    json!({"resourceType": "Patient", "id": id, "name": [{"family": family, "given": [given]}], "gender": "unknown", "birthDate": born})
}

/// The parameters of a match, in which the patient is called `new`.
pub fn parts(person: Person, consent: Option<Value>) -> Value {
    let coverage = json!({
        "resourceType": "Coverage", "status": "active", "subscriberId": person[3],
        "beneficiary": {"reference": "Patient/new"}, "payor": [{"display": "The previous payer"}],
    });
    let all =
        [("MemberPatient", Some(patient("new", person))), ("CoverageToMatch", Some(coverage)), ("Consent", consent)];
    all.into_iter().filter_map(|(name, it)| Some(json!({"name": name, "resource": it?}))).collect()
}

pub fn parameters(all: Value) -> Value {
    json!({"resourceType": "Parameters", "parameter": all})
}

pub fn asking(person: Person, policy: &str) -> Value {
    parameters(parts(person, Some(opt_in("new", policy, NEW_PAYER))))
}

pub fn asking_all(all: &[(Person, Value)]) -> Value {
    parameters(all.iter().map(|it| json!({"name": "MemberBundle", "part": parts(it.0, Some(it.1.clone()))})).collect())
}

pub fn attribution(id: &str, provider: Value, members: &[&str]) -> Value {
    let code = concept(&format!("{PDEX}/CodeSystem/PdexMemberAttributionCS"), "pdexprovidergroup");
    let members = Value::from_iter(members.iter().map(|it| json!({"entity": {"reference": format!("Patient/{it}")}})));
    json!({
        "resourceType": "Group", "id": id, "type": "person", "actual": true, "code": code, "member": members,
        "meta": {"profile": [format!("{PDEX}/StructureDefinition/pdex-provider-group")]},
        "characteristic": [{"code": code, "valueReference": provider, "exclude": false}],
    })
}

pub fn by_npi(npi: &str) -> Value {
    json!({"identifier": {"system": NPI, "value": npi}})
}

pub fn dated(id: &str, patient: &str, offset: i32) -> Value {
    with(observation(id, patient), json!({"effectiveDateTime": day(offset)}))
}

pub fn sensitive(id: &str, patient: &str) -> Value {
    let label = concept("v3-ActCode", "SUD")["coding"].clone();
    with(
        dated(id, patient, -1),
        json!({"meta": {"security": label}, "performer": [{"reference": "Organization/harbor-equipment"}]}),
    )
}

/// The files of a job by their type, with the errors under OperationOutcome.
pub struct Files(pub BTreeMap<String, Vec<Value>>);

impl Files {
    /// Waits for the job.
    pub fn of(accepted: Reply, token: &str) -> Self {
        Self::listed(&manifest(accepted, token), token)
    }

    pub fn listed(manifest: &Value, token: &str) -> Self {
        let mut files: BTreeMap<String, Vec<Value>> = BTreeMap::new();
        for file in list(&manifest["output"]).iter().chain(list(&manifest["error"])) {
            let lines = fetch(file["url"].as_str().unwrap(), token).expect(200).text;
            let resources = lines.lines().map(|it| serde_json::from_str::<Value>(it).unwrap());
            files.entry(file["type"].as_str().unwrap().to_owned()).or_default().extend(resources);
        }
        Self(files)
    }

    pub fn all(&self, of: &str) -> &[Value] {
        self.0.get(of).map_or(&[], Vec::as_slice)
    }

    pub fn ids(&self, of: &str) -> String {
        ids(self.all(of))
    }

    /// A Group in the output of a bulk match.
    pub fn group(&self, name: &str) -> Value {
        let found = list(&self.all("Parameters")[0]["parameter"]).iter().find(|it| it["name"] == name);
        found.map(|it| it["resource"].clone()).unwrap_or_default()
    }
}

pub fn fetch(url: &str, token: &str) -> Reply {
    send("GET", url, &[("authorization", &format!("Bearer {token}"))], "")
}

pub fn manifest(accepted: Reply, token: &str) -> Value {
    let accepted = accepted.expect(202);
    let poll = || {
        std::thread::sleep(std::time::Duration::from_millis(50));
        fetch(accepted.header("content-location"), token)
    };
    std::iter::repeat_with(poll).take(6000).find(|it| it.status != 202).unwrap().expect(200).json
}

pub fn export_path(group: &str, query: &str) -> String {
    format!("/fhir/Group/{group}/$davinci-data-export?{query}")
}

/// From a server without authentication.
pub fn exported(server: &Server, group: &str, query: &str) -> Files {
    Files::of(server.send("POST", &export_path(group, query), &[], ""), "")
}

impl As<'_> {
    pub fn export(&self, group: &str, query: &str) -> Files {
        Files::of(self.send("POST", &export_path(group, query), &Value::Null), &self.1)
    }
}

impl Plan {
    /// `role` is `--payer` or `--provider`.
    pub fn party(&self, id: &str, role: &str, npi: &str) -> As<'_> {
        self.register(id, &[role, npi]);
        self.token(id, "system/*.rs")
    }
}
