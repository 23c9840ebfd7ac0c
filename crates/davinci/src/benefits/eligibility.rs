//! `CoverageEligibilityRequest/$submit`: the search's answer, in FHIR.

use std::sync::Arc;

use jiff::civil::Date;
use payerd_coverage::guidance::{Query, SignalKind};
use payerd_coverage::{
    Authorization, Balance, Card, Catalog, Code, Covered, Determination, Member, Price, Progress, ReasonCode, Service,
    Term, own_url,
};
use payerd_fhir::build::{coding, concept, extension, period, reference, usd};
use payerd_fhir::{DateTime, Decimal, Fault, FaultKind, Json, Node, Resource, object};
use payerd_pricing::Money;

use super::parties::Parties;
use super::signals::Pending;
use super::{members, quotes};
use crate::{Context, order};

const MAX_ITEMS: usize = 100;
const BENEFIT_TYPES: &str = "http://terminology.hl7.org/CodeSystem/benefit-type";
const OWN_DETAILS: &str = own_url!("CodeSystem/coverage-detail");

/// Each answer is on record, as a quote, when this returns.
pub fn submit(body: &Resource, may_read_members: bool, context: Context<'_>) -> Result<Json, Fault> {
    let (parties, catalog) =
        (Parties::read(body, "CoverageEligibilityRequest", context)?, context.payer.catalog(context.store)?);
    let (stored, member, card) = context.store.view(|view| {
        let stored = parties.stored_providers(view)?;
        let (mut member, card) = parties.member(view, may_read_members, context)?;
        members::fill(view, &catalog, &mut member).map(|()| (stored, member, card))
    })?;
    let parties = parties.with(&stored);
    let (request, day) = (parties.main, day(parties.main, context)?);
    if request.list("item").count() > MAX_ITEMS {
        return Err(Fault::new(FaultKind::TooLarge, format!("a request may have at most {MAX_ITEMS} items")));
    }
    let mut desk =
        Desk { catalog: &catalog, member: &member, card: &card, context, records: Vec::new(), signals: Vec::new() };
    let mut items = Vec::new();
    for item in request.list("item") {
        items.extend(desk.answer(item, service(item, &parties, day, context)?)?);
    }
    context.store.write_together(|transaction| {
        transaction.add_determinations(&desk.records)?;
        desk.signals.iter().try_for_each(|it| it.store(transaction).map(drop))
    })?;
    let membership = member.membership(&card);
    let (balance, coverage) =
        (catalog.balance(&member, &membership, day), member.nearest_coverage(&card, day).map(|it| it.0));
    let is_lapsed = catalog.determine(&membership, &Service::unspecified(day)).covered == Covered::No;
    items.extend(balance.iter().flat_map(limits));
    let insurance = coverage.map(|coverage| object! {
        "coverage": reference(format!("Coverage/{}", balance.as_ref().map_or(coverage.id().unwrap_or_default(), |it| &it.coverage))),
        "inforce": !is_lapsed,
        "benefitPeriod": balance.as_ref().ok().map(|it| period(it.term.first, it.term.last)),
        "item": items,
    });
    let own_id = request.str("id").map(|it| format!("CoverageEligibilityRequest/{it}"));
    Ok(object! {
        "resourceType": "CoverageEligibilityResponse",
        "status": "active",
        "purpose": request.get("purpose").map_or_else(|| ["benefits"].into(), Node::to_json),
        "patient": reference(format!("Patient/{}", member.id())),
        "servicedDate": day,
        "created": context.now,
        "request": object! { "reference": own_id, "identifier": request.list("identifier").next(), "display": "The request that this answers" },
        "outcome": "complete",
        "disposition": balance.as_ref().err().map(ToString::to_string),
        "insurer": super::claims::insurer(coverage),
        "insurance": [insurance],
    })
}

struct Desk<'a> {
    catalog: &'a Arc<Catalog>,
    member: &'a Member,
    card: &'a Card,
    context: Context<'a>,
    records: Vec<payerd_store::Determination>,
    signals: Vec<Pending>,
}

impl Desk<'_> {
    /// An item whose codes are no service is searched for by its code or its text, and may give several answers.
    fn answer(&mut self, item: Node<'_>, service: Service) -> Result<Vec<Json>, Fault> {
        let (membership, asked) =
            (self.member.membership(self.card), item.get("productOrService").or(item.get("category")));
        let answer = self.catalog.determine(&membership, &service);
        let terms = asked.into_iter().flat_map(|it| [it.at("coding.code"), it.get("text")]).flatten();
        let search = |term: Node<'_>| {
            let query = Query { date: service.date, limit: 0, ..Query::new(term.text(), service.today) };
            self.catalog.search(self.member, &query).ok().map(|it| it.results).filter(|it| !it.is_empty())
        };
        let is_unknown = answer.has_reason(ReasonCode::UnknownService);
        let Some(found) = terms.filter(|it| is_unknown && it.text().len() <= 200).find_map(search) else {
            return Ok(vec![self.item(
                asked.map_or_else(|| object! { "text": "Not given" }, Node::to_json),
                service,
                &answer,
            )?]);
        };
        let of_family = |it: payerd_coverage::guidance::Finding| {
            let service = Service { family: Some(it.summary.family), alternatives: Vec::new(), ..service.clone() };
            let answer = self.catalog.determine(&membership, &service);
            self.item(object! { "text": it.summary.name }, service, &answer)
        };
        found.into_iter().map(of_family).collect()
    }

    fn item(&mut self, asked: Json, service: Service, answer: &Determination) -> Result<Json, Fault> {
        self.signals.extend(Pending::of_check(SignalKind::Eligibility, &service, answer, self.catalog, self.context));
        let provider = service.provider.first().map(|it| object! { "identifier": it.to_identifier() });
        let is_outside = answer.has_reason(ReasonCode::OutOfNetwork);
        let is_placed = provider.is_some() && (is_outside || answer.terms.is_some());
        let record = quotes::record(self.member, self.card.clone(), service, answer, self.context)?;
        let item = object! {
            "extension": [
                extension(own_url!("StructureDefinition/quote"), "valueString", &record.assertion_id),
                extension(own_url!("StructureDefinition/covered"), "valueCode", answer.covered.code()),
            ],
            "productOrService": asked,
            "provider": provider,
            "excluded": matches!(answer.covered, Covered::Yes | Covered::No).then_some(answer.covered == Covered::No),
            "name": answer.family.as_ref(),
            "description": answer.explanation(),
            "network": is_placed.then(|| network(is_outside)),
            "benefit": Json::from_iter(answer.prices.iter().map(benefit)),
            "authorizationRequired": match answer.authorization {
                Some(Authorization::Needed) => Some(true),
                Some(Authorization::NotNeeded) => Some(false),
                _ => None,
            },
        };
        self.records.push(record);
        Ok(item)
    }
}

