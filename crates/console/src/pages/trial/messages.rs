//! What an EHR would send for an order.

use jiff::Timestamp;
use payerd_fhir::build::{concept, extension, identifier, parameter, parameters, reference};
use payerd_fhir::{Canonical, Fault, Json, Node, Resource, ResourceKey, object, resource_type};
use payerd_terminology::systems::{HCPCS, ICD_10_CM};

use crate::Call;
use crate::pages::people;

const EHR: &str = "https://ehr.example/fhir";
const X12: &str = "https://codesystem.x12.org/005010";

pub(crate) struct Order {
    /// The same in each step.
    pub id: String,
    patient: Json,
    coverage: Json,
    insurer: Json,
    provider: Json,
    /// Its system and its code.
    service: (String, String),
    diagnosis: Option<String>,
    now: Timestamp,
}

impl Order {
    /// The inner error names its field.
    pub fn read(call: &Call<'_>) -> Result<Result<Self, (&'static str, String)>, Fault> {
        let (store, wrong) = (call.sources.context.store, |field, advice: &str| Ok(Err((field, advice.to_owned()))));
        let Ok(patient) = people::patient(call, call.field("member")) else {
            return wrong("member", "Choose a patient.");
        };
        let coverages = store.view(|view| view.patient_resources(call.field("member"), &[resource_type!(Coverage)]))?;
        let is_base = |it: &Node<'_>| {
            it.str("status") == Some("active") && it.get("subscriberId").or(it.get("identifier")).is_some()
        };
        let Some(coverage) = coverages.iter().map(Resource::root).find(is_base) else {
            return wrong("member", "This member has no card. Choose another.");
        };
        let Some((system, code)) = call.field("service").rsplit_once('|') else {
            return wrong("service", "Choose what is ordered.");
        };
        let provider = payerd_fhir::is_valid_id(call.field("provider"))
            .then(|| store.read(&ResourceKey::new(resource_type!(Organization), call.field("provider"))));
        let Some(provider) = provider.transpose()?.flatten() else { return wrong("provider", "Choose a supplier.") };
        let diagnosis = Some(call.field("diagnosis").to_uppercase()).filter(|it| !it.is_empty());
        let is_code = |it: &String| {
            (3..=8).contains(&it.len())
                && it.starts_with(|it: char| it.is_ascii_alphabetic())
                && it.as_bytes()[1].is_ascii_digit()
                && payerd_fhir::is_valid_id(it)
        };
        if !diagnosis.iter().all(is_code) {
            return wrong("diagnosis", "That is not an ICD-10-CM code. Correct it, or leave it empty.");
        }
        let payor = coverage
            .list("payor")
            .find_map(|it| payerd_fhir::Reference::read(it)?.key())
            .map(|it| store.read(&it))
            .transpose()?
            .flatten();
        let copy = |from: Node<'_>, of: &str, id: &str, names: &[&str]| {
            names.iter().fold(object! { "resourceType": of, "id": id }, |json, it| json.with(it, from.get(it)))
        };
        let organization = |from: Node<'_>, id, kind| {
            copy(from, "Organization", id, &["identifier", "name", "address"])
                .with("active", true)
                .with("type", [concept(&format!("{X12}/98"), kind)])
        };
        Ok(Ok(Self {
            id: Some(call.field("order").to_owned())
                .filter(|it| payerd_fhir::is_valid_id(it))
                .unwrap_or_else(|| uuid::Uuid::new_v4().to_string()),
            patient: copy(patient.root(), "Patient", "patient", &["identifier", "name", "gender", "birthDate"]),
            coverage: copy(
                coverage,
                "Coverage",
                "coverage",
                &["identifier", "status", "subscriberId", "relationship", "period", "class"],
            )
            .with("beneficiary", reference("Patient/patient"))
            .with("payor", [reference("Organization/insurer")]),
            insurer: organization(payor.as_ref().map_or(coverage, Resource::root), "insurer", "PR"),
            provider: organization(provider.root(), "supplier", "1P"),
            service: (system.to_owned(), code.to_owned()),
            diagnosis,
            now: call.sources.context.now,
        }))
    }

    pub fn hook_call(&self) -> Json {
        let context = object! { "userId": "Practitioner/doctor", "patientId": "patient", "draftOrders": bundle("collection", [self.resource()]) };
        let coverage = bundle("searchset", [self.coverage.clone(), self.insurer.clone()]);
        let prefetch =
            object! { "patient": self.patient.clone(), "coverage": coverage, "performer": self.provider.clone() };
        object! { "hook": "order-sign", "hookInstance": uuid::Uuid::new_v4().to_string(), "context": context, "prefetch": prefetch }
    }

    pub fn package_request(&self) -> Json {
        parameters([
            parameter("coverage", "resource", self.coverage.clone()),
            parameter("order", "resource", self.resource()),
        ])
    }

    pub fn response(&self, form: Node<'_>, items: Vec<Json>) -> Json {
        object! {
            "resourceType": "QuestionnaireResponse",
            "id": uuid::Uuid::new_v4().to_string(),
            "questionnaire": Canonical::of(form).as_ref(),
            "status": "completed",
            "subject": reference("Patient/patient"),
            "authored": self.now,
            "item": items,
        }
    }

    pub fn submission(&self, responses: Vec<Json>) -> Json {
        let pas = |name: &str| format!("http://hl7.org/fhir/us/davinci-pas/StructureDefinition/extension-{name}");
        let coded = |name: &str, list: &str, code: &str| {
            extension(&pas(name), "valueCodeableConcept", concept(&format!("{X12}/{list}"), code))
        };
        let order = extension(&pas("requestedService"), "valueReference", reference(key(&self.resource())));
        let item = object! {
            "extension": [coded("serviceItemRequestType", "1525", "HS"), coded("certificationType", "1322", "I"), order],
            "sequence": 1,
            "category": concept(&format!("{X12}/1365"), if self.service.0 == HCPCS { "12" } else { "1" }),
            "productOrService": concept(&self.service.0, &self.service.1),
            "locationCodeableConcept": concept("https://www.cms.gov/Medicare/Coding/place-of-service-codes/Place_of_Service_Code_Set", "12"),
        };
        let supporting = responses.iter().zip(1_u32..).map(|(it, sequence)| {
            let category =
                concept("http://hl7.org/fhir/us/davinci-pas/CodeSystem/PASTempCodes", "additionalInformation");
            object! { "sequence": sequence, "category": category, "valueReference": reference(key(it)) }
        });
        let claim = object! {
            "resourceType": "Claim",
            "id": &self.id,
            "identifier": [identifier(&format!("{EHR}/claim-id"), &self.id)],
            "status": "active",
            "type": concept("http://terminology.hl7.org/CodeSystem/claim-type", "professional"),
            "use": "preauthorization",
            "patient": reference("Patient/patient"),
            "created": self.now,
            "insurer": reference("Organization/insurer"),
            "provider": reference("Organization/supplier"),
            "priority": concept("http://terminology.hl7.org/CodeSystem/processpriority", "normal"),
            "supportingInfo": Json::from_iter(supporting),
            "diagnosis": [self.reason().map(|it| object! { "sequence": 1, "diagnosisCodeableConcept": it })],
            "insurance": [object! { "sequence": 1, "focal": true, "coverage": reference("Coverage/coverage") }],
            "item": [item],
        };
        let parties = [&self.patient, &self.coverage, &self.insurer, &self.provider].map(Json::clone);
        bundle("collection", [claim].into_iter().chain(parties).chain([self.resource()]).chain(responses))
            .with("identifier", identifier(&format!("{EHR}/bundle-id"), &self.id))
            .with("timestamp", self.now)
    }

    fn resource(&self) -> Json {
        let (code, supplier) = (concept(&self.service.0, &self.service.1), reference("Organization/supplier"));
        let order = match self.service.0 == HCPCS {
            true => object! { "resourceType": "DeviceRequest", "codeCodeableConcept": code, "performer": supplier },
            false => object! { "resourceType": "ServiceRequest", "code": code, "performer": [supplier] },
        };
        order
            .with("id", &self.id)
            .with("status", "draft")
            .with("intent", "order")
            .with("subject", reference("Patient/patient"))
            .with("authoredOn", format!("{:.10}", self.now.to_string()))
            .with("requester", object! { "display": "The ordering doctor" })
            .with("reasonCode", [self.reason()])
    }

    fn reason(&self) -> Option<Json> {
        self.diagnosis.as_ref().map(|it| concept(ICD_10_CM, it))
    }
}

fn key(resource: &Json) -> String {
    ["resourceType", "id"].map(|it| resource.get(it).and_then(Json::as_str).unwrap_or_default()).join("/")
}

fn bundle(kind: &str, resources: impl IntoIterator<Item = Json>) -> Json {
    let entries = resources.into_iter().map(|it| object! { "fullUrl": format!("{EHR}/{}", key(&it)), "resource": it });
    object! { "resourceType": "Bundle", "type": kind, "entry": Json::from_iter(entries) }
}
