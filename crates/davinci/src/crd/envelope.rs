//! The CDS Hooks envelope: <https://cds-hooks.hl7.org/2.0/#calling-a-cds-service>.
//!
//! The schemas ask for what the specification requires and we rely on. Unknown members are ignored, and a null one
//! counts as absent.

use std::sync::LazyLock;

use jsonschema::Validator;
use payerd_fhir::{Fault, FaultKind, Issue, IssueType, Kind, Node};
use serde_json::{Value, json};

use super::Hook;
use super::options::Options;

/// A request whose envelope is sound.
pub(crate) struct Call<'a> {
    pub hook: Hook,
    pub instance: &'a str,
    pub patient_id: &'a str,
    pub context: Node<'a>,
    pub prefetch: Option<Node<'a>>,
    pub fhir_server: Option<&'a str>,
    pub token: Option<&'a str>,
    pub options: Options<'a>,
    pub requested_version: Option<&'a str>,
}

const MAX_FINDINGS: usize = 20;
const MAX_FEEDBACK: usize = 1_000;

impl<'a> Call<'a> {
    pub fn read(hook: Hook, body: Node<'a>) -> Result<Self, Fault> {
        static SCHEMAS: LazyLock<[Validator; 6]> = LazyLock::new(|| Hook::ALL.map(|it| compile(&call_schema(it))));
        let at = Hook::ALL.iter().position(|it| *it == hook).unwrap_or_default();
        check(&SCHEMAS[at], body)?;
        let context = body.get("context").unwrap_or(body);
        let patient_id = context.str("patientId").unwrap_or_default();
        let extension = |name: &str| body.get("extension")?.get(name);
        Ok(Self {
            hook,
            instance: body.str("hookInstance").unwrap_or_default(),
            patient_id: patient_id.strip_prefix("Patient/").unwrap_or(patient_id),
            context,
            prefetch: body.get("prefetch"),
            fhir_server: body.str("fhirServer"),
            token: body.get("fhirAuthorization").and_then(|it| it.str("access_token")),
            options: Options(extension("davinci-crd.configuration")),
            requested_version: extension("davinci-crd.requestedVersion").map(Node::text),
        })
    }
}

pub(crate) fn check_feedback(body: Node<'_>) -> Result<(), Fault> {
    static SCHEMA: LazyLock<Validator> = LazyLock::new(|| {
        let suggestion = json!({ "type": "object", "required": ["id"], "properties": { "id": text() } });
        let item = json!({
            "type": "object",
            "required": ["card", "outcome", "outcomeTimestamp"],
            "properties": {
                "card": id(),
                "outcome": { "enum": ["accepted", "overridden"] },
                "outcomeTimestamp": text(),
                "acceptedSuggestions": { "type": "array", "items": suggestion },
                "overrideReason": { "type": "object" },
            },
        });
        let feedback = json!({ "type": "array", "maxItems": MAX_FEEDBACK, "items": item });
        compile(&json!({ "type": "object", "required": ["feedback"], "properties": { "feedback": feedback } }))
    });
    check(&SCHEMA, body)
}

/// It is stored in an index.
fn id() -> Value {
    json!({ "type": "string", "minLength": 1, "maxLength": 255 })
}

fn call_schema(hook: Hook) -> Value {
    let bundle = json!({ "type": "object", "required": ["resourceType"], "properties": { "resourceType": { "const": "Bundle" } } });
    let references = json!({ "type": "array", "minItems": 1, "items": text() });
    let (required, mut properties) = match hook {
        Hook::OrderSign => (json!(["userId", "patientId", "draftOrders"]), json!({ "draftOrders": bundle })),
        Hook::OrderSelect => (
            json!(["userId", "patientId", "selections", "draftOrders"]),
            json!({ "draftOrders": bundle, "selections": references }),
        ),
        Hook::OrderDispatch => (
            json!(["patientId", "performer"]),
            json!({ "dispatchedOrders": references, "order": text(), "performer": text() }),
        ),
        Hook::AppointmentBook => (json!(["userId", "patientId", "appointments"]), json!({ "appointments": bundle })),
        Hook::EncounterStart | Hook::EncounterDischarge => {
            (json!(["userId", "patientId", "encounterId"]), json!({ "encounterId": text() }))
        }
    };
    properties["patientId"] = text();
    properties["userId"] = json!({ "type": "string" });
    let mut context = json!({ "type": "object", "required": required, "properties": properties });
    if hook == Hook::OrderDispatch {
        // Version 1.0 of the hook named a single `order`.
        context["if"] = json!({ "required": ["order"] });
        context["else"] = json!({ "required": ["dispatchedOrders"] });
    }
    json!({
        "type": "object",
        "required": ["hook", "hookInstance", "context"],
        "properties": {
            "hook": { "const": hook.name() },
            "hookInstance": id(),
            "context": context,
            "fhirServer": { "type": "string" },
            "fhirAuthorization": { "type": "object", "properties": { "access_token": { "type": "string" } } },
            "prefetch": { "type": "object", "additionalProperties": { "type": "object" } },
            "extension": { "type": "object" },
        },
    })
}

fn text() -> Value {
    json!({ "type": "string", "minLength": 1 })
}

fn compile(schema: &Value) -> Validator {
    jsonschema::validator_for(schema).expect("the envelope schemas are valid")
}

fn check(schema: &Validator, body: Node<'_>) -> Result<(), Fault> {
    let outline = outline(body, true);
    if schema.is_valid(&outline) {
        return Ok(());
    }
    let issues = schema.iter_errors(&outline).take(MAX_FINDINGS).map(|error| {
        let place = error.instance_path().to_string();
        let place = place.trim_start_matches('/').replace('/', ".");
        let subject = if place.is_empty() { "the request" } else { &place };
        // The value is masked because it may be a token.
        Issue::error(IssueType::Structure, format!("{subject}: {}", error.masked()))
    });
    Err(Fault::with_issues(FaultKind::Invalid, issues.collect()))
}

/// The envelope without the insides of its resources, which are most of a request and are checked as FHIR.
fn outline(node: Node<'_>, is_root: bool) -> Value {
    match (node.kind(), node.str("resourceType")) {
        (Kind::Object, Some(resource_type)) if !is_root => json!({ "resourceType": resource_type }),
        (Kind::Object, _) => {
            let present = node.members().filter(|(_, it)| it.kind() != Kind::Null);
            present.map(|(name, it)| (name, outline(it, false))).collect()
        }
        (Kind::Array, _) => node.items().map(|it| outline(it, false)).collect(),
        (Kind::String, _) => node.text().into(),
        (Kind::Boolean, _) => node.as_bool().into(),
        (Kind::Number, _) => node.as_i64().unwrap_or_default().into(),
        (Kind::Null, _) => Value::Null,
    }
}
