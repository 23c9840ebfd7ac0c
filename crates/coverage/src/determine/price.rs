//! The price within a determination: the range, the provider's rank, discounts, and what is left of the limits.

use payerd_fhir::Decimal;
use payerd_pricing::range::{Circumstances, Found};
use payerd_pricing::sharing::{Charge, Room};
use payerd_pricing::tables::Sku;
use payerd_pricing::{Money, PriceRange, Rank, Share};

use super::judging::{Judging, Provider};
use crate::catalog::{Contract, Cost, Tier};
use crate::design::{AddInKind, Discount};
use crate::guidance::OnDay;
use crate::sales::add_in::AddIn;
use crate::{Determination, Price, PriceKind, ReasonCode, Terms, code};

/// Why the service would be covered.
#[derive(Clone, Copy)]
pub(super) enum Basis<'a> {
    /// With all the add-ins that the member holds.
    Core(&'a [&'a AddIn]),
    Held(&'a AddIn),
    /// If the add-in were bought.
    Offer,
}

/// The kinds of a price: exact, estimated, lowest and highest.
const COPAY: [PriceKind; 4] =
    [PriceKind::InNetwork, PriceKind::InNetworkEstimate, PriceKind::InNetworkLowest, PriceKind::InNetworkHighest];
const OFFER: [PriceKind; 4] =
    [PriceKind::AddIn, PriceKind::AddInEstimate, PriceKind::AddInLowest, PriceKind::AddInHighest];

/// The cost in network for this member, before the provider is looked at.
struct Own {
    cost: Cost,
    discount: Money,
    /// The part of the price that is a copay.
    share: Share,
    add_in: Option<String>,
}

