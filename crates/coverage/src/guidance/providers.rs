//! The providers of a family near a place, each priced by the determination.

use std::cmp::Ordering;

use jiff::civil::Date;
use payerd_pricing::graph::Advice;
use payerd_pricing::tables::Location;
use payerd_pricing::{Money, Position, PriceRange, Rank};
use serde::Serialize;

use crate::catalog::{Book, Family, Plan};
use crate::member::Enrollment;
use crate::read::days_after;
use crate::{Catalog, Covered, Determination, Membership, Npi, PriceKind, ReasonCode, Service};

/// With no middle, everywhere.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Area {
    pub middle: Option<Position>,
    /// None is the plan's usual radius.
    pub miles: Option<f64>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Sort {
    /// Providers that surely give the service come first, and then the price decides.
    #[default]
    Confidence,
    Cost,
    Name,
    Distance,
}

/// One provider, and what the member would pay there.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Offer {
    pub npi: Npi,
    pub name: Option<String>,
    pub miles: Option<f64>,
    pub(crate) rank: Option<Rank>,
    pub(crate) confidence: f64,
    pub is_covered: bool,
    /// With an add-in's payroll deduction.
    pub price: Option<Money>,
    pub price_kind: Option<&'static str>,
    /// What an episode is expected to cost there, and the part of it that the member does not pay.
    pub total: Option<Money>,
    pub sponsor_pays: Option<Money>,
    /// What the member's whole path is expected to cost with this provider.
    pub(crate) longitudinal_value: Option<Money>,
    pub coming: Option<Coming>,
}

/// The next change of price.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
pub struct Coming {
    pub on: Date,
    pub price: Money,
}

/// One member looking for care on one day.
pub(super) struct Shopper<'a> {
    pub catalog: &'a Catalog,
    pub membership: &'a Membership<'a>,
    pub enrollment: &'a Enrollment,
    pub plan: &'a Plan,
    pub area: Area,
}

/// Providers that are in network and within reach, not yet priced.
pub(super) struct Market<'a> {
    shopper: &'a Shopper<'a>,
    book: &'a Book,
    service: Service,
    family: &'a Family,
    listed: Vec<Listed<'a>>,
}

#[derive(Clone)]
struct Listed<'a> {
    npi: Npi,
    location: Option<&'a Location>,
    name: Option<&'a String>,
    miles: Option<f64>,
    rank: Option<Rank>,
    confidence: f64,
    total: Option<Money>,
    value: Option<f64>,
}

/// That of a provider which only a directory lists.
const LISTED_ONLY: f64 = 0.5;

impl Catalog {
    /// The provider near the named one at which the member would pay least, if that is less than `answer` says.
    pub fn cheaper_nearby(
        &self,
        membership: &Membership<'_>,
        service: &Service,
        answer: &Determination,
    ) -> Option<Offer> {
        let (id, price, book) = (answer.family.as_ref()?, answer.price()?, self.book(service.date).1);
        let middle = book.location(book.sku(id, &service.provider)?)?.position?;
        let (enrollment, plan) = self.standing(membership, service).ok()?;
        let shopper =
            Shopper { catalog: self, membership, enrollment, plan, area: Area { middle: Some(middle), miles: None } };
        let mut market = Market::new(&shopper, plan.families.get(id)?, service.clone());
        market.listed.retain(|it| {
            it.miles.is_some() && it.confidence >= plan.design.search.confident && !service.provider.contains(&it.npi)
        });
        let is_cheaper = |it: &Offer| it.is_covered && it.price.is_some_and(|it| it < price.amount);
        market.first(Sort::Cost, 1).pop().filter(is_cheaper)
    }
}

