//! From a FHIR Claim to the claim that is adjudicated, and to the Claim that is stored.

use jiff::civil::Date;
use payerd_coverage::claims::{Claim, ClaimKind, Line};
use payerd_coverage::{Card, Code, Npi, Term};
use payerd_fhir::build::{reference, usd};
use payerd_fhir::{Coding, DateTime, Decimal, Fault, FaultKind, Json, Node, object};
use payerd_pricing::ontology::systems;
use payerd_pricing::{Money, Place};

use crate::benefits::parties::Parties;

/// As many as a UB-04 holds.
const MAX_ITEMS: usize = 450;
const MAX_CODES: usize = 100;
const MAX_STAY_DAYS: i32 = 730;

pub(super) fn biller(parties: &Parties<'_>) -> Result<Npi, Fault> {
    let found = parties.npis(parties.main.get("provider"), "Claim.provider")?.into_iter().next();
    found.ok_or_else(|| refused("Claim.provider", "the billing provider needs an NPI"))
}

pub(super) fn is_void(claim: Node<'_>) -> Result<bool, Fault> {
    match (claim.str("use"), claim.str("status")) {
        (Some("claim"), Some("active")) => Ok(false),
        (Some("claim"), Some("cancelled" | "entered-in-error")) => Ok(true),
        (Some("claim"), _) => Err(refused("Claim.status", "the status must be active, or cancelled for a void")),
        _ => Err(refused("Claim.use", "the use must be claim; a prior authorization goes to Claim/$submit")),
    }
}

/// The stored Claim names providers by NPI and holds its diagnoses itself, so that it stands without the request.
pub(super) fn claim(parties: &Parties<'_>, member: &str, card: Card, today: Date) -> Result<(Claim, Json), Fault> {
    let root = parties.main;
    if root.list("item").count() > MAX_ITEMS
        || ["diagnosis", "procedure", "careTeam"].iter().any(|it| root.list(it).count() > MAX_CODES)
    {
        let message =
            format!("a claim may have at most {MAX_ITEMS} items, and {MAX_CODES} diagnoses, procedures or carers");
        return Err(Fault::new(FaultKind::TooLarge, message));
    }
    let kind = match root.at("type.coding.code").map(Node::text) {
        Some("institutional") => ClaimKind::Facility,
        Some("pharmacy") => ClaimKind::Pharmacy,
        Some("professional" | "vision" | "oral") => ClaimKind::Professional,
        _ => {
            return Err(refused(
                "Claim.type",
                "the type must be institutional, professional, pharmacy, vision or oral",
            ));
        }
    };
    let period = Term::read(root.get("billablePeriod")).map_err(|it| refused("Claim.billablePeriod", &it))?;
    let (bill_type, mut lines, mut items) = (bill_type(root), Vec::<Line>::new(), Vec::new());
    for (at, item) in root.list("item").enumerate() {
        let line =
            line(item, kind, period, bill_type, today).map_err(|it| refused(&format!("Claim.item[{at}]"), &it))?;
        if lines.iter().any(|it| it.sequence == line.sequence) {
            return Err(refused(&format!("Claim.item[{at}].sequence"), "each item needs a sequence of its own"));
        }
        let kept = [
            "sequence",
            "careTeamSequence",
            "diagnosisSequence",
            "procedureSequence",
            "revenue",
            "productOrService",
            "modifier",
            "locationCodeableConcept",
            "quantity",
        ];
        items.push(copied(item, &kept).with("servicedDate", line.date).with("net", usd(line.charged.dollars())));
        lines.push(line);
    }
    let (facility, biller) =
        (parties.npis(root.get("facility"), "Claim.facility")?, parties.npis(root.get("provider"), "Claim.provider")?);
    let ((diagnoses, diagnosis), (procedures, procedure)) =
        (coded(parties, "diagnosis")?, coded(parties, "procedure")?);
    let authorizations = Vec::from_iter(
        root.list("insurance")
            .flat_map(|it| it.list("preAuthRef"))
            .take(MAX_CODES)
            .map(|it| it.text().trim().to_uppercase()),
    );
    let bill_types = [bill_type.to_owned(), format!("0{bill_type}")].into_iter().filter(|_| !bill_type.is_empty());
    let authorized = (!authorizations.is_empty()).then(|| Code::new(systems::STATE, "authorized"));
    let carer = |it: Node<'_>| {
        Some(copied(it, &["sequence", "role"]).with("provider", by_npi(&parties.npis(it.get("provider"), "").ok()?)?))
    };
    let stored = copied(
        root,
        &["resourceType", "identifier", "status", "type", "subType", "use", "billablePeriod", "created", "priority"],
    )
    .with("patient", reference(format!("Patient/{member}")))
    .with("provider", by_npi(&biller))
    .with("facility", by_npi(&facility))
    .with("careTeam", Json::from_iter(root.list("careTeam").map(carer)))
    .with("diagnosis", diagnosis)
    .with("procedure", procedure)
    .with("insurance", [object! { "sequence": 1, "focal": true, "preAuthRef": Json::from_iter(&authorizations) }])
    .with("item", items)
    .with("total", usd(lines.iter().map(|it| it.charged).sum::<Money>().dollars()));
    let claim = Claim {
        member: member.to_owned(),
        card,
        kind,
        provider: [facility, biller].concat(),
        stay: stay(&lines, kind, period)?,
        diagnoses,
        procedures,
        facts: bill_types.map(|it| Code::new(systems::BILL_TYPE, &it)).chain(authorized).collect(),
        authorizations,
        lines,
    };
    Ok((claim, stored))
}

