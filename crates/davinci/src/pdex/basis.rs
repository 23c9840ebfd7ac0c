//! Claims without their amounts, as CARIN Blue Button's "Basis" profiles have them.

use payerd_coverage::own_url;
use payerd_fhir::build::{concept, extension, period};
use payerd_fhir::{Json, Kind, Node, Reference, object};

use super::has_code;

const CARIN: &str = "http://hl7.org/fhir/us/carin-bb";
/// The elements that hold or imply money. Notes and narrative may quote it.
const FINANCIAL: [&str; 11] = [
    "amount",
    "unitPrice",
    "net",
    "factor",
    "payment",
    "total",
    "benefitBalance",
    "costToBeneficiary",
    "processNote",
    "noteNumber",
    "disposition",
];

/// An ExplanationOfBenefit or a Coverage.
pub(super) fn without_amounts(resource: Node<'_>) -> Json {
    let is_authorization = resource.str("use") == Some("preauthorization");
    let plain = stripped(resource, is_authorization).with("text", Json::Null);
    if resource.str("use") != Some("claim") { plain } else { as_basis(plain, resource) }
}

/// An amount that R4 requires, and that is not known or not told.
pub(super) fn absent(reason: &str) -> Json {
    object! { "extension": [extension("http://hl7.org/fhir/StructureDefinition/data-absent-reason", "valueCode", reason)] }
}

/// An authorization keeps its reasons and its counts of units, whose amounts are masked.
fn stripped(node: Node<'_>, is_authorization: bool) -> Json {
    match node.kind() {
        Kind::Array => node.items().map(|it| stripped(it, is_authorization)).collect(),
        Kind::Object if node.get("valueMoney").is_some() => Json::Null,
        Kind::Object if node.name() != "meta" => {
            let mut kept = object! {};
            for (name, value) in node.members() {
                kept = match name {
                    "amount" if is_authorization && value.get("value").is_some() => kept.with(name, absent("masked")),
                    "amount" | "total" | "processNote" | "noteNumber" | "disposition" if is_authorization => {
                        kept.with(name, stripped(value, true))
                    }
                    "adjudication" if !is_authorization => {
                        let statuses = value.items().filter(|it| it.get("amount").is_none() || is_denial(*it));
                        let statuses = statuses
                            .filter(|it| it.get("reason").is_some() || has_code(*it, "category", "allowedunits"));
                        kept.with(name, Json::from_iter(statuses.map(|it| stripped(it, false))))
                    }
                    _ if FINANCIAL.contains(&name) => kept,
                    // Dropping an item here would part a primitive array from its extensions.
                    _ if name.starts_with('_') || value.items().any(|it| it.kind() == Kind::Null) => {
                        kept.with(name, value)
                    }
                    _ => kept.with(name, stripped(value, is_authorization)),
                };
            }
            if kept.get("url").is_some()
                && node.get("extension").is_some()
                && matches!(&kept, Json::Object(it) if it.len() == 1)
            {
                return Json::Null;
            }
            kept
        }
        _ => node.to_json(),
    }
}

fn is_denial(adjudication: Node<'_>) -> bool {
    ["denialreason", "adjustmentreason"].iter().any(|it| has_code(adjudication, "category", it))
}

/// Names the Basis profile if the claim had its financial twin, or if payerd paid it and it has what that needs.
fn as_basis(plain: Json, claim: Node<'_>) -> Json {
    let stem = format!("{CARIN}/StructureDefinition/C4BB-ExplanationOfBenefit-");
    let basis = |kind: &str| format!("{stem}{}-Basis", kind.trim_end_matches("-Basis"));
    let twin =
        |url: &str| url.split('|').next().and_then(|it| it.strip_prefix(&stem)).map_or_else(|| url.to_owned(), basis);
    let mut profiles = Vec::from_iter(claim.list("meta").flat_map(|it| it.list("profile")).map(|it| twin(it.text())));
    let is_ours = claim.extensions(own_url!("StructureDefinition/version-used")).next().is_some();
    let plain = if is_ours { completed(plain, claim) } else { plain };
    profiles.extend(kind_of(claim).filter(|_| is_ours && profiles.is_empty()).map(basis));
    let meta = plain.get("meta").cloned().unwrap_or_default().with("profile", profiles);
    plain.with("meta", meta)
}

/// A claim that payerd paid, with what CARIN asks for and follows from the rest.
fn completed(mut plain: Json, claim: Node<'_>) -> Json {
    let status = |is_outside: bool| {
        let code = if is_outside { "outofnetwork" } else { "innetwork" };
        object! {
            "category": concept(&format!("{CARIN}/CodeSystem/C4BBAdjudicationDiscriminator"), "benefitpaymentstatus"),
            "reason": concept(&format!("{CARIN}/CodeSystem/C4BBPayerAdjudicationStatus"), code),
        }
    };
    let is_outside = |item: Node<'_>| item.extensions(own_url!("StructureDefinition/out-of-network")).next().is_some();
    if !has_code(claim, "type", "professional") {
        plain.push("adjudication", status(claim.list("item").any(is_outside)));
    }
    if let Some(Json::Array(items)) = plain.get_mut("item") {
        for (shown, item) in items.iter_mut().zip(claim.list("item")) {
            let verdict = item.list("adjudication").find_map(|it| it.at("reason.coding.code"));
            shown.push("extension", extension(own_url!("StructureDefinition/verdict"), "valueCode", verdict));
            if has_code(claim, "type", "professional") {
                shown.push("adjudication", status(is_outside(item)));
            }
        }
    }
    let days = || claim.list("item").filter_map(|it| it.str("servicedDate"));
    let number = claim.get("claim").and_then(|it| Reference::read(it)?.key()).map(|it| it.id);
    let unique = object! { "type": concept(&format!("{CARIN}/CodeSystem/C4BBIdentifierType"), "uc"), "value": number };
    let related = |it: Node<'_>| {
        it.to_json().with(
            "reference",
            object! { "value": it.at("claim.reference").and_then(|it| it.text().rsplit('/').next()) },
        )
    };
    plain.with("identifier", [unique]).with("related", Json::from_iter(claim.list("related").map(related))).with(
        "billablePeriod",
        claim.get("billablePeriod").map_or_else(|| period(days().min(), days().max()), Node::to_json),
    )
}

/// The profile whose required elements the provider has sent. The others need facts that payerd does not keep.
fn kind_of(claim: Node<'_>) -> Option<&'static str> {
    let all = |list: &str, name: &str| claim.list(list).all(|it| it.get(name).is_some());
    if claim.get("diagnosis").is_none() || !all("diagnosis", "type") || !all("careTeam", "role") {
        return None;
    }
    if has_code(claim, "type", "professional") && all("item", "locationCodeableConcept") {
        return Some("Professional-NonClinician");
    }
    (has_code(claim, "type", "institutional") && has_code(claim, "subType", "outpatient"))
        .then_some("Outpatient-Institutional")
}
