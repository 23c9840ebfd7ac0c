//! Plans: InsurancePlan resources that mark families as core, add-in or excluded, and price them.

use std::collections::hash_map::Entry;
use std::sync::Arc;

use jiff::civil::Date;
use payerd_fhir::{Canonical, Node, Reference, Resource, ResourceKey, resource_type};
use payerd_pricing::{Curve, CurveParameters, Money, PriceRange, Share};
use rustc_hash::FxHashMap;

use super::Loader;
use super::family::Families;
use crate::read::{extension_value, first_code, is_published, money, number, parts};
use crate::{Code, DataError, Source, Term, own_url};

const FAMILIES: &str = own_url!("StructureDefinition/plan-families");
const DEFAULT_TIER: &str = own_url!("StructureDefinition/plan-default-tier");
const CURVE: &str = own_url!("StructureDefinition/price-curve");

#[derive(Debug, Default)]
pub(crate) struct Plans {
    pub payers: Vec<Resource>,
    /// The versions that go by each name, in lower case.
    by_name: FxHashMap<String, Vec<Arc<Version>>>,
    families: FxHashMap<Canonical, Result<Arc<Families>, String>>,
}

#[derive(Debug)]
pub(crate) struct Version {
    term: Term,
    pub plan: Result<Plan, DataError>,
}

