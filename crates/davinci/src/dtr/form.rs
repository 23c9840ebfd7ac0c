//! The Questionnaire that a policy's criteria make, and the answers that we can give to it.

use payerd_coverage::{Criterion, DOCUMENT_PREFIX, Finding, Named, Prefill, Question, Reply, Rules, Test};
use payerd_fhir::build::{coding, extension};
use payerd_fhir::{Json, object};

use crate::Version;
use payerd_fhir::markup::escaped;

const SDC: &str = "http://hl7.org/fhir/uv/sdc/StructureDefinition/sdc-questionnaire-";
const CORE: &str = "http://hl7.org/fhir/StructureDefinition/";

pub(crate) struct Generated<'a> {
    pub rules: &'a Rules,
    pub prefill: Option<Prefill>,
    version: Version,
    base: &'a str,
}

impl<'a> Generated<'a> {
    pub fn new(rules: &'a Rules, version: Version, base: &'a str) -> Self {
        Self { rules, prefill: rules.prefill(), version, base }
    }

    /// The whole form, or for an adaptive one its empty shell.
    pub fn questionnaire(&self) -> Json {
        let mut items: Vec<Json> = Vec::new();
        for group in self.rules.groups().into_iter().filter(|_| !self.rules.is_adaptive) {
            let gate = gate(&group);
            for (criterion, question) in group.iter().filter_map(|it| Some((*it, it.question.as_ref()?))) {
                let item = self.question(criterion, question, group.len() == 1);
                let item = match gate.filter(|it| it.0 != question.link_id) {
                    Some((link_id, enough)) => {
                        let when = |operator: &str, value: bool| object! { "question": link_id, "operator": operator, "answerBoolean": value };
                        item.with("enableWhen", [when("exists", false), when("=", !enough)])
                            .with("enableBehavior", "any")
                    }
                    None => item,
                };
                if items.iter().all(|it| it.get("linkId") != item.get("linkId")) {
                    items.push(item);
                }
            }
        }
        items.extend(self.rules.documents.iter().filter(|_| !self.rules.is_adaptive).map(document));
        self.head().with("item", items)
    }

    /// The copy of an adaptive form that a response contains.
    pub fn contained(&self, id: &str, items: Vec<Json>) -> Json {
        let shell = self.rules.canonical_of("Questionnaire");
        // 2.2 requires a URL and a version of it, and the older versions forbid them.
        let is_named = self.version == Version::V2_2;
        let head = self.head().with("id", id).with("url", is_named.then(|| format!("{}-in-progress", shell.url)));
        let head = head.with("version", shell.version.as_ref().filter(|_| is_named));
        head.with("derivedFrom", [&shell]).with("item", items)
    }

    /// A number is never required, since there may be no result to give.
    pub fn question(&self, criterion: &Criterion, question: &Question, is_needed: bool) -> Json {
        let is_yes_or_no = matches!(criterion.test, Test::Is(_));
        let is_filled = self.prefill.as_ref().is_some_and(|it| it.answers.contains(&criterion.id));
        let expression = is_filled.then(|| {
            let elm = object! { "language": "application/elm+json", "expression": Rules::reference_in_elm(&criterion.id).to_string() };
            let alternative = (self.version > Version::V2_0).then(|| extension(dtr!("alternativeExpression"), "valueExpression", elm));
            object! { "extension": [alternative], "language": "text/cql", "expression": format!("\"{}\"", criterion.id) }
        });
        let unit = question
            .unit
            .as_ref()
            .filter(|_| !is_yes_or_no)
            .map(|it| coding("http://unitsofmeasure.org", it).with("display", it));
        object! {
            "extension": [
                extension(&format!("{SDC}initialExpression"), "valueExpression", expression),
                extension(&format!("{CORE}questionnaire-unit"), "valueCoding", unit),
            ],
            "linkId": &question.link_id,
            "text": &question.text,
            "type": if is_yes_or_no { "boolean" } else { "decimal" },
            "required": is_needed && is_yes_or_no,
        }
    }