impl<'a> Market<'a> {
    pub fn new(shopper: &'a Shopper<'a>, family: &'a Family, service: Service) -> Self {
        let (catalog, settings) = (shopper.catalog, shopper.plan.design.search);
        let book = catalog.book(service.date).1;
        let mut market = Self { shopper, book, service, family, listed: Vec::new() };
        let (keys, reach) = (Vec::from_iter(&family.lineage), shopper.area.miles.unwrap_or(settings.miles));
        let locations =
            book.graph.providers(&family.id, &book.tables).into_keys().filter_map(|id| book.tables.locations.get(id));
        let near = locations.filter(|it| market.miles(it).is_none_or(|it| it <= reach));
        let mut known = Vec::from_iter(near.filter_map(|it| Some((Npi::new(it.npi.as_ref()?), Some(it)))));
        let unplaced =
            catalog.directory.ranking(&keys).filter(|it| book.sku(&family.id, std::slice::from_ref(&it.npi)).is_none());
        known.extend(unplaced.map(|it| (it.npi.clone(), None)));
        known.sort_by(|one, other| {
            one.0
                .cmp(&other.0)
                .then(by_number(one.1.and_then(|it| market.miles(it)), other.1.and_then(|it| market.miles(it))))
        });
        known.dedup_by(|one, other| one.0 == other.0);
        let listed = known.into_iter().map(|(npi, location)| market.list(npi, location));
        market.listed = listed
            .filter(|(it, is_inside)| *is_inside && it.confidence >= settings.hidden_below)
            .map(|it| it.0)
            .collect();
        market
    }

    /// Leaves only the providers that an add-in was bought for, wherever they are.
    pub fn keep_to(&mut self, providers: &[&Npi]) {
        self.listed = providers.iter().map(|it| self.find(it)).collect();
    }

    /// Works out each provider's longitudinal value, with this family as the next step.
    pub fn weigh(&mut self, advice: &Advice<'_>) {
        let known = Vec::from_iter(self.listed.iter().filter_map(|it| Some((it.location?.id.as_str(), it.total?))));
        let values = self.book.graph.values(advice, &known, &self.book.tables);
        self.listed
            .iter_mut()
            .filter(|it| it.location.is_some() && it.total.is_some())
            .zip(values)
            .for_each(|(it, value)| it.value = Some(value));
    }

    /// A price never falls as the rank rises, so only the first by rank need pricing, unless a discount favours some.
    pub fn first(&self, sort: Sort, limit: usize) -> Vec<Offer> {
        let design = &self.shopper.plan.design;
        let is_doubtful = |confidence: f64| sort == Sort::Confidence && confidence < design.search.confident;
        let mut listed = Vec::from_iter(&self.listed);
        listed.sort_by(|one, other| match sort {
            Sort::Name => (one.name.is_none(), one.name).cmp(&(other.name.is_none(), other.name)),
            Sort::Distance => by_number(one.miles, other.miles),
            _ => is_doubtful(one.confidence)
                .cmp(&is_doubtful(other.confidence))
                .then(one.place().total_cmp(&other.place())),
        });
        let is_by_price = matches!(sort, Sort::Confidence | Sort::Cost);
        let is_favoured =
            |it: &crate::design::Discount| !it.provider_attributes.is_empty() && it.families.contains(&self.family.id);
        let priced = if is_by_price && design.discounts.iter().any(is_favoured) { usize::MAX } else { limit };
        let mut offers = Vec::from_iter(listed.into_iter().take(priced).map(|it| self.offer(it)));
        if is_by_price {
            offers.sort_by_key(|it| (is_doubtful(it.confidence), !it.is_covered, it.price.is_none(), it.price));
        }
        offers.truncate(limit);
        offers
    }

    /// Of the confident providers if there are any: the lowest longitudinal value, or else the lowest price.
    pub fn best(&self) -> Option<Offer> {
        let is_doubtful = |it: &Listed<'_>| it.confidence < self.shopper.plan.design.search.confident;
        let weighed = self.listed.iter().filter(|it| it.value.is_some());
        let best = weighed
            .min_by(|one, other| is_doubtful(one).cmp(&is_doubtful(other)).then(by_number(one.value, other.value)));
        best.map(|it| self.offer(it)).filter(|it| it.is_covered).or_else(|| self.first(Sort::Confidence, 1).pop())
    }

    /// A provider that was asked for, wherever it is and whether or not it is in network.
    pub fn named(&self, npi: &Npi) -> Offer {
        self.offer(&self.find(npi))
    }

