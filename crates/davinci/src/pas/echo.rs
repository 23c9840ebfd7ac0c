//! What every answer must repeat of a request, however long after it.

use std::collections::BTreeMap;

use payerd_coverage::Person;
use payerd_fhir::build::extension;
use payerd_fhir::{Coding, Document, Identifier, Json, Node, key, object};
use serde::{Deserialize, Serialize};

use super::request::Request;
use super::x12::{has_code, is_list};
use crate::Context;
use crate::contents::{is, name_of, new_urn};

const MAX_NUMBERS: usize = 10;
const REVENUE: &str = "https://www.nubc.org/CodeSystem/RevenueCodes";

/// It is stored as JSON, so its members' names are a format. What is called JSON below is kept as text.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Echo {
    /// The FHIR base that was called.
    pub base: String,
    /// The identifiers of each Claim that has come, oldest first.
    pub claims: Vec<Vec<String>>,
    /// The latest Claim's identifiers, as JSON.
    pub identifiers: Vec<String>,
    /// The `fullUrl`s of the latest Claim and of its parties.
    pub claim: String,
    pub patient: String,
    pub insurer: String,
    pub provider: String,
    /// The parties and all that they refer to: each `fullUrl`, and JSON.
    pub entries: Vec<(String, String)>,
    /// JSON, as are the next three.
    pub claim_type: Option<String>,
    pub member_id: Option<String>,
    pub insurer_id: Option<String>,
    pub provider_id: Option<String>,
    /// References by identifier or name, as JSON.
    #[serde(default)]
    pub enterer: Option<String>,
    #[serde(default)]
    pub facility: Option<String>,
    /// The sending and the receiving application.
    pub transmission: Option<(String, String)>,
    /// What a Subscription may filter by: the identifiers of the requesting organization and the sending system.
    pub organizations: Vec<String>,
    pub lines: BTreeMap<u32, LineEcho>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct LineEcho {
    /// The provider's trace numbers: each value, and the Identifier as JSON.
    pub traces: Vec<(String, String)>,
    /// The authorization and reference numbers that the provider gave.
    pub cited: Vec<String>,
    /// The authorization number that the item came with.
    pub previous: Option<String>,
    /// X12's code for the type of service.
    #[serde(default)]
    pub category: Option<String>,
    /// JSON, as are the rest.
    pub product: Option<String>,
    /// What else describes the service, as the members of an `addItem`.
    pub particulars: String,
    /// The days of admission and discharge, as extensions.
    pub stay: Vec<String>,
}

impl Echo {
    pub fn of(request: &Request<'_>, context: Context<'_>) -> Self {
        let url_of = |resource: Node<'_>| {
            let entry = request.contents.entries.iter().find(|it| it.1.address() == resource.address());
            entry.and_then(|it| it.0).map_or_else(new_urn, str::to_owned)
        };
        let mut parties = Vec::new();
        let mut pending = vec![request.provider, request.insurer, request.patient];
        while let Some(party) = pending.pop() {
            if parties.iter().all(|it: &(Node<'_>, String)| it.0.address() != party.address()) {
                parties.push((party, url_of(party)));
                let targets =
                    party.descendants(key!("reference")).filter_map(Node::as_str).filter(|it| !it.starts_with('#'));
                pending
                    .extend(targets.filter_map(|it| request.contents.find(it, party)).filter(|it| !is(*it, "Claim")));
            }
        }
        let listed =
            |party: Node<'_>| parties.iter().find(|it| it.0.address() == party.address()).map(|it| it.1.clone());
        let behind = ["organization", "practitioner"]
            .map(|it| request.contents.follow(request.provider.get(it), request.provider));
        let provider_ids =
            Vec::from_iter(behind.into_iter().flatten().chain([request.provider]).flat_map(|it| it.list("identifier")));
        let sent_by = |part: &str| {
            let mut parts =
                request.claim.extensions(pas!("TransmissionIdentifiers")).flat_map(|it| it.extensions(part));
            parts.next()?.str("valueString").map(str::to_owned)
        };
        let organizations = provider_ids.iter().filter_map(|it| it.str("value")).map(str::to_owned);
        let stay = Vec::from_iter(stay(request.claim).iter().filter(|it| !it.is_empty()).map(Json::to_string));
        let line = |item: Node<'_>| {
            Some((item.get("sequence")?.as_i64()?.try_into().ok()?, LineEcho::of(item, request.claim, &stay)))
        };
        let identifiers = request.coverage.into_iter().chain([request.patient]).flat_map(|it| it.list("identifier"));
        let member_id = identifiers.filter(|it| it.get("value").is_some()).find(|it| has_code(it.get("type"), &["MB"]));
        let logical = |name: &str| {
            let party = request.contents.follow(request.claim.get(name), request.claim)?;
            let named = object! { "identifier": party.list("identifier").next(), "display": name_of(party) };
            (!named.is_empty()).then(|| named.to_string())
        };
        Self {
            enterer: logical("enterer"),
            facility: logical("facility"),
            base: context.base.to_owned(),
            claims: vec![numbers(request.claim)],
            identifiers: (request.claim.list("identifier").take(MAX_NUMBERS))
                .filter(|it| it.get("system").and(it.get("value")).is_some())
                .map(|it| it.to_string())
                .collect(),
            claim: url_of(request.claim),
            patient: listed(request.patient).unwrap_or_default(),
            insurer: listed(request.insurer).unwrap_or_default(),
            provider: listed(request.provider).unwrap_or_default(),
            claim_type: request.claim.get("type").map(|it| it.to_string()),
            member_id: member_id.map(|it| it.to_string()),
            insurer_id: request.insurer.list("identifier").next().map(|it| it.to_string()),
            provider_id: provider_ids.first().map(ToString::to_string),
            transmission: sent_by("applicationSenderCode").zip(sent_by("applicationReceiverCode")),
            organizations: organizations
                .chain(sent_by("applicationSenderCode"))
                .chain(sent_by("interchangeSenderID"))
                .collect(),
            lines: request.claim.list("item").filter_map(line).collect(),
            entries: parties.iter().map(|(party, url)| (url.clone(), party.to_string())).collect(),
        }
    }

    /// Keeps what an earlier Claim of the same request said and this one does not.
    pub fn after(mut self, mut earlier: Self) -> Self {
        earlier.claims.append(&mut self.claims);
        for (sequence, line) in earlier.lines {
            let kept = self.lines.entry(sequence).or_insert_with(|| line.clone());
            kept.cited.extend(line.cited);
            kept.cited.sort_unstable();
            kept.cited.dedup();
        }
        Self { claims: earlier.claims, ..self }
    }

    /// The provider's numbers under which an update, a form or an attachment may come.
    pub fn tracking_numbers(&self) -> impl Iterator<Item = &str> {
        let traces = self.lines.values().flat_map(|it| &it.traces).map(|it| &it.0);
        self.claims.iter().flatten().chain(traces).map(String::as_str)
    }

    /// The patient as the provider described them.
    pub fn person(&self) -> Option<Person> {
        let (_, patient) = self.entries.iter().find(|it| it.0 == self.patient)?;
        Some(Person::read(Document::parse(patient.as_str()).ok()?.root()))
    }
}

