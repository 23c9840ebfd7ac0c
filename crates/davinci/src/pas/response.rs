//! A request as it now stands, as a ClaimResponse in its Bundle.

use jiff::Timestamp;
use payerd_coverage::{Grant, Item, Status, own_url};
use payerd_fhir::build::{concept, extension, identifier, period, reference};
use payerd_fhir::{Document, Issue, Json, Node, object};

use super::echo::{Echo, LineEcho};
use super::more_information::{self, Asking};
use super::x12::{self, Rejection};
use crate::Version;
use crate::cases::File;
use crate::contents::new_urn;

/// The system of a request's id, and of the numbers that start with it.
pub(crate) const NUMBERS: &str = own_url!("NamingSystem/prior-authorization");

#[derive(Clone, Copy)]
pub(crate) struct Response<'a> {
    /// Of the Bundle that is answered.
    pub echo: &'a Echo,
    pub file: Option<&'a File>,
    pub rejection: Option<&'a Rejection>,
    pub warnings: &'a [Issue],
    pub version: Version,
    pub now: Timestamp,
}

/// The Bundle for a notification. None for an authorization that no Claim asked for.
pub(crate) fn current(file: &File, version: Version, now: Timestamp) -> Option<Json> {
    Some(Response { file: Some(file), ..Response::new(file.echo.as_ref()?, version, now) }.bundle())
}

/// `ClaimResponse.processNote`.
#[derive(Default)]
struct Notes(Vec<String>);

impl<'a> Response<'a> {
    pub fn new(echo: &'a Echo, version: Version, now: Timestamp) -> Self {
        Self { echo, file: None, rejection: None, warnings: &[], version, now }
    }

    pub fn bundle(self) -> Json {
        self.bundle_of(&[self])
    }

    /// One Bundle with the ClaimResponses of several requests.
    pub fn bundle_of(self, all: &[Self]) -> Json {
        let (mut first, mut others) = (Vec::new(), Vec::new());
        for response in all {
            let asking = response.file.map(|file| more_information::asking(file, *response)).unwrap_or_default();
            first.push((new_urn(), response.claim_response(&asking)));
            others.extend(asking.communications.into_iter().chain(asking.tasks));
        }
        let parties = self.echo.entries.iter().map(|(url, it)| (url.clone(), Json::verbatim(it.clone())));
        let entries = first.into_iter().chain(parties).chain(others);
        object! {
            "resourceType": "Bundle",
            "identifier": identifier("urn:ietf:rfc:3986", &new_urn()),
            "type": "collection",
            "timestamp": self.now,
            "entry": Json::from_iter(entries.map(|(url, it)| object! { "fullUrl": url, "resource": it })),
        }
    }

    /// The Claim that asked for the authorization, which is not an inquiry's. One issued at order time has none.
    pub fn claim(self) -> Json {
        if self.file.is_some_and(|it| it.echo.is_none()) {
            let url = "http://hl7.org/fhir/StructureDefinition/data-absent-reason";
            return object! { "extension": [extension(url, "valueCode", "not-applicable")] };
        }
        reference(&self.own_echo().claim)
    }

