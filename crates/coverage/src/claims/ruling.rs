//! What the determination, the quotes and the authorizations make of one encounter, before any limit is counted.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use payerd_fhir::Decimal;
use payerd_pricing::ontology::systems;
use payerd_pricing::sharing::Limits;
use payerd_pricing::{Money, Place, Share};
use serde::{Deserialize, Serialize};

use super::encounters::LineId;
use super::{Claim, ClaimKind, Dossier, Encounter, Entry, Line, Quote, Verdict};
use crate::catalog::{Counted, Plan};
use crate::determine::for_units;
use crate::read::days_after;
use crate::sales::add_in::AddIn;
use crate::{
    Accumulators, Authorization, Budget, Catalog, Code, Covered, Determination, Grant, Item, ReasonCode, Service,
    Terms, code,
};

/// For lines that share one copay.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Ruling {
    pub lines: Vec<LineId>,
    pub family: Option<String>,
    pub verdict: Verdict,
    pub text: String,
    pub versions: Vec<String>,
    /// There exactly when the verdict is to pay.
    pub payment: Option<Payment>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Payment {
    /// For each line.
    pub allowed: Vec<Money>,
    pub terms: Terms,
    pub quote: Option<String>,
    pub budget: Budget,
    pub limits: Limits,
    pub days: u32,
    pub professional_share: Share,
    pub needs: Vec<Need>,
}

/// Units that must be had from one of some allowances.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Need {
    /// Places among the ruling's lines. With none, nothing is paid without it.
    pub lines: Vec<usize>,
    pub units: Decimal,
    pub allowances: Vec<(String, Size)>,
    /// The verdict if they cannot be had.
    pub otherwise: Verdict,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Size {
    Unlimited,
    Units(Decimal),
    /// Whatever the authorization has left when the household is settled.
    Authorized,
}

/// One line, with the answer that it would get as the anchor.
struct Judged<'a> {
    id: &'a LineId,
    claim: &'a Claim,
    line: &'a Line,
    service: Service,
    answer: Determination,
    /// Whether its own codes need an authorization. A stay or a claim's procedure needs one for all its lines.
    is_authorized_by_unit: bool,
}