    /// The items of a draft response to the whole form.
    pub fn answers(&self, findings: &[Finding]) -> Vec<Json> {
        let value = |it: &Criterion| findings.iter().find(|found| found.id == it.id)?.value;
        let mut items: Vec<Json> = Vec::new();
        for group in self.rules.groups() {
            let is_enough = |(link_id, enough): &(&str, bool)| {
                let mut gates = group.iter().filter(|it| it.question.as_ref().is_some_and(|it| it.link_id == *link_id));
                gates.any(|it| value(it) == Some(Reply::YesOrNo(*enough)))
            };
            let only = gate(&group).filter(is_enough).map(|it| it.0);
            for (criterion, question) in group.iter().filter_map(|it| Some((*it, it.question.as_ref()?))) {
                let item = answer(question, value(criterion), self.version);
                if only.is_none_or(|it| it == question.link_id)
                    && items.iter().all(|it| it.get("linkId") != item.get("linkId"))
                {
                    items.push(item);
                }
            }
        }
        items.extend(
            self.rules.documents.iter().map(|it| object! { "linkId": format!("{DOCUMENT_PREFIX}{}", it.code) }),
        );
        items
    }

    fn head(&self) -> Json {
        let canonical = self.rules.canonical_of("Questionnaire");
        let algorithm =
            (self.version > Version::V2_0).then(|| coding("http://hl7.org/fhir/version-algorithm", "natural"));
        let library = self.prefill.as_ref().map(|it| &it.canonical);
        let name = self.rules.title.split(|it: char| !it.is_ascii_alphanumeric()).filter(|it| !it.is_empty());
        let title = escaped(&self.rules.title);
        object! {
            "resourceType": "Questionnaire",
            "text": object! { "status": "generated", "div": format!("<div xmlns=\"http://www.w3.org/1999/xhtml\">{title}</div>") },
            "extension": [
                extension(&format!("{CORE}artifact-versionAlgorithm"), "valueCoding", algorithm),
                extension(&format!("{SDC}questionnaireAdaptive"), "valueUrl", self.rules.is_adaptive.then_some(self.base)),
                extension(&format!("{CORE}cqf-library"), "valueCanonical", library),
            ],
            "url": canonical.url,
            "version": canonical.version,
            "name": format!("Form_{:.200}", Vec::from_iter(name).join("_")),
            "title": &self.rules.title,
            "status": "active",
            "subjectType": ["Patient"],
        }
    }
}

/// A document may also come by another way, so it is not required.
pub(crate) fn document(kind: &Named) -> Json {
    object! {
        "linkId": format!("{DOCUMENT_PREFIX}{}", kind.code),
        "text": format!("Attach: {}", kind.label()),
        "type": "attachment",
        "required": false,
    }
}

/// A response's item, with our answer if we have one.
pub(crate) fn answer(question: &Question, value: Option<Reply>, version: Version) -> Json {
    let source = extension("source", "valueCode", if version == Version::V2_2 { "auto-server" } else { "auto" });
    let origin = object! { "extension": [extension(dtr!("information-origin"), "extension", [source])] };
    let given = value.map(|it| match it {
        Reply::YesOrNo(it) => origin.with("valueBoolean", it),
        Reply::Number(it) => origin.with("valueDecimal", it),
    });
    object! { "linkId": &question.link_id, "text": &question.text, "answer": [given] }
}

/// The first question of a group, if a yes or a no to it makes the others needless, and which of the two does.
fn gate<'c>(group: &[&'c Criterion]) -> Option<(&'c str, bool)> {
    let (criterion, question) = group.iter().find_map(|it| Some((it, it.question.as_ref()?)))?;
    let Test::Is(enough) = criterion.test else { return None };
    Some((&question.link_id, enough))
}