#[derive(Debug)]
pub(crate) struct Plan {
    pub source: Source,
    /// Its id and identifiers, in lower case.
    pub names: Vec<String>,
    pub families: Arc<Families>,
    /// With none, every provider is in network.
    pub networks: Vec<ResourceKey>,
    pub curve: Curve,
    /// The part of an add-in's price that is paid as a copay; the rest comes out of payroll.
    pub copay_share: Share,
    default_tier: Option<Tier>,
    tiers: FxHashMap<Code, Tier>,
    in_network: FxHashMap<Code, PriceRange>,
    out_of_network: FxHashMap<Code, OutOfNetwork>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Tier {
    Core,
    AddIn,
    Excluded,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum OutOfNetwork {
    Copay(Money),
    NotCovered,
}

impl Plans {
    pub fn knows(&self, name: &str) -> bool {
        self.by_name.contains_key(&plan_name(name))
    }

    pub fn in_force(&self, name: &str, day: Date) -> Vec<&Version> {
        let versions = self.by_name.get(&plan_name(name)).into_iter().flatten();
        versions.filter(|it| it.term.contains(day)).map(Arc::as_ref).collect()
    }

    /// Each plan that could be read, once for each of its names.
    pub(super) fn all(&self) -> impl Iterator<Item = &Plan> {
        self.by_name.values().flatten().filter_map(|it| it.plan.as_ref().ok())
    }

    /// Whether the families of some plan have this code, or might have if they could be read.
    pub(super) fn may_have_family(&self, code: &Code) -> bool {
        self.families.values().any(|it| it.as_ref().map_or(true, |families| families.codes.contains(code)))
    }

    pub(super) fn load(loader: &mut Loader<'_>) -> Self {
        let mut plans = Self::default();
        for resource in loader.all(resource_type!(InsurancePlan)) {
            let root = resource.root();
            if !is_published(root, "period") {
                continue;
            }
            for payer in root.list("ownedBy").chain(root.list("administeredBy")).filter_map(|it| loader.follow(it)) {
                if plans.payers.iter().all(|it| it.id() != payer.id()) {
                    plans.payers.push(payer);
                }
            }
            let term = Term::read(root.get("period"));
            let plan = term.clone().and_then(|_| Plan::read(&resource, plans.families_of(root, loader)?));
            let plan = plan.map_err(|it| loader.fault(&Source::of(&resource), it));
            let version = Arc::new(Version { term: term.unwrap_or_default(), plan });
            for name in names(&resource) {
                plans.by_name.entry(name).or_default().push(Arc::clone(&version));
            }
        }
        plans
    }

    fn families_of(&mut self, plan: Node<'_>, loader: &mut Loader<'_>) -> Result<Arc<Families>, String> {
        let url = extension_value(plan, FAMILIES).ok_or("it has no plan-families extension")?;
        let families = self.families.entry(Canonical::parse(url.text())).or_insert_with_key(|canonical| {
            let resource = loader.canonical(resource_type!(CodeSystem), canonical);
            let resource =
                resource.ok_or_else(|| format!("its families, the CodeSystem {canonical}, are not loaded"))?;
            let families = Families::read(&resource, loader);
            families.map(Arc::new).map_err(|it| format!("{}: {it}", Source::of(&resource).resource))
        });
        families.clone()
    }
}

/// Each lookup takes a service's codes, its family and its collections in that order: the most specific wins.
impl Plan {
    pub fn tier(&self, keys: &[&Code]) -> Option<Tier> {
        most_specific(&self.tiers, keys).or(self.default_tier)
    }

    pub fn lists(&self, code: &Code) -> bool {
        self.tiers.contains_key(code)
    }

    pub fn in_network(&self, keys: &[&Code]) -> Option<PriceRange> {
        most_specific(&self.in_network, keys)
    }

    pub fn out_of_network(&self, keys: &[&Code]) -> Option<OutOfNetwork> {
        most_specific(&self.out_of_network, keys)
    }

    fn read(resource: &Resource, families: Arc<Families>) -> Result<Self, String> {
        let root = resource.root();
        if root.list("plan").count() > 1 {
            return Err("it has several plan entries; give each its own InsurancePlan".into());
        }
        let networks = root.list("network").chain(root.list("plan").flat_map(|it| it.list("network")));
        let networks = networks.map(|it| Reference::read(it).and_then(Reference::key)).collect::<Option<_>>();
        let (curve, copay_share) = curve(root).map_err(|it| format!("in price-curve, {it}"))?;
        let mut plan = Self {
            source: Source::of(resource),
            names: names(resource),
            families,
            networks: networks.ok_or("a network must refer to an Organization")?,
            curve,
            copay_share,
            default_tier: extension_value(root, DEFAULT_TIER).map(|it| Tier::read(it.text())).transpose()?,
            tiers: FxHashMap::default(),
            in_network: FxHashMap::default(),
            out_of_network: FxHashMap::default(),
        };
        let system = extension_value(root, FAMILIES).map(|it| Canonical::parse(it.text()).url).unwrap_or_default();
        for coverage in root.list("coverage") {
            let tier = Tier::read(first_code(coverage, "type").unwrap_or_default())?;
            for benefit in coverage.list("benefit") {
                plan.benefit_codes(benefit, &system)?.into_iter().try_for_each(|it| set(&mut plan.tiers, it, tier))?;
            }
        }
        let costs = root.list("plan").flat_map(|it| it.list("specificCost"));
        for benefit in costs.flat_map(|it| it.list("benefit")) {
            for code in plan.benefit_codes(benefit, &system)? {
                let (inside, outside) =
                    prices(benefit).map_err(|it| format!("in the price of {}, {it}", code.value()))?;
                inside.map_or(Ok(()), |it| set(&mut plan.in_network, code.clone(), it))?;
                outside.map_or(Ok(()), |it| set(&mut plan.out_of_network, code, it))?;
            }
        }
        Ok(plan)
    }

    fn benefit_codes(&self, benefit: Node<'_>, family_system: &str) -> Result<Vec<Code>, String> {
        let codes: Vec<Code> = benefit.list("type").flat_map(Code::all).collect();
        let is_dangling =
            |it: &&Code| **it == Code::new(family_system, it.value()) && !self.families.codes.contains(it);
        match codes.iter().find(is_dangling) {
            Some(code) => Err(format!("{} is not a family of {}", code.value(), self.families.source.resource)),
            None if codes.is_empty() => Err("a benefit's type needs a coding with a system and a code".into()),
            None => Ok(codes),
        }
    }
}

impl Tier {
    fn read(code: &str) -> Result<Self, String> {
        match code {
            "core" => Ok(Self::Core),
            "add-in" => Ok(Self::AddIn),
            "excluded" => Ok(Self::Excluded),
            _ => Err(format!("\"{code}\" is not a tier: use core, add-in or excluded")),
        }
    }
}

pub(super) fn plan_name(text: &str) -> String {
    text.trim().to_lowercase()
}

fn names(plan: &Resource) -> Vec<String> {
    let identifiers = plan.root().list("identifier").filter_map(|it| it.str("value"));
    let mut names: Vec<String> = identifiers.chain(plan.id()).map(plan_name).collect();
    names.sort_unstable();
    names.dedup();
    names
}

fn most_specific<T: Copy>(settings: &FxHashMap<Code, T>, keys: &[&Code]) -> Option<T> {
    keys.iter().find_map(|it| settings.get(it)).copied()
}

fn set<T: PartialEq>(settings: &mut FxHashMap<Code, T>, code: Code, value: T) -> Result<(), String> {
    match settings.entry(code) {
        Entry::Occupied(it) if *it.get() != value => Err(format!("{} has two different settings", it.key().value())),
        entry => {
            entry.or_insert(value);
            Ok(())
        }
    }
}

fn prices(benefit: Node<'_>) -> Result<(Option<PriceRange>, Option<OutOfNetwork>), String> {
    let (mut min, mut max, mut outside) = (None, None, None);
    for cost in benefit.list("cost") {
        let amount = || money(cost.get("value").ok_or("a cost has no value")?);
        let kind = first_code(cost, "type").unwrap_or_default();
        let applicability = first_code(cost, "applicability").unwrap_or("in-network");
        let is_repeat = match (applicability, kind) {
            ("in-network", "copay") => min.replace(amount()?).or(max.replace(amount()?)).is_some(),
            ("in-network", "minimum") => min.replace(amount()?).is_some(),
            ("in-network", "maximum") => max.replace(amount()?).is_some(),
            ("out-of-network", "copay") => outside.replace(OutOfNetwork::Copay(amount()?)).is_some(),
            ("out-of-network", "not-covered") => outside.replace(OutOfNetwork::NotCovered).is_some(),
            _ => return Err(format!("the cost type \"{kind}\" is not supported for {applicability}")),
        };
        if is_repeat {
            return Err(format!("{applicability} is priced twice"));
        }
    }
    match (min, max) {
        (Some(min), Some(max)) => Ok((Some(PriceRange::new(min, max).map_err(|it| it.to_string())?), outside)),
        (None, None) => Ok((None, outside)),
        _ => Err("a range needs both a minimum and a maximum".into()),
    }
}

fn curve(plan: Node<'_>) -> Result<(Curve, Share), String> {
    let (mut parameters, mut copay_share) = (CurveParameters::default(), Share::ALL);
    for part in plan.extensions(CURVE).flat_map(parts) {
        let (name, value) = part?;
        match name {
            "slopeMin" => parameters.slope_min = number(name, value)?.as_f64(),
            "slopeMax" => parameters.slope_max = number(name, value)?.as_f64(),
            "alpha" => parameters.alpha = number(name, value)?.as_f64(),
            "beta" => parameters.beta = number(name, value)?.as_f64(),
            "step" => parameters.step = money(value)?,
            "copayShare" => copay_share = Share::new(number(name, value)?).map_err(|it| it.to_string())?,
            _ => return Err(format!("\"{name}\" is not a parameter")),
        }
    }
    Ok((Curve::new(parameters).map_err(|it| it.to_string())?, copay_share))
}