impl Catalog {
    /// The anchor's ruling takes in the other lines, but for those that could not be paid on their own, and, if the
    /// anchor is not paid, those of other providers that could.
    pub(super) fn rule(
        &self,
        encounter: &Encounter,
        entries: &BTreeMap<String, Entry>,
        dossier: Dossier<'_>,
    ) -> Vec<Ruling> {
        let mut left = self.judge_lines(encounter, entries, dossier, false);
        if left.iter().all(|it| it.answer.priority.is_none()) {
            left = self.judge_lines(encounter, entries, dossier, true);
        }
        left.sort_by(|one, other| precedence(one).cmp(&precedence(other)));
        let mut rulings = Vec::new();
        while !left.is_empty() {
            let (anchor, answer) = self.judge_anchor(&left, dossier);
            let quote = self.quote_for(&anchor, &answer, &left[0], dossier);
            let verdict = if quote.is_some() { Verdict::Paid } else { verdict(&answer, &anchor, dossier) };
            let is_add_in = answer.add_in_term.is_some();
            let stands_apart = |it: &Judged<'_>| match verdict {
                _ if it.answer.priority.is_none()
                    || (it.answer.family.is_some() && it.answer.family == answer.family) =>
                {
                    false
                }
                Verdict::Paid => {
                    it.answer.has_reason(ReasonCode::Excluded)
                        || (!is_add_in && it.answer.has_reason(ReasonCode::AddInRequired))
                }
                _ => {
                    it.claim.provider.iter().all(|it| !anchor.provider.contains(it))
                        || answer.has_reason(ReasonCode::Excluded)
                }
            };
            let rest = Vec::from_iter(left.extract_if(1.., |it| stands_apart(it)));
            let payment = (verdict == Verdict::Paid)
                .then(|| self.payment(encounter, &left, (&anchor, &answer), quote, dossier))
                .flatten();
            let quoted = quote.map(|it| format!("The price is the one quoted on {}.", it.made));
            rulings.push(Ruling {
                lines: left.iter().map(|it| it.id.clone()).collect(),
                family: answer.family.clone(),
                verdict: if verdict == Verdict::Paid && payment.is_none() { Verdict::Held } else { verdict },
                text: quoted.unwrap_or_else(|| explanation(&answer)),
                versions: answer.sources.iter().map(ToString::to_string).collect(),
                payment,
            });
            left = rest;
        }
        rulings
    }

    fn judge_lines<'a>(
        &self,
        encounter: &'a Encounter,
        entries: &'a BTreeMap<String, Entry>,
        dossier: Dossier<'_>,
        is_visit: bool,
    ) -> Vec<Judged<'a>> {
        let lines = Vec::from_iter(encounter.lines.iter().filter_map(|id| {
            let claim = &entries.get(&id.0)?.claim;
            Some((id, claim, claim.lines.get(id.1)?))
        }));
        let diagnoses =
            Vec::from_iter(BTreeSet::from_iter(lines.iter().flat_map(|it| &it.1.diagnoses)).into_iter().cloned());
        let around = lines.iter().flat_map(|(_, claim, line)| {
            claim.facts.iter().chain(&claim.procedures).chain(&line.codes).chain(&line.modifiers)
        });
        // Each line is judged beside all of these, so a long stay can afford only those that matter.
        let ontologies = self.plans.ontologies();
        let matters = |code: &&Code| ontologies.iter().any(|it| it.roles(code).bears_on_others());
        let circumstances = Vec::from_iter(BTreeSet::from_iter(around).into_iter().filter(matters).cloned());
        let judge = |(id, claim, line): (&'a LineId, &'a Claim, &'a Line)| {
            let place = Code::new(systems::PLACE, line.place.name());
            let service = Service {
                alternatives: vec![line.codes.iter().chain(&claim.procedures).cloned().chain([place]).collect()],
                diagnoses: diagnoses.clone(),
                circumstances: circumstances.clone(),
                is_visit: is_visit && claim.kind != ClaimKind::Pharmacy,
                provider: claim.provider.clone(),
                units: line.units,
                date: encounter.first,
                ..Service::unspecified(dossier.today.max(encounter.first))
            };
            let membership = dossier.member.membership(&claim.card);
            let answer = self.determine(&membership, &service);
            let alone = || Service { alternatives: vec![line.codes.clone()], is_visit: false, ..service.clone() };
            let is_needed = |it: &Determination| it.authorization == Some(Authorization::Needed);
            let is_authorized_by_unit = is_needed(&answer) && is_needed(&self.determine(&membership, &alone()));
            Judged { id, claim, line, service, answer, is_authorized_by_unit }
        };
        lines.into_iter().map(judge).collect()
    }

    /// The first line's service at the encounter's location: a facility comes before a practitioner who works in it.
    fn judge_anchor(&self, lines: &[Judged<'_>], dossier: Dossier<'_>) -> (Service, Determination) {
        let anchor = &lines[0];
        let is_in_facility = anchor.line.place < Place::Office;
        let is_involved = |it: &&Judged<'_>| match it.claim.kind {
            ClaimKind::Facility if is_in_facility && it.answer.priority.is_none() => true,
            _ => it.id == anchor.id || (it.answer.family.is_some() && it.answer.family == anchor.answer.family),
        };
        let mut involved = Vec::from_iter(lines.iter().filter(is_involved));
        involved.sort_by_key(|it| it.claim.kind);
        let (mut seen, npis) = (BTreeSet::new(), involved.into_iter().flat_map(|it| &it.claim.provider));
        let service =
            Service { provider: npis.filter(|it| seen.insert(*it)).cloned().collect(), ..anchor.service.clone() };
        let answer = self.determine(&dossier.member.membership(&anchor.claim.card), &service);
        (service, answer)
    }

    /// The lowest quote that holds for the service. It overrules the provider's leaving the network, but not its
    /// joining, nor an add-in that was bought since.
    fn quote_for<'q>(
        &self,
        service: &Service,
        answer: &Determination,
        anchor: &Judged<'_>,
        dossier: Dossier<'q>,
    ) -> Option<&'q Quote> {
        let (_, plan) = self.standing(&dossier.member.membership(&anchor.claim.card), service).ok()?;
        let is_lost = answer.has_reason(ReasonCode::OutOfNetwork) || answer.has_reason(ReasonCode::NoPrice);
        let benefit = answer.terms.as_ref().map(|it| &it.benefit).or(answer.family.as_ref().filter(|_| is_lost))?;
        let held = answer.terms.as_ref().and_then(|it| it.add_in.as_ref());
        let is_outside = answer.has_reason(ReasonCode::OutOfNetwork);
        let fits = |it: &&Quote| {
            let Terms { add_in, is_out_of_network, .. } = &it.terms;
            it.terms.benefit == *benefit
                && add_in.as_ref() == held
                && (is_outside || !is_out_of_network)
                && holds_for(it, service, plan)
        };
        let lowest = dossier
            .quotes
            .iter()
            .rev()
            .filter(fits)
            .min_by_key(|it| (it.terms.is_out_of_network, it.terms.charge.copay));
        lowest.filter(|_| answer.covered == Covered::Yes || is_outside)
    }

    /// None if the plan has no price.
    fn payment(
        &self,
        encounter: &Encounter,
        lines: &[Judged<'_>],
        (service, answer): (&Service, &Determination),
        quote: Option<&Quote>,
        dossier: Dossier<'_>,
    ) -> Option<Payment> {
        let (anchor, member) = (&lines[0], dossier.member);
        let (_, plan) = self.standing(&member.membership(&anchor.claim.card), service).ok()?;
        let terms = quote.map(|it| &it.terms).or(answer.terms.as_ref())?.clone();
        let add_in = member.add_ins.iter().flatten().find(|it| Some(&it.id) == terms.add_in.as_ref());
        let days = (encounter.last - encounter.first).get_days().unsigned_abs() + 1;
        let whole = |units, allowance, size| Need {
            lines: Vec::new(),
            units,
            allowances: vec![(allowance, size)],
            otherwise: Verdict::LimitReached,
        };
        let size = |it: &AddIn| it.units.map_or(Size::Unlimited, |it| Size::Units(it.into()));
        let mut needs = Vec::from_iter(add_in.map(|it| whole(Decimal::ONE, Accumulators::add_in(&it.id), size(it))));
        let lineage =
            answer.family.as_ref().and_then(|it| plan.families.get(it)).into_iter().flat_map(|it| &it.lineage);
        if let Some((benefit, limit)) = plan.yearly_limit(&Vec::from_iter(anchor.line.codes.iter().chain(lineage))) {
            let units = match limit.of {
                Counted::Visits => Decimal::ONE,
                Counted::Days => days.into(),
                Counted::Units => billed_units(lines.iter().filter(|it| it.answer.family == answer.family)),
            };
            let allowance = Accumulators::limit(member.id(), &plan.budget(service.date, false), benefit.value());
            needs.push(whole(units, allowance, Size::Units(limit.most)));
        }
        needs.extend(authorizations(lines, service, plan, dossier));
        let usual_share = if anchor.line.place == Place::Office { Share::ALL } else { Share::NONE };
        Some(Payment {
            allowed: lines.iter().map(|it| allowed(it, add_in, plan)).collect(),
            quote: quote.map(|it| it.id.clone()),
            budget: plan.budget(service.date, terms.is_out_of_network),
            limits: plan.limits[usize::from(terms.is_out_of_network)],
            terms,
            days,
            professional_share: plan.design.claims.professional_share.unwrap_or(usual_share),
            needs,
        })
    }
}

