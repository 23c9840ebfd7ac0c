//! A plan's design: what its sponsor sets beyond the InsurancePlan. `docs/benefits.md` describes each member.
//!
//! It is stored as JSON, so its members' names are a format.

use std::collections::BTreeMap;

use payerd_pricing::ontology::Ontology;
use payerd_pricing::premium::{Credit, Projection, Subsidy};
use payerd_pricing::{Money, Share, range};
use payerd_terminology::written_codes;
use serde::{Deserialize, Serialize};

use crate::guidance::SignalKind;
use crate::{Code, Npi};

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
#[non_exhaustive]
pub struct Design {
    pub(crate) ranges: BTreeMap<String, range::Specification>,
    pub(crate) range_parameters: range::Parameters,
    /// By family, or for a chronic add-in by a name of its own.
    pub(crate) add_ins: BTreeMap<String, AddIn>,
    pub(crate) discounts: Vec<Discount>,
    pub(crate) offer: Offer,
    pub(crate) claims: Claims,
    pub listening: Listening,
    pub(crate) search: Search,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
#[non_exhaustive]
pub(crate) struct AddIn {
    pub kind: AddInKind,
    pub is_on_offer: bool,
    /// Without evidence it can be bought, but is never recommended.
    pub has_evidence: bool,
    /// Members are enrolled when it would be recommended.
    pub is_automatic: bool,
    pub months: Option<u8>,
    /// In encounters.
    pub units: Option<u32>,
    /// Deducted from pay, once and for each month.
    pub cost: Option<Money>,
    pub monthly_cost: Option<Money>,
    pub subsidy: Subsidy,
    /// Of a chronic add-in: its condition, and the copays that it lowers, by family.
    pub condition: Option<String>,
    pub copays: BTreeMap<String, Money>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum AddInKind {
    /// One procedure at one provider.
    #[default]
    Procedure,
    /// A class of services.
    Category,
    Chronic,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
#[non_exhaustive]
pub(crate) struct Discount {
    pub amount: Money,
    pub families: Vec<String>,
    /// Of a condition discount: the member has one of these diagnoses or drugs.
    #[serde(default, with = "written_codes")]
    pub codes: Vec<Code>,
    /// Of a progression discount: the member has tried one of these families.
    #[serde(default)]
    pub after: Vec<String>,
    #[serde(default)]
    pub provider_attributes: Vec<String>,
}

/// What a member may choose at enrollment.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
#[non_exhaustive]
pub(crate) struct Offer {
    pub months: Vec<u32>,
    /// Each with its multiple of the core's cost. With none, there is no such choice.
    pub coverage_types: BTreeMap<String, f64>,
    /// By the id of the network's Organization.
    pub networks: BTreeMap<String, f64>,
    /// By family, the copays that may be chosen in place of the plan's.
    pub copays: BTreeMap<String, Vec<Money>>,
    /// In place of the modelled cost.
    pub core_monthly_cost: Option<Money>,
    pub core_subsidy: Subsidy,
    pub hra_contribution: Money,
    pub saving_goes_to: Credit,
    pub pay_periods_per_month: u32,
    pub is_pre_tax: bool,
    pub projection: Projection,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
#[non_exhaustive]
pub(crate) struct Claims {
    pub quote_days: u16,
    /// How far back a purchase reaches.
    pub look_back_days: u16,
    /// None is all in an office, and nothing elsewhere.
    pub professional_share: Option<Share>,
    pub fees: Vec<Fee>,
}

/// The most that is allowed for one unit of any of these codes, at one provider or at all.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub(crate) struct Fee {
    pub provider: Option<Npi>,
    #[serde(with = "written_codes")]
    pub codes: Vec<Code>,
    pub amount: Money,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
#[non_exhaustive]
pub struct Listening {
    /// Where notices are sent. With none they are only kept.
    pub webhook: Option<String>,
    pub(crate) rules: BTreeMap<String, Rule>,
    pub(crate) threshold: f64,
    pub(crate) memory_days: u16,
    pub(crate) pause_days: u16,
    pub(crate) refusal_days: u16,
}

/// It fires for a signal that has one of the codes or families.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub(crate) struct Rule {
    /// The condition or family that is then likely.
    pub target: String,
    pub probability: f64,
    /// With none, every kind.
    #[serde(default)]
    pub kinds: Vec<SignalKind>,
    #[serde(default, with = "written_codes")]
    pub codes: Vec<Code>,
    #[serde(default)]
    pub families: Vec<String>,
    /// The member must have tried all of these.
    #[serde(default)]
    pub after: Vec<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
#[non_exhaustive]
pub struct Search {
    pub(crate) miles: f64,
    pub(crate) confident: f64,
    pub(crate) hidden_below: f64,
    /// How far ahead changes of price are shown.
    pub(crate) coming_days: u16,
}

impl Design {
    /// The terms of a family's add-in, which needs no entry.
    pub(crate) fn add_in(&self, id: &str) -> &AddIn {
        static USUAL: std::sync::LazyLock<AddIn> = std::sync::LazyLock::new(AddIn::default);
        self.add_ins.get(id).unwrap_or(&USUAL)
    }

    pub(crate) fn check(&self, ontology: &Ontology) -> Result<(), String> {
        let is_family = |id: &str| ontology.families().iter().any(|it| it.id == id);
        let is_condition = |id: &str| ontology.conditions().iter().any(|it| it.id == id);
        if let Some((place, unknown)) = self.families().into_iter().find(|it| !is_family(it.1)) {
            return Err(format!("{place}: {unknown:.100} is not a family of {}", ontology.name));
        }
        self.range_parameters.check().map_err(|it| format!("rangeParameters: {it}"))?;
        self.offer.projection.check().map_err(|it| format!("offer.projection: {it}"))?;
        for (id, it) in &self.add_ins {
            let is_chronic = it.kind == AddInKind::Chronic;
            let fault = match () {
                () if is_chronic && is_family(id) => "a chronic add-in needs a name that is no family's",
                () if is_chronic && !it.condition.as_deref().is_some_and(is_condition) => {
                    "its condition must be one of the ontology's"
                }
                () if is_chronic == it.copays.is_empty() => "a chronic add-in, and no other, has copays",
                () if it.is_automatic && it.kind == AddInKind::Procedure => {
                    "a procedure needs the member's choice of provider, so it cannot be automatic"
                }
                () if it.months == Some(0) || it.units == Some(0) => "months and units must be above 0",
                () => continue,
            };
            return Err(format!("addIns.{id}: {fault}"));
        }
        if let Some(at) = self.discounts.iter().position(|it| it.codes.is_empty() && it.after.is_empty()) {
            return Err(format!("discounts[{at}]: it needs codes, or families to come after"));
        }
        for (id, it) in &self.listening.rules {
            if !is_family(&it.target) && !is_condition(&it.target) {
                return Err(format!("listening.rules.{id}: {:.100} is neither a family nor a condition", it.target));
            }
            if it.codes.is_empty() && it.families.is_empty() {
                return Err(format!("listening.rules.{id}: it needs codes or families"));
            }
        }
        match self.numbers().into_iter().find(|(_, value, least, most)| !(*least..=*most).contains(value)) {
            Some((place, value, least, most)) => Err(format!("{place} is {value}, but must be from {least} to {most}")),
            None => Ok(()),
        }
    }

    /// Every family that is named, with where.
    fn families(&self) -> Vec<(&'static str, &str)> {
        let mut named = Vec::from_iter(self.offer.copays.keys().map(|it| ("offer.copays", it.as_str())));
        for (family, specification) in &self.ranges {
            named.extend(specification.families().into_iter().chain([family.as_str()]).map(|it| ("ranges", it)));
        }
        for (id, it) in &self.add_ins {
            let own = (it.kind != AddInKind::Chronic).then_some(id);
            named.extend(it.copays.keys().chain(own).map(|it| ("addIns", it.as_str())));
        }
        let discounted = self.discounts.iter().flat_map(|it| it.families.iter().chain(&it.after));
        named.extend(discounted.map(|it| ("discounts", it.as_str())));
        let heard = self.listening.rules.values().flat_map(|it| it.families.iter().chain(&it.after));
        named.extend(heard.map(|it| ("listening.rules", it.as_str())));
        named
    }

    /// Each bounded number: where it is, its value and its bounds.
    fn numbers(&self) -> Vec<(String, f64, f64, f64)> {
        let Self { offer, listening, search, .. } = self;
        let fixed = [
            ("listening.threshold", listening.threshold, 0.0, 1.0),
            ("search.miles", search.miles, 0.0, 12_500.0),
            ("search.confident", search.confident, 0.0, 1.0),
            ("search.hiddenBelow", search.hidden_below, 0.0, 1.0),
            ("offer.payPeriodsPerMonth", offer.pay_periods_per_month.into(), 1.0, 5.0),
        ];
        let mut all = Vec::from_iter(fixed.map(|(place, value, least, most)| (place.to_owned(), value, least, most)));
        all.extend(offer.months.iter().map(|it| ("offer.months".to_owned(), f64::from(*it), 1.0, 120.0)));
        let multiples = offer.coverage_types.iter().chain(&offer.networks);
        all.extend(multiples.map(|(id, it)| (format!("the multiple for {id}"), *it, 0.01, 100.0)));
        all.extend(
            listening
                .rules
                .iter()
                .map(|(id, it)| (format!("listening.rules.{id}.probability"), it.probability, 0.0, 1.0)),
        );
        all
    }
}

impl Claims {
    /// A provider's own fee comes before a general one.
    pub(crate) fn fee(&self, codes: &[Code], provider: &[Npi]) -> Option<Money> {
        let listed = self.fees.iter().filter(|it| it.codes.iter().any(|it| codes.contains(it)));
        let fitting = listed.filter(|it| it.provider.as_ref().is_none_or(|it| provider.contains(it)));
        fitting.min_by_key(|it| it.provider.is_none()).map(|it| it.amount)
    }
}

impl Default for AddIn {
    fn default() -> Self {
        let (kind, months, units, cost, monthly_cost, subsidy, condition, copays) = Default::default();
        let (is_on_offer, has_evidence, is_automatic) = (true, true, false);
        Self {
            kind,
            is_on_offer,
            has_evidence,
            is_automatic,
            months,
            units,
            cost,
            monthly_cost,
            subsidy,
            condition,
            copays,
        }
    }
}

impl Default for Offer {
    fn default() -> Self {
        Self {
            months: vec![12],
            coverage_types: BTreeMap::new(),
            networks: BTreeMap::new(),
            copays: BTreeMap::new(),
            core_monthly_cost: None,
            core_subsidy: Subsidy::default(),
            hra_contribution: Money::ZERO,
            saving_goes_to: Credit::Hra,
            pay_periods_per_month: 2,
            is_pre_tax: false,
            projection: Projection::default(),
        }
    }
}

impl Default for Claims {
    fn default() -> Self {
        Self { quote_days: 30, look_back_days: 0, professional_share: None, fees: Vec::new() }
    }
}

impl Default for Listening {
    fn default() -> Self {
        Self {
            webhook: None,
            rules: BTreeMap::new(),
            threshold: 0.5,
            memory_days: 180,
            pause_days: 30,
            refusal_days: 90,
        }
    }
}

impl Default for Search {
    fn default() -> Self {
        Self { miles: 50.0, confident: 0.7, hidden_below: 0.2, coming_days: 60 }
    }
}
