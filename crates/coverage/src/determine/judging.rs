//! One set of codes under one plan: its family, tier, provider and policies.

use std::sync::Arc;

use payerd_fhir::ResourceKey;
use payerd_pricing::ontology::systems;

use super::price::Basis;
use crate::catalog::{Book, Contract, Family, OutOfNetwork, Plan, Tier};
use crate::member::Enrollment;
use crate::sales::add_in::AddIn;
use crate::{
    Accumulators, Authorization, Catalog, Code, Covered, DataError, Determination, InfoNeeded, Member, ReasonCode,
    Service,
};

pub(super) struct Judging<'a> {
    pub catalog: &'a Catalog,
    pub plan: &'a Plan,
    pub member: &'a Member,
    pub enrollment: &'a Enrollment,
    /// With its place in the catalog.
    pub book: (usize, &'a Book),
    pub service: &'a Service,
    pub codes: &'a [Code],
    pub family: Option<&'a Family>,
    pub priority: i64,
    /// The codes, the family and its collections: most specific first.
    pub keys: Vec<&'a Code>,
}

#[derive(Clone, Copy)]
pub(super) enum Provider<'a> {
    Unknown,
    InNetwork(Option<&'a Contract>),
    OutOfNetwork,
}

impl<'a> Judging<'a> {
    pub fn new(
        catalog: &'a Catalog,
        plan: &'a Plan,
        (member, enrollment): (&'a Member, &'a Enrollment),
        service: &'a Service,
        codes: &'a [Code],
    ) -> Self {
        let families = &plan.families;
        let mut others = [&service.diagnoses[..], &service.circumstances].concat();
        if families.ontology.types().iter().any(|it| !it.rules.is_empty()) {
            let sex = member.person.is_female.map(|it| Code::new(systems::SEX, if it { "female" } else { "male" }));
            let tried = member.state.tried(service.date).map(|it| Code::new(systems::STATE, &format!("tried:{it}")));
            others.extend(tried.chain(sex).chain(member.state.social.iter().map(|it| Code::new(systems::STATE, it))));
        }
        let age = member.age(service.date);
        let by_diagnosis = || {
            service.is_visit.then(|| families.classify(&service.diagnoses, &[codes, &others].concat(), age)).flatten()
        };
        let found = match &service.family {
            Some(id) => families.get(id).map(|it| (it, 0)),
            None => families.classify(codes, &others, age).or_else(by_diagnosis),
        };
        let (family, priority) = (found.map(|it| it.0), found.map_or(0, |it| it.1));
        let keys = codes.iter().chain(family.into_iter().flat_map(|it| &it.lineage)).collect();
        Self {
            catalog,
            plan,
            member,
            enrollment,
            book: catalog.book(service.date),
            service,
            codes,
            family,
            priority,
            keys,
        }
    }