/// The anchor is the least. Nothing here depends on which claim came first.
fn precedence<'a>(it: &'a Judged<'_>) -> impl Ord + 'a {
    let line = it.line;
    (
        Reverse(it.answer.priority),
        Reverse(line.charged),
        &it.answer.family,
        it.claim.kind,
        &it.claim.provider,
        &line.codes,
        line.place,
        it.id,
    )
}

fn verdict(answer: &Determination, service: &Service, dossier: Dossier<'_>) -> Verdict {
    use ReasonCode::{AddInRequired, CoverageNotFound, NoActiveCoverage, ProviderMismatch};
    let has_ended = |it: &AddIn| {
        answer.family.as_deref().map(code::normalize).as_ref() == Some(&it.benefit)
            && it.term.last.is_some_and(|it| it < service.date)
    };
    match answer.covered {
        Covered::Yes => Verdict::Paid,
        Covered::No if answer.has_reason(NoActiveCoverage) || answer.has_reason(CoverageNotFound) => {
            Verdict::NotEnrolled
        }
        Covered::No if answer.has_reason(ProviderMismatch) => Verdict::ProviderMismatch,
        Covered::No if answer.has_reason(AddInRequired) && dossier.member.add_ins.iter().flatten().any(has_ended) => {
            Verdict::AddInExpired
        }
        Covered::No if answer.has_reason(AddInRequired) => Verdict::AddInRequired,
        Covered::No => Verdict::NotCovered,
        _ => Verdict::Held,
    }
}

/// Without what is said of the deductible, which is not yet counted here.
fn explanation(answer: &Determination) -> String {
    Vec::from_iter(answer.reasons.iter().filter(|it| it.code != ReasonCode::CostSharing).map(|it| it.text.as_str()))
        .join(" ")
}

