//! What is known of a patient, read into the facts that criteria ask about.

use payerd_fhir::{Canonical, Date, DateTime, Decimal, Node, ResourceType};
use serde::{Deserialize, Serialize};

use crate::Code;

pub(crate) const DOUBTED: [&str; 5] = ["refuted", "entered-in-error", "unconfirmed", "provisional", "differential"];
pub(crate) const ENDED: [&str; 3] = ["inactive", "remission", "resolved"];
pub(crate) const RESULTED: [&str; 3] = ["final", "amended", "corrected"];
/// The types that record a treatment, the statuses in which it was given, and where they say when.
pub(crate) const TREATMENTS: [(&str, &[&str], &[&str]); 3] = [
    ("Procedure", &["completed"], &["performedDateTime", "performedPeriod.end", "performedPeriod.start"]),
    ("MedicationRequest", &["active", "completed", "stopped"], &["authoredOn"]),
    (
        "MedicationStatement",
        &["active", "completed", "stopped"],
        &["effectiveDateTime", "effectivePeriod.end", "effectivePeriod.start"],
    ),
];
const OBSERVED: [&str; 5] =
    ["effectiveDateTime", "effectivePeriod.end", "effectivePeriod.start", "effectiveInstant", "issued"];

/// The caller adds only what is about this patient, and leaves out the orders that are being asked for.
#[derive(Debug, Clone, Default)]
pub struct Record<'a> {
    pub(super) birth_date: Option<Date>,
    pub(super) facts: Vec<Fact<'a>>,
    pub(super) answers: Vec<Answer<'a>>,
    pub(super) documents: Vec<Code>,
    /// For criteria that are written as logic.
    pub(super) resources: Vec<(ResourceType, Node<'a>)>,
}

/// An answer to a question.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Reply {
    YesOrNo(bool),
    Number(Decimal),
}

#[derive(Debug, Clone)]
pub(super) struct Fact<'a> {
    pub about: About<'a>,
    pub codes: Vec<Code>,
    pub when: Option<DateTime>,
    /// The resource and whose it is, in words.
    pub origin: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum About<'a> {
    Diagnosis,
    Treatment,
    /// The value and unit, if it has an exact one.
    Result(Option<(Decimal, &'a str)>),
}

#[derive(Debug, Clone)]
pub(super) struct Answer<'a> {
    /// The URL of its Questionnaire.
    pub form: Option<String>,
    pub link_id: &'a str,
    pub reply: Reply,
    pub unit: Option<&'a str>,
    pub origin: String,
}

impl<'a> Record<'a> {
    pub fn new(patient: Node<'a>) -> Self {
        let resources = Vec::from_iter(ResourceType::read(patient).map(|of| (of, patient)));
        let birth_date = patient.str("birthDate").and_then(Date::read);
        Self { birth_date, facts: Vec::new(), answers: Vec::new(), documents: Vec::new(), resources }
    }

    /// `holder` says in words where it was found, such as `the request`.
    pub fn add(&mut self, resource: Node<'a>, holder: &str) {
        let Some(of) = ResourceType::read(resource).ok().filter(|it| it.name() != "Patient") else { return };
        // It could turn the meaning round.
        if resource.get("modifierExtension").is_some() {
            return;
        }
        self.resources.push((of, resource));
        let origin = || format!("{of}/{} in {holder}", resource.str("id").unwrap_or("(no id)"));
        let status = resource.str("status").unwrap_or_default();
        let when = |paths: &[&str]| paths.iter().find_map(|it| DateTime::read(resource.at(it)?.text()));
        let treatment = TREATMENTS.iter().find(|it| it.0 == of.name() && it.1.contains(&status));
        let (about, when) = match (of.name(), treatment) {
            ("Condition", _) if Self::is_current(resource) => (About::Diagnosis, None),
            ("Observation", _) if RESULTED.contains(&status) => {
                let exact = resource.get("valueQuantity").filter(|it| it.get("comparator").is_none());
                (About::Result(exact.and_then(|it| it.get("value")?.as_decimal().zip(unit(it)))), when(&OBSERVED))
            }
            (_, Some((.., paths))) if resource.get("doNotPerform").and_then(Node::as_bool) != Some(true) => {
                (About::Treatment, when(paths))
            }
            ("QuestionnaireResponse", _) if matches!(status, "completed" | "amended") => {
                return self.add_answers(resource, &origin());
            }
            ("DocumentReference", _)
                if status == "current" && resource.list("content").any(|it| it.at("attachment.data").is_some()) =>
            {
                return self.documents.extend(resource.list("type").flat_map(Code::all));
            }
            _ => return,
        };
        let contained = resource.at("medicationReference.reference").and_then(|it| it.text().strip_prefix('#'));
        let drug = resource.list("contained").find(|it| contained.is_some() && it.str("id") == contained);
        let concept = drug.unwrap_or(resource).get("code").or(resource.get("medicationCodeableConcept"));
        self.facts.push(Fact {
            about,
            codes: concept.into_iter().flat_map(Code::all).collect(),
            when,
            origin: origin(),
        });
    }

    /// The answers of a form, whether or not it is finished.
    pub fn add_answers(&mut self, response: Node<'a>, origin: &str) {
        let form = response.str("questionnaire").map(|it| Canonical::parse(it).url);
        let mut pending = Vec::from_iter(response.list("item"));
        while let Some(item) = pending.pop() {
            pending.extend(item.list("item").chain(item.list("answer").flat_map(|it| it.list("item"))));
            let link_id = item.str("linkId").unwrap_or_default();
            for (_, value) in item.list("answer").filter_map(|it| it.choice("value")) {
                if let Some(code) = link_id.strip_prefix(DOCUMENT_PREFIX).filter(|_| value.get("data").is_some()) {
                    self.documents.push(Code::new(crate::code::LOINC, code));
                }
                let number =
                    value.get("value").filter(|_| value.get("comparator").is_none()).unwrap_or(value).as_decimal();
                let by_code = || value.str("code").and_then(crate::Test::yes_or_no);
                let reply = value.as_bool().or_else(by_code).map(Reply::YesOrNo).or(number.map(Reply::Number));
                let answer =
                    |reply| Answer { form: form.clone(), link_id, reply, unit: unit(value), origin: origin.to_owned() };
                self.answers.extend(reply.map(answer));
            }
        }
    }

    /// A document of this kind has come.
    pub fn add_document(&mut self, kind: Code) {
        self.documents.push(kind);
    }

    /// Whether a Condition is one that the patient is known to have now.
    pub fn is_current(condition: Node<'_>) -> bool {
        let has = |member: &str, statuses: &[&str]| {
            condition
                .list(member)
                .flat_map(|it| it.list("coding"))
                .any(|it| it.str("code").is_some_and(|it| statuses.contains(&it)))
        };
        !has("verificationStatus", &DOUBTED) && !has("clinicalStatus", &ENDED)
    }
}

/// With a LOINC code after it, the link id of the question that takes that document.
pub const DOCUMENT_PREFIX: &str = "document-";

fn unit(quantity: Node<'_>) -> Option<&str> {
    quantity.str("code").or(quantity.str("unit"))
}