fn day(request: Node<'_>, context: Context<'_>) -> Result<Date, Fault> {
    let term = match request.str("servicedDate").and_then(DateTime::read).map(|it| it.date().days()) {
        Some(days) => Term { first: Some(*days.start()), last: Some(*days.end()) },
        None => Term::read(request.get("servicedPeriod"))
            .map_err(|it| Fault::invalid(it).at("CoverageEligibilityRequest.serviced"))?,
    };
    Ok(term.nearest(context.today()))
}

fn service(item: Node<'_>, parties: &Parties<'_>, date: Date, context: Context<'_>) -> Result<Service, Fault> {
    let named = [item.get("facility"), item.get("provider"), parties.main.get("facility")]
        .map(|it| parties.npis(it, "CoverageEligibilityRequest.item"));
    let mut provider = named.into_iter().collect::<Result<Vec<_>, _>>()?.concat();
    let requester = parties.npis(parties.main.get("provider"), "CoverageEligibilityRequest.provider")?;
    if provider.is_empty() {
        provider.clone_from(&requester);
    }
    let reason = |it: Node<'_>| {
        let condition = parties.contents.follow(it.get("diagnosisReference"), parties.main);
        Vec::from_iter(
            it.get("diagnosisCodeableConcept")
                .into_iter()
                .flat_map(Code::all)
                .chain(condition.and_then(|it| it.get("code")).into_iter().flat_map(Code::all))
                .take(MAX_ITEMS),
        )
    };
    let reasons = Vec::from_iter(item.list("diagnosis").take(MAX_ITEMS).map(reason));
    Ok(Service {
        alternatives: vec![item.list("productOrService").flat_map(Code::all).take(MAX_ITEMS).collect()],
        has_unread_diagnosis: reasons.iter().any(Vec::is_empty),
        diagnoses: reasons.concat(),
        units: item
            .at("quantity.value")
            .and_then(Node::as_decimal)
            .filter(|it| *it > Decimal::ZERO)
            .unwrap_or(Decimal::ONE),
        provider,
        requester,
        date,
        ..Service::unspecified(order::local_today(parties.main, context.today()))
    })
}

fn benefit(price: &Price) -> Json {
    let kind = object! { "coding": [coding(BENEFIT_TYPES, "copay"), coding(OWN_DETAILS, price.kind.code())] };
    object! { "type": kind, "allowedMoney": usd(price.amount.dollars()) }
}

fn network(is_outside: bool) -> Json {
    concept("http://terminology.hl7.org/CodeSystem/benefit-network", if is_outside { "out" } else { "in" })
}

/// An item for the member and one for the household on each side of the network, where the plan has such limits.
fn limits(balance: &Balance) -> Vec<Json> {
    let item = |is_outside: bool, it: &Progress, is_family: bool| {
        let (spent, unit) = if is_family { (it.household, "family") } else { (it.own, "individual") };
        let amount = |kind: Json, threshold: payerd_pricing::sharing::Threshold, used: Money| {
            let most = if is_family { threshold.family } else { threshold.individual }?;
            Some(object! { "type": kind, "allowedMoney": usd(most.dollars()), "usedMoney": usd(used.dollars()) })
        };
        let deductible = amount(concept(BENEFIT_TYPES, "deductible"), it.limits.deductible, spent.deductible);
        let maximum =
            amount(concept(OWN_DETAILS, "out-of-pocket-maximum"), it.limits.out_of_pocket, spent.out_of_pocket);
        (deductible.is_some() || maximum.is_some()).then(|| {
            object! {
                "category": concept("http://terminology.hl7.org/CodeSystem/ex-benefitcategory", "30"),
                "network": network(is_outside),
                "unit": concept("http://terminology.hl7.org/CodeSystem/benefit-unit", unit),
                "term": concept("http://terminology.hl7.org/CodeSystem/benefit-term", "annual"),
                "benefit": [deductible, maximum],
            }
        })
    };
    let sides = [(false, &balance.in_network), (true, &balance.out_of_network)];
    sides
        .into_iter()
        .flat_map(|(is_outside, it)| [false, true].map(|is_family| item(is_outside, it, is_family)))
        .flatten()
        .collect()
}