/// From the day that it was given until some days after the care was due.
fn holds_for(quote: &Quote, service: &Service, plan: &Plan) -> bool {
    let due = quote.made.max(quote.service.last_day.unwrap_or(quote.service.date));
    (quote.made..=days_after(due, plan.design.claims.quote_days.into())).contains(&service.date)
        && quote.service.provider.iter().any(|it| service.provider.contains(it))
}

/// The charge, but no more than the fee that the purchase locked or the plan sets.
fn allowed(it: &Judged<'_>, add_in: Option<&AddIn>, plan: &Plan) -> Money {
    let own = add_in.filter(|add_in| add_in.provider.as_ref().is_some_and(|npi| it.claim.provider.contains(npi)));
    let locked = own.into_iter().flat_map(|it| &it.fees).find(|fee| it.line.codes.contains(&fee.0)).map(|it| it.1);
    let fee = locked.or_else(|| plan.design.claims.fee(&it.line.codes, &it.claim.provider));
    fee.map_or(it.line.charged, |fee| for_units(fee, it.line.units).min(it.line.charged))
}

/// A facility and a practitioner who bill the same service have given it once.
fn billed_units<'a>(lines: impl Iterator<Item = &'a Judged<'a>>) -> Decimal {
    let mut by_kind = BTreeMap::<ClaimKind, Decimal>::new();
    lines.for_each(|it| *by_kind.entry(it.claim.kind).or_default() += it.line.units);
    by_kind.into_values().max().unwrap_or_default()
}

/// One need for each service that must be authorized. That of the anchor holds for the whole encounter.
fn authorizations(lines: &[Judged<'_>], anchor: &Service, plan: &Plan, dossier: Dossier<'_>) -> Vec<Need> {
    let mut by_service = BTreeMap::<_, Vec<usize>>::new();
    for (at, it) in lines.iter().enumerate() {
        let is_waived = |quote: &Quote| {
            quote.needs_no_authorization
                && quote.service.shares_a_code_with(&it.service)
                && holds_for(quote, anchor, plan)
        };
        let is_needed = matches!(it.answer.authorization, Some(Authorization::Needed | Authorization::CannotTell));
        if is_needed && !dossier.quotes.iter().any(is_waived) {
            by_service
                .entry(if it.is_authorized_by_unit { Ok(&it.line.codes) } else { Err(&it.answer.family) })
                .or_default()
                .push(at);
        }
    }
    let need = |(key, places): (Result<_, _>, Vec<usize>)| {
        let first = &lines[places[0]];
        let items = dossier.cases.iter().flat_map(|it| &it.items).filter_map(|it| Some((it, it.grant()?)));
        let fitting =
            items.filter(|(item, grant)| places.iter().any(|at| authorizes(item, grant, &lines[*at], anchor)));
        let mut grants = Vec::from_iter(fitting.map(|it| it.1));
        grants.sort_by_key(|it| (!first.claim.authorizations.contains(&it.number), it.last, &it.number));
        Need {
            units: if key.is_ok() {
                billed_units(places.iter().map(|it| &lines[*it]))
            } else {
                first.line.units.min(Decimal::ONE)
            },
            otherwise: match first.answer.authorization {
                Some(Authorization::CannotTell) => Verdict::Held,
                _ if grants.is_empty() => Verdict::AuthorizationRequired,
                _ => Verdict::AuthorizationUsed,
            },
            allowances: grants.iter().map(|it| (Accumulators::authorization(&it.number), Size::Authorized)).collect(),
            lines: if places[0] == 0 { Vec::new() } else { places },
        }
    };
    by_service.into_iter().map(need).collect()
}

/// An order may have been approved under clinical codes. A claim in another system must then name its number.
fn authorizes(item: &Item, grant: &Grant, it: &Judged<'_>, anchor: &Service) -> bool {
    let approved = match &grant.instead {
        Some(other) => vec![other.to_code()],
        None => item.service.alternatives.concat(),
    };
    let billed = it.service.alternatives.concat();
    let is_translated = it.claim.authorizations.contains(&grant.number)
        && approved.iter().all(|code| it.line.codes.iter().all(|it| it.system() != code.system()))
        && it.answer.policies.iter().any(|rules| item.policies.contains(&rules.url));
    let ours = &item.service.provider;
    (is_translated || approved.iter().any(|code| billed.contains(code)))
        && [it.line.date, anchor.date].iter().any(|day| (grant.first..=grant.last).contains(day))
        && (ours.is_empty() || ours.iter().any(|npi| anchor.provider.contains(npi) || it.claim.provider.contains(npi)))
}
