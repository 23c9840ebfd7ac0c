//! A determination as `ext-coverage-information`, in the form of CRD 2.2, and its place on an order.

use jiff::civil::Date;
use payerd_coverage::{Authorization, Covered, Determination, Price, PriceKind, Reason, ReasonCode, own_url};
use payerd_fhir::build::{coding, concept, extension, period, quantity};
use payerd_fhir::{Json, Node, Reference, object};

use super::Hook;

const URL: &str = "http://hl7.org/fhir/us/davinci-crd/StructureDefinition/ext-coverage-information";
const ASSERTION_ID: &str = "coverage-assertion-id";
const CRD_REASONS: &str = "http://hl7.org/fhir/us/davinci-crd/CodeSystem/temp";
const CRD_DETAILS: &str = "http://terminology.hl7.org/CodeSystem/crd-coverage-detail";
const OWN_REASONS: &str = own_url!("CodeSystem/coverage-reason");
const OWN_DETAILS: &str = own_url!("CodeSystem/coverage-detail");

/// An answer about one coverage, before it is given a date and an assertion id.
pub struct Information<'a> {
    /// None if the EHR could not tell us which coverage it is.
    coverage: Option<&'a str>,
    parts: Vec<Json>,
}

impl<'a> Information<'a> {
    pub fn new(answer: &Determination, coverage: Option<&'a str>, hook: Hook) -> Self {
        let code = |name: &str, code: &str| extension(name, "valueCode", code);
        let target = object! { "reference": coverage, "display": coverage.is_none().then_some("Not known") };
        let mut parts = vec![extension("coverage", "valueReference", target), code("covered", answer.covered.code())];
        parts.extend(answer.authorization.map(|it| code("pa-needed", it.code())));
        let asks_for_documents = hook.is_primary() && !answer.documentation.is_empty();
        if asks_for_documents {
            parts.extend(answer.documentation.iter().map(|it| code("doc-needed", it.code())));
            let is_for_authorization = answer.authorization == Some(Authorization::Needed);
            parts.push(code("doc-purpose", if is_for_authorization { "withpa" } else { "retain-doc" }));
        }
        parts.extend(answer.info_needed.map(|it| code("info-needed", it.code())));
        parts.extend(answer.reasons.iter().map(|it| extension("reason", "valueCodeableConcept", reason(it, answer))));
        parts.extend(details(answer));
        if asks_for_documents {
            parts.extend(answer.questionnaires.iter().map(|it| extension("questionnaire", "valueCanonical", it)));
        }
        Self { coverage, parts }
    }

    /// The assertion id under which the order already carries this very answer, if it does.
    pub fn already_on<'o>(&self, order: Node<'o>) -> Option<&'o str> {
        let mut earlier = order.list("extension").filter(|it| self.replaces(*it));
        let only = earlier.next().filter(|_| earlier.next().is_none())?;
        let stated: Vec<_> =
            only.list("extension").filter(|it| !matches!(it.str("url"), Some("date" | ASSERTION_ID))).collect();
        let is_same =
            self.parts.len() == stated.len() && self.parts.iter().zip(stated).all(|(ours, it)| same(ours, it));
        only.extensions(ASSERTION_ID).next()?.str("valueString").filter(|_| is_same)
    }

    /// The order with this answer in place of any earlier one for the same coverage, and otherwise as it came.
    pub fn put_on(mut self, order: Node<'_>, date: Date, assertion_id: &str) -> Json {
        let kept = order.list("extension").filter(|it| !self.replaces(*it));
        let mut extensions: Vec<Json> = kept.map(Node::to_json).collect();
        self.parts.extend([extension("date", "valueDate", date), extension(ASSERTION_ID, "valueString", assertion_id)]);
        extensions.push(object! { "url": URL, "extension": Json::Array(self.parts) });
        order.to_json().with("extension", Json::Array(extensions))
    }

    fn replaces(&self, earlier: Node<'_>) -> bool {
        let target = earlier.extensions("coverage").find_map(|it| it.get("valueReference"));
        let is_same = |theirs: &str| {
            let key = Reference::parse(theirs).key();
            self.coverage.is_some_and(|ours| ours == theirs || (key.is_some() && key == Reference::parse(ours).key()))
        };
        let is_unnamed = || target.is_some_and(|it| it.get("identifier").is_none());
        earlier.str("url") == Some(URL) && target.and_then(|it| it.str("reference")).map_or_else(is_unnamed, is_same)
    }
}

