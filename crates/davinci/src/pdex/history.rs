//! How far back an export goes.

use jiff::ToSpan;
use jiff::civil::{Date, date};
use payerd_fhir::{DateTime, Node};

use super::{Role, has_code};

/// The elements that say when care was given. The first that a resource has counts.
const SERVICE_DATES: [&str; 13] = [
    "billablePeriod",
    "effective",
    "performed",
    "occurrence",
    "period",
    "whenHandedOver",
    "abatement",
    "recordedDate",
    "onset",
    "authoredOn",
    "authored",
    "date",
    "issued",
];

/// Whether a resource is recent enough for a party in this role. What has no date goes, as does what still holds.
pub(super) fn is_recent(resource: Node<'_>, role: Role, today: Date) -> bool {
    if resource.str("use") == Some("preauthorization") {
        return last_change(resource, today).is_none_or(|it| it >= today.saturating_sub(12.months()));
    }
    let first = if role == Role::Payer { today.saturating_sub(5.years()) } else { date(2016, 1, 1) };
    still_holds(resource) || service_date(resource).is_none_or(|it| it >= first)
}

fn still_holds(resource: Node<'_>) -> bool {
    let is_active = resource.str("status") == Some("active");
    match resource.str("resourceType").unwrap_or_default() {
        "AllergyIntolerance" => !["inactive", "resolved"].iter().any(|it| has_code(resource, "clinicalStatus", it)),
        "Condition" => {
            has_code(resource, "clinicalStatus", "active") && has_code(resource, "category", "problem-list-item")
        }
        "Coverage" | "CarePlan" | "CareTeam" => is_active && resource.at("period.end").is_none(),
        "RelatedPerson" => resource.at("period.end").is_none(),
        "MedicationRequest" | "MedicationStatement" => is_active,
        _ => false,
    }
}

fn service_date(resource: Node<'_>) -> Option<Date> {
    let of_items = resource.list("item").filter_map(|it| last_day(it.choice("serviced")?.1)).max();
    let own = |name: &&str| last_day(resource.get(name).or_else(|| Some(resource.choice(name)?.1))?);
    of_items.or_else(|| resource.at("context.period").and_then(last_day)).or_else(|| SERVICE_DATES.iter().find_map(own))
}

/// When an authorization's status last changed. Running out is a change, so for one that is active this is to come.
fn last_change(authorization: Node<'_>, today: Date) -> Option<Date> {
    let is_active = authorization.str("status") == Some("active");
    let periods = authorization.list("preAuthRefPeriod").filter(|_| is_active);
    let ends = periods.map(|it| it.get("end").and_then(last_day).unwrap_or(today));
    let is_pending = is_active && matches!(authorization.str("outcome"), Some("queued" | "partial"));
    let adjudications = authorization.list("item").chain([authorization]).flat_map(|it| it.list("adjudication"));
    let decided =
        adjudications.flat_map(|it| it.extensions(super::authorization::WHEN)).filter_map(|it| it.get("valueDateTime"));
    decided
        .chain(authorization.get("created"))
        .filter_map(last_day)
        .chain(ends)
        .chain(is_pending.then_some(today))
        .max()
}

/// Of a date, a time or a Period.
pub(super) fn last_day(value: Node<'_>) -> Option<Date> {
    let text = value.as_str().or(value.str("end")).or(value.str("start"))?;
    Some(*DateTime::read(text)?.date().days().end())
}
