//! A determination as `ext-coverage-information`, in the form of each version, and its place on an order.

use jiff::civil::Date;
use payerd_coverage::{
    Authorization, Catalog, Covered, Determination, Documentation, Grant, InfoNeeded, Price, PriceKind, Reason,
    ReasonCode, own_url,
};
use payerd_fhir::build::{coding, concept, extension, period, quantity};
use payerd_fhir::{Json, Node, Reference, object};

use crate::Version;

pub(crate) const URL: &str = "http://hl7.org/fhir/us/davinci-crd/StructureDefinition/ext-coverage-information";
pub(crate) const ASSERTION_ID: &str = "coverage-assertion-id";
pub(crate) const CRD_CODES: &str = "http://hl7.org/fhir/us/davinci-crd/CodeSystem/temp";
const CRD_DETAILS: &str = "http://terminology.hl7.org/CodeSystem/crd-coverage-detail";
const OWN_REASONS: &str = own_url!("CodeSystem/coverage-reason");
const OWN_DETAILS: &str = own_url!("CodeSystem/coverage-detail");

/// An answer about one coverage, before it is given a date and an assertion id.
pub(crate) struct Information<'a> {
    /// None if the EHR could not tell us which coverage it is.
    coverage: Option<&'a str>,
    parts: Vec<Json>,
}

/// What an answer is written from.
#[derive(Clone, Copy)]
pub(crate) struct Statement<'a> {
    pub answer: &'a Determination,
    /// The authorization that has been issued for the order.
    pub grant: Option<&'a Grant>,
    pub may_ask_for_documents: bool,
    pub catalog: &'a Catalog,
    pub version: Version,
}

impl<'a> Information<'a> {
    pub fn new(statement: Statement<'_>, coverage: Option<&'a str>) -> Self {
        let Statement { answer, grant, version, .. } = statement;
        let code = |name: &str, code: &str| extension(name, "valueCode", code);
        let is_old = version < Version::V2_2;
        let known = |name: &str, it: &str| code(name, if is_old && it == "indeterminate" { "conditional" } else { it });
        let target = object! { "reference": coverage, "display": coverage.is_none().then_some("Not known") };
        let mut parts = vec![extension("coverage", "valueReference", target), known("covered", answer.covered.code())];
        parts.extend(answer.authorization.map(|it| known("pa-needed", it.code())));
        let asks_for_documents = statement.may_ask_for_documents && !answer.documentation.is_empty();
        if asks_for_documents {
            parts.extend(documentation(&answer.documentation, version).into_iter().map(|it| code("doc-needed", it)));
            parts.push(code("doc-purpose", purpose(answer)));
        }
        let cannot_tell =
            answer.covered == Covered::CannotTell || answer.authorization == Some(Authorization::CannotTell);
        let info_needed = match answer.info_needed {
            Some(InfoNeeded::DetailCode) if is_old => Some(InfoNeeded::Other),
            None if is_old && cannot_tell => Some(InfoNeeded::Other),
            other => other,
        };
        parts.extend(info_needed.map(|it| code("info-needed", it.code())));
        parts.extend(answer.billing_codes.iter().map(|it| extension("billingCode", "valueCoding", it.to_coding())));
        let reasons = answer.reasons.iter().map(|it| reason(it, answer, version));
        parts.extend(reasons.map(|it| extension("reason", "valueCodeableConcept", it)));
        parts.extend(Details(version).all(answer, grant));
        if asks_for_documents {
            parts.extend(answer.questionnaires.iter().map(|it| extension("questionnaire", "valueCanonical", it)));
        }
        parts.extend(grant.map(|it| extension("satisfied-pa-id", "valueString", &it.number)));
        parts.extend(contacts(statement.catalog, version));
        parts
            .extend(grant.filter(|_| version > Version::V2_0).map(|it| extension("expiry-date", "valueDate", it.last)));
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

pub(crate) fn purpose(answer: &Determination) -> &'static str {
    if answer.authorization == Some(Authorization::Needed) { "withpa" } else { "retain-doc" }
}

/// 2.0 takes one code, and has none for a patient's form.
fn documentation(kinds: &[Documentation], version: Version) -> Vec<&'static str> {
    match kinds {
        _ if version > Version::V2_0 => kinds.iter().map(|it| it.code()).collect(),
        [Documentation::Clinical] => vec!["clinical"],
        _ if kinds.contains(&Documentation::Clinical) => vec!["both"],
        _ => vec!["admin"],
    }
}

fn reason(reason: &Reason, answer: &Determination, version: Version) -> Json {
    use ReasonCode::{CoverageNotFound, FaultyData, GoldCard, NoActiveCoverage, NoMemberFound, Policy, Technical};
    let code = reason.code.code();
    let codings = match reason.code {
        GoldCard => vec![coding(CRD_CODES, code)],
        _ if version < Version::V2_2 => vec![coding(OWN_REASONS, code)],
        NoMemberFound | CoverageNotFound | NoActiveCoverage | Technical => vec![coding(CRD_CODES, code)],
        // To the caller, a gap in the payer's data is a technical failure (resp-43).
        other if other == FaultyData || (answer.covered == Covered::CannotTell && other != Policy) => {
            vec![coding(CRD_CODES, Technical.code()), coding(OWN_REASONS, code)]
        }
        _ => vec![coding(OWN_REASONS, code)],
    };
    object! { "coding": codings, "text": &reason.text }
}

