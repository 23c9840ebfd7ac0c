//! The determination: enrollment, plan, family, tier, provider, price, policies.

mod judging;
mod price;

use payerd_fhir::Fault;

use self::judging::Judging;
pub(crate) use self::price::for_units;
use crate::catalog::Plan;
use crate::member::Enrollment;
use crate::{Authorization, Catalog, Code, Determination, InfoNeeded, Membership, ReasonCode, Service, Source};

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
                let judge = |codes: &[Code]| Judging::new(self, plan, (member, enrollment), service, codes).judge();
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
                answer.sources.extend(plan.design_source.clone());
                answer
            }
            Err(answer) => *answer,
        };
        answer.sources.push(Source::of(&enrollment.resource));
        answer.sources.sort_unstable();
        answer.sources.dedup();
        Determination { member: member.key.clone(), coverage, ..answer }
    }

    /// The enrollment and the plan that answer for a member on the day of a service.
    pub(crate) fn standing<'a>(
        &'a self,
        membership: &Membership<'a>,
        service: &Service,
    ) -> Result<(&'a Enrollment, &'a Plan), Fault> {
        let found = membership.enrollment(service).and_then(|(_, it)| Ok((it, self.plan(it, service)?)));
        found.map_err(|it| Fault::unprocessable(it.explanation()))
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
            first.terms = first.terms.filter(|it| next.terms.as_ref().is_some_and(|other| it.charge == other.charge));
            let new = Vec::from_iter(next.policies.into_iter().filter(|it| !first.policies.contains(it)));
            first.policies.extend(new);
        }
        first.sources.extend(next.sources);
        first
    })
}
