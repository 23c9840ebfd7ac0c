//! What one item of a Claim asks for, in the terms of the determination.

use jiff::civil::Date;
use payerd_coverage::{Authorization, Code, Determination, InfoNeeded, Npi, ReasonCode, Record, Service, Term};
use payerd_fhir::{DateTime, Decimal, Node};

use super::request::Request;
use super::x12::{self, Cause, Rejection};
use crate::order::{self, Order};

const CANCELLED: &str = "http://hl7.org/fhir/us/davinci-pas/StructureDefinition/modifierextension-infoCancelled";
/// The roles of those who order or refer, and do not render: X12's, and FHIR's.
const ORDERING: [&str; 4] = ["DK", "DN", "P3", "referring"];
const MAX_LISTED: usize = 100;

#[derive(Clone, Copy)]
pub(crate) struct Line<'r, 'a> {
    request: &'r Request<'a>,
    pub node: Node<'a>,
    pub sequence: u32,
    at: usize,
    pub order: Option<Node<'a>>,
}

/// Whether a Claim or an item says that it is cancelled.
pub(crate) fn is_cancelled(holder: Node<'_>) -> bool {
    let says_so =
        |it: Node<'_>| it.str("url") == Some(CANCELLED) && it.get("valueBoolean").and_then(Node::as_bool) == Some(true);
    x12::says(holder, pas!("certificationType"), &["3"]) || holder.list("modifierExtension").any(says_so)
}

impl<'r, 'a> Line<'r, 'a> {
    pub fn all(request: &'r Request<'a>) -> Result<Vec<Self>, Rejection> {
        let mut lines: Vec<Self> = Vec::new();
        for (at, node) in request.claim.list("item").enumerate() {
            let sequence = node.get("sequence").and_then(Node::as_i64).and_then(|it| u32::try_from(it).ok());
            let Some(sequence) = sequence.filter(|it| *it > 0 && lines.iter().all(|line| line.sequence != *it)) else {
                let text = "Each item needs a sequence of its own.";
                return Err(Rejection::new(Cause::Input, format!("Claim.item[{at}].sequence"), text));
            };
            lines.push(Self { request, node, sequence, at, order: request.order_of(node) });
        }
        Ok(lines)
    }

    pub fn reject(self, cause: Cause, text: &str) -> Rejection {
        Rejection::new(cause, format!("Claim.item[{}]", self.at), format!("Item {}: {text}", self.sequence))
    }

    /// What the item says counts, and its order fills in the rest.
    pub fn service(self, utc_today: Date) -> Result<Service, Rejection> {
        let (request, unusable) = (self.request, |text: String| self.reject(Cause::Input, &text));
        let order = Order::new(self.order.unwrap_or(self.node));
        let mut service = match self.order {
            Some(_) => order.service(&request.contents, utc_today).map_err(|it| unusable(it.cause()))?,
            None => Service::unspecified(order::local_today(request.claim, utc_today)),
        };
        let codes = self.codes();
        if !codes.is_empty() {
            // The order's other names for the same thing may be what a policy lists.
            let same = service.alternatives.iter().find(|it| it.iter().any(|it| codes.contains(it)));
            let others = same.into_iter().flatten().filter(|it| !codes.contains(it));
            service.alternatives = vec![codes.iter().chain(others).cloned().collect()];
        }
        for reason in self.chosen("diagnosis", "diagnosisSequence") {
            let condition = request.contents.follow(reason.get("diagnosisReference"), request.claim);
            if condition.is_none_or(Record::is_current) {
                let concept = reason.get("diagnosisCodeableConcept").or(condition.and_then(|it| it.get("code")));
                let codes = Vec::from_iter(concept.into_iter().flat_map(Code::all).take(MAX_LISTED));
                service.has_unread_diagnosis |= codes.is_empty();
                service.diagnoses.extend(codes);
            }
        }
        if let Some(term) = self.days().transpose().map_err(|it| unusable(format!("The days cannot be read: {it}.")))? {
            (service.date, service.last_day) = (term.first.unwrap_or(term.nearest(service.today)), term.last);
        }
        service.units = self.node.at("quantity.value").and_then(Node::as_decimal).unwrap_or(service.units);
        if service.units <= Decimal::ZERO {
            return Err(unusable("The quantity must be above 0.".to_owned()));
        }
        let (rendering, ordering) = self.care_team();
        let submitter = request.npis(request.claim.get("provider"));
        let candidates = [
            std::mem::take(&mut service.provider),
            request.npis(request.claim.get("facility")),
            rendering,
            submitter.clone(),
        ];
        service.provider = candidates.into_iter().find(|it| !it.is_empty()).unwrap_or_default();
        service.requester = [order.requester(&request.contents), ordering, submitter].concat();
        Ok(service)
    }