impl Judging<'_> {
    /// Adds the in-network price at this provider, or the ends of the range.
    pub(super) fn price(&self, answer: &mut Determination, basis: Basis<'_>, provider: Provider<'_>) {
        let is_offer = matches!(basis, Basis::Offer);
        let [exact, estimate, lowest, highest] = if is_offer { OFFER } else { COPAY };
        if let Provider::InNetwork(Some(contract)) = provider {
            answer.sources.push(contract.source.clone());
        }
        let Own { cost: Cost { range, charge }, discount, share, add_in } = match self.own_cost(answer, basis) {
            Ok(own) => own,
            Err(text) => return answer.explain(ReasonCode::NoPrice, text),
        };
        let (amount, kind) = match provider {
            _ if range.is_flat() => (Some(range.min()), exact),
            Provider::InNetwork(contract) => match self.rank(answer, contract) {
                Ok(rank) => {
                    (Some(self.plan.curve.price(range, rank.unwrap_or(Rank::MIDDLE))), rank.map_or(estimate, |_| exact))
                }
                Err(text) => return answer.explain(ReasonCode::NoPrice, text),
            },
            _ => (None, exact),
        };
        let fee = if is_offer {
            self.add_in_terms().fixed_payroll(self.enrollment.term.as_ref().ok(), self.service.today)
        } else {
            Money::ZERO
        };
        let terms = |amount: Money| {
            let (copay, payroll) = amount.less(discount).split(share);
            let payroll = if is_offer { self.add_in_terms().subsidy.leaves(payroll + fee) } else { Money::ZERO };
            Terms {
                benefit: self.benefit_name(),
                charge: Charge { copay, ..charge },
                payroll,
                add_in: add_in.clone(),
                is_out_of_network: false,
            }
        };
        let room = self.room(false);
        let ends = amount.map_or_else(|| vec![(lowest, range.min()), (highest, range.max())], |it| vec![(kind, it)]);
        for (kind, amount) in ends {
            answer.prices.extend(self.shown(&terms(amount), kind, room));
        }
        answer.terms = amount.filter(|_| !matches!(provider, Provider::OutOfNetwork)).map(terms);
        explain_sharing(answer, charge, room, "In network");
    }

    /// Adds the flat price out of network, which is what counts if the provider is known.
    pub(super) fn price_outside(
        &self,
        answer: &mut Determination,
        basis: Basis<'_>,
        charge: Charge,
        provider: Provider<'_>,
    ) {
        let add_in = if let Basis::Held(add_in) = basis { Some(add_in.id.clone()) } else { None };
        let terms =
            Terms { benefit: self.benefit_name(), charge, payroll: Money::ZERO, add_in, is_out_of_network: true };
        let (room, is_known) = (self.room(true), matches!(provider, Provider::OutOfNetwork));
        if is_known || charge.is_fixed(room) {
            answer.prices.extend(self.shown(&terms, PriceKind::OutOfNetwork, room));
        }
        explain_sharing(answer, charge, room, "Out of network");
        if is_known {
            answer.terms = Some(terms);
        }
    }

    fn own_cost(&self, answer: &mut Determination, basis: Basis<'_>) -> Result<Own, String> {
        let listed = self.plan.in_network(&self.keys);
        let is_procedure =
            self.plan.tier(&self.keys) != Some(Tier::Core) && self.add_in_terms().kind == AddInKind::Procedure;
        let share = if is_procedure { self.plan.copay_share } else { Share::ALL };
        let with = |range: PriceRange| Cost { range, ..listed.map_or(Cost::of(range), |it| it.1) };
        let held = if let Basis::Held(add_in) = basis { Some(add_in) } else { None };
        let add_in = held.map(|it| it.id.clone());
        if let Some(locked) = held.and_then(|it| it.copay) {
            return Ok(Own { cost: with(PriceRange::flat(locked)), discount: Money::ZERO, share: Share::ALL, add_in });
        }
        let is_priced_alone = listed.is_some_and(|it| self.codes.contains(it.0));
        let found = if is_priced_alone { None } else { self.designed_range(answer)? };
        let range = found.map(|it| it.range).or(listed.map(|it| it.1.range));
        let mut own = Own {
            cost: with(range.ok_or("The plan sets no price for this service.")?),
            discount: self.discount(answer, found.is_some_and(|it| it.reflects_history)),
            share,
            add_in,
        };
        let Basis::Core(add_ins) = basis else { return Ok(own) };
        let chosen = self.keys.iter().find_map(|key| self.enrollment.copays.iter().find(|it| it.0 == **key));
        if let Some((_, copay)) = chosen.filter(|_| !is_priced_alone) {
            own.cost.range = PriceRange::flat(*copay);
            answer.explain(ReasonCode::ChosenCopay, "The member chose this copay at enrollment.");
        }
        let family = self.family.map(|it| code::normalize(&it.id));
        let lowered =
            add_ins.iter().filter_map(|it| Some((*it.copays.get(family.as_ref()?)?, *it))).min_by_key(|it| it.0);
        if let Some((copay, add_in)) = lowered {
            let is_plain = own.cost.charge == Charge::default();
            let flat = PriceRange::flat(copay);
            (own.cost, own.add_in) =
                (Cost::of(if is_plain { own.cost.range.at_most(flat) } else { flat }), Some(add_in.id.clone()));
            answer
                .explain(ReasonCode::AddInHeld, format!("An add-in that the member holds caps the copay at {copay}."));
            answer.sources.push(add_in.source.clone());
        }
        Ok(own)
    }

    fn designed_range(&self, answer: &mut Determination) -> Result<Option<Found>, String> {
        let entry = self.family.and_then(|family| self.plan.ranges.get(self.book.0)?.get(&family.id));
        let Some(entry) = entry else { return Ok(None) };
        let member = OnDay { member: self.member, day: self.service.date };
        let found = entry.as_ref()?.look_up(self.member.key.as_ref().map(|_| &member as &dyn Circumstances));
        answer.sources.extend(self.book.1.source.clone());
        if found.lacks_data {
            answer.explain(
                ReasonCode::PopulationRange,
                "The range is the population's, since too little is known of the member.",
            );
        } else if found.credit > Money::ZERO {
            answer.explain(
                ReasonCode::Credit,
                format!("The member's circumstances lower the price by {}.", found.credit),
            );
        }
        Ok(Some(found))
    }

    /// The largest condition discount and the largest progression discount, added.
    fn discount(&self, answer: &mut Determination, reflects_history: bool) -> Money {
        let member = OnDay { member: self.member, day: self.service.date };
        let has_attribute = |wanted: &String| {
            let location = self.sku().and_then(|it| self.book.1.location(it));
            location.is_some_and(|it| it.attributes.iter().any(|it| it.eq_ignore_ascii_case(wanted)))
        };
        let applies = |it: &&Discount| {
            self.family.is_some_and(|family| it.families.contains(&family.id))
                && (it.codes.is_empty() || member.has(&it.codes))
                && (it.after.is_empty() || (!reflects_history && it.after.iter().any(|it| member.has_tried(it))))
                && it.provider_attributes.iter().all(has_attribute)
        };
        let largest = |is_condition: bool| {
            let of_kind = self.plan.design.discounts.iter().filter(|it| it.after.is_empty() == is_condition);
            of_kind.filter(applies).map(|it| it.amount).max().unwrap_or_default()
        };
        let total = largest(true) + largest(false);
        if total > Money::ZERO {
            answer.explain(ReasonCode::Discount, format!("The member has a discount of {total} in network."));
        }
        total
    }

    /// A rank that the contract states comes before the one from claims.
    fn rank(&self, answer: &mut Determination, contract: Option<&Contract>) -> Result<Option<Rank>, String> {
        let stated = contract.map_or(Ok(None), |it| it.rank(&self.keys)).map_err(ToString::to_string)?;
        let learned = self.sku().filter(|_| stated.is_none());
        answer.sources.extend(learned.and(self.book.1.source.clone()));
        let rank = stated.or(learned.map(|it| it.rank));
        if let Some(rank) = rank {
            let shown = (rank.value() * 10.0).round() / 10.0;
            answer.explain(ReasonCode::Ranked, format!("The provider is in network, at cost rank {shown} of 100."));
        }
        Ok(rank)
    }

    /// None if it depends on an allowed amount that nothing foretells.
    fn shown(&self, terms: &Terms, kind: PriceKind, room: Room) -> Option<Price> {
        let charge = terms.charge;
        let (kind, amount) = if charge.is_fixed(room) {
            (kind, room.out_of_pocket.map_or(charge.copay, |it| it.min(charge.copay)))
        } else if charge.is_daily {
            (PriceKind::Daily, charge.copay)
        } else {
            (PriceKind::CostShareEstimate, charge.split(self.expected_cost()?, 1, room).member())
        };
        Some(Price { kind, amount: amount + terms.payroll })
    }

    fn expected_cost(&self) -> Option<Money> {
        let fee =
            self.plan.design.claims.fee(self.codes, &self.service.provider).map(|it| for_units(it, self.service.units));
        let usual = || Some(self.book.1.family(&self.family?.id)?.mean_cost);
        fee.or(self.sku().map(|it| it.recent_mean.unwrap_or(it.cost)).or_else(usual).filter(|it| *it > Money::ZERO))
    }

    fn sku(&self) -> Option<&Sku> {
        self.book.1.sku(&self.family?.id, &self.service.provider)
    }

    fn room(&self, is_out_of_network: bool) -> Room {
        let limits = self.plan.limits[usize::from(is_out_of_network)];
        match self.accumulators() {
            Some(all) => all.room(self.member.id(), &self.plan.budget(self.service.date, is_out_of_network), limits),
            None => limits.room(Default::default(), Default::default()),
        }
    }

    fn benefit_name(&self) -> String {
        let alone = self.plan.in_network(&self.keys).map(|it| it.0).filter(|it| self.codes.contains(it));
        match (alone, self.family) {
            (None, Some(family)) => family.id.clone(),
            (code, _) => code.or(self.codes.first()).map(ToString::to_string).unwrap_or_default(),
        }
    }
}

/// A fee times a number of units, to the nearest cent.
pub(crate) fn for_units(fee: Money, units: Decimal) -> Money {
    Money::rounded(Decimal::from(fee.cents()).saturating_mul(units).as_f64())
}

fn explain_sharing(answer: &mut Determination, charge: Charge, room: Room, side: &str) {
    if charge.is_fixed(room) {
        return;
    }
    let parts = [
        (charge.has_deductible && room.deductible > Money::ZERO)
            .then(|| format!("the {} that is left of the deductible", room.deductible)),
        charge.is_daily.then(|| {
            "the copay for each day".to_owned()
                + &charge.stay_maximum.map(|it| format!(", up to {it} a stay")).unwrap_or_default()
        }),
        (charge.coinsurance != Share::NONE).then(|| format!("{} of the allowed amount", charge.coinsurance)),
    ];
    let most = room.out_of_pocket.map(|it| format!(" {it} is left of the out-of-pocket maximum.")).unwrap_or_default();
    let parts = Vec::from_iter(parts.into_iter().flatten()).join(", then ");
    answer.explain(ReasonCode::CostSharing, format!("{side}, the member pays {parts}.{most}"));
}
