//! The determination: enrollment, plan, family, tier, provider, price, policies.

use std::sync::Arc;

use payerd_fhir::ResourceKey;
use payerd_pricing::{Money, PriceRange, Rank, Share};

use crate::catalog::{Contract, Family, OutOfNetwork, Plan, Tier};
use crate::member::{AddIn, Enrollment};
use crate::{
    Authorization, Catalog, Code, Covered, DataError, Determination, InfoNeeded, Member, Membership, Price, PriceKind,
    ReasonCode, Service, Source,
};

impl Catalog {
    /// The same input always gives the same answer.
    pub fn determine(&self, membership: &Membership<'_>, service: &Service) -> Determination {
        let (member, enrollment) = match membership.enrollment(service) {
            Ok(found) => found,
            Err(answer) => return *answer,
        };
        let coverage = enrollment.resource.key();
        let mut answer = match self.plan(enrollment, service) {
            Ok(plan) => {
                let judge = |codes: &[Code]| Judging::new(self, plan, service, codes).judge(member, coverage.as_ref());
                let (mut answers, mut billing_codes) = (Vec::new(), Vec::new());
                for codes in &service.alternatives {
                    let targets = self.billing.targets(codes);
                    answers.extend(targets.is_empty().then(|| judge(codes)));
                    for (code, named) in targets {
                        answers.push(judge(&[std::slice::from_ref(code), codes].concat()));
                        billing_codes.push(named.clone());
                    }
                }
                let mut answer =
                    Determination { billing_codes, ..reconcile(answers.into_iter()).unwrap_or_else(|| judge(&[])) };
                answer.sources.extend([plan.source.clone(), plan.families.source.clone()]);
                answer
            }
            Err(answer) => *answer,
        };
        answer.sources.push(Source::of(&enrollment.resource));
        answer.sources.sort_unstable();
        answer.sources.dedup();
        Determination { member: member.key.clone(), coverage, ..answer }
    }

    fn plan(&self, enrollment: &Enrollment, service: &Service) -> Result<&Plan, Box<Determination>> {
        let unknown = |text: String| Determination::cannot_tell(ReasonCode::UnknownPlan, text);
        let Some(name) = &enrollment.card.plan else {
            return Err(unknown("The member is enrolled, but the payer's record names no plan.".into()).into());
        };
        let day = service.date;
        let answer = match self.plans.in_force(name, day).as_slice() {
            [version] => return version.plan.as_ref().map_err(|it| Box::new(it.into())),
            [] if !self.plans.knows(name) => {
                unknown(format!("The member is enrolled, but the benefits of the plan \"{name}\" are not loaded."))
            }
            [] if day > service.today => {
                let text = format!("The benefits of the plan \"{name}\" are not yet set for {day}.");
                Determination::conditional(InfoNeeded::ContractWindow, ReasonCode::OutsideTerm, text)
            }
            [] => unknown(format!("No version of the plan \"{name}\" is in force on {day}.")),
            _ => {
                let text = format!("Several versions of the plan \"{name}\" are in force on {day}.");
                Determination::cannot_tell(ReasonCode::FaultyData, text)
            }
        };
        Err(Box::new(answer))
    }
}

/// One answer for all that an order may be billed as: the common one, or else a call for a more exact code.
fn reconcile(answers: impl Iterator<Item = Determination>) -> Option<Determination> {
    answers.reduce(|mut first, next| {
        let agree = (first.covered, first.authorization, &first.prices, &first.documentation, &first.questionnaires)
            == (next.covered, next.authorization, &next.prices, &next.documentation, &next.questionnaires);
        if !agree {
            let text = "The order stands for several services, and the answer differs between them.";
            let unsettled = Determination::conditional(InfoNeeded::DetailCode, ReasonCode::SeveralServices, text);
            let common =
                first.authorization.filter(|it| Some(*it) == next.authorization && *it != Authorization::CannotTell);
            first = Determination {
                authorization: common.or(unsettled.authorization),
                sources: first.sources,
                ..unsettled
            };
        } else {
            let new = Vec::from_iter(next.policies.into_iter().filter(|it| !first.policies.contains(it)));
            first.policies.extend(new);
        }
        first.sources.extend(next.sources);
        first
    })
}