    /// The answer for an item that cannot be taken at its word, or that asks for nothing.
    pub fn doubt(self) -> Option<Determination> {
        if self.order.is_some_and(|it| Order::new(it).is_prohibition()) {
            let answer =
                Determination::conditional(InfoNeeded::Other, ReasonCode::Policy, "The order forbids the service.");
            return Some(Determination { authorization: Some(Authorization::NotNeeded), ..answer });
        }
        let mut modifiers = [self.request.claim, self.node].into_iter().flat_map(|it| it.list("modifierExtension"));
        let unknown = modifiers.find(|it| it.str("url") != Some(CANCELLED)).map(order::not_understood);
        let range = self.node.extensions(pas!("productOrServiceCodeEnd")).next().map(|it| {
            let last = it.at("valueCodeableConcept.coding.code").map_or("", Node::text);
            let text = format!("The item is for a range of codes up to {last:.40}, which a reviewer must judge.");
            Determination::conditional(InfoNeeded::DetailCode, ReasonCode::SeveralServices, text)
        });
        unknown.or(range).or_else(|| Order::new(self.order?).doubt())
    }

    /// Without those that only name a kind of care, or say that none applies.
    pub fn codes(self) -> Vec<Code> {
        let codes = self.node.list("productOrService").flat_map(Code::all).take(MAX_LISTED);
        codes.filter(|it| !x12::is_list(it.system()) && it.value() != "NOT-APPLICABLE").collect()
    }

    fn days(self) -> Option<Result<Term, String>> {
        let is_event = |it: &Node<'_>| x12::has_code(it.get("category"), &["patientEvent", "admissionDates"]);
        let event = || self.request.claim.list("supportingInfo").find(is_event)?.choice("timing");
        let (_, when) = self.node.choice("serviced").or_else(event)?;
        Some(match when.as_str().and_then(DateTime::read).map(|it| it.date().days()) {
            Some(days) => Ok(Term { first: Some(*days.start()), last: Some(*days.end()) }),
            None => Term::read(Some(when)),
        })
    }

    /// Who renders the item, and who orders it.
    fn care_team(self) -> (Vec<Npi>, Vec<Npi>) {
        let is_for_others = |it: &Node<'_>| {
            let scope = it.extensions(pas!("careTeamClaimScope")).find_map(|it| it.get("valueBoolean")?.as_bool());
            scope == Some(false) && self.node.get("careTeamSequence").is_none()
        };
        let team = self.chosen("careTeam", "careTeamSequence").filter(|it| !is_for_others(it));
        let (ordering, rendering): (Vec<_>, Vec<_>) = team.partition(|it| x12::has_code(it.get("role"), &ORDERING));
        let npis = |it: Node<'a>| self.request.npis(it.get("provider"));
        let first = rendering.into_iter().map(npis).find(|it| !it.is_empty());
        (first.unwrap_or_default(), ordering.into_iter().flat_map(npis).collect())
    }

    /// The entries of one of the Claim's lists that the item points to, or all if it points to none.
    fn chosen(self, list: &str, pointers: &str) -> impl Iterator<Item = Node<'a>> {
        let wanted = Vec::from_iter(self.node.list(pointers).take(MAX_LISTED).map(Node::as_i64));
        let is_wanted =
            move |it: &Node<'_>| wanted.is_empty() || wanted.contains(&it.get("sequence").and_then(Node::as_i64));
        self.request.claim.list(list).take(MAX_LISTED).filter(is_wanted)
    }
}