    fn own_echo(self) -> &'a Echo {
        self.file.and_then(|it| it.echo.as_ref()).unwrap_or(self.echo)
    }

    fn claim_response(self, asking: &Asking) -> Json {
        let mut notes = Notes::default();
        let error = self.rejection.map(|it| self.error(it, &mut notes));
        let (mut items, mut granted) = (Vec::new(), Vec::new());
        for (file, item) in self.file.iter().flat_map(|file| file.case.items.iter().map(move |it| (*file, it))) {
            items.push(self.item(file, item, &mut notes));
            granted.extend(self.granted(file, item));
        }
        if self.file.is_none() && self.rejection.is_some() {
            let unjudged = |(sequence, line): (&u32, _)| {
                object! { "extension": Json::from_iter(traces(line)), "itemSequence": *sequence, "adjudication": adjudication(None) }
            };
            items.extend(self.echo.lines.iter().map(unjudged));
        }
        for warning in self.warnings {
            notes.add(format!("Warning: {warning}"));
        }
        let case = self.file.map(|it| &it.case);
        let grants = || case.iter().flat_map(|it| &it.items).filter_map(Item::grant);
        let theirs = self.own_echo().identifiers.iter().cloned().map(Json::verbatim);
        let claim_type = self.own_echo().claim_type.clone().map(Json::verbatim);
        object! {
            "resourceType": "ClaimResponse",
            "extension": self.extensions(),
            "identifier": Json::from_iter(case.map(|it| identifier(NUMBERS, &it.id)).into_iter().chain(theirs)),
            "status": "active",
            "type": claim_type.unwrap_or_else(|| concept("http://terminology.hl7.org/CodeSystem/claim-type", "professional")),
            "use": "preauthorization",
            "patient": reference(&self.echo.patient),
            "created": self.now,
            "insurer": reference(&self.echo.insurer),
            "requestor": reference(&self.echo.provider),
            "request": self.claim(),
            "outcome": if error.is_some() { "error" } else { "complete" },
            "disposition": self.rejection.map(|it| it.text.as_str()).or(case.is_none().then_some("No request matches.")),
            "preAuthRef": case.map(|it| &it.id),
            "preAuthPeriod": period(grants().map(|it| it.first).min(), grants().map(|it| it.last).max()),
            "item": items,
            "addItem": granted,
            "adjudication": case.map(|it| review_action([x12::overall(&it.items)])),
            "processNote": notes.into_json(),
            "communicationRequest": Json::from_iter(asking.communications.iter().map(|it| reference(&it.0))),
            "error": [error],
        }
    }

    fn extensions(self) -> Json {
        let case = self.file.map(|it| &it.case);
        if self.version < Version::V2_2 {
            let number = case.filter(|_| self.version == Version::V2_0).map(|it| &it.id);
            return [extension(pas!("administrationReferenceNumber"), "valueString", number)].into();
        }
        let transmission = self.echo.transmission.as_ref().map(|(theirs, ours)| {
            let parts = [("applicationSenderCode", ours), ("applicationReceiverCode", theirs)];
            extension(
                pas!("TransmissionIdentifiers"),
                "extension",
                parts.map(|(name, it)| extension(name, "valueString", it)),
            )
        });
        let decisions = case.iter().flat_map(|it| &it.items).filter_map(|it| it.clocks.last()?.decision.as_ref());
        let by_person = decisions.map(|it| it.reviewer.is_some()).max();
        let reviewer = [extension("wasHumanReviewedFlag", "valueBoolean", by_person)];
        [transmission.into(), extension(pas!("claimResponseReviewer"), "extension", reviewer)].into()
    }

    fn item(self, file: &File, item: &Item, notes: &mut Notes) -> Json {
        let mut extensions = Vec::new();
        if item.is_open() {
            extensions.push(extension(
                pas!("itemTraceNumber"),
                "valueIdentifier",
                identifier(NUMBERS, &file.trace(item)),
            ));
        }
        let line = self.own_echo().lines.get(&item.sequence);
        extensions.extend(self.numbers(file, line));
        extensions.push(match item.service.last_day.filter(|it| *it > item.service.date) {
            Some(last) => extension(pas!("itemRequestedServiceDate"), "valuePeriod", period(item.service.date, last)),
            None => extension(pas!("itemRequestedServiceDate"), "valueDateTime", item.service.date),
        });
        if let Some(grant) = item.grant() {
            let detail = [
                extension("productOrServiceCode", "valueCodeableConcept", product(grant, line)),
                extension("quantity", "valueQuantity", units(grant)),
            ];
            extensions.extend(validity(grant));
            extensions.push(extension(pas!("itemAuthorizedDetail"), "extension", detail));
            let provider = [extension("provider", "valueReference", provider(item))];
            extensions.push(extension(pas!("itemAuthorizedProvider"), "extension", provider));
        }
        if matches!(item.status, Status::Approved(_)) && self.version == Version::V2_2 {
            extensions.extend(line.into_iter().flat_map(|it| &it.stay).cloned().map(Json::verbatim));
        }
        object! {
            "extension": extensions,
            "itemSequence": item.sequence,
            "noteNumber": [explanation(item).map(|it| notes.add(it))],
            "adjudication": adjudication(Some(item)),
        }
    }

    fn numbers(self, file: &File, line: Option<&LineEcho>) -> impl Iterator<Item = Json> {
        line.into_iter().flat_map(traces).chain([
            extension(pas!("authorizationNumber"), "valueString", line.and_then(|it| it.previous.as_ref())),
            extension(
                pas!("administrationReferenceNumber"),
                "valueString",
                (self.version > Version::V2_0).then_some(&file.case.id),
            ),
        ])
    }

    /// What was granted in place of an item (spec-37). 2.0.1 has only the item's own detail for it.
    fn granted(self, file: &File, item: &Item) -> Option<Json> {
        let Status::Modified { grant, .. } = &item.status else { return None };
        let unnamed = || concept("http://terminology.hl7.org/CodeSystem/data-absent-reason", "not-applicable");
        let line = self.own_echo().lines.get(&item.sequence);
        let unchanged =
            line.filter(|_| grant.instead.is_none()).and_then(|it| Document::parse(it.particulars.as_str()).ok());
        let member = |name: &str| unchanged.as_ref().and_then(|it| it.root().get(name));
        let kept = member("extension").into_iter().flat_map(Node::items).map(Json::from);
        (self.version > Version::V2_0).then(|| {
            object! {
                "extension": Json::from_iter(self.numbers(file, line).chain(validity(grant)).chain(kept)),
                "itemSequence": [item.sequence],
                "provider": [provider(item)],
                "productOrService": product(grant, line).unwrap_or_else(unnamed),
                "modifier": member("modifier"),
                "servicedPeriod": period(grant.first, grant.last),
                "locationCodeableConcept": member("locationCodeableConcept"),
                "quantity": units(grant),
                "adjudication": review_action(decision(Some(&Status::Approved(grant.clone())), Some(grant))),
            }
        })
    }

    fn error(self, rejection: &Rejection, notes: &mut Notes) -> Json {
        let note = notes.add(rejection.text.clone());
        let element = match self.version {
            Version::V2_2 => {
                extension(pas!("errorElement"), "extension", [extension("processNote", "valuePositiveInt", note)])
            }
            _ => Json::Null,
        };
        let extensions = [
            extension(pas!("errorFollowupAction"), "valueCodeableConcept", rejection.cause.follow_up()),
            element,
            extension(pas!("errorPath"), "valueString", &rejection.path),
        ];
        object! { "extension": extensions, "code": rejection.cause.code().with("text", &rejection.text) }
    }
}