    fn find(&self, npi: &Npi) -> Listed<'a> {
        let location = || self.book.location(self.book.sku(&self.family.id, std::slice::from_ref(npi))?);
        self.listed.iter().find(|it| it.npi == *npi).cloned().unwrap_or_else(|| self.list(npi.clone(), location()).0)
    }

    pub fn count(&self) -> usize {
        self.listed.len()
    }

    /// From the least to the most that the member would pay within the area.
    pub fn prices(&self) -> Option<PriceRange> {
        let dearest =
            self.listed.iter().max_by(|one, other| one.place().total_cmp(&other.place())).map(|it| self.offer(it));
        span(self.first(Sort::Cost, 1).into_iter().chain(dearest).filter_map(|it| it.price))
    }

    /// From the least to the most that an episode costs at any provider.
    pub fn costs(&self) -> Option<PriceRange> {
        span(self.book.family(&self.family.id)?.skus.iter().map(|it| it.recent_mean.unwrap_or(it.cost)))
    }

    /// With whether it is in network.
    fn list(&self, npi: Npi, location: Option<&'a Location>) -> (Listed<'a>, bool) {
        let Shopper { catalog, enrollment, plan, .. } = self.shopper;
        let (provider, keys, networks) =
            (std::slice::from_ref(&npi), Vec::from_iter(&self.family.lineage), enrollment.networks(plan));
        let contract = catalog.directory.contract(provider, networks, &keys, self.service.date).ok().flatten();
        let sku = self.book.sku(&self.family.id, provider);
        let listed = Listed {
            location,
            name: location.and_then(|it| it.name.as_ref()).or(contract.and_then(|it| it.name.as_ref())),
            miles: location.and_then(|it| self.miles(it)),
            rank: contract.and_then(|it| it.rank(&keys).ok().flatten()).or(sku.map(|it| it.rank)),
            confidence: sku.map_or(LISTED_ONLY, |it| it.confidence),
            total: sku.map(|it| it.recent_mean.unwrap_or(it.cost)),
            value: None,
            npi,
        };
        (listed, contract.is_some() || networks.is_empty())
    }

    fn offer(&self, listed: &Listed<'_>) -> Offer {
        let ask = |date| {
            let service = Service { provider: vec![listed.npi.clone()], date, ..self.service.clone() };
            self.shopper.catalog.determine(self.shopper.membership, &service)
        };
        let answer = ask(self.service.date);
        let price = answer.price();
        let amount = price.map(|it| it.amount);
        let differs = |on: Date| {
            Some(Coming { on, price: ask(on).price().map(|it| it.amount).filter(|it| Some(*it) != amount)? })
        };
        Offer {
            npi: listed.npi.clone(),
            name: listed.name.cloned(),
            miles: listed.miles.map(|it| (it * 10.0).round() / 10.0),
            rank: listed.rank,
            confidence: listed.confidence,
            is_covered: answer.covered == Covered::Yes
                || (answer.has_reason(ReasonCode::AddInRequired) && answer.terms.is_some()),
            price: amount,
            price_kind: price.map(|it| it.kind.code()),
            total: listed.total,
            sponsor_pays: price
                .filter(|it| it.kind != PriceKind::Daily)
                .zip(listed.total)
                .map(|(price, total)| total.less(price.amount)),
            longitudinal_value: listed.value.map(Money::rounded),
            coming: self.turning_days().into_iter().find_map(differs),
        }
    }

    /// The coming days on which other tables, or another version of the plan, take effect.
    fn turning_days(&self) -> Vec<Date> {
        let Shopper { catalog, plan, .. } = self.shopper;
        let (day, plans) = (self.service.date, catalog.plans.versions(&plan.name).filter_map(|it| it.term.first));
        let is_soon = |it: &Date| *it > day && *it <= days_after(day, plan.design.search.coming_days.into());
        let mut days = Vec::from_iter(catalog.books.iter().map(|it| it.effective).chain(plans).filter(is_soon));
        days.sort_unstable();
        days
    }

    fn miles(&self, location: &Location) -> Option<f64> {
        Some(self.shopper.area.middle?.miles_to(location.position?))
    }
}

impl Listed<'_> {
    fn place(&self) -> f64 {
        self.rank.unwrap_or(Rank::MIDDLE).value()
    }
}

/// What is unknown comes last.
fn by_number(one: Option<f64>, other: Option<f64>) -> Ordering {
    one.unwrap_or(f64::INFINITY).total_cmp(&other.unwrap_or(f64::INFINITY))
}

pub(super) fn span(amounts: impl Iterator<Item = Money>) -> Option<PriceRange> {
    let (min, max) = amounts.map(|it| (it, it)).reduce(|ends, it| (ends.0.min(it.0), ends.1.max(it.1)))?;
    PriceRange::new(min, max).ok()
}

impl std::str::FromStr for Sort {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text {
            "confidence" => Ok(Self::Confidence),
            "cost" => Ok(Self::Cost),
            "name" => Ok(Self::Name),
            "distance" => Ok(Self::Distance),
            _ => Err("use confidence, cost, name or distance"),
        }
    }
}
