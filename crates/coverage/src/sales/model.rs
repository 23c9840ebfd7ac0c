//! Coverage modelling: what the core and each add-in cost for one member over a term, from past claims.

use std::collections::BTreeMap;

use jiff::civil::Date;
use payerd_fhir::Fault;
use payerd_pricing::range::Entry;
use payerd_pricing::sharing::{Charge, Room};
use payerd_pricing::tables::{ConditionTable, FamilyTable};
use payerd_pricing::{Money, Rank};
use serde::{Deserialize, Serialize};

use crate::Catalog;
use crate::catalog::{Cost, Family, Plan, Tier};

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Scope {
    pub months: u32,
    /// Keeps to the providers of one region.
    pub region: Option<String>,
    pub day: Date,
}

/// It is stored with each enrollment, so its members' names are a format.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Model {
    pub(crate) months: u32,
    pub core_cost: Money,
    /// A core family leaves out the uses that are counted under a condition.
    pub core_families: BTreeMap<String, Money>,
    /// The core steps of each condition's paths.
    pub core_conditions: BTreeMap<String, Money>,
    pub(crate) add_ins: BTreeMap<String, Money>,
    /// The covered families that have no claims or no price, and so add nothing.
    pub(crate) unmodelled: Vec<String>,
    pub(crate) versions: Vec<String>,
}

impl Catalog {
    pub fn model(&self, plan: &str, scope: &Scope) -> Result<Model, Fault> {
        let (plan, book) = (self.plan_on(plan, scope.day)?, self.book(scope.day).1);
        let Some(source) = &book.source else {
            return Err(Fault::unprocessable(
                "no price tables are live, so no cost can be modelled; run `payerd pricing run`",
            ));
        };
        if !(1..=120).contains(&scope.months) {
            return Err(Fault::invalid(format!("months is {}, but must be from 1 to 120", scope.months)));
        }
        let mut regions = book.tables.families.values().flat_map(|it| &it.skus).map(|it| &it.region);
        if let Some(unknown) = scope.region.as_ref().filter(|wanted| !regions.any(|it| it == *wanted)) {
            return Err(Fault::unprocessable(format!("the price tables have no region \"{unknown:.64}\"")));
        }
        let versions = [&plan.source, source].into_iter().chain(&plan.design_source).map(ToString::to_string).collect();
        let (mut model, mut core_uses) =
            (Model { months: scope.months, versions, ..Model::default() }, BTreeMap::new());
        for family in plan.families.all() {
            let Some(tier @ (Tier::Core | Tier::AddIn)) = plan.tier(&Vec::from_iter(&family.lineage)) else { continue };
            let table = book.family(&family.id);
            let Some((table, per_use)) = table.zip(table.and_then(|it| self.per_use(plan, family, it, scope))) else {
                model.unmodelled.push(family.id.clone());
                continue;
            };
            if tier == Tier::Core {
                core_uses.insert(&family.id, per_use);
                model.core_families.insert(family.id.clone(), Money::rounded(table.frequency_alone * per_use));
            } else {
                model.add_ins.insert(family.id.clone(), Money::rounded(table.frequency * per_use));
            }
        }
        model.core_conditions =
            book.tables.conditions.iter().map(|(id, it)| (id.clone(), condition_cost(it, &core_uses))).collect();
        model.core_cost = model.core_families.values().chain(model.core_conditions.values()).copied().sum();
        Ok(model)
    }

    /// The plan's table of ranges: each family that its design prices.
    pub fn ranges(&self, plan: &str, day: Date) -> Result<BTreeMap<&str, &Entry>, Fault> {
        let all = self.plan_on(plan, day)?.ranges.get(self.book(day).0).into_iter().flatten();
        all.map(|(id, it)| Ok((id.as_str(), it.as_ref().map_err(Fault::unprocessable)?))).collect()
    }

    /// What the population is charged for a family at a provider of this rank, with the whole price as the copay.
    pub(super) fn usual_charge(&self, plan: &Plan, family: &Family, rank: Rank, day: Date) -> Option<Charge> {
        let listed = plan.in_network(&Vec::from_iter(&family.lineage)).map(|it| it.1);
        let designed = plan.ranges.get(self.book(day).0).and_then(|it| it.get(&family.id));
        let range = match designed {
            Some(entry) => entry.as_ref().ok()?.population,
            None => listed?.range,
        };
        Some(Charge { copay: plan.curve.price(range, rank), ..listed.unwrap_or(Cost::of(range)).charge })
    }

    /// In cents: the mean over providers, weighted by use, of what one use a year costs the plan over the term.
    fn per_use(&self, plan: &Plan, family: &Family, table: &FamilyTable, scope: &Scope) -> Option<f64> {
        let cost = |expected: Money, rank: Rank| {
            let charge = self.usual_charge(plan, family, rank, scope.day)?;
            let member_pays = |allowed| charge.split(allowed, 1, Room::default()).member();
            Some(plan.design.offer.projection.per_use(expected, member_pays, scope.months))
        };
        let (mut uses, mut total) = (0.0, 0.0);
        for sku in table.skus.iter().filter(|it| scope.region.as_ref().is_none_or(|region| it.region == *region)) {
            let Some(mean) = sku.recent_mean else { continue };
            uses += f64::from(sku.recent_episodes);
            total += f64::from(sku.recent_episodes) * cost(mean, sku.rank)?;
        }
        if uses > 0.0 {
            Some(total / uses)
        } else {
            cost(table.mean_cost, Rank::MIDDLE).filter(|_| table.mean_cost > Money::ZERO)
        }
    }
}

/// Each path is a branch, with its observed share as its probability.
fn condition_cost(condition: &ConditionTable, core_uses: &BTreeMap<&String, f64>) -> Money {
    let members: f64 = condition.paths.iter().map(|it| f64::from(it.members)).sum();
    let spending = condition
        .paths
        .iter()
        .map(|it| f64::from(it.members) * it.steps.iter().filter_map(|it| core_uses.get(it)).sum::<f64>());
    Money::rounded(condition.frequency * spending.sum::<f64>() / members.max(1.0))
}