/// With several payers loaded, whose number to give is not known.
fn contacts(catalog: &Catalog, version: Version) -> Vec<Json> {
    let [payer] = catalog.payers() else { return Vec::new() };
    let contact = |point: Node<'_>| match version {
        Version::V2_2 => {
            let detail = object! { "name": payer.root().str("name"), "telecom": [point] };
            extension("contact", "valueContactDetail", detail)
        }
        _ => extension("contact", "valueContactPoint", point),
    };
    payer.root().list("telecom").map(contact).collect()
}

#[derive(Clone, Copy)]
struct Details(Version);

impl Details {
    fn all(self, answer: &Determination, grant: Option<&Grant>) -> Vec<Json> {
        let mut details = Vec::new();
        if let Some(family) = &answer.family
            && answer.reasons.iter().any(|it| it.code == ReasonCode::AddInRequired)
        {
            let code = concept(OWN_DETAILS, "add-in-available");
            details.push(self.one("cat-decisional", code, "valueString", family.into(), None));
        }
        details.extend(answer.prices.iter().map(|it| self.price(it)));
        if let Some(payroll) = answer.terms.as_ref().map(|it| it.payroll).filter(|it| it.cents() > 0) {
            let (code, remark) =
                (concept(OWN_DETAILS, "add-in-payroll"), "The part of the add-in's price that is deducted from pay");
            details.push(self.one("cat-decisional", code, "valueQuantity", dollars(payroll), Some(remark)));
        }
        let mut limit = |code: &str, value_name: &str, value: Json, remark: &str| {
            details.push(self.one("cat-limitation", concept(self.system(), code), value_name, value, Some(remark)));
        };
        if let Some(term) = answer.add_in_term.map(|it| period(it.first, it.last)).filter(|it| !it.is_empty()) {
            limit("allowed-period", "valuePeriod", term, "The term of the add-in");
        }
        if let Some(grant) = grant {
            limit("allowed-period", "valuePeriod", period(grant.first, grant.last), "The term of the authorization");
            limit("allowed-quantity", "valueQuantity", object! { "value": grant.units }, "The units authorized");
        }
        for allowed in answer.policies.iter().filter_map(|it| it.limit).filter(|_| grant.is_none()) {
            let remark = format!("More than {allowed} needs a review");
            limit("allowed-quantity", "valueQuantity", object! { "value": allowed.units }, &remark);
        }
        for link in answer.policies.iter().filter_map(|it| it.advice.link.as_ref()).filter(|_| self.0 > Version::V2_0) {
            details.push(self.one("cat-other", concept(self.system(), "policy-link"), "valueUrl", link.into(), None));
        }
        details
    }

    /// The guide words its copay codes as percentages, so each price says that it is an amount.
    fn price(self, price: &Price) -> Json {
        const IN_NETWORK: Option<&str> = Some("in-network-copay");
        let (standard, remark) = match price.kind {
            PriceKind::InNetwork => (IN_NETWORK, "in network"),
            PriceKind::InNetworkEstimate => (IN_NETWORK, "estimated, because the provider has no cost rank"),
            PriceKind::InNetworkLowest => (IN_NETWORK, "at the least costly provider in network"),
            PriceKind::InNetworkHighest => (IN_NETWORK, "at the most costly provider in network"),
            PriceKind::OutOfNetwork => (Some("out-network-copay"), "out of network"),
            PriceKind::Daily => (None, "for each day of a stay"),
            PriceKind::CostShareEstimate => (None, "from the deductible and coinsurance, and what such care has cost"),
            PriceKind::AddInEstimate => (None, "with the add-in; estimated, because the provider has no cost rank"),
            PriceKind::AddInLowest => (None, "with the add-in, at the least costly provider in network"),
            PriceKind::AddInHighest => (None, "with the add-in, at the most costly provider in network"),
            _ => (None, "with the add-in"),
        };
        let is_plain = matches!(price.kind, PriceKind::InNetwork | PriceKind::OutOfNetwork);
        let own = (!is_plain).then(|| coding(OWN_DETAILS, price.kind.code()));
        let nature = if price.kind == PriceKind::CostShareEstimate { "an estimated" } else { "a fixed" };
        let text = format!("The member pays {nature} amount of {} ({remark})", price.amount);
        let code = object! { "coding": [standard.map(|it| coding(self.system(), it)), own] };
        self.one("cat-decisional", code, "valueQuantity", dollars(price.amount), Some(&text))
    }

    fn one(self, category: &str, code: Json, value_name: &str, value: Json, qualification: Option<&str>) -> Json {
        let parts = [
            extension("category", "valueCode", (self.0 == Version::V2_2).then_some(category)),
            extension("code", "valueCodeableConcept", code),
            extension("value", value_name, value),
            extension("qualification", "valueString", qualification),
        ];
        object! { "url": "detail", "extension": parts }
    }

    fn system(self) -> &'static str {
        if self.0 == Version::V2_2 { CRD_DETAILS } else { CRD_CODES }
    }
}

fn dollars(amount: payerd_pricing::Money) -> Json {
    quantity(amount.dollars(), "urn:iso:std:iso:4217", "USD")
}
