//! Plans: InsurancePlan resources that mark families as core, add-in or excluded, and price them.

use std::collections::BTreeMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;

use jiff::civil::Date;
use payerd_fhir::{Canonical, Node, Reference, Resource, ResourceKey, resource_type};
use payerd_pricing::ontology::Ontology;
use payerd_pricing::sharing::Limits;
use payerd_pricing::{Curve, CurveParameters, Share, range};
use rustc_hash::FxHashMap;

use super::costs::{self, Cost, OutOfNetwork, YearlyLimit};
use super::family::Families;
use super::{Book, Loader, Pricing};
use crate::design::Design;
use crate::read::{extension_value, first_code, is_published, money, number, parts};
use crate::{Budget, Code, DataError, Source, Term, own_url};

const FAMILIES: &str = own_url!("StructureDefinition/plan-families");
const DEFAULT_TIER: &str = own_url!("StructureDefinition/plan-default-tier");
const CURVE: &str = own_url!("StructureDefinition/price-curve");

#[derive(Debug, Default)]
pub(crate) struct Plans {
    pub payers: Vec<Resource>,
    versions: Vec<Version>,
    /// The versions that go by each name, in lower case.
    by_name: FxHashMap<String, Vec<usize>>,
    families: FxHashMap<Canonical, Result<Arc<Families>, String>>,
    families_by_id: FxHashMap<String, Canonical>,
}

#[derive(Debug)]
pub(crate) struct Version {
    pub term: Term,
    pub plan: Result<Plan, DataError>,
}

#[derive(Debug)]
pub(crate) struct Plan {
    pub source: Source,
    pub id: String,
    /// What all its versions share: its first identifier, or else its id.
    pub name: String,
    pub owner: Option<ResourceKey>,
    /// Its id and identifiers, in lower case.
    pub names: Vec<String>,
    pub families: Arc<Families>,
    /// With none, every provider is in network.
    pub networks: Vec<ResourceKey>,
    pub curve: Curve,
    /// The part of an add-in's price that is paid as a copay; the rest comes out of payroll.
    pub copay_share: Share,
    pub design: Design,
    pub design_source: Option<Source>,
    /// For each of the catalog's books, the ranges that the design gives, by family.
    pub ranges: Vec<BTreeMap<String, Result<range::Entry, String>>>,
    /// In network, and out.
    pub limits: [Limits; 2],
    /// A day on which a plan year starts.
    anniversary: Option<Date>,
    default_tier: Option<Tier>,
    tiers: FxHashMap<Code, Tier>,
    yearly_limits: FxHashMap<Code, YearlyLimit>,
    in_network: FxHashMap<Code, Cost>,
    out_of_network: FxHashMap<Code, OutOfNetwork>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Tier {
    Core,
    AddIn,
    Excluded,
}

impl Plans {
    pub fn knows(&self, name: &str) -> bool {
        self.by_name.contains_key(&plan_name(name))
    }

    pub fn versions(&self, name: &str) -> impl Iterator<Item = &Version> {
        self.by_name.get(&plan_name(name)).into_iter().flatten().map(|it| &self.versions[*it])
    }

    pub fn in_force(&self, name: &str, day: Date) -> Vec<&Version> {
        self.versions(name).filter(|it| it.term.contains(day)).collect()
    }

    /// Each plan that could be read.
    pub fn all(&self) -> impl Iterator<Item = &Plan> {
        self.versions.iter().filter_map(|it| it.plan.as_ref().ok())
    }

    /// In order of name.
    pub fn ontologies(&self) -> Vec<&Ontology> {
        let mut all = Vec::from_iter(self.families.values().flatten().map(|it| &it.ontology));
        all.sort_by_key(|it| &it.name);
        all
    }

    /// Gives each plan its design. One that no longer fits the plan's families makes the plan unusable.
    pub(super) fn design(&mut self, pricing: &Pricing, books: &[Book], loader: &mut Loader<'_>) {
        for version in &mut self.versions {
            let Ok(plan) = &mut version.plan else { continue };
            let Some((revision, design)) = pricing.designs.get(&plan.id) else { continue };
            let source = Source::numbered(&format!("plan-design/{}", plan.id), *revision);
            if let Err(message) = design.check(&plan.families.ontology) {
                version.plan = Err(loader.fault(&source, message));
                continue;
            }
            plan.ranges = books.iter().map(|it| ranges(design, it)).collect();
            (plan.design, plan.design_source) = (design.clone(), Some(source));
        }
    }

