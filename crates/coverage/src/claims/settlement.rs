//! Counting a household's rulings against its allowances, deductibles and maximums, in order of service date.

use std::collections::BTreeMap;

use payerd_fhir::Decimal;
use payerd_pricing::Money;
use payerd_pricing::sharing::Split;

use super::ruling::{Need, Payment, Ruling, Size};
use super::{ClaimKind, Entry, Ledger, Outcome, Verdict};
use crate::{Accumulators, Case};

pub(super) fn settle(ledger: &mut Ledger, cases: &[&Case]) {
    let before = std::mem::take(&mut ledger.accumulators);
    // An authorization's count of used units includes what this ledger drew last time.
    let mut authorized = before.used.clone();
    for (item, grant) in cases.iter().flat_map(|it| &it.items).filter_map(|it| Some((it, it.grant()?))) {
        *authorized.entry(Accumulators::authorization(&grant.number)).or_default() += grant.units - item.used;
    }
    for entry in ledger.entries.values_mut() {
        entry.outcomes =
            vec![unpaid(Verdict::Duplicate, "The same line is on an earlier claim."); entry.claim.lines.len()];
    }
    let mut teller = Teller { accumulators: &mut ledger.accumulators, authorized };
    for encounter in ledger.encounters.values() {
        for ruling in &encounter.rulings {
            let outcomes = match &ruling.payment {
                Some(payment) => teller.pay(&encounter.member, ruling, payment, &ledger.entries),
                None => vec![unpaid(ruling.verdict, &ruling.text); ruling.lines.len()],
            };
            for ((claim, at), outcome) in ruling.lines.iter().zip(outcomes) {
                let Some(kept) = ledger.entries.get_mut(claim).and_then(|it| it.outcomes.get_mut(*at)) else {
                    continue;
                };
                *kept = Outcome { family: ruling.family.clone(), versions: ruling.versions.clone(), ..outcome };
            }
        }
    }
}

struct Teller<'a> {
    accumulators: &'a mut Accumulators,
    /// How many units of each authorization are this ledger's to draw.
    authorized: BTreeMap<String, Decimal>,
}

impl Teller<'_> {
    fn pay(
        &mut self,
        member: &str,
        ruling: &Ruling,
        payment: &Payment,
        entries: &BTreeMap<String, Entry>,
    ) -> Vec<Outcome> {
        let mut whole = payment.needs.iter().filter(|it| it.lines.is_empty());
        if let Some(unmet) = whole.find(|it| self.left(it) < it.units) {
            return vec![self.refusal(unmet); ruling.lines.len()];
        }
        let paid = Outcome {
            is_out_of_network: payment.terms.is_out_of_network,
            quote: payment.quote.clone(),
            ..unpaid(Verdict::Paid, &ruling.text)
        };
        let mut outcomes = vec![paid; ruling.lines.len()];
        for need in &payment.needs {
            if self.left(need) < need.units {
                need.lines.iter().for_each(|at| outcomes[*at] = self.refusal(need));
            } else {
                let numbers = self.draw(need);
                need.lines
                    .iter()
                    .chain(need.lines.is_empty().then_some(&0))
                    .for_each(|at| outcomes[*at].authorizations.extend(numbers.clone()));
            }
        }
        let payable = |at: usize| {
            let is_professional =
                entries.get(&ruling.lines[at].0).is_some_and(|it| it.claim.kind != ClaimKind::Facility);
            (if outcomes[at].verdict == Verdict::Paid { payment.allowed[at] } else { Money::ZERO }, is_professional)
        };
        let lines = Vec::from_iter((0..outcomes.len()).map(payable));
        let room = self.accumulators.room(member, &payment.budget, payment.limits);
        let split = payment.terms.charge.split(lines.iter().map(|it| it.0).sum(), payment.days, room);
        self.accumulators.spend(member, &payment.budget, split.into());
        outcomes
            .iter_mut()
            .zip(split.allocate(&lines, payment.professional_share))
            .for_each(|(it, part)| it.split = part);
        outcomes
    }

    fn left(&self, need: &Need) -> Decimal {
        need.allowances.iter().map(|it| self.left_of(it, need.units)).sum()
    }

    /// No more than is wanted.
    fn left_of(&self, (name, size): &(String, Size), wanted: Decimal) -> Decimal {
        let size = match size {
            Size::Unlimited => return wanted,
            Size::Units(units) => *units,
            Size::Authorized => self.authorized.get(name).copied().unwrap_or_default(),
        };
        (size - self.accumulators.used(name)).clamp(Decimal::ZERO, wanted)
    }

    /// Gives the numbers of the authorizations that it drew on.
    fn draw(&mut self, need: &Need) -> Vec<String> {
        let (mut wanted, mut numbers) = (need.units, Vec::new());
        for allowance in &need.allowances {
            let taken = self.left_of(allowance, wanted);
            if !taken.is_zero() {
                wanted -= taken;
                *self.accumulators.used.entry(allowance.0.clone()).or_default() += taken;
                numbers.extend(allowance.0.strip_prefix(&Accumulators::authorization("")).map(str::to_owned));
            }
        }
        numbers
    }

    /// What is partly within a limit is for a person to divide.
    fn refusal(&self, need: &Need) -> Outcome {
        let (left, units) = (self.left(need).normalize(), need.units.normalize());
        match need.otherwise {
            _ if !left.is_zero() => {
                unpaid(Verdict::Held, &format!("The claim is for {units}, and only {left} are left to use."))
            }
            Verdict::AuthorizationRequired => {
                unpaid(need.otherwise, "The service needs a prior authorization, and none covers it.")
            }
            Verdict::AuthorizationUsed => unpaid(need.otherwise, "The authorized units are used up."),
            Verdict::LimitReached => unpaid(need.otherwise, "The limit of the benefit or the add-in is used up."),
            other => unpaid(other, "Whether the service needs a prior authorization cannot be told."),
        }
    }
}

fn unpaid(verdict: Verdict, text: &str) -> Outcome {
    let (family, quote, authorizations, versions) = Default::default();
    Outcome {
        verdict,
        family,
        split: Split::default(),
        is_out_of_network: false,
        text: text.to_owned(),
        quote,
        authorizations,
        versions,
    }
}