/// One set of codes under one plan.
struct Judging<'a> {
    catalog: &'a Catalog,
    plan: &'a Plan,
    service: &'a Service,
    codes: &'a [Code],
    family: Option<&'a Family>,
    /// The codes, the family and its collections: most specific first.
    keys: Vec<&'a Code>,
}

#[derive(Clone, Copy)]
enum Provider<'a> {
    Unknown,
    InNetwork(Option<&'a Contract>),
    OutOfNetwork,
}

/// The kinds of a price: exact, estimated, lowest and highest.
type Kinds = [PriceKind; 4];
const COPAY: Kinds =
    [PriceKind::InNetwork, PriceKind::InNetworkEstimate, PriceKind::InNetworkLowest, PriceKind::InNetworkHighest];
const OFFER: Kinds = [PriceKind::AddIn, PriceKind::AddInEstimate, PriceKind::AddInLowest, PriceKind::AddInHighest];

impl<'a> Judging<'a> {
    fn new(catalog: &'a Catalog, plan: &'a Plan, service: &'a Service, codes: &'a [Code]) -> Self {
        let by_diagnosis =
            || service.is_visit.then(|| plan.families.classify(&service.diagnoses, codes, None)).flatten();
        let family = plan.families.classify(codes, &service.diagnoses, None).or_else(by_diagnosis);
        let keys = codes.iter().chain(family.into_iter().flat_map(|it| &it.lineage)).collect();
        Self { catalog, plan, service, codes, family, keys }
    }

    fn judge(&self, member: &'a Member, coverage: Option<&ResourceKey>) -> Determination {
        let mut answer = self.benefit(member, coverage).unwrap_or_else(Determination::from);
        if let Some(family) = self.family {
            answer.family = Some(family.id.clone());
            answer.sources.extend_from_slice(&family.sources);
        }
        if answer.covered != Covered::No {
            self.apply_policies(&mut answer);
        }
        answer
    }

    /// Whether the service is covered, and at what price.
    fn benefit(&self, member: &'a Member, coverage: Option<&ResourceKey>) -> Result<Determination, &'a DataError> {
        let name = self.name();
        if self.family.is_none() && !self.codes.iter().any(|it| self.plan.lists(it)) {
            let text = match self.codes.first() {
                Some(code) => {
                    format!("No benefit of the plan is known by the code {code}. A billing code may settle it.")
                }
                None => "The order has no code that says what is asked for.".to_owned(),
            };
            return Ok(Determination::conditional(InfoNeeded::DetailCode, ReasonCode::UnknownService, text));
        }
        if self.service.has_unread_diagnosis && self.family.is_some_and(|it| it.can_revert) {
            let text = "The benefit depends on the diagnosis, and the order's reason could not be read.";
            return Ok(Determination::conditional(InfoNeeded::Other, ReasonCode::DiagnosisNeeded, text));
        }

        let mut held = Vec::new();
        for add_in in &member.add_ins {
            let add_in = add_in.as_ref()?;
            let is_for_service = self.keys.iter().any(|it| it.value() == add_in.benefit);
            if is_for_service && Some(&add_in.base) == coverage && add_in.term.contains(self.service.date) {
                held.push(add_in);
            }
        }
        let fits = |it: &&&AddIn| it.provider.as_ref().is_none_or(|npi| self.service.provider.contains(npi));
        if let Some(add_in) = held.iter().filter(fits).max_by_key(|it| it.provider.is_some()) {
            return self.with_add_in(add_in);
        }

        let mut answer = match (self.plan.tier(&self.keys), held.first()) {
            (Some(Tier::Core), _) => {
                let reason = format!("{name}: in the plan's core benefits.");
                self.at_provider(self.plan.in_network(&self.keys), Share::ALL, ReasonCode::Core, reason)?
            }
            (_, Some(_)) if self.service.provider.is_empty() => {
                let text = format!("{name}: covered by an add-in at one provider only.");
                Determination::conditional(InfoNeeded::Performer, ReasonCode::ProviderNeeded, text)
            }
            (_, Some(_)) => {
                let text = format!("{name}: the member's add-in was bought for another provider.");
                Determination::not_covered(ReasonCode::ProviderMismatch, text)
            }
            (Some(Tier::AddIn), None) => self.offer(),
            (Some(Tier::Excluded), None) => {
                Determination::not_covered(ReasonCode::Excluded, format!("{name}: excluded from the plan."))
            }
            (None, None) => Determination::cannot_tell(
                ReasonCode::NoBenefit,
                format!("{name}: the plan does not say if it is covered."),
            ),
        };
        answer.sources.extend(held.iter().map(|it| it.source.clone()));
        Ok(answer)
    }

    fn with_add_in(&self, add_in: &AddIn) -> Result<Determination, &'a DataError> {
        let reason = format!("{}: covered by an add-in that the member holds.", self.name());
        let mut answer = match (add_in.copay, &add_in.provider) {
            // The purchase locked the provider and the copay, whatever has become of the network since.
            (Some(amount), Some(_)) => {
                let prices = vec![Price { kind: PriceKind::InNetwork, amount }];
                Determination { prices, ..covered().because(ReasonCode::AddInHeld, reason) }
            }
            (Some(copay), None) => {
                self.at_provider(Some(PriceRange::flat(copay)), Share::ALL, ReasonCode::AddInHeld, reason)?
            }
            (None, _) => {
                let is_core = self.plan.tier(&self.keys) == Some(Tier::Core);
                let share = if is_core { Share::ALL } else { self.plan.copay_share };
                self.at_provider(self.plan.in_network(&self.keys), share, ReasonCode::AddInHeld, reason)?
            }
        };
        answer.add_in_term = Some(add_in.term);
        answer.sources.push(add_in.source.clone());
        Ok(answer)
    }