    /// Also for a plan that its present design has made unusable.
    pub(super) fn ontology_of(&self, id: &str) -> Option<&Ontology> {
        self.families.get(self.families_by_id.get(id)?)?.as_ref().ok().map(|it| &it.ontology)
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
            for name in names(&resource) {
                plans.by_name.entry(name).or_default().push(plans.versions.len());
            }
            plans.versions.push(Version { term: term.unwrap_or_default(), plan });
        }
        // A version that starts in the middle of a year must not start the deductible afresh.
        for at in 0..plans.versions.len() {
            let Ok(plan) = &plans.versions[at].plan else { continue };
            let earliest = plans.versions(&plan.name).map(|it| it.term.first).min().flatten();
            plans.versions[at].plan.iter_mut().for_each(|it| it.anniversary = earliest);
        }
        plans
    }

    fn families_of(&mut self, plan: Node<'_>, loader: &mut Loader<'_>) -> Result<Arc<Families>, String> {
        let url = extension_value(plan, FAMILIES).ok_or("it has no plan-families extension")?;
        self.families_by_id.insert(plan.str("id").unwrap_or_default().to_owned(), Canonical::parse(url.text()));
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

    /// With the code that it is set for.
    pub fn in_network<'a>(&self, keys: &[&'a Code]) -> Option<(&'a Code, Cost)> {
        keys.iter().find_map(|it| Some((*it, *self.in_network.get(it)?)))
    }

    pub fn yearly_limit<'a>(&self, keys: &[&'a Code]) -> Option<(&'a Code, YearlyLimit)> {
        keys.iter().find_map(|it| Some((*it, *self.yearly_limits.get(it)?)))
    }

    /// Plan years start on the anniversaries of its earliest version's first day, or else on the first of January.
    pub fn budget(&self, day: Date, is_out_of_network: bool) -> Budget {
        let start = self.anniversary.unwrap_or(day.first_of_year());
        let after = |years: i16| start.saturating_add(jiff::Span::new().years(years));
        let years = day.year() - start.year();
        Budget {
            plan: self.name.clone(),
            year: after(if after(years) > day { years - 1 } else { years }),
            is_out_of_network,
        }
    }

    /// Whether an answer can depend on a member's clinical record.
    pub fn reads_records(&self) -> bool {
        let is_personal = |it: &range::Specification| {
            matches!(it, range::Specification::Categorical { .. } | range::Specification::Continuous { .. })
        };
        !self.design.discounts.is_empty() || self.design.ranges.values().any(is_personal)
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
            id: resource.id().unwrap_or_default().to_owned(),
            name: root
                .list("identifier")
                .find_map(|it| it.str("value"))
                .or(resource.id())
                .unwrap_or_default()
                .to_owned(),
            names: names(resource),
            owner: root.get("ownedBy").and_then(|it| Reference::read(it)?.key()),
            design: Design::default(),
            design_source: None,
            ranges: Vec::new(),
            limits: costs::limits(root)?,
            anniversary: None,
            yearly_limits: FxHashMap::default(),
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
                for code in plan.benefit_codes(benefit, &system)? {
                    for limit in benefit.list("limit") {
                        set(&mut plan.yearly_limits, code.clone(), YearlyLimit::read(limit)?)?;
                    }
                    set(&mut plan.tiers, code, tier)?;
                }
            }
        }
        let specific = root.list("plan").flat_map(|it| it.list("specificCost"));
        for benefit in specific.flat_map(|it| it.list("benefit")) {
            for code in plan.benefit_codes(benefit, &system)? {
                let (inside, outside) =
                    costs::of_benefit(benefit).map_err(|it| format!("in the price of {}, {it}", code.value()))?;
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

pub(super) fn ranges(design: &Design, book: &Book) -> BTreeMap<String, Result<range::Entry, String>> {
    let generate = |(family, it): (&String, &range::Specification)| {
        let mean = book.family(family).map(|it| it.mean_cost).filter(|it| it.cents() > 0);
        (family.clone(), it.generate(&design.range_parameters, mean).map_err(|it| format!("ranges.{family}: {it}")))
    };
    design.ranges.iter().map(generate).collect()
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