impl Notes {
    /// Gives its number.
    fn add(&mut self, text: String) -> usize {
        let at = self.0.iter().position(|it| *it == text);
        self.0.extend(at.is_none().then_some(text));
        at.map_or(self.0.len(), |it| it + 1)
    }

    fn into_json(self) -> Json {
        (1_usize..)
            .zip(self.0)
            .map(|(number, text)| object! { "number": number, "type": "display", "text": text })
            .collect()
    }
}

/// The evidence is not quoted, since it may come from the payer's own record.
fn explanation(item: &Item) -> Option<String> {
    let due = item.clocks.last().map(|it| {
        let extended = if it.is_extended { "The review has been extended. " } else { "" };
        format!("{extended}A decision is due by {:.0}.", it.due)
    });
    let words = match &item.status {
        Status::Denied { text, .. } | Status::Modified { text, .. } | Status::NotNeeded { text } => {
            return Some(text.clone());
        }
        Status::Waiting { text, .. } => vec![text.as_str()],
        Status::InReview => {
            let unsettled = item.reasons.iter().filter(|_| item.policies.is_empty());
            ["A reviewer will decide."]
                .into_iter()
                .chain(item.review.referrals.iter().chain(unsettled).map(String::as_str))
                .collect()
        }
        _ => return None,
    };
    Some(Vec::from_iter(words.into_iter().chain(due.as_deref())).join(" "))
}

fn adjudication(item: Option<&Item>) -> Json {
    review_action(decision(item.map(|it| &it.status), item.and_then(Item::grant)))
}

fn decision(status: Option<&Status>, grant: Option<&Grant>) -> [Json; 3] {
    [
        x12::action(status),
        extension("number", "valueString", grant.map(|it| &it.number)),
        extension("reasonCode", "valueCodeableConcept", status.and_then(x12::reason)),
    ]
}

fn review_action<const N: usize>(parts: [Json; N]) -> Json {
    let category = concept("http://terminology.hl7.org/CodeSystem/adjudication", "submitted");
    [object! { "extension": [extension(pas!("reviewAction"), "extension", parts)], "category": category }].into()
}

/// By its NPI, since an order may name a party that the Bundle does not hold.
fn provider(item: &Item) -> Option<Json> {
    let npi = item.service.provider.first()?;
    Some(object! { "identifier": npi.to_identifier() })
}

fn traces(line: &LineEcho) -> impl Iterator<Item = Json> {
    line.traces.iter().map(|it| extension(pas!("itemTraceNumber"), "valueIdentifier", Json::verbatim(it.1.clone())))
}

fn validity(grant: &Grant) -> [Json; 2] {
    [
        extension(pas!("itemPreAuthIssueDate"), "valueDate", grant.issued),
        extension(pas!("itemPreAuthPeriod"), "valuePeriod", period(grant.first, grant.last)),
    ]
}

fn product(grant: &Grant, line: Option<&LineEcho>) -> Option<Json> {
    let instead = grant.instead.as_ref().map(|it| object! { "coding": [it.to_coding()] });
    instead.or_else(|| line?.product.clone().map(Json::verbatim))
}

fn units(grant: &Grant) -> Json {
    object! { "value": grant.units, "unit": "unit" }
}