    fn offer(&self) -> Determination {
        let text = format!("{}: covered only with an add-in, which the member does not hold.", self.name());
        let mut answer = Determination::not_covered(ReasonCode::AddInRequired, text);
        let provider = self.provider().unwrap_or(Provider::Unknown);
        self.price(&mut answer, self.plan.in_network(&self.keys), provider, OFFER, Share::ALL);
        answer
    }

    /// The answer for a service that is covered in network, given who is to perform it.
    fn at_provider(
        &self,
        range: Option<PriceRange>,
        share: Share,
        code: ReasonCode,
        reason: String,
    ) -> Result<Determination, &'a DataError> {
        let (provider, outside) = (self.provider()?, self.plan.out_of_network(&self.keys));
        let mut answer = match (provider, outside) {
            (Provider::OutOfNetwork, Some(OutOfNetwork::NotCovered)) => {
                let text = format!("{}: covered in network only, and the provider is out of network.", self.name());
                return Ok(Determination::not_covered(ReasonCode::OutOfNetwork, text));
            }
            (Provider::OutOfNetwork, None) => {
                let text =
                    "The provider is out of network, and the plan does not say what that means for this service.";
                return Ok(Determination::cannot_tell(ReasonCode::NoBenefit, text));
            }
            (Provider::OutOfNetwork, Some(OutOfNetwork::Copay(_))) => {
                covered().because(code, reason).because(ReasonCode::OutOfNetwork, "The provider is out of network.")
            }
            (Provider::Unknown, None | Some(OutOfNetwork::NotCovered)) if !self.plan.networks.is_empty() => {
                let text = "Coverage depends on the provider being in network. Name a performer that has an NPI.";
                Determination::conditional(InfoNeeded::Performer, code, reason)
                    .because(ReasonCode::ProviderNeeded, text)
            }
            _ => covered().because(code, reason),
        };
        if !matches!(provider, Provider::OutOfNetwork) {
            self.price(&mut answer, range, provider, COPAY, share);
        }
        if let (Provider::Unknown | Provider::OutOfNetwork, Some(OutOfNetwork::Copay(amount))) = (provider, outside) {
            answer.prices.push(Price { kind: PriceKind::OutOfNetwork, amount });
        }
        Ok(answer)
    }

    fn provider(&self) -> Result<Provider<'a>, &'a DataError> {
        let Service { provider, date, .. } = self.service;
        if provider.is_empty() {
            return Ok(Provider::Unknown);
        }
        Ok(match self.catalog.directory.contract(provider, &self.plan.networks, &self.keys, *date)? {
            None if !self.plan.networks.is_empty() => Provider::OutOfNetwork,
            contract => Provider::InNetwork(contract),
        })
    }

    /// Adds the in-network price at this provider, or the ends of the range.
    fn price(
        &self,
        answer: &mut Determination,
        range: Option<PriceRange>,
        provider: Provider<'_>,
        kinds: Kinds,
        share: Share,
    ) {
        let [exact, estimate, lowest, highest] = kinds;
        if let Provider::InNetwork(Some(contract)) = provider {
            answer.sources.push(contract.source.clone());
        }
        let Some(range) = range else {
            return answer.explain(ReasonCode::NoPrice, "The plan sets no price for this service.");
        };
        let price = |kind, amount: Money| Price { kind, amount: amount.split(share).0 };
        match provider {
            _ if range.is_flat() => answer.prices.push(price(exact, range.min())),
            Provider::InNetwork(contract) => match contract.map_or(Ok(None), |it| it.rank(&self.keys)) {
                Ok(Some(rank)) => {
                    answer.prices.push(price(exact, self.plan.curve.price(range, rank)));
                    let text = format!("The provider is in network, at cost rank {} of 100.", rank.value());
                    answer.explain(ReasonCode::Ranked, text);
                }
                Ok(None) => answer.prices.push(price(estimate, self.plan.curve.price(range, Rank::MIDDLE))),
                Err(fault) => answer.explain(ReasonCode::NoPrice, fault.to_string()),
            },
            _ => answer.prices.extend([price(lowest, range.min()), price(highest, range.max())]),
        }
    }

    fn apply_policies(&self, answer: &mut Determination) {
        let (mut is_needed, mut is_in_doubt) = (false, false);
        for policy in self.catalog.policies.applying(self.plan, &self.keys, self.service.date) {
            answer.sources.extend_from_slice(&policy.sources);
            let demands = match &policy.rules {
                Ok(demands) => demands,
                Err(fault) => {
                    is_in_doubt = true;
                    answer.explain(ReasonCode::FaultyData, fault.to_string());
                    continue;
                }
            };
            let mut providers = self.service.provider.iter().chain(&self.service.requester);
            if demands.authorization && providers.any(|it| demands.exempt.contains(it)) {
                answer.explain(
                    ReasonCode::GoldCard,
                    format!("The provider is exempt from the policy \"{}\".", demands.title),
                );
                continue;
            }
            answer.policies.push(Arc::clone(demands));
            is_needed |= demands.authorization;
            answer.documentation.extend(&demands.documentation);
            answer.questionnaires.extend(demands.forms());
            let asks = match (demands.authorization, demands.documentation.is_empty()) {
                (true, true) => "prior authorization",
                (true, false) => "prior authorization and documentation",
                (false, false) => "documentation",
                (false, true) => "no prior authorization",
            };
            answer.explain(ReasonCode::Policy, format!("The policy \"{}\" requires {asks}.", demands.title));
        }
        answer.documentation.sort_unstable();
        answer.documentation.dedup();
        answer.questionnaires.sort_unstable();
        answer.questionnaires.dedup();
        // Once the service is known, who performs it has no bearing on the policies.
        let is_known = answer.covered == Covered::Yes || answer.info_needed == Some(InfoNeeded::Performer);
        answer.authorization = match () {
            () if is_needed => Some(Authorization::Needed),
            () if is_in_doubt => Some(Authorization::CannotTell),
            () if is_known => Some(Authorization::NotNeeded),
            () => answer.authorization,
        };
    }

    fn name(&self) -> &str {
        let is_listed_alone = self.codes.iter().any(|it| self.plan.lists(it));
        self.family.filter(|_| !is_listed_alone).map_or("This service", |it| &it.name)
    }
}

fn covered() -> Determination {
    Determination::new(Covered::Yes, Some(Authorization::NotNeeded))
}