impl LineEcho {
    fn of(item: Node<'_>, claim: Node<'_>, stay: &[String]) -> Self {
        let traces =
            item.extensions(pas!("itemTraceNumber")).filter_map(|it| it.get("valueIdentifier")).take(MAX_NUMBERS);
        Self {
            traces: traces.filter_map(|it| Some((it.str("value")?.to_owned(), it.to_string()))).collect(),
            cited: cited(item).chain(cited(claim)).map(str::to_owned).collect(),
            previous: item
                .extensions(pas!("authorizationNumber"))
                .find_map(|it| it.str("valueString"))
                .map(str::to_owned),
            category: (item.list("category").flat_map(Coding::all))
                .find(|it| it.system.is_some_and(is_list))
                .map(|it| it.code.to_owned()),
            product: item.get("productOrService").map(|it| it.to_string()),
            particulars: particulars(item).to_string(),
            stay: stay.to_vec(),
        }
    }
}

/// Prices are left out, since an authorization agrees to none.
fn particulars(item: Node<'_>) -> Json {
    let kept = [pas!("epsdtIndicator"), pas!("nursingHomeResidentialStatus"), pas!("nursingHomeLevelOfCare")];
    let revenue = item.get("revenue").filter(|it| it.list("coding").any(|it| it.str("system") == Some(REVENUE)));
    let revenue = extension(pas!("revenueCode"), "valueCodeableConcept", revenue);
    object! {
        "extension": Json::from_iter(kept.into_iter().filter_map(|it| item.extensions(it).next()).map(Json::from).chain([revenue])),
        "modifier": item.get("modifier"),
        "locationCodeableConcept": item.get("locationCodeableConcept"),
    }
}

fn stay(claim: Node<'_>) -> [Json; 3] {
    let timing = |category: &str, member: &str| {
        claim
            .list("supportingInfo")
            .filter(|it| has_code(it.get("category"), &[category]))
            .find_map(|it| it.get(member))
    };
    [
        extension(pas!("admissionDates"), "valueDate", timing("admissionDates", "timingDate")),
        extension(pas!("admissionDates"), "valuePeriod", timing("admissionDates", "timingPeriod")),
        extension(pas!("dischargeDate"), "valueDate", timing("dischargeDates", "timingDate")),
    ]
}

/// The authorization and reference numbers on a Claim or an item.
pub(crate) fn cited(holder: Node<'_>) -> impl Iterator<Item = &str> {
    let all =
        holder.extensions(pas!("authorizationNumber")).chain(holder.extensions(pas!("administrationReferenceNumber")));
    all.filter_map(|it| it.str("valueString")).take(MAX_NUMBERS)
}

/// The values of the identifiers of a Claim, or of a Reference to one.
pub(crate) fn numbers(holder: Node<'_>) -> Vec<String> {
    holder.list("identifier").filter_map(Identifier::read).take(MAX_NUMBERS).map(|it| it.value.to_owned()).collect()
}
