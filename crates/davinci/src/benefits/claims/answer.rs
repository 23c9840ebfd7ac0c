//! A claim's outcomes as a ClaimResponse and an ExplanationOfBenefit.

use std::collections::BTreeSet;

use jiff::Timestamp;
use payerd_coverage::claims::{Entry, Line, Outcome, Verdict};
use payerd_coverage::own_url;
use payerd_fhir::build::{concept, extension, reference, usd};
use payerd_fhir::{Json, Node, Resource, object};
use payerd_pricing::Money;
use payerd_pricing::sharing::Split;

use super::read::copied;

const STANDARD: &str = "http://terminology.hl7.org/CodeSystem/adjudication";
const CARIN: &str = "http://hl7.org/fhir/us/carin-bb/CodeSystem/C4BBAdjudication";

/// Who pays under a Coverage.
pub(crate) fn insurer(coverage: Option<&Resource>) -> Json {
    coverage
        .and_then(|it| it.root().list("payor").next())
        .map_or_else(|| object! { "display": "The health plan" }, Node::to_json)
}

/// The Claim to store, with payerd's id for it and the member's own Coverage.
pub(super) fn complete(mut claim: Json, id: &str, coverage: &Resource, replaced: Option<&str>) -> Json {
    if let Some(Json::Array(all)) = claim.get_mut("insurance") {
        all.iter_mut().for_each(|it| it.insert("coverage", coverage.key().map(reference)));
    }
    let prior = |it| object! { "claim": reference(format!("Claim/{it}")), "relationship": concept("http://terminology.hl7.org/CodeSystem/ex-relatedclaimrelationship", "prior") };
    claim.with("id", id).with("insurer", insurer(Some(coverage))).with("related", [replaced.map(prior)])
}

/// The ClaimResponse and the ExplanationOfBenefit of a stored Claim.
pub(super) fn both(claim: Node<'_>, entry: &Entry, revision: u32) -> [Json; 2] {
    let (id, lines) = (format!("{}-{revision}", entry.id), || entry.claim.lines.iter().zip(&entry.outcomes));
    let notes =
        Vec::from_iter(BTreeSet::from_iter(entry.outcomes.iter().map(|it| &it.text).filter(|it| !it.is_empty())));
    let decided = |item: Json, (line, outcome): (&Line, &Outcome)| {
        let note = notes.iter().position(|it| **it == outcome.text).map(|it| it + 1);
        item.with("extension", marks(outcome))
            .with("noteNumber", [note])
            .with("adjudication", adjudication(line.charged, outcome.split, Some(outcome.verdict)))
    };
    let (total, charged): (Split, Money) =
        (entry.outcomes.iter().map(|it| it.split).sum(), lines().map(|it| it.0.charged).sum());
    let held = entry.outcomes.iter().filter(|it| it.verdict == Verdict::Held).count();
    let verdicts = BTreeSet::from_iter(entry.outcomes.iter().map(|it| it.verdict.code()));
    let versions = BTreeSet::from_iter(entry.outcomes.iter().flat_map(|it| &it.versions));
    let common = |of: &str, copies: &[&str]| {
        copied(claim, copies)
            .with("resourceType", of)
            .with("id", &id)
            .with(
                "extension",
                Json::from_iter(
                    versions
                        .iter()
                        .map(|it| extension(own_url!("StructureDefinition/version-used"), "valueString", *it)),
                ),
            )
            .with("status", "active")
            .with("created", Timestamp::now())
            .with(
                "outcome",
                [["complete", "partial"][usize::from(held > 0)], "queued"][usize::from(held == entry.outcomes.len())],
            )
            .with("disposition", Vec::from_iter(verdicts.iter().copied()).join(", "))
            .with("total", adjudication(charged, total, None))
            .with(
                "processNote",
                Json::from_iter(
                    notes.iter().zip(1_u32..).map(|(text, number)| object! { "number": number, "text": *text }),
                ),
            )
    };
    let (own, paid) = (
        reference(format!("Claim/{}", entry.id)),
        object! { "type": concept("http://terminology.hl7.org/CodeSystem/ex-paymenttype", "complete"), "amount": usd(total.plan.dollars()) },
    );
    let response = common("ClaimResponse", &["resourceType", "type", "subType", "use", "patient", "insurer"])
        .with("requestor", claim.get("provider"))
        .with("request", own.clone().with("identifier", claim.list("identifier").next()))
        .with("item", Json::from_iter(lines().map(|it| decided(object! { "itemSequence": it.0.sequence }, it))))
        .with("payment", paid.clone());
    let carried = [
        "resourceType",
        "type",
        "subType",
        "use",
        "patient",
        "billablePeriod",
        "insurer",
        "provider",
        "related",
        "facility",
        "careTeam",
        "diagnosis",
        "procedure",
    ];
    let explanation = common("ExplanationOfBenefit", &carried)
        .with("claim", own)
        .with("claimResponse", reference(format!("ClaimResponse/{id}")))
        .with(
            "insurance",
            Json::from_iter(claim.list("insurance").map(|it| copied(it, &["focal", "coverage", "preAuthRef"]))),
        )
        .with("item", Json::from_iter(claim.list("item").zip(lines()).map(|(item, it)| decided(item.to_json(), it))))
        .with("payment", paid);
    [response, explanation]
}

/// The verdict is the reason of the `benefit` amount.
fn adjudication(charged: Money, split: Split, verdict: Option<Verdict>) -> Json {
    let amount = |system: &str, code: &str, amount: Money| object! { "category": concept(system, code), "amount": usd(amount.dollars()) };
    let reason = verdict.map(|it| concept(own_url!("CodeSystem/claim-verdict"), it.code()));
    Json::from_iter([
        amount(STANDARD, "submitted", charged),
        amount(STANDARD, "eligible", split.allowed()),
        amount(STANDARD, "deductible", split.deductible),
        amount(STANDARD, "copay", split.copay),
        amount(CARIN, "coinsurance", split.coinsurance),
        amount(CARIN, "memberliability", split.member()),
        amount(STANDARD, "benefit", split.plan).with("reason", reason),
    ])
}

fn marks(outcome: &Outcome) -> Json {
    let own = [
        extension(own_url!("StructureDefinition/family"), "valueCode", outcome.family.as_ref()),
        extension(own_url!("StructureDefinition/quote"), "valueString", outcome.quote.as_ref()),
        extension(
            own_url!("StructureDefinition/out-of-network"),
            "valueBoolean",
            outcome.is_out_of_network.then_some(true),
        ),
    ];
    own.into_iter()
        .chain(
            outcome
                .authorizations
                .iter()
                .map(|it| extension(own_url!("StructureDefinition/authorization"), "valueString", it)),
        )
        .collect()
}