    pub fn judge(&self) -> Determination {
        let mut answer = self.benefit().unwrap_or_else(Determination::from);
        answer.priority = (!answer.has_reason(ReasonCode::UnknownService)).then_some(self.priority);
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
    fn benefit(&self) -> Result<Determination, &'a DataError> {
        let name = self.name();
        let (add_ins, tier) = (self.add_ins()?, self.plan.tier(&self.keys));
        // A purchase keeps the services that it was sold with, unless they have become core.
        let was_sold_with =
            |it: &AddIn| tier != Some(Tier::Core) && it.services.iter().any(|it| self.codes.contains(it));
        let is_for_service = |it: &&AddIn| self.keys.iter().any(|key| key.value() == it.benefit) || was_sold_with(it);
        let held = Vec::from_iter(add_ins.iter().copied().filter(is_for_service));
        if self.family.is_none() && held.is_empty() && !self.codes.iter().any(|it| self.plan.lists(it)) {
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

        if let Some(text) = self.spent_limit() {
            return Ok(Determination::not_covered(ReasonCode::LimitReached, text));
        }
        let fits = |it: &&&AddIn| it.provider.as_ref().is_none_or(|npi| self.service.provider.contains(npi));
        if let Some(add_in) = held.iter().filter(fits).max_by_key(|it| it.provider.is_some()) {
            return self.with_add_in(add_in);
        }

        let mut answer = match (tier, held.first()) {
            (Some(Tier::Core), _) => {
                let reason = format!("{name}: in the plan's core benefits.");
                self.at_provider(Basis::Core(&add_ins), ReasonCode::Core, reason)?
            }
            (_, Some(_)) if self.service.provider.is_empty() => {
                let text = format!("{name}: covered by an add-in at one provider only.");
                Determination::conditional(InfoNeeded::Performer, ReasonCode::ProviderNeeded, text)
            }
            (_, Some(_)) => {
                let text = format!("{name}: the member's add-in was bought for another provider.");
                Determination::not_covered(ReasonCode::ProviderMismatch, text)
            }
            (Some(Tier::AddIn), None) if self.add_in_terms().is_on_offer => self.offer(),
            (Some(Tier::Excluded | Tier::AddIn), None) => {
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

    /// Those that the member holds on the day.
    fn add_ins(&self) -> Result<Vec<&'a AddIn>, &'a DataError> {
        let all: Vec<&AddIn> = self.member.add_ins.iter().map(Result::as_ref).collect::<Result<_, _>>()?;
        let is_held =
            |it: &&AddIn| Some(&*it.base.id) == self.enrollment.resource.id() && it.term.contains(self.service.date);
        Ok(all.into_iter().filter(is_held).collect())
    }

    pub fn add_in_terms(&self) -> &'a crate::design::AddIn {
        self.plan.design.add_in(self.family.map_or("", |it| &it.id))
    }

    pub fn accumulators(&self) -> Option<&'a Accumulators> {
        let all = Some(&self.member.accumulators).filter(|it| !it.is_empty())?;
        all.get(&self.enrollment.household(self.member.id()))
    }

    /// Says so, if the year's visits, days or units are all used.
    fn spent_limit(&self) -> Option<String> {
        let (benefit, limit) = self.plan.yearly_limit(&self.keys)?;
        let allowance =
            Accumulators::limit(self.member.id(), &self.plan.budget(self.service.date, false), benefit.value());
        let is_spent = self.accumulators()?.used(&allowance) >= limit.most;
        is_spent.then(|| format!("{}: the limit of {} for the plan year is used up.", self.name(), limit.most))
    }

    fn with_add_in(&self, add_in: &AddIn) -> Result<Determination, &'a DataError> {
        let reason = format!("{}: covered by an add-in that the member holds.", self.name());
        let used = self.accumulators().map(|it| it.used(&Accumulators::add_in(&add_in.id))).unwrap_or_default();
        let mut answer = if add_in.units.is_some_and(|it| used >= it.into()) {
            Determination::not_covered(
                ReasonCode::LimitReached,
                format!("{}: the member's add-in is used up.", self.name()),
            )
        } else if add_in.copay.is_some() && add_in.provider.is_some() {
            // The purchase locked the provider and the copay, whatever has become of the network since.
            let mut answer = covered().because(ReasonCode::AddInHeld, reason);
            self.price(&mut answer, Basis::Held(add_in), Provider::InNetwork(None));
            answer
        } else {
            self.at_provider(Basis::Held(add_in), ReasonCode::AddInHeld, reason)?
        };
        answer.add_in_term = Some(add_in.term);
        answer.sources.push(add_in.source.clone());
        Ok(answer)
    }

    fn offer(&self) -> Determination {
        let text = format!("{}: covered only with an add-in, which the member does not hold.", self.name());
        let mut answer = Determination::not_covered(ReasonCode::AddInRequired, text);
        let provider = self.provider().unwrap_or(Provider::Unknown);
        self.price(&mut answer, Basis::Offer, provider);
        answer
    }

    /// The answer for a service that is covered in network, given who is to perform it.
    fn at_provider(&self, basis: Basis<'_>, code: ReasonCode, reason: String) -> Result<Determination, &'a DataError> {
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
            (Provider::OutOfNetwork, Some(OutOfNetwork::Charged(_))) => {
                covered().because(code, reason).because(ReasonCode::OutOfNetwork, "The provider is out of network.")
            }
            (Provider::Unknown, None | Some(OutOfNetwork::NotCovered)) if !self.networks().is_empty() => {
                let text = "Coverage depends on the provider being in network. Name a performer that has an NPI.";
                Determination::conditional(InfoNeeded::Performer, code, reason)
                    .because(ReasonCode::ProviderNeeded, text)
            }
            _ => covered().because(code, reason),
        };
        if !matches!(provider, Provider::OutOfNetwork) {
            self.price(&mut answer, basis, provider);
        }
        if let (Provider::Unknown | Provider::OutOfNetwork, Some(OutOfNetwork::Charged(charge))) = (provider, outside) {
            self.price_outside(&mut answer, basis, charge, provider);
        }
        Ok(answer)
    }

    fn provider(&self) -> Result<Provider<'a>, &'a DataError> {
        let Service { provider, date, .. } = self.service;
        if provider.is_empty() {
            return Ok(Provider::Unknown);
        }
        Ok(match self.catalog.directory.contract(provider, self.networks(), &self.keys, *date)? {
            None if !self.networks().is_empty() => Provider::OutOfNetwork,
            contract => Provider::InNetwork(contract),
        })
    }

    fn networks(&self) -> &'a [ResourceKey] {
        self.enrollment.networks(self.plan)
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
        let triggers = self
            .family
            .filter(|_| self.codes.is_empty())
            .into_iter()
            .flat_map(|it| self.plan.families.triggers_of(&it.lineage[0]));
        let mut of_some_code = self.catalog.policies.applying(self.plan, &Vec::from_iter(triggers), self.service.date);
        let depends_on_code =
            self.service.family.is_some() && of_some_code.any(|it| it.rules.as_ref().is_ok_and(|it| it.authorization));
        answer.authorization = match () {
            () if is_needed => Some(Authorization::Needed),
            () if is_in_doubt => Some(Authorization::CannotTell),
            () if depends_on_code => Some(Authorization::Conditional),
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