fn line(item: Node<'_>, kind: ClaimKind, period: Term, bill_type: &str, today: Date) -> Result<Line, String> {
    let revenue = item.at("revenue.coding.code").map_or("", Node::text);
    let mut codes = Vec::from_iter(item.list("productOrService").flat_map(Code::all).take(MAX_CODES));
    codes.extend((!revenue.is_empty()).then(|| Code::new(systems::REVENUE, &format!("{revenue:0>4}"))));
    if codes.is_empty() {
        return Err("it needs a code with a system, or a revenue code".into());
    }
    let stated = item.at("locationCodeableConcept.coding.code").map(Node::text);
    let place = stated
        .map(|it| Place::parse(it).ok_or_else(|| format!("\"{it:.20}\" is not a place of service")))
        .transpose()?;
    let modifiers =
        item.list("modifier").flat_map(Coding::all).take(MAX_CODES).map(|it| Code::new(systems::MODIFIER, it.code));
    let day = |text: &str| {
        DateTime::read(text).map(|it| it.date().days()).filter(|it| it.start() == it.end()).map(|it| *it.start())
    };
    let date = match item.str("servicedDate").or(item.at("servicedPeriod.start").and_then(Node::as_str)) {
        Some(text) => day(text).ok_or("the day of service must be a full date")?,
        None => period.first.ok_or("it needs a day of service, or the claim a billablePeriod")?,
    };
    let units = item.at("quantity.value").and_then(Node::as_decimal).unwrap_or(Decimal::ONE);
    match () {
        () if date > today.tomorrow().unwrap_or(today) => {
            return Err(format!("the day of service, {date}, has not come"));
        }
        () if units <= Decimal::ZERO || units > Decimal::from(1_000_000) => {
            return Err("the quantity must be above 0 and at most 1000000".into());
        }
        () => {}
    }
    Ok(Line {
        sequence: item
            .get("sequence")
            .and_then(Node::as_i64)
            .and_then(|it| it.try_into().ok())
            .ok_or("it needs a sequence")?,
        modifiers: modifiers.chain(stated.map(|it| Code::new(Place::SYSTEM, it))).collect(),
        place: place
            .or_else(|| Place::of_bill(bill_type, revenue).filter(|_| kind == ClaimKind::Facility))
            .unwrap_or_default(),
        charged: charged(item, units)?,
        codes,
        date,
        units,
    })
}