/// An EHR that saves an order may reorder its members, and write `500.00` as `500`.
fn same(ours: &Json, theirs: Node<'_>) -> bool {
    match ours {
        Json::Object(members) => {
            members.len() == theirs.values().count()
                && members.iter().all(|(name, value)| theirs.get(name).is_some_and(|it| same(value, it)))
        }
        Json::Array(items) => {
            items.len() == theirs.items().count() && items.iter().zip(theirs.items()).all(|(ours, it)| same(ours, it))
        }
        Json::Number(digits) => digits.parse().ok() == theirs.as_decimal(),
        other => *other == theirs.to_json(),
    }
}

fn reason(reason: &Reason, answer: &Determination) -> Json {
    use ReasonCode::{CoverageNotFound, FaultyData, NoActiveCoverage, NoMemberFound, Technical};
    let code = reason.code.code();
    let codings = match reason.code {
        NoMemberFound | CoverageNotFound | NoActiveCoverage | Technical => vec![coding(CRD_REASONS, code)],
        // To the caller, a gap in the payer's data is a technical failure (resp-43).
        other if other == FaultyData || (answer.covered == Covered::CannotTell && other != ReasonCode::Policy) => {
            vec![coding(CRD_REASONS, Technical.code()), coding(OWN_REASONS, code)]
        }
        _ => vec![coding(OWN_REASONS, code)],
    };
    object! { "coding": codings, "text": &reason.text }
}

fn details(answer: &Determination) -> Vec<Json> {
    let mut details = Vec::new();
    if let Some(family) = &answer.family
        && answer.reasons.iter().any(|it| it.code == ReasonCode::AddInRequired)
    {
        details.push(detail(
            "cat-decisional",
            concept(OWN_DETAILS, "add-in-available"),
            "valueString",
            family.into(),
            None,
        ));
    }
    details.extend(answer.prices.iter().map(price));
    if let Some(term) = answer.add_in_term.map(|it| period(it.first, it.last)).filter(|it| !it.is_empty()) {
        let code = concept(CRD_DETAILS, "allowed-period");
        details.push(detail("cat-limitation", code, "valuePeriod", term, Some("The term of the add-in")));
    }
    details
}

/// The guide words its copay codes as percentages, so each price says that it is an amount.
fn price(price: &Price) -> Json {
    const IN_NETWORK: Option<&str> = Some("in-network-copay");
    let (standard, remark) = match price.kind {
        PriceKind::InNetwork => (IN_NETWORK, "in network"),
        PriceKind::InNetworkEstimate => (IN_NETWORK, "estimated, because the provider has no cost rank"),
        PriceKind::InNetworkLowest => (IN_NETWORK, "at the least costly provider in network"),
        PriceKind::InNetworkHighest => (IN_NETWORK, "at the most costly provider in network"),
        PriceKind::OutOfNetwork => (Some("out-network-copay"), "out of network"),
        PriceKind::AddInEstimate => (None, "with the add-in; estimated, because the provider has no cost rank"),
        PriceKind::AddInLowest => (None, "with the add-in, at the least costly provider in network"),
        PriceKind::AddInHighest => (None, "with the add-in, at the most costly provider in network"),
        _ => (None, "with the add-in"),
    };
    let is_plain = matches!(price.kind, PriceKind::InNetwork | PriceKind::OutOfNetwork);
    let own = (!is_plain).then(|| coding(OWN_DETAILS, price.kind.code()));
    let text = format!("The member pays a fixed amount of {} ({remark})", price.amount);
    let code = object! { "coding": [standard.map(|it| coding(CRD_DETAILS, it)), own] };
    let amount = quantity(price.amount.dollars(), "urn:iso:std:iso:4217", "USD");
    detail("cat-decisional", code, "valueQuantity", amount, Some(&text))
}

fn detail(category: &str, code: Json, value_name: &str, value: Json, qualification: Option<&str>) -> Json {
    let parts = [
        extension("category", "valueCode", category),
        extension("code", "valueCodeableConcept", code),
        extension("value", value_name, value),
        extension("qualification", "valueString", qualification),
    ];
    object! { "url": "detail", "extension": parts }
}