fn charged(item: Node<'_>, units: Decimal) -> Result<Money, String> {
    let factor = item.get("factor").and_then(Node::as_decimal).unwrap_or(Decimal::ONE);
    let (amount, times) = item
        .get("net")
        .map(|it| (it, Decimal::ONE))
        .or(item.get("unitPrice").map(|it| (it, units.saturating_mul(factor))))
        .ok_or("it needs a net amount or a unitPrice")?;
    if let Some(other) = amount.str("currency").filter(|it| *it != "USD") {
        return Err(format!("an amount is in \"{other:.10}\", and only USD is supported"));
    }
    let dollars = amount.get("value").and_then(Node::as_decimal).ok_or("an amount has no value")?;
    let half_up = |it: Decimal| it.saturating_add(Decimal::new(5, 3)).trunc_with_scale(2);
    Money::from_dollars(if item.get("net").is_some() { dollars } else { half_up(dollars.saturating_mul(times)) })
        .map_err(|it| it.to_string())
}

/// Only a facility's claim says how long a stay is.
fn stay(lines: &[Line], kind: ClaimKind, period: Term) -> Result<Option<(Date, Date)>, Fault> {
    let days = || lines.iter().map(|it| it.date).chain(period.first).chain(period.last);
    let (first, last) = days()
        .min()
        .zip(days().max())
        .filter(|_| !lines.is_empty())
        .ok_or_else(|| refused("Claim.item", "the Claim has no item"))?;
    let is_stay = kind == ClaimKind::Facility && lines.iter().any(|it| it.place == Place::Inpatient);
    if is_stay && (last - first).get_days() >= MAX_STAY_DAYS {
        return Err(refused("Claim.billablePeriod", &format!("a stay may last at most {MAX_STAY_DAYS} days")));
    }
    Ok(is_stay.then_some((first, last)))
}

/// The codes of the diagnoses or the procedures, and the list with each as a concept. One that cannot be read might
/// have changed the family, so it is an error.
fn coded(parties: &Parties<'_>, name: &str) -> Result<(Vec<Code>, Json), Fault> {
    let (mut codes, mut entries, own) = (Vec::new(), Vec::new(), format!("{name}CodeableConcept"));
    for (at, entry) in parties.main.list(name).enumerate() {
        let target = parties.contents.follow(entry.get(&format!("{name}Reference")), parties.main);
        let concept =
            entry.get(&own).or(target.and_then(|it| it.get("code"))).filter(|it| Code::all(*it).next().is_some());
        let concept = concept.ok_or_else(|| {
            refused(
                &format!("Claim.{name}[{at}]"),
                "it needs a code with a system, itself or in a resource of the request",
            )
        })?;
        codes.extend(Code::all(concept).take(MAX_CODES));
        entries.push(copied(entry, &["sequence", "type", "date"]).with(&own, concept));
    }
    Ok((codes, entries.into()))
}

/// Its three characters, or none.
fn bill_type(claim: Node<'_>) -> &str {
    let is_bill_type = |it: &Node<'_>| it.at("category.coding.code").map(Node::text) == Some("typeofbill");
    let concept =
        claim.list("supportingInfo").find(is_bill_type).and_then(|it| it.get("code")).or(claim.get("subType"));
    let code = concept.and_then(|it| it.at("coding.code")).map_or("", Node::text);
    let code = if code.len() == 4 { code.trim_start_matches('0') } else { code };
    if code.len() == 3 && code.starts_with(|it: char| it.is_ascii_digit()) { code } else { "" }
}

fn by_npi(npis: &[Npi]) -> Option<Json> {
    npis.first().map(|it| object! { "identifier": it.to_identifier() })
}

pub(super) fn copied(from: Node<'_>, names: &[&str]) -> Json {
    names.iter().fold(object! {}, |copy, name| copy.with(name, from.get(name)))
}

fn refused(place: &str, message: &str) -> Fault {
    Fault::unprocessable(message).at(place)
}
